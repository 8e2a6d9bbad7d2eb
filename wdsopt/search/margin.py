"""The margin of a plan: how much more and less demand it survives, and what fails first.

All demands are multiplied by one factor, as EPANET's demand multiplier does. Triggers can fail at one factor and hold
at a larger, so the factor moves outward in short steps until something fails, and is then found by bisection.

A refill is left out: any more demand leaves a tank lower at the end, which harms no one that day.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdsopt import deadline
from wdsopt.hydraulics.period.simulation import tank_histories
from wdsopt.problem import building
from wdsopt.problem.cases import Cases
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point, evaluate

# In thousandths of the demand, which is how closely a margin is found.
_OUTWARD = (*range(10, 100, 10), *range(100, 200, 20), *range(200, 501, 50))


class Side(NamedTuple):
    """A plan holds up to this share more demand, or less. `fails` is what does just beyond, if that was found."""

    share: float
    fails: str | None


class Margin(NamedTuple):
    more: Side
    less: Side


def at_demand(problem: Problem, factor: float, periods: Sequence[int]) -> Problem:
    """Return some of a problem's periods alone, with their demands multiplied and their limits as they are."""
    loadings, cases = list(problem.loadings), problem.cases
    for k in periods:
        network = building.with_demand_factors(cases.period(k).network, np.full(len(problem.network.nodes), factor))
        loadings[k] = replace(loadings[k], period=cases.period(k)._replace(network=network))
    return replace(problem, cases=Cases(loadings), terms=(), watched=np.array([cases.of(k).start for k in periods]))


def margin_of(point: Point, loading: int, tolerance: float) -> Margin | None:
    """Return None if the plan fails in this period as it stands."""
    dry = _run_dry(point, loading)  # no limit forbids it, and so it is no news

    def failure(thousandths: int) -> str | None:
        deadline.check()
        problem = at_demand(point.problem, 1 + thousandths / 1000, [loading])
        return _first_failure(evaluate(problem, point.values, point, point.solutions.newton), loading, tolerance, dry)

    def side(sign: int) -> Side:
        holds, fails, beyond = 0, None, 0
        for beyond in _OUTWARD:
            if fails := failure(sign * beyond):
                break
            holds = beyond
        while beyond - holds > 1:
            middle = (holds + beyond) // 2
            if there := failure(sign * middle):
                beyond, fails = middle, there
            else:
                holds = middle
        return Side(holds / 1000, fails)

    return None if failure(0) else Margin(side(1), side(-1))


def _run_dry(point: Point, loading: int) -> dict[int, float]:
    """Return when each tank that empties first does."""
    histories = tank_histories(point.problem.network, point.solutions.simulation(loading).steps)
    return {
        node: each.empty.first
        for node, each in histories.items()
        if each.empty and (each.empty.first or each.empty.seconds)
    }


def _first_failure(point: Point, loading: int, tolerance: float, known: dict[int, float]) -> str | None:
    problem, ids = point.problem, point.problem.network.nodes.ids
    if not point.converged:
        return f"{problem.cases.name(int(point.unsolved[0]))} has no flow solution"
    for row in point.broken(tolerance).tolist():
        if problem.limits.locate(row)[0].kind not in ("refill", "cost"):
            bound = f"{problem.limits.bound[row]:.6g} {problem.limits.unit(row)}".strip()
            return f"{point.limit_name(row)} {'falls below' if problem.limits.sign[row] < 0 else 'exceeds'} {bound}"
    for node in [
        *(node for node in _run_dry(point, loading) if node not in known),
        *(node for _, node in point.overdrawn),
    ]:
        return f"tank {ids[node]} runs dry"
    return f"customers are cut off in {problem.cases.name(int(point.cut_off[0]))}" if point.cut_off.size else None
