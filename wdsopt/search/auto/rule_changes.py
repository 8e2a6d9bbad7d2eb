"""What each move does to the limits of the building rules: to a pipe's widening, and to the number of sizes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.problem.decision_limits import PipeSizes, pipe_layout, pipe_sizes, widening
from wdsopt.problem.point import Point
from wdsopt.problem.rows import SIZES


class RuleChanges:
    """Each move gives its `variable` the value that this has in its `layer`. For one move alone these are exact."""

    def __init__(self, point: Point, variable: Ints, layers: Floats, layer: Ints) -> None:
        self._point, self._variable, self._layers, self._layer = point, variable, layers, layer
        self._network, self._decisions = point.problem.network, point.problem.decisions

    @cached_property
    def _sizes(self) -> PipeSizes:
        """A row for each layer, and a last one for the point."""
        found = [pipe_sizes(self._network, self._decisions, values) for values in (*self._layers, self._point.values)]
        return PipeSizes(*map(np.array, zip(*found, strict=True)))

    def of(self, kind: str, element: int) -> Floats:
        return self._of_the_count() if kind == SIZES else self._of_a_widening(element)

    def _of_a_widening(self, pipe: int) -> Floats:
        (owner, feeders), (laid, bore) = pipe_layout(self._network, self._decisions), self._sizes
        own, feeding = (np.where(self._variable == owner[link], self._layer, -1) for link in (pipe, feeders[pipe]))
        return widening(laid[own, pipe], bore[feeding, feeders[pipe]]) - widening(
            laid[-1, pipe], bore[-1, feeders[pipe]]
        )

    def _of_the_count(self) -> Floats:
        owner, laid = pipe_layout(self._network, self._decisions).owner, self._sizes.laid
        if not np.array_equal(self._decisions.rounded(self._point.values), self._point.values):
            return np.zeros(len(self._variable))
        a_pipe = np.full(len(self._decisions), -1)  # of each variable
        a_pipe[owner[owner >= 0]] = np.flatnonzero(owner >= 0)
        pipe, present = a_pipe[self._variable], np.append(laid[-1, a_pipe[a_pipe >= 0]], laid[-1, owner < 0])
        old, new = laid[-1, pipe], laid[self._layer, pipe]
        sizes, users = np.unique(present, return_counts=True)
        comes, goes = (new > 0) & ~np.isin(new, sizes), (old > 0) & (new != old) & np.isin(old, sizes[users == 1])
        return np.where(pipe >= 0, 1.0 * comes - goes, 0.0)
