"""Taking cases out of a batch, and putting them in.

A batch is one flow problem on copies of the network side by side, so each column holds its cases one after another.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from wdsopt.arrays import Ints, in_each
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns

_KNOWN_COLUMNS = ("demand", "head", "head_known", "diameter", "roughness", "setting", "capacity", "status")
_SOLVED_COLUMNS = ("head", "flow", "demand", "status", "cut_off", "commanded", "solved", "iterations_of")


def _taken(column: Any, count: int, cases: Ints) -> Any:
    return column.reshape(count, len(column) // count).take(cases, axis=0).ravel()


def _links_taken(links: Any, per_case: int, cases: Ints) -> list[int]:
    """Return the new numbers of those of some links that belong to these cases."""
    if not links:
        return []
    case, link = np.divmod(np.array(list(links)), per_case)
    place, which = np.nonzero(cases[:, None] == case)
    numbers: list[int] = (place * per_case + link[which]).tolist()
    return numbers


def knowns_of(knowns: Knowns, cases: Ints) -> Knowns:
    """Return a batch of these cases; one may be named several times."""
    columns = (_taken(getattr(knowns, name), knowns.cases, cases) for name in _KNOWN_COLUMNS)
    locked = frozenset(_links_taken(knowns.locked, len(knowns.status) // knowns.cases, cases))
    return Knowns(**dict(zip(_KNOWN_COLUMNS, columns, strict=True)), locked=locked, cases=len(cases))


def solutions_of(solution: FlowSolution, cases: Ints) -> FlowSolution:
    count, links = solution.knowns.cases, len(solution.flow)
    if count == len(cases) == 1:
        return solution
    branches = [_taken(part, count, cases) for part in np.split(solution.branch_flow, [links])]
    return FlowSolution(
        knowns=knowns_of(solution.knowns, cases),
        branch_flow=np.concatenate(branches),
        unsettled=tuple(_links_taken(solution.unsettled, links // count, cases)),
        **{name: _taken(getattr(solution, name), count, cases) for name in _SOLVED_COLUMNS},
    )


def _columns_joined(parts: Sequence[object], names: Sequence[str]) -> dict[str, Any]:
    def joined(columns: list[Any]) -> Any:
        shared = len(set(map(id, columns))) == 1
        return np.tile(columns[0], len(columns)) if shared else np.concatenate(columns)

    return {name: joined(list(map(attrgetter(name), parts))) for name in names}


def _links_joined(parts: Sequence[Any], knowns: Sequence[Knowns]) -> list[int]:
    if not any(parts):
        return []
    firsts = np.cumsum([0, *(len(each.status) for each in knowns)]).tolist()
    return [first + link for first, links in zip(firsts, parts, strict=False) for link in links]


def joined_knowns(parts: Sequence[Knowns]) -> Knowns:
    if len(parts) == 1:
        return parts[0]
    locked = frozenset(_links_joined([each.locked for each in parts], parts))
    return Knowns(**_columns_joined(parts, _KNOWN_COLUMNS), locked=locked, cases=sum(each.cases for each in parts))


def repeated(knowns: Knowns, count: int) -> Knowns:
    """Return `count` cases, each like this one, in columns that the caller may change."""
    columns: dict[str, Any] = {name: np.tile(getattr(knowns, name), count) for name in _KNOWN_COLUMNS}
    locked = in_each(np.array(list(knowns.locked), dtype=np.intp), len(knowns.status), count)
    return Knowns(**columns, locked=frozenset(locked.tolist()), cases=count)


def joined_solutions(parts: Sequence[FlowSolution]) -> FlowSolution:
    if len(parts) == 1:
        return parts[0]
    knowns = [each.knowns for each in parts]
    links, outflows = zip(*(np.split(each.branch_flow, [len(each.flow)]) for each in parts), strict=True)
    return FlowSolution(
        knowns=joined_knowns(knowns),
        branch_flow=np.concatenate([*links, *outflows]),
        unsettled=tuple(_links_joined([each.unsettled for each in parts], knowns)),
        **_columns_joined(parts, _SOLVED_COLUMNS),
    )


def with_cases(solution: FlowSolution, cases: Ints, others: FlowSolution) -> FlowSolution:
    """Return a batch in which the first cases of `others`, the same flow problems, take the place of `cases`."""
    count, links = solution.knowns.cases, len(solution.flow)

    def put(column: Any, other: Any) -> Any:
        column, width = column.copy(), len(column) // count
        column.reshape(count, width)[cases] = other[: len(cases) * width].reshape(len(cases), width)
        return column

    knowns, theirs = solution.knowns, others.knowns  # of which controls may have changed two columns
    branches = map(put, np.split(solution.branch_flow, [links]), np.split(others.branch_flow, [len(others.flow)]))
    place, link = np.divmod(np.array(others.unsettled, dtype=np.intp), max(links // count, 1))
    unsettled = cases[place[place < len(cases)]] * (links // count) + link[place < len(cases)]
    kept = [each for each in solution.unsettled if each // (links // count) not in cases]
    return FlowSolution(
        knowns=replace(knowns, status=put(knowns.status, theirs.status), setting=put(knowns.setting, theirs.setting)),
        branch_flow=np.concatenate(list(branches)),
        unsettled=(*kept, *unsettled.tolist()),
        **{name: put(getattr(solution, name), getattr(others, name)) for name in _SOLVED_COLUMNS},
    )
