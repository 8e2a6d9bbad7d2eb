"""What a command has changed, for when the whole screen again would hide that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wdsopt.arrays import Ints
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.elements import NodeKind
from wdsopt.problem.worst_cases import worst_case
from wdsopt.search.settings import FIELDS
from wdsopt.search.state import SearchState
from wdsopt.session.digits import measure
from wdsopt.session.displays import state_tables
from wdsopt.session.displays.operation import plan_blocks
from wdsopt.session.displays.screen import banner, by_interest, has_totals, next_move, screen, without_empty_columns
from wdsopt.session.displays.standing import findings, standing, summary
from wdsopt.session.displays.triggers import trigger_effects
from wdsopt.session.results import Block, CommandResult, Text, number

_NOTICED = 0.01  # the least change in a gradient that is shown, as a share of the largest (both times their ranges)
_MOVED = 0.005  # the least change in a pressure that is shown, in its unit
_NAMED = 3


def changes(
    state: SearchState, before: SearchState, size: tuple[int, int], lead: Sequence[Block] = ()
) -> CommandResult:
    """Another model, other decisions or a lost flow solution change everything, and get the whole screen."""
    problem, height = state.problem, size[1]
    same = (
        problem.prepared.candidates is before.problem.prepared.candidates
        and state_tables.comparable(state, before) is before
    )
    if not (same and state.point.converged and before.point.converged):
        return screen(state, before, size, lead)
    blocks: list[Block] = [*lead, *_settings(state, before)]
    if state.point is not before.point or standing(state) != standing(before):
        blocks.append(banner(state))
    totals = state_tables.totals_table(state, before)
    if has_totals(state) and state_tables.totals_of(state) != state_tables.totals_of(before):
        blocks.append(totals)
    if problem.decisions.operations and (state.point is not before.point or (state.held != before.held).any()):
        room = height // 3 + 2 * bool(problem.decisions.triggers)  # a chart of under four lines shows little
        blocks += [*trigger_effects(state, before), *plan_blocks(state, before, room)]
    few = height // (8 if problem.decisions.triggers else 4)  # whose charts take the room
    if (rows := _decisions(state, before, few)).size:
        shown = sorted(rows[:few].tolist())
        more = f"and {len(rows) - len(shown):,} more: `show`" * (len(shown) < len(rows))
        blocks.append(without_empty_columns(state_tables.decision_table(state, before, shown, more)))
    blocks += [*_pressures(state, before), *_limits(state, before), *_new_findings(state, before)]
    move = next_move(state)
    blocks += move if "proposal" not in before.cache or move != next_move(before) else []
    return CommandResult(blocks or [Text("Nothing changes.", "note")], summary(state))


def _settings(state: SearchState, before: SearchState) -> list[Text]:
    def text(each: SearchState, name: str) -> str:
        return value if isinstance(value := getattr(each.settings, name), str) else number(value)

    names = [name for name in FIELDS if getattr(state.settings, name) != getattr(before.settings, name)]
    lines = [Text("; ".join(f"{name}: {text(before, name)} -> {text(state, name)}" for name in names))] * bool(names)
    if before.penalties.learnt is not None and state.penalties.learnt is None:
        lines.append(Text("The prices that `optimize` found are dropped, so only the penalties hold the limits."))
    return lines


def _decisions(state: SearchState, before: SearchState, few: int) -> Ints:
    """Return those whose value, bounds or gradient have changed, the most interesting first."""
    decisions = state.problem.decisions
    if not len(decisions):
        return np.zeros(0, dtype=np.intp)
    new, old = (state_tables.gradient_shown(each) * (decisions.upper - decisions.lower) for each in (state, before))
    changed = (state.values != before.values) | state_tables.edited_decisions(state, before)
    changed |= decisions.smooth & (np.abs(new - old) > _NOTICED * np.abs(new).max())
    order = by_interest(state, before, few)
    return np.asarray(order[(changed & ~decisions.switches)[order]])


def _pressures(state: SearchState, before: SearchState) -> list[Text]:
    """Without decisions, the pressures are what there is to see."""
    network, cases = state.problem.network, state.problem.cases
    edited = any(state.problem.spec.get(key) != before.problem.spec.get(key) for key in ("set", "loadings"))
    if len(state.values) or not edited or len(cases) != len(before.problem.cases):
        return []
    unit, found = network.units.pressure, []
    for case in (worst_case(state.point, cases.of(k)) for k in range(min(len(cases.loadings), 5))):
        new, old = state.point.solutions[case], before.point.solutions[case]
        now = (new.head - network.nodes.elevation) * unit.factor
        was = (old.head - before.problem.network.nodes.elevation) * unit.factor
        change = np.where((network.nodes.kind == NodeKind.JUNCTION) & ~new.cut_off & ~old.cut_off, now - was, 0.0)
        node = int(np.abs(change).argmax())
        found.append((abs(change[node]), case, node, was[node], now[node], int((np.abs(change) > _MOVED).sum())))
    _, case, node, first, second, count = max(found)
    if not count:
        return [Text("No pressure changes.")]
    where = network.nodes.ids[node] + f" in {cases.name(case)}" * (len(cases) > 1)
    amounts = f"{measure(first, unit.label)} -> {measure(second, unit.label)} {unit.label}"
    return [Text(f"The pressure changes at {count:,} of the junctions, most at {where}: {amounts}.")]


def _limits(state: SearchState, before: SearchState) -> list[Text]:
    limits, lines = state.problem.limits, list[Text]()
    if not len(limits):
        return []
    source = np.arange(len(limits)) if limits is before.problem.limits else limits.rows_in(before.problem.limits)
    was_broken = np.isin(source, before.violated)
    if (broken := state.violated[~was_broken[state.violated]]).size:
        lines.append(Text(f"Now violated: {_with_slack(state, broken)}.", "bad"))
    if (mended := np.setdiff1d(np.flatnonzero(was_broken), state.violated)).size:
        lines.append(Text(f"Now met: {_with_slack(state, mended)}.", "good"))
    new, old = state.penalties.multipliers, np.append(before.penalties.multipliers, 0.0)[source]
    if (raised := np.flatnonzero((new != old) & (source >= 0))).size:
        names = listed(
            [limits.name(row) for row in raised[:_NAMED].tolist()] + [""] * (len(raised) - _NAMED), _NAMED - 1
        )
        which = "every limit" if len(raised) == len(limits) > 1 else names
        amounts = " to ".join(dict.fromkeys(number(float(end(new[raised])), 3) for end in (np.min, np.max)))
        lines.append(Text(f"The multiplier of {which} is now {amounts}."))
    return lines


def _with_slack(state: SearchState, rows: Ints) -> str:
    named = [
        f"{state.point.limit_name(row)} ({state_tables.slack_text(state, row, -state.point.excess[row], sign=True)})"
        for row in rows[:_NAMED].tolist()
    ]
    return ", ".join(named) + f" and {len(rows) - _NAMED:,} more" * (len(rows) > _NAMED)


def _new_findings(state: SearchState, before: SearchState) -> list[Text]:
    if state.point is before.point or not (found := list(findings(state))):
        return []
    known = set(findings(before))
    return [line for line in found if line not in known][:2]
