"""What a design changes in the model and what that costs: in a sentence, decision by decision, and as a bill."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.problem.decisions.diameter import Diameter
from wdsopt.problem.decisions.rehabilitation import Rehabilitation
from wdsopt.search.state import SearchState
from wdsopt.session.digits import fixed, total, written
from wdsopt.session.displays.state_tables import value_cell
from wdsopt.session.results import Cell, Marked, Table, counted, headed

SET = "set"  # the verb of a decision that is no pipe's
VERBS = ("lay", "duplicate", "replace", "clean", "enlarge", "reduce", "leave out", "leave", SET)


class Work(NamedTuple):
    """One decision. `elements` are its nodes or links, and `length` that of its pipes."""

    variable: int
    verb: str
    elements: Ints
    length: float | None
    cost: float


def _verb(state: SearchState, k: int, was: float) -> str:
    variable, value = state.problem.decisions.variables[k], state.values[k]
    if variable.labels:
        return variable.in_words(value).split()[0]
    return "leave out" if not value else "lay" if not was else "enlarge" if value > was else "reduce"


def works_of(state: SearchState, base: Floats | None = None) -> list[Work]:
    """Return the decisions that differ from `base`, or from the model as it stands; the dearest first."""
    decisions, costs, found = state.problem.decisions, state.point.tally.capital[0], list[Work]()
    base = decisions.own if base is None else base
    differs = ~np.isclose(state.values, base, rtol=1e-9, atol=0) & ~np.isnan(base)
    for block, span, _ in decisions.blocks:
        of_pipes = block if isinstance(block, Diameter | Rehabilitation) else None
        for own in np.flatnonzero(differs[span]).tolist():
            k, alone = span.start + own, len(block.elements) == len(block.names)
            elements = block.elements[own : own + 1] if alone else block.elements[block.owner == own]
            verb, length = (_verb(state, k, base[k]), float(of_pipes.length[own])) if of_pipes else (SET, None)
            found.append(Work(k, verb, elements, length, float(costs[k])))
    return sorted(found, key=lambda work: -work.cost)


def headline(state: SearchState) -> str:
    """Say in a sentence or two what is to be done, and what it costs."""
    decisions, works, phrases = state.problem.decisions, works_of(state), []
    unit, ids = state.problem.network.units.length.label, state.problem.network.links.ids
    for verb in VERBS[:-1]:
        if own := [work for work in works if work.verb == verb]:
            pipes = np.concatenate([work.elements for work in own])
            which = f"pipe {ids[pipes[0]]}" if len(pipes) == 1 else counted(len(pipes), "pipe")
            phrases.append(f"{verb} {which} ({fixed(sum(work.length or 0.0 for work in own), 0)} {unit})")
    others = [work.variable for work in works if work.verb == SET]
    if len(others) > 2:
        kinds = list(dict.fromkeys(decisions.variables[k].name.kind for k in others))
        phrases.append(f"set {len(others):,} values ({listed(kinds, 3)})")
    elif others:
        told = [f"{decisions.names[k]} to {decisions.variables[k].in_words(state.values[k], 5)}" for k in others]
        phrases.append(f"set {' and '.join(told)}")
    if decisions.series:
        phrases.append(f"run {listed([each.name.id for each in decisions.series], 3)} by the clock")
    plan = "; ".join(phrases) or "leave the model as it is"
    capital, operating = state.point.capital_cost, state.point.operating_cost
    costs = [f"{total(capital)} to build"] * bool(capital) + [f"{total(operating)} to run"] * bool(operating)
    return f"{plan[0].upper()}{plan[1:]}." + f" That costs {' and '.join(costs)}." * bool(costs)


def changes_table(state: SearchState, _: object = ()) -> Table:
    decisions, rows = state.problem.decisions, list[list[Cell]]()
    for k, verb, _elements, length, cost in works_of(state):
        variable = decisions.variables[k]
        was, now = (value_cell(variable, values[k]) for values in (decisions.own, state.values))
        if variable.name.kind == "diameter":
            was, now = (cell._replace(text=cell.text if cell.value else "none") for cell in (was, now))
        amount = None if length is None else written(length, fixed(length, 0))
        rows.append([decisions.names[k], verb, was, now, variable.unit, amount, _money(state, cost) if cost else None])
    length_name = headed("length", state.problem.network.units.length.label)
    return Table(("decision", "work", "from", "to", "unit", length_name, "cost"), rows)


def _money(state: SearchState, amount: float) -> Marked:
    return written(amount, total(amount, state.point.capital_cost))


def bill(state: SearchState, _: object = ()) -> Table:
    """The capital cost by size. Where there is more than pipes to lay, a first column says what the work is."""
    decisions, units, costs = state.problem.decisions, state.problem.network.units, state.point.tally.capital[0]
    items: dict[tuple[str, float], Floats] = {}
    for block, span, _loading in decisions.blocks:
        pipes = np.bincount(block.owner)
        for own, k in enumerate(range(span.start, span.stop)):
            if isinstance(block, Diameter | Rehabilitation) and state.values[k]:
                words = decisions.variables[k].in_words(state.values[k]).split()
                key = ("lay", state.values[k]) if isinstance(block, Diameter) else (words[0], float([*words, "0"][1]))
                items[key] = items.get(key, 0.0) + np.array([pipes[own], block.length[own], costs[k]])
            elif costs[k]:
                items[decisions.names[k], 0.0] = np.array([0, 0, costs[k]])
    rows: list[list[Cell]] = [
        [
            work,
            float(size) or None,
            pipes or None,
            written(length, fixed(length, 0)) if pipes else None,
            _money(state, cost),
        ]
        for (work, size), (pipes, length, cost) in ((key, items[key].tolist()) for key in sorted(items))
    ]
    columns = ("work", headed("diameter", units.diameter.label), "pipes", headed("length", units.length.label), "cost")
    first = int(all(work == "lay" for work, _size in items))
    return Table(columns[first:], [row[first:] for row in rows])
