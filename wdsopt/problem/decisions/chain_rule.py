"""What the decisions do to the knowns of a batch of cases, and the chain rule between the two (equation 31)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.steady.variables import IN_TIME, KnownColumns, KnownField, Knowns
from wdsopt.problem.decisions.base import Effect


class Simulated(NamedTuple):
    """Entries of one column of the knowns that are results of simulating the design, so any decision may move them.

    `slopes` gives a row for each element and a column for each decision. It is computed only when called.
    """

    field: KnownField | Literal["status"]
    elements: Ints
    value: Floats
    slopes: Callable[[], Floats] | None = None


class Acting(NamedTuple):
    """Effects, and the places in a batch of the cases that they act in. What is `simulated` overrides any effect."""

    places: slice
    effects: list[Effect]
    simulated: Sequence[Simulated] = ()


def applied(knowns: Knowns, acting: Sequence[Acting]) -> Knowns:
    changes: list[tuple[slice, Effect | Simulated]] = [(part.places, each) for part in acting for each in part.effects]
    changes += [(part.places, each) for part in acting for each in part.simulated]
    fields = {change.field for _, change in changes if change.field not in IN_TIME}
    columns = {field: getattr(knowns, field).copy() for field in fields}
    for places, change in changes:
        if change.field in columns:
            columns[change.field].reshape(knowns.cases, -1)[places, change.elements] = change.value
    return replace(knowns, **columns) if columns else knowns


def push_forward(knowns: Knowns, acting: Sequence[Acting], move: Floats) -> KnownColumns:
    """Return the change in a batch's knowns that a small move makes."""
    change: KnownColumns = {}

    def by_case(field: KnownField) -> Floats:
        if field not in change:
            change[field] = np.zeros(len(knowns.head if field in IN_TIME else getattr(knowns, field)))
        return change[field].reshape(knowns.cases, -1)

    for places, effects, _ in acting:
        for field, elements, owner, _, slope in effects:
            if field != "status" and field != "model":
                by_case(field)[places, elements] = slope * move[owner]
    for places, _, simulated in acting:
        for field, elements, _, slopes in simulated:
            if field != "status" and slopes:
                by_case(field)[places, elements] = slopes() @ move
    return change


def pull_back(
    acting: Sequence[Acting], by_known: Callable[[KnownField], Floats | None], shape: tuple[int, ...], count: int
) -> Floats:
    """Turn derivatives by a batch's knowns into derivatives by each of `count` decisions.

    `shape` ends with the number of cases, and may begin with a number of functions.
    """
    gradient = np.zeros((*shape, count))
    fields = {effect.field for part in acting for effect in part.effects}
    fields |= {each.field for part in acting for each in part.simulated}
    columns = {field: by_known(field) for field in fields if field != "status" and field != "model"}
    for places, _, simulated in acting:
        for known, elements, _, slopes in simulated:
            if known != "status" and slopes and (column := columns[known]) is not None:
                columns[known] = column = column.reshape(*shape, -1).copy()
                gradient[..., places, :] += column[..., places, :].take(elements, axis=-1) @ slopes()
                column[..., places, elements] = 0  # the effects on these are overridden
    for places, effects, _ in acting:
        for field, elements, owner, _, slope in effects:
            if field != "status" and field != "model" and (column := columns[field]) is not None:
                parts = column.reshape(*shape, -1)[..., places, :].take(elements, axis=-1) * slope
                if len(owner) > 1 and owner[0] == owner[-1]:
                    gradient[..., places, owner[0]] += parts.sum(axis=-1)
                else:
                    if len(owner) > owner[-1] + 1 - owner[0]:  # some own several elements, which lie together
                        parts = np.add.reduceat(parts, np.flatnonzero(np.diff(owner, prepend=-1)), axis=-1)
                    gradient[..., places, owner[0] : owner[-1] + 1] += parts
    return gradient
