"""The cases of a problem: which hold, which bind, and which were left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wdsopt.hydraulics.diagnosis import listed
from wdsopt.problem.standings import standings
from wdsopt.search import advice
from wdsopt.search.state import SearchState
from wdsopt.session.results import Cell, Marked, Table, Text, counted, headed


def has_many(state: SearchState) -> bool:
    """Whether some loading has several cases, or there are too many loadings to take in at a glance."""
    return any(each.variation for each in state.problem.loadings) or len(state.problem.loadings) > 8


def left_out(state: SearchState) -> dict[str, list[str]]:
    loadings = state.problem.loadings
    return {each.name: list(each.variation.left_out) for each in loadings if each.variation and each.variation.left_out}


def binding_cases(state: SearchState) -> list[int]:
    """Return the worst cases of the limits that fail, or else of those that have a price, or else of the tightest."""
    point, limits = state.point, state.problem.limits
    if not point.converged:
        return list(map(int, point.unsolved))
    rows = state.violated
    if not rows.size:
        rows = np.array([row for row, _ in advice.binding(state)[0]], dtype=np.intp)
    if not rows.size and len(limits):
        rows = np.array([np.argmax(point.excess / limits.scale)])
    rows = rows[~np.isin(rows, limits.cost_rows)]
    return list(dict.fromkeys([*point.cut_off.tolist(), *point.readings.cases(rows).tolist()]))


def cases_data(state: SearchState) -> dict[str, Any]:
    cases = state.problem.cases
    return {"count": len(cases), "binding": list(map(cases.name, binding_cases(state))), "left_out": left_out(state)}


def cases_line(state: SearchState) -> Text:
    """One line on how the cases stand."""
    cases, omitted = state.problem.cases, sum(map(len, left_out(state).values()))
    count = counted(len(cases), "case") + f" ({omitted:,} left out)" * bool(omitted)
    names = listed(list(map(cases.name, binding_cases(state))), 3) if len(state.problem.limits) else ""
    if not state.point.meets_limits(state.settings.tolerance):
        return Text(f"{count}; the worst: {names}. `show cases`" if names else f"{count}: `show cases`", "note")
    return Text(f"All {count} hold; binding: {names}. `show cases`" if names else f"{count}: `show cases`", "note")


def case_table(state: SearchState, chosen: Sequence[range]) -> Table:
    """The tightest first, and at the end those that were left out."""
    problem, point, limits = state.problem, state.point, state.problem.limits
    found, unit = standings(point, state.settings.tolerance), problem.network.units.pressure
    lowest, binding = point.solutions.lowest_pressures * unit.factor, set(binding_cases(state))
    trouble = dict.fromkeys(point.cut_off.tolist(), "cut off") | dict.fromkeys(point.unsolved.tolist(), "not solved")
    numbers = np.concatenate([np.arange(each.start, each.stop) for each in chosen])
    order = np.lexsort((lowest[numbers], -found.nearness[numbers], ~np.isin(numbers, list(trouble))))
    rows = list[list[Cell]]()
    for case in numbers[order].tolist():
        name, row = problem.cases.name(case), int(found.row[case])
        if case in trouble:
            rows.append([name, Marked(trouble[case], "bad"), None, None, None, None])
            continue
        verdict = Marked("fails", "bad") if found.broken[case] else "binds" if case in binding else "holds"
        limit: list[Cell] = [None, None]
        if row >= 0:
            slack = float(limits.sign[row] * (limits.bound[row] - found.value[case]))
            limit = [str(limits.quantity(row)._replace(loading=None)), slack]
        least = float(lowest[case]) if np.isfinite(lowest[case]) else None
        rows.append([name, verdict, *limit, int(found.broken[case]), least])
    for k, loading in enumerate(problem.loadings):
        if loading.variation and problem.cases.of(k) in chosen:
            rows += [[f"{loading.name}[{each}]", "left out", *[None] * 4] for each in loading.variation.left_out]
    note = "lowest: the pressure where water is drawn. `solve`, `show`, `map` and `export` take @CASE"
    return Table(("case", "state", "tightest limit", "slack", "broken", headed("lowest", unit.label)), rows, note)
