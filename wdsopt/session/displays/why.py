"""Why a decision has its value, and what a limit costs. The answers are from flow solutions."""

from __future__ import annotations

from typing import Any

import numpy as np

from wdsopt.problem.gradient import loading_parts, reduced_gradient
from wdsopt.search import what_if
from wdsopt.search.prices import PRESENT, binding
from wdsopt.search.state import SearchState
from wdsopt.search.what_if import Change
from wdsopt.session.digits import decimals_of, fixed, total, written
from wdsopt.session.displays.state_tables import slack_text, value_text
from wdsopt.session.results import Block, Cell, CommandResult, Marked, Table, Text, counted, headed, number, signed

_WAYS_SHOWN = 6
_LOADINGS_APART = 3
_FOLLOWED = 20  # steps of a trigger


def _amount(state: SearchState, row: int, amount: float) -> str:
    limits, text = state.problem.limits, slack_text(state, row, amount)
    unit = "start" + "s" * (text != "1") if limits.locate(row)[0].kind == "starts" else limits.unit(row)
    return f"{text} {unit}".strip()


def beyond(state: SearchState, row: int) -> str:
    """Say how far a limit is broken, like `0.42 m short`."""
    return f"{_amount(state, row, state.point.excess[row])} {'short' if state.problem.limits.sign[row] < 0 else 'over'}"


def _money(state: SearchState, amount: float, sign: bool = False) -> str:
    return total(amount, what_if.paid(state.point) or None, sign)


def _price_of(state: SearchState, change: Change) -> str:
    """Return a change's cost, and also its effect on the objective if that is not just money."""
    paid = f"{'costs' if change.cost > 0 else 'saves'} {_money(state, abs(change.cost))}{' more' * (change.cost > 0)}"
    if np.isclose(change.cost, change.objective, rtol=1e-6, atol=1e-9 * abs(state.point.objective)):
        return paid if change.cost else "costs the same"
    objective = f"{'raises' if change.objective > 0 else 'lowers'} the objective by {number(abs(change.objective), 3)}"
    return ", ".join([paid] * bool(change.cost) + [objective] * bool(change.objective))


def _effect_of(state: SearchState, change: Change) -> str:
    there, broken = change.there, what_if.newly_broken(state, change)
    if there.point.unserved and not state.point.unserved:
        if there.point.outside:
            return "but takes a tank outside its levels"
        return "but cuts off customers" if there.point.cut_off.size else "but draws on an empty tank"
    if broken:
        row, others = broken[0], len(broken) - 1
        bound = f"{value_text(there, row, there.point.limited[row])} against {number(there.problem.limits.bound[row])}"
        more = f", and {'worsens' if state.violated.size else 'breaks'} {counted(others, 'more limit')}" * bool(others)
        joint = "but" if change.objective < 0 else "and"
        return f"{joint} leaves {there.point.limit_name(row)} {beyond(there, row)} ({bound}){more}"
    if change.only_at_its_steps:
        return "but keeps the limits only at the period's own steps, not at five-minute ones"
    if (helped := what_if.most_relieved(state, change)) is not None:
        gain = _amount(state, helped, what_if.slack_gained(state, change, helped))
        still = f", still {beyond(there, helped)}" if helped in there.violated else ""
        return f"and buys {gain} at {there.point.limit_name(helped)}{still}"
    return "and breaks no limit" if change.holds else "and makes no limit worse"


