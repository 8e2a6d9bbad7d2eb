"""The screen of the 1973 terminal: the point, the objective, the gradient, the penalties and the move to be made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.diagnosis import diagnose
from wdsopt.network.elements import LinkKind, NodeKind
from wdsopt.problem.standings import worst_case
from wdsopt.search.proposal import Proposal, proposal_of
from wdsopt.search.schedules.neighbours import in_words
from wdsopt.search.state import SearchState
from wdsopt.session.displays.cases import cases_line, has_many
from wdsopt.session.displays.day import period_lines
from wdsopt.session.displays.schedule import schedule_blocks, schedules_data
from wdsopt.session.results import Block, Cell, Marked, Result, Strips, Table, Text, counted, number, signed

_DIAGNOSED = 12  # loadings
_LINKS_PROPOSED = 400_000  # summed over the cases
_DAYS_A_SWITCH = 4
_GRAVE = ("unsettled", "unconverged", "cut-off-demand", "absurd-head")


def summary(state: SearchState) -> dict[str, Any]:
    """The JSON of `optimize` and `replay`."""
    point, decisions = state.point, state.problem.decisions
    gradient = state.gradient.total.tolist() if point.converged and len(decisions) else [None] * len(decisions)
    return {
        "feasible": state.feasible,
        "converged": point.converged,
        "objective": point.objective,
        "capital_cost": point.capital_cost,
        "operating_cost": float(point.operating_cost),
        "penalty": state.penalty,
        "violation": float(point.excess.max(initial=0)),
        "terms": dict(point.parts),
        "decisions": decisions.shown(state.values),
        "schedules": schedules_data(state),
        "gradient": dict(zip(decisions.names, gradient, strict=True)),
        "iterations": state.iteration,
        "flow_solutions": state.flow_solutions,
        "stopped": state.stopped,
        "units": state.problem.network.units.labels(),
    }


def standing(state: SearchState) -> str:
    violated = len(state.violated)
    if not state.point.converged:
        return "no flow solution"
    if state.point.overdrawn and not violated:
        return "infeasible, an empty tank supplies"
    if violated or state.point.unserved:
        return f"infeasible, {counted(violated, 'limit')} violated" if violated else "infeasible, demand cut off"
    if not (len(state.values) or len(state.problem.limits)):
        return "solved"
    return "limits met, but between sizes" if state.between_sizes else "feasible"


def _too_dear(state: SearchState) -> bool:
    """Whether working out the move after every command would keep the analyst waiting."""
    switches = int((state.problem.decisions.switches & ~state.held).sum())  # each is a simulation of its own
    return state.problem.workload.links * max(_DAYS_A_SWITCH * switches, 1) > _LINKS_PROPOSED


def proposal_shown(state: SearchState) -> Proposal | None:
    """The automatic search has stages rather than a move along a line."""
    stepping = state.point.converged and len(state.problem.decisions) and state.settings.method != "auto"
    return proposal_of(state) if stepping and not _too_dear(state) else None


def screen(state: SearchState, before: SearchState | None, height: int, lead: Sequence[Block] = ()) -> Result:
    """Return as much of the state as fits in `height` lines, with what differs from `before` marked."""
    problem = state.problem
    title = (problem.title or "Network")[:36]
    blocks: list[Block] = [*lead, Text(f"{title} | iteration {state.iteration} | {standing(state)}", "heading")]
    findings = list(islice(_findings(state), 2))
    if not len(problem.decisions):
        blocks += overview(state)
    if state.point.converged and (len(problem.decisions) or problem.spec.get("objective")):
        blocks.append(objective_table(state, before))
    footer = [
        *([cases_line(state)] if has_many(state) else []),
        *period_lines(state, refills=not problem.decisions.series),
        *_footer(state),
    ]
    used = len(blocks) + len(problem.terms) + 2 + 2 * len(findings)
    used += sum(len(line.text) // 80 + 1 for line in footer)
    room = max(height - used - 2, 8)
    violated = state.violated
    listed = np.flatnonzero(~problem.decisions.switches)
    if problem.decisions.series:
        drawn = schedule_blocks(
            state,
            before,
            max(room - min(len(violated) + bool(violated.size), 3) - min(len(listed) + bool(listed.size), 5), 6),
        )
        blocks += drawn
        room -= sum(len(each.strips) + 1 + bool(each.note) if isinstance(each, Strips) else 1 for each in drawn)
    limit_room = min(len(violated) + 1, max(room // 3, room - len(listed) - bool(listed.size))) if violated.size else 0
    if listed.size:
        blocks.append(_decisions_that_matter(state, before, listed, room - limit_room - 1))
    if violated.size:
        shown = violated if len(violated) < limit_room else violated[: max(limit_room - 2, 1)]
        more = f"and {len(violated) - len(shown):,} more: `show violations`" if len(shown) < len(violated) else ""
        blocks.append(limit_table(state, before, shown, "violated limit", more))
    return Result([*blocks, *findings, *footer], summary(state))


def _findings(state: SearchState) -> Iterator[Text]:
    """Of many cases, only those are diagnosed that failed, that have the least pressure, or that lead the list."""
    problem, point = state.problem, state.point
    leading = [problem.cases.of(k) for k in range(min(len(problem.loadings), _DIAGNOSED))]
    cases = {*(worst_case(point, each) for each in leading), *point.unsolved[:2].tolist(), *point.cut_off[:2].tolist()}
    if len(problem.loadings) > _DIAGNOSED and not len(problem.decisions):
        cases.add(int(point.solutions.cases[point.solutions.lowest_pressures.argmin()]))
    for case in sorted(cases):
        for finding in diagnose(problem.solver, point.solutions[case]):
            if not len(problem.decisions) or finding.kind in _GRAVE:
                yield Text(f"{problem.cases.name(case)}: " * (len(problem.cases) > 1) + finding.message, "bad")


def overview(state: SearchState) -> list[Block]:
    network, cases, point = state.problem.network, state.problem.cases, state.point
    counts = [(len(network.nodes.of_kind(kind)), kind.name.lower()) for kind in NodeKind]
    counts += [
        (len(network.links.pipes), "pipe"),
        (len(network.links.of_kind(LinkKind.PUMP)), "pump"),
        (len(network.links.valves), "valve"),
    ]
    blocks: list[Block] = [Text(", ".join(counted(*count) for count in counts if count[0]))]
    for case in (worst_case(point, cases.of(k)) for k in range(min(len(cases.loadings), 5))):
        solution = point.solutions[case]
        nodes = np.flatnonzero((network.nodes.kind == NodeKind.JUNCTION) & ~solution.cut_off)
        if solution.converged and nodes.size:
            pressure, units = KINDS["pressure"].read(network, solution, nodes)[0], network.units
            low, high = (
                f"{number(pressure[k], 4)} at node {network.nodes.ids[nodes[k]]}"
                for k in (pressure.argmin(), pressure.argmax())
            )
            drawn = f"{number(solution.demand[nodes].clip(min=0).sum() * units.flow.factor, 5)} {units.flow.label}"
            blocks.append(
                Text(f"{cases.name(case)}: demand {drawn}; pressure ({units.pressure.label}) from {low} to {high}")
            )
    return blocks


def _totals(state: SearchState) -> dict[str, float]:
    point, terms = state.point, state.problem.terms
    parts = {
        f"  {t.name}" + (f" x {number(t.weight)}" if t.weight != 1 else ""): point.parts.get(t.name, np.nan)
        for t in terms
    }
    return parts | {"penalty": state.penalty, "F, with penalty": state.merit}


def objective_table(state: SearchState, before: SearchState | None) -> Table:
    old = {"objective": before.point.objective, **_totals(before)} if before and before.point.converged else {}
    rows: list[list[Cell]] = []
    for name, value in {"objective": state.point.objective, **_totals(state)}.items():
        change = value - old.get(name, value)
        changed = abs(change) > 1e-10 * abs(value)
        rows.append([name, Marked(value), signed(change)] if changed else [name, value, ""])
    return Table(("", "", ""), rows)


def _changed(state: SearchState, before: SearchState | None) -> Bools:
    if before is None or before.problem.decisions.names != state.problem.decisions.names:
        return np.zeros(len(state.values), dtype=bool)
    return np.not_equal(state.values, before.values)


def _decisions_that_matter(state: SearchState, before: SearchState | None, listed: Ints, room: int) -> Table:
    decisions = state.problem.decisions
    if len(listed) <= max(room, 2):
        return decision_table(state, before, listed.tolist())
    proposal, ranges = proposal_shown(state), decisions.upper - decisions.lower
    pull = np.abs(proposal.steepest if proposal else state.gradient.total if state.point.converged else 0.0) * ranges
    moving = proposal.move != 0 if proposal else np.zeros(len(ranges), dtype=bool)
    edited = np.zeros(len(ranges), dtype=bool)
    if before and before.problem.decisions.names == decisions.names:
        old = before.problem.decisions
        edited = (state.held != before.held) | (decisions.lower != old.lower) | (decisions.upper != old.upper)
    changed = _changed(state, before)
    edited |= changed & (changed.sum() < room / 2)
    shown = np.lexsort((-pull, ~(moving | changed), ~edited, decisions.switches))[: max(room - 1, 1)]
    note = f"{len(shown)} of {len(listed):,} decisions, those that move or pull most: `show point all`"
    return decision_table(state, before, shown.tolist(), note)


def decision_table(
    state: SearchState, before: SearchState | None, shown: Sequence[int], note: str = "", with_move: bool = True
) -> Table:
    decisions = state.problem.decisions
    proposal = proposal_shown(state) if with_move else None
    changed = _changed(state, before)
    gradient = state.gradient.total if state.point.converged else np.full(len(decisions), np.nan)
    move = proposal.move if proposal else np.zeros(len(decisions))
    released = {exchange.variable for exchange in state.exchanges}
    rows = list[list[Cell]]()
    old = before.problem.decisions if before and before.problem.decisions.names == decisions.names else decisions
    for k in shown:
        variable, value = decisions.variables[k], state.values[k]
        cell = variable.labels[round(value)] if variable.labels else float(value)
        bounds = [
            None if variable.labels else float(new[k]) if new[k] == was[k] else Marked(float(new[k]))
            for new, was in ((decisions.lower, old.lower), (decisions.upper, old.upper))
        ]
        where = "held" if state.held[k] else "follows" if k in released else signed(move[k], 4) if move[k] else ""
        slope = None if variable.labels else 0.0 if k in released else float(gradient[k])
        rows.append([decisions.names[k], Marked(cell) if changed[k] else cell, variable.unit, *bounds, slope, where])
    return Table(("decision", "value", "unit", "min", "max", "gradient", "move"), rows, note)


def limit_table(
    state: SearchState,
    before: SearchState | None,
    shown: Ints,
    heading: str,
    note: str = "",
    in_case: tuple[int, Floats] | None = None,
) -> Table:
    """Each limit is shown in its worst case, or `in_case`: a case, with the limits' values there."""
    limits, point, multipliers = state.problem.limits, state.point, state.penalties.multipliers
    old = before.penalties.multipliers if before and len(before.problem.limits) == len(limits) else multipliers
    worst = point.readings.cases(shown)
    cases, values = (np.full(len(shown), in_case[0]), in_case[1]) if in_case else (worst, point.limited[shown])
    slacks = limits.sign[shown] * (limits.bound[shown] - values)
    broken = -slacks > limits.tolerated(state.settings.tolerance, shown)
    penalties = np.where(cases == worst, state.penalties.of(shown).each(point.excess[shown]), 0.0)
    rows = list[list[Cell]]()
    for k, row in enumerate(shown.tolist()):
        # A node that is cut off has no head; the number that the equations give it means nothing.
        dry = cases[k] in point.cut_off and _is_cut_off(state, row, int(cases[k]))
        rows.append(
            [
                limits.name(row, int(cases[k])),
                None if dry else float(values[k]),
                f"{'>=' if limits.sign[row] < 0 else '<='} {number(limits.bound[row])}" + ", cut off" * dry,
                None if dry else Marked(float(slacks[k]), "bad" if broken[k] else "plain"),
                Marked(float(multipliers[row]), "changed" if multipliers[row] != old[row] else "plain"),
                float(penalties[k]),
            ]
        )
    return Table((heading, "value", "bound", "slack", "multiplier", "penalty"), rows, note)


