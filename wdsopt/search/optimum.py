"""The test for a local optimum at a feasible point.

The continuous decisions must meet the Karush-Kuhn-Tucker conditions: the projected gradient of the Lagrangian is zero.
The discrete ones must be 1-optimal: no design that differs in one size or option is feasible and better.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.problem.decisions.base import Variable
from wdsopt.problem.point import Point
from wdsopt.problem.terms.base import Capital
from wdsopt.search.auto.fine_steps import at_fine_steps, missed
from wdsopt.search.directions import projected
from wdsopt.search.state import SearchState

_LEAST_GAIN = 1e-6  # as a share of F; a smaller gain may come from the tolerance on the limits alone
_STATIONARY = 1e-3  # the most that a decision's slope may change F over its whole range, as a share of F
_LINKS_TRIED, _LEAST_TRIED = 500_000, 3  # links times cases times neighbours, which is about 0.2 s of work


class BestNeighbour(NamedTuple):
    values: Floats | None  # of the best neighbour, if that is better
    complete: bool  # whether every neighbour that could be better was solved
    flow_solutions: int


def holds_at_fine_steps(point: Point) -> bool:
    fine = at_fine_steps(point.problem)
    return fine is None or not missed(fine, point)[0]


def is_better(state: SearchState, point: Point) -> bool:
    """Whether a point lowers F and keeps the limits, in a period also at finer time steps."""
    gains = state.merit_at(point) < state.merit - _LEAST_GAIN * abs(state.merit)
    return gains and point.meets_limits(state.settings.tolerance) and holds_at_fine_steps(point)


def is_stationary(state: SearchState) -> bool:
    decisions = state.problem.decisions
    free = state.movable & ~decisions.discrete & ~decisions.left_alone(state.values)
    pull = projected(-state.gradient.total * free, state.values, decisions.lower, decisions.upper)
    return not (np.abs(pull) * (decisions.upper - decisions.lower) > _STATIONARY * abs(state.merit)).any()


def next_values(variable: Variable, value: float) -> list[float]:
    """Return the sizes just below and above a value, or all the other options."""
    if variable.choices is None:
        return []
    below, above = (variable.choices[side].tolist() for side in (variable.choices < value, variable.choices > value))
    others: list[float] = below + above if variable.labels else below[-1:] + above[:1]
    return others


def with_value(values: Floats, k: int, value: float) -> Floats:
    values = values.copy()
    values[k] = value
    return values


def most_trials(state: SearchState) -> int:
    """Return how many points can be solved without keeping the analyst waiting."""
    return max(_LINKS_TRIED // max(state.problem.workload.links, 1), _LEAST_TRIED)


def better_neighbour(state: SearchState) -> BestNeighbour:
    """Solve the designs that differ in one size or option; if they are too many, the most promising."""
    changes = _promising(state)
    most = most_trials(state)
    trials = [with_value(state.values, k, value) for k, value in changes[:most]]
    best = min(
        ((point.objective, k) for k, point in enumerate(state.solve_each(trials)) if is_better(state, point)),
        default=None,
    )
    return BestNeighbour(best and trials[best[1]], len(changes) <= most, len(trials) * state.problem.case_count)


def _promising(state: SearchState) -> list[tuple[int, float]]:
    """Return the single changes that could lower the objective, the likeliest first."""
    decisions, values, terms = state.problem.decisions, state.values, state.problem.terms
    free = np.flatnonzero(decisions.discrete & ~decisions.switches & ~state.held & ~decisions.idle(values)).tolist()
    changes = [(k, value) for k in free for value in next_values(decisions.variables[k], values[k])]
    left = np.flatnonzero(decisions.free_if_left & ~state.held & (values != decisions.own)).tolist()
    changes = list(dict.fromkeys([*changes, *((k, float(decisions.own[k])) for k in left)]))
    if decisions.separable and all(isinstance(term, Capital) and term.weight > 0 for term in terms):
        costs, by_value = state.point.tally.capital[0], dict[float, Floats]()
        for _, value in changes:
            if value not in by_value:
                by_value[value] = decisions.cost(np.clip(value, decisions.lower, decisions.upper))[0]
        changes = [(k, value) for k, value in changes if by_value[value][k] < costs[k]]
    return by_predicted_gain(state, changes)


def by_predicted_gain(state: SearchState, changes: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Sort (variable, value) pairs by the first-order change in F."""
    slope = state.gradient.total
    return sorted(changes, key=lambda change: slope[change[0]] * (change[1] - state.values[change[0]]))