def _told(state: SearchState, change: Change) -> Text:
    variable, larger = state.problem.decisions.variables[change.variable], change.value > state.values[change.variable]
    if variable.labels:
        subject = (
            f"Switched {variable.in_words(change.value)}, it"
            if variable.name.kind == "status"
            else f"To {variable.in_words(change.value)}"
        )
    elif state.problem.decisions.triggered[change.variable]:
        subject = (
            f"{_distance(state, change)} {'higher' if larger else 'lower'}, at {variable.in_words(change.value)}, it"
        )
    elif variable.choices is None:
        subject = f"{'Raising' if larger else 'Lowering'} it to {variable.in_words(change.value, 5)}"
    else:
        step = "size" if "diameter" in variable.name.kind else "step"
        subject = f"One {step} {'larger' if larger else 'smaller'}, {variable.in_words(change.value)},"
    if not change.there.point.converged:
        return Text(f"{subject} has no flow solution.")
    gains = change.holds and not change.only_at_its_steps and change.objective < 0
    return Text(f"{subject} {_price_of(state, change)} {_effect_of(state, change)}.", "good" if gains else "plain")


def _distance(state: SearchState, change: Change) -> str:
    amount, unit = abs(change.value - state.values[change.variable]), state.problem.network.units.length.label
    return f"{number(100 * amount, 4)} cm" if unit == "m" else f"{number(amount, 4)} {unit}"


def _what_stops(state: SearchState, k: int, changes: list[Change]) -> Text:
    """Follow a trigger the way that saves, or else that its gradient would, until something stops it."""
    variable, value = state.problem.decisions.variables[k], state.values[k]
    saving = min(changes, key=lambda change: change.objective, default=None)
    slope = reduced_gradient(state.point).total[k]
    if not (slope or any(change.objective for change in changes)):
        return Text("The cost does not depend on it here: on a day that counts, it never switches the link.")
    side = int(np.sign(saving.value - value if saving and saving.objective < 0 else -slope)) or 1
    way, best, last = "up" if side > 0 else "down", None, value
    for times in range(1, _FOLLOWED + 1):
        if (level := what_if.trigger_moved(state, k, side * times)) == last:
            stop = "its bound" if level in (variable.lower, variable.upper) else "the deadband"
            break
        change, last = what_if.changed(state, k, level), level
        if not change.there.point.converged or change.there.point.unserved > state.point.unserved:
            stop = "a tank that runs dry"
        elif broken := what_if.newly_broken(state, change):
            stop = f"{change.there.point.limit_name(broken[0])}, which is {beyond(change.there, broken[0])}"
        elif change.objective > (best.objective if best else 0):
            stop = "the cost, which rises"
        else:
            best = change
            continue
        stop += f" at {variable.in_words(level)}"
        break
    else:
        stop = f"nothing as far as {variable.in_words(last)}"
    gained = f"It could go {way} to {variable.in_words(best.value)}, which {_price_of(state, best)}. " if best else ""
    return Text(f"{gained}What stops it going {way} is {stop}.")


def _change_data(state: SearchState, change: Change) -> dict[str, Any]:
    """`limit` is the one that the change harms most, or if none, the one that it helps most."""
    there, variable = change.there, state.problem.decisions.variables[change.variable]
    data = {"value": variable.shown(change.value), "cost": change.cost, "objective": change.objective}
    data |= {"feasible": there.feasible, "violated": len(there.violated)}
    if (row := next(iter(what_if.newly_broken(state, change)), what_if.most_relieved(state, change))) is None:
        return data | {"limit": None, "slack": None, "gain": None}
    gain = what_if.slack_gained(state, change, row)
    return data | {"limit": there.point.limit_name(row), "slack": float(-there.point.excess[row]), "gain": gain}


def _options(state: SearchState, changes: list[Change]) -> Table:
    rows = list[list[Cell]]()
    for change in changes:
        there, cost = change.there, written(change.cost, _money(state, change.cost, sign=True))
        option = state.problem.decisions.variables[change.variable].in_words(change.value)
        verdict = "holds" if change.holds else Marked("fails" if there.point.converged else "unsolved", "bad")
        limit: list[Cell] = [None, None]
        if there.point.cut_off.size:  # their heads mean nothing
            limit = ["customers are cut off", None]
        elif there.point.converged and len(there.problem.limits):
            row = int(np.argmax(there.point.excess / there.problem.limits.scale))
            slack = float(-there.point.excess[row])
            limit = [there.point.limit_name(row), written(slack, slack_text(there, row, slack))]
        rows.append([option, cost, verdict, *limit])
    return Table(("in its place", "cost", "design", "tightest limit", "slack"), rows)