def _is_cut_off(state: SearchState, row: int, case: int) -> bool:
    group, element = state.problem.limits.locate(row)
    return (
        group.kind in KINDS
        and KINDS[group.kind].solved == "head"
        and bool(state.point.solutions[case].cut_off[element])
    )


def _footer(state: SearchState) -> list[Text]:
    settings = state.settings
    decisions = state.problem.decisions
    limits = state.problem.limits
    if not len(decisions):
        return [Text("Try `show nodes`, `map` or `simulate`; `vary` and `keep` state a problem.", "note")]
    lines = [Text(f"Stopped: {state.stopped}.", "good" if state.feasible else "bad")] if state.stopped else []
    if state.exchanges:
        pairs = [f"{limits.name(e.row)} for {decisions.names[e.variable]}" for e in state.exchanges]
        lines.append(Text(f"Exchanged: {pairs[0]}" + f" and {len(pairs) - 1} more" * (len(pairs) > 1)))
    if settings.method == "auto":
        trial = state.campaign.trial
        stage = f", {trial.stage}" if trial else ""
        return [*lines, Text(f"Next: start {state.campaign.starts + 1}{stage} | method auto", "note")]
    if (proposal := proposal_shown(state)) and proposal.how == "switch":
        change = signed(proposal.target.point.objective - state.point.objective, 4)
        lines.append(Text(f"Proposed move: {in_words(state, proposal.target.point.values)} ({change})"))
    elif proposal and proposal.move.any():
        how = "one size" if proposal.how == "single" else f"theta {number(proposal.target.theta, 4)}"
        lines.append(
            Text(
                f"Proposed move: {how}, to F = {number(proposal.target.merit)} "
                f"({signed(proposal.target.merit - state.merit)})"
            )
        )
    elif proposal and not state.stopped:
        lines.append(Text("No move lowers F here."))
    elif _too_dear(state) and state.point.converged and not state.stopped:
        why = "The next move" if decisions.switches.any() else "With so many cases the move"
        lines.append(Text(f"{why} is worked out on request: `try` shows it."))
    if decisions.switches.all():  # no line is searched
        return lines
    method = f"{settings.direction} | {settings.line_search}" if settings.method == "1973" else settings.method
    return [*lines, Text(f"{method} | {settings.limits} x{number(settings.growth)} | sizes {settings.sizes}", "note")]
