"""The water that is drawn from each reservoir in a day: the sum of its supply times the length of each step.

Days are counted from the model's start. Water that flows back gives no quota back.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.quantities import Partial, Seeds
from wdsopt.hydraulics.period.state import Steps
from wdsopt.hydraulics.period.trajectory import Trajectory
from wdsopt.network.elements import NodeKind
from wdsopt.network.units import DAY
from wdsopt.problem.loadings import Loading


def supplies(steps: Steps, nodes: Ints) -> Floats:
    """Return a row for each step."""
    return np.asarray(np.maximum(-steps.solution.by_case(steps.solution.demand)[:, nodes], 0.0))


def days_of(times: Floats | Ints, loading: Loading | None) -> Ints:
    """Return the day of each of a period's times, the first being 0."""
    return (times.astype(np.intp) + (loading.start % DAY if loading else 0)) // DAY


class Drawn:
    """`by_day` has a column for each of the reservoirs `nodes`, in ft3."""

    def __init__(self, steps: Trajectory, loading: Loading | None) -> None:
        self._steps, self._days = steps, days_of(steps.time, loading)
        self.nodes = steps.network.nodes.of_kind(NodeKind.RESERVOIR)
        self.supply = np.concatenate([supplies(each, self.nodes) for each in steps])
        self.by_day = np.zeros((self._days[-1] + 1, len(self.nodes)))
        if loading and loading.history:
            self.by_day[0] = [loading.history.drawn.get(node, 0.0) for node in self.nodes.tolist()]
        np.add.at(self.by_day, self._days, self.supply * steps.length[:, None])

    @property
    def most(self) -> dict[int, float]:
        return dict(zip(self.nodes.tolist(), self.by_day.max(axis=0).tolist(), strict=True))

    def add_seeds(self, node: int, weight: float, by_batch: Mapping[int, Seeds]) -> None:
        """Add the partial derivatives of what is drawn from one reservoir on its worst day, in the user's unit."""
        steps, column = self._steps, int(self.nodes.searchsorted(node))
        counted = (self._days == self.by_day[:, column].argmax()) & (steps.length > 0) & (self.supply[:, column] > 0)
        weights = weight * steps.network.units.volume.factor * counted
        for number, (first, stop) in enumerate(pairwise(steps.firsts.tolist())):
            places, own = np.arange(stop - first), slice(first, stop)
            by_demand = Partial("demand", places * len(steps.network.nodes) + node, -steps.length[own])
            by_batch[number].add([by_demand], weights[own])
            by_batch[number].add_known("length", places, self.supply[own, column] * weights[own])