def why_decision(state: SearchState, k: int) -> CommandResult:
    state.require_solution()
    decisions, changes = state.problem.decisions, what_if.neighbours(state, k)
    variable, value = decisions.variables[k], float(state.values[k])
    blocks: list[Block] = [Text(f"Why {decisions.names[k]} is {variable.in_words(value, 5)}", "heading")]
    blocks += [_options(state, changes)] if len(changes) > 2 else [_told(state, change) for change in changes]
    if decisions.triggered[k]:
        blocks.append(_what_stops(state, k, changes))
    elif (
        not variable.labels
        and value in (variable.lower, variable.upper)
        and (value or variable.name.kind != "diameter")
    ):
        blocks.append(Text(f"It is at its {'min' if value == variable.lower else 'max'}; `bound` moves that."))
    blocks += [Text("It is held; `free` lets it move.")] * bool(state.held[k])
    blocks.append(Text("Each is a true flow solution, with all other decisions as they are.", "note"))
    data = {"decision": decisions.names[k], "neighbours": [_change_data(state, change) for change in changes]}
    parts = _gradient_parts(state, k) if decisions.smooth[k] else CommandResult()
    return CommandResult([*blocks, *parts.blocks], data | parts.data)


def _gradient_parts(state: SearchState, k: int) -> CommandResult:
    """One component of the gradient, as the parts that add up to it (equations 31 and 32)."""
    problem, gradient, plain = state.problem, state.gradient, reduced_gradient(state.point)
    through = {
        each.name: (float(alone.through[k]), float(whole.through[k]))
        for each, alone, whole in zip(problem.loadings, loading_parts(state.point), state.by_loading, strict=True)
    }
    parts = {"direct": (plain.direct[k], gradient.direct[k])}
    if len(through) > _LOADINGS_APART:
        parts["through the network"] = plain.total[k] - plain.direct[k], gradient.total[k] - gradient.direct[k]
    else:
        parts |= {f"through {name}": pair for name, pair in through.items()}
    parts["gradient"] = plain.total[k], gradient.total[k]
    size, slope = float(np.abs(list(parts.values())).max()), float(gradient.total[k])
    rows: list[list[Cell]] = [
        [part, *(written(float(x), fixed(x, decimals_of(size, 6))) for x in (cost, whole - cost, whole))]
        for part, (cost, whole) in parts.items()
    ]
    blocks: list[Block] = [
        Text("Its gradient", "heading"),
        Text("  gradient = dF/dd + sum over loadings and nodes of (dG/dd) lambda   (31, 32)", "formula"),
        Table(("part", "of the objective", "of the limits", "together"), rows),
        Text(_pull(state, k, slope, size)),
    ]
    by_loading = {name: whole for name, (_, whole) in through.items()}
    return CommandResult(blocks, {"direct": float(gradient.direct[k]), "gradient": slope, "through": by_loading})


def _pull(state: SearchState, k: int, slope: float, size: float) -> str:
    variable = state.problem.decisions.variables[k]
    if state.problem.decisions.triggered[k] and not size:
        return "A very small change moves no time of switching that counts; a larger one can gain or lose a whole run."
    if abs(slope) <= 1e-3 * size:
        return "The parts cancel: it is balanced here."
    change = (
        f"Raising it by 1{' ' * bool(variable.unit)}{variable.unit} changes F by {signed(slope, 4)}, to first order"
    )
    if state.stays_feasible:
        priced = " and with the limits at their prices" if state.prices.any() else ""
        return f"{change}{priced}. A step moves it only if every limit still holds."
    way = "smaller" if slope > 0 else "larger"
    if state.values[k] == (variable.lower if slope > 0 else variable.upper):
        return f"{change}. So the search would have it {way}, but for its bound."
    unchecked = ": no limit is violated yet, so no penalty pulls back" * bool(
        len(state.problem.limits) and state.feasible
    )
    return f"{change}. So the search wants it {way}{unchecked}."


