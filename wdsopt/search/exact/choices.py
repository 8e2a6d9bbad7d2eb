"""The discrete choices of a problem, and their combinations in order of cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, runs
from wdsopt.problem.decisions.vector import Decisions

_CELLS = 200  # of the grid on which combinations are counted


class Choices:
    """Some discrete `variables`. A design is a row with the number of each one's option; the rest keep `values`.

    `points[j]` has every variable at its option j, or at its last. A variable's cost and its effects do not depend on
    the others, so these few points say all about every design. Where the decisions are not so separable, `costs` are
    lower bounds: each work in the last stage, and on the lowest tower.
    """

    def __init__(self, decisions: Decisions, chosen: Bools, values: Floats) -> None:
        self.variables = np.flatnonzero(chosen)
        counts = np.ones(len(decisions), dtype=np.intp)
        for options, members in decisions.families:
            counts[members[chosen[members]]] = len(options)
        self.points = np.tile(values, (counts.max(initial=1), 1))
        for options, members in decisions.families:
            self.points[:, members[chosen[members]]] = options.take(np.arange(len(self.points)), mode="clip")[:, None]
        cheapest = np.where(decisions.work_of == np.arange(len(decisions)), self.points, decisions.lower)
        costs = np.array([decisions.spent(point)[0] for point in cheapest])
        if decisions.years:
            costs = np.minimum(costs, costs * decisions.years.discounts[-1])
        self.costs = [costs[: counts[k], k] for k in self.variables]  # of each variable's options
        self.fixed_cost = float(costs[0, ~chosen].sum())

    def values_of(self, design: Ints) -> Floats:
        values: Floats = self.points[0].copy()
        values[self.variables] = self.points[design, self.variables]
        return values


def combinations_within(costs: Sequence[Floats], ceiling: float, most: float) -> tuple[Ints, Floats] | None:
    """Return every way to take one item from each list for at most `ceiling`, and the totals, the cheapest first.

    If there are more than `most` ways, return None. Each partial choice that is kept can be completed by the cheapest
    items, so that shows before more than `most` of them are made.
    """
    least = sum(float(each.min()) for each in costs)
    if least < ceiling and _surely_more(costs, ceiling - least, most):
        return None
    extra = np.zeros(int(least <= ceiling))  # what each partial choice costs above the least
    levels = []
    for each in costs:
        order = np.argsort(each, kind="stable")
        dearer = each[order] - each[order[0]]
        counts = dearer.searchsorted(ceiling - least - extra, side="right")
        if counts.sum() > most:
            return None
        parents, places = np.arange(len(extra)).repeat(counts), runs(np.zeros_like(counts), counts)
        extra = extra[parents] + dearer[places]
        levels.append((parents, order[places]))
    rows = np.argsort(extra, kind="stable")
    totals, taken = least + extra[rows], np.empty((len(rows), len(costs)), dtype=np.intp)
    for k, (parents, items) in reversed(list(enumerate(levels))):
        taken[:, k], rows = items[rows], parents[rows]
    return taken, totals


def _surely_more(costs: Sequence[Floats], room: float, most: float) -> bool:
    """Count the ways quickly, and too low: by convolution, with each item's extra cost rounded up to a grid."""
    ways = np.ones(1)
    for each in costs:
        cells = np.minimum(np.ceil((each - each.min()) / room * _CELLS), _CELLS + 1).astype(np.intp)
        if (ways := np.convolve(ways, np.bincount(cells))[: _CELLS + 1]).sum() > most:
            return True
    return False
