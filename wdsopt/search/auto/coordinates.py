"""A change of variables that makes the sizing problem well conditioned.

    u = log(D / smallest)                           a pipe that must be laid
    u = log(1 + (D / smallest)^2.63) / 2.63         an optional pipe, whose gradient then does not vanish with D
    u = (x - lower) / (upper - lower)               any other decision

A catalog's prices are interpolated in u.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.problem.catalogs import Formula, Interpolant
from wdsopt.problem.decisions.diameter import Diameter
from wdsopt.problem.model import Problem

CONVEYANCE = 2.63  # the flow under a given head grows as this power of the diameter
_FLOOR = 0.2  # of the smallest size: an optional pipe thinner than this would turn laminar and lose its gradient


class Coordinates:
    """The map between decisions and the relaxation's unweighted coordinates u, with the costs between the sizes."""

    def __init__(self, problem: Problem) -> None:
        decisions = self._decisions = problem.decisions
        self.is_pipe = np.zeros(len(decisions), dtype=bool)
        self._smallest, self._optional = np.ones(len(decisions)), np.zeros(len(decisions))
        self._prices = []
        for block, span, _ in decisions.blocks:
            if isinstance(block, Diameter):
                widest = min(block.variables, key=lambda each: each.lower)
                sizes = widest.choices if isinstance(block.price, Formula) else widest.offered
                self.is_pipe[span], self._optional[span] = True, block.optional
                self._smallest[span] = widest.lower if sizes is None else sizes[sizes > 0][0]
                if sizes is not None and (block.optional or not isinstance(block.price, Formula)):
                    at = (
                        np.log(self._optional[span.start] + (sizes / self._smallest[span.start]) ** CONVEYANCE)
                        / CONVEYANCE
                    )
                    self._prices.append((span, block.length, Interpolant(at, block.price(sizes)[0])))
        self._range = np.maximum(decisions.upper - decisions.lower, 1e-300)
        self.floor = np.where(self.is_pipe, np.maximum(decisions.lower, _FLOOR * self._smallest), decisions.lower)
        self.floor = np.minimum(self.floor, decisions.upper)
        self.lower, self.upper = self.of(self.floor), self.of(decisions.upper)

    def of(self, values: Floats) -> Floats:
        conveyance = (np.where(self.is_pipe, values, 1.0) / self._smallest) ** CONVEYANCE
        return np.where(
            self.is_pipe,
            np.log(self._optional + conveyance) / CONVEYANCE,
            (values - self._decisions.lower) / self._range,
        )

    def values(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the decisions, and their derivatives by u."""
        grown = np.exp(CONVEYANCE * u)
        conveyance = np.maximum(grown - self._optional, 1e-30)
        diameter = self._smallest * conveyance ** (1 / CONVEYANCE)
        values = np.where(self.is_pipe, diameter, self._decisions.lower + u * self._range)
        return np.clip(values, self.floor, self._decisions.upper), np.where(
            self.is_pipe, diameter * grown / conveyance, self._range
        )

    def capital(self, u: Floats, values: Floats, slope: Floats) -> tuple[Floats, Floats]:
        cost, by_value = self._decisions.smooth_cost(values)
        discount = self._decisions.discounts(values)
        for span, feet, price in self._prices:
            (per_length, by_u), length = price(u[span]), feet * discount[span]
            cost[span], by_value[span] = length * per_length, length * by_u / slope[span]
        return cost, by_value


_coordinates: WeakKeyDictionary[Problem, Coordinates] = WeakKeyDictionary()


def coordinates_of(problem: Problem) -> Coordinates:
    if problem not in _coordinates:
        _coordinates[problem] = Coordinates(problem)
    return _coordinates[problem]