def why_limit(state: SearchState, row: int) -> CommandResult:
    state.require_solution()
    limits, decisions, name = state.problem.limits, state.problem.decisions, state.point.limit_name(row)
    value, slack, unit = float(state.point.limited[row]), float(-state.point.excess[row]), limits.unit(row)
    priced, source = binding(state)
    price = dict(priced).get(row, 0.0)
    stands = beyond(state, row) if row in state.violated else f"with {_amount(state, row, slack)} to spare"
    bound = f"{'at least' if limits.sign[row] < 0 else 'at most'} {number(limits.bound[row])} {unit}".strip()
    blocks: list[Block] = [
        Text(f"{name} must be {bound}", "heading"),
        Text(f"It is {value_text(state, row, value)}, {stands}.", "bad" if row in state.violated else "plain"),
        Text(_price_told(state, row, price, source, bool(priced))),
    ]
    ways = what_if.ways_to_slack(state, row)[:_WAYS_SHOWN] if len(decisions) else []
    table = _ways(state, row, ways)
    if ways:
        blocks += [Text("The cheapest ways to gain slack, each by a true flow solution", "heading"), table]
    elif len(decisions):
        blocks.append(
            Text(f"No single change of a decision was found to help it. `sensitivity {name}` ranks what would.")
        )
    else:
        blocks.append(Text(f"Nothing is decided yet. `sensitivity {name}` ranks what would move it."))
    data = {"limit": name, "value": value, "bound": float(limits.bound[row]), "slack": slack}
    return CommandResult(blocks, data | {"price": price, "ways": table.records()})


def _price_told(state: SearchState, row: int, price: float, source: str, some_bind: bool) -> str:
    unit = state.problem.limits.unit(row) or "unit"
    if np.isnan(price):
        return f"It binds, but the decisions that move it go in steps, so it has no price per {unit}."
    if price and source == PRESENT:
        return f"Its penalty grows by {number(price, 3)} for each {unit} more."
    if price:
        return f"Its price: each {unit} more asked of it adds about {number(price, 3)} to the objective, by {source}."
    if state.stays_feasible and (slack := -state.point.excess[row]) > state.settings.tolerance:
        return f"Its price is 0: this design holds if up to {_amount(state, row, slack)} more is asked."
    if source == PRESENT or not some_bind:
        return "No search has found a price for it here; what its slack costs is that of the ways below."
    return f"Its price is 0, by {source}: it is other limits that shape the design."


def _ways(state: SearchState, row: int, ways: list[Change]) -> Table:
    decisions, unit, rows = state.problem.decisions, state.problem.limits.unit(row), list[list[Cell]]()
    in_money = what_if.are_priced_in_money(state, row, ways)
    for way in ways:
        variable, gain = decisions.variables[way.variable], what_if.slack_gained(state, way, row)
        cost, broken = way.cost if in_money else way.objective, what_if.newly_broken(state, way)
        text = _money(state, cost, sign=True) if in_money else signed(cost, 3)
        to = written(variable.shown(way.value), variable.in_words(way.value, 5))
        breaks = Marked(way.there.point.limit_name(broken[0]), "bad") if broken else ""
        rows.append(
            [
                decisions.names[way.variable],
                to,
                written(cost, text),
                written(gain, slack_text(state, row, gain)),
                cost / gain,
                breaks,
            ]
        )
    note = "" if in_money else "cost: the change in the objective"
    return Table(
        ("change", "to", "cost", headed("gain", unit), headed("price", f"per {unit or 'unit'}"), "breaks"), rows, note
    )
