"""One-at-a-time sensitivity analysis: what a change of one decision does, with the others fixed.

First-order predictions (the paper's equation 35) only choose the changes; each is then solved in full.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.network.units import METRES_PER_FOOT
from wdsopt.problem.decisions.base import Variable
from wdsopt.problem.gradient import reduced_gradient, row_gradients
from wdsopt.problem.point import Point
from wdsopt.search.auto.neighbourhood import moves_at
from wdsopt.search.auto.working_set import WorkingSet, keys_at, watches
from wdsopt.search.optimum import holds_at_fine_steps, next_values, with_value
from wdsopt.search.prices import limit_prices
from wdsopt.search.state import SearchState

_NUDGE = 0.1  # of a continuous decision's range, at most
_TRIGGER_NUDGE = 0.1 / METRES_PER_FOOT
_MOST_OPTIONS = 12
_WAYS_TRIED, _LEAST_WAYS_TRIED = 24, 4
_LINKS_TRIED = 3_000_000  # links times cases times changes, which is a second or two of work
_NOTICED = 1e-5  # the least gain in slack, as a share of the limit's scale
_LEAST_SHARE = 0.02  # of the largest gain in slack; a change that gains less is not listed


class Change(NamedTuple):
    """A decision at another value. `cost` is the change in what is paid, for capital and operation."""

    variable: int
    value: float
    cost: float
    objective: float  # its change; infinite without a flow solution
    there: SearchState
    only_at_its_steps: bool  # it keeps the limits at the period's own steps, but not at five-minute ones

    @property
    def holds(self) -> bool:
        return self.there.point.meets_limits(self.there.settings.tolerance)


def paid(point: Point) -> float:
    return point.capital_cost + point.operating_cost


def changed(state: SearchState, k: int, value: float) -> Change:
    there = state.at(with_value(state.values, k, value), exchanges=())
    point = there.point
    fails_finer = point.meets_limits(state.settings.tolerance) and not holds_at_fine_steps(point)
    change = Change(
        k, value, paid(point) - paid(state.point), point.objective - state.point.objective, there, fails_finer
    )
    point.let_go()
    return change


def _nudged(variable: Variable, value: float) -> list[float]:
    """Return a value a round amount below and above, within the bounds."""
    if not (most := _NUDGE * (variable.upper - variable.lower)):
        return []
    power = 10.0 ** math.floor(math.log10(most))
    amount = next(factor * power for factor in (5, 2, 1) if factor * power <= most * (1 + 1e-9))
    ends = max(value - amount, variable.lower), min(value + amount, variable.upper)
    return [end for end in ends if abs(end - value) > 1e-6 * most]


def trigger_moved(state: SearchState, k: int, times: int) -> float:
    """Return a trigger level so many times 10 cm higher, as far as its bounds and its deadband allow."""
    decisions, network, value = state.problem.decisions, state.problem.network, state.values[k]
    trigger = next(each for each in decisions.triggers if k in (*each.low, *each.high))
    step = max(round(_TRIGGER_NUDGE * network.units.length.factor / trigger.step), 1) * trigger.step
    lower, upper = decisions.lower[k], decisions.upper[k]
    if k in trigger.low:
        upper = min(upper, state.values[trigger.high[trigger.low == k][0]] - trigger.deadband)
    else:
        lower = max(lower, state.values[trigger.low[trigger.high == k][0]] + trigger.deadband)
    return round(float(np.clip(value + times * step, lower, upper)), 10)


def _nearby(state: SearchState, k: int) -> list[float]:
    """Return the values beside its own of a decision that has a slope, or else all its other options."""
    variable, value = state.problem.decisions.variables[k], float(state.values[k])
    if state.problem.decisions.triggered[k]:
        return [each for side in (-1, 1) if (each := trigger_moved(state, k, side)) != value]
    return _nudged(variable, value) if variable.choices is None else next_values(variable, value)


def neighbours(state: SearchState, k: int) -> list[Change]:
    """Solve one size less and one more, a little less and more, or the other options nearest in cost."""
    decisions, value = state.problem.decisions, float(state.values[k])
    variable, values = decisions.variables[k], _nearby(state, k)
    if variable.labels:
        costs = {each: decisions.cost(with_value(state.values, k, each))[0][k] for each in (value, *values)}
        nearest = sorted(values, key=lambda each: (each != 0, abs(costs[each] - costs[value])))[:_MOST_OPTIONS]
        values = sorted(nearest, key=costs.__getitem__)
    return [changed(state, k, each) for each in values]


def most_relieved(state: SearchState, change: Change) -> int | None:
    """Return the limit for which a change does most good: among the violated, or the priced, or else the tightest."""
    limits, before = state.problem.limits, state.point.excess
    if not (change.there.point.converged and len(limits)):
        return None
    gain = (before - change.there.point.excess) / limits.scale
    gain[~(gain > _NOTICED)] = 0
    prices = 0.0 if state.problem.decisions.switched else limit_prices(state)[0]
    for weights in (before > state.settings.tolerance, prices * limits.scale):
        if (worth := gain * weights).any():
            return int(worth.argmax())
    helped = np.flatnonzero(gain > _LEAST_SHARE * gain.max())
    return int(helped[(before / limits.scale)[helped].argmax()]) if helped.size else None


def slack_gained(state: SearchState, change: Change, row: int) -> float:
    return float(state.point.excess[row] - change.there.point.excess[row])


def ways_to_slack(state: SearchState, row: int) -> list[Change]:
    """Return single changes that give a limit slack: those that break no other first, by their cost per unit."""
    most = min(max(_LINKS_TRIED // max(state.problem.workload.links, 1), _LEAST_WAYS_TRIED), _WAYS_TRIED)
    variables, values, costs, gains = _predicted(state, row)
    worthwhile = np.flatnonzero(gains > max(_LEAST_SHARE * gains.max(initial=0), 0))
    best: dict[int, float] = {}
    for k in worthwhile[np.argsort((costs / np.maximum(gains, 1e-300))[worthwhile], kind="stable")].tolist():
        best.setdefault(int(variables[k]), float(values[k]))
    ways = [changed(state, k, value) for k, value in list(best.items())[:most]]
    ways = [way for way in ways if slack_gained(state, way, row) > _NOTICED * state.problem.limits.scale[row]]
    price = "cost" if are_priced_in_money(state, row, ways) else "objective"
    return sorted(
        ways, key=lambda way: (bool(newly_broken(state, way)), getattr(way, price) / slack_gained(state, way, row))
    )


def are_priced_in_money(state: SearchState, row: int, ways: list[Change]) -> bool:
    """False for a limit on the cost, and for changes that cost nothing: these are priced by the objective."""
    return row not in state.problem.limits.direct_rows and any(way.cost for way in ways)


def newly_broken(state: SearchState, change: Change) -> list[int]:
    """Return the limits that a change breaks or makes worse, the worst first."""
    worse = change.there.point.excess > state.point.excess + state.settings.tolerance
    return [row for row in change.there.violated.tolist() if worse[row]]


def _predicted(state: SearchState, row: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the variable, value, cost and gain in slack of each change. Only the limit's worst case is solved."""
    point, decisions, rows = state.point, state.problem.decisions, np.array([row])
    working = WorkingSet(state.problem, point.readings.cases(rows).tolist() if watches(state.problem) else (), False)
    narrowed, own = working.narrowed(point), working.rows_of(keys_at(point, rows))[:1]
    free, sign = ~state.held & (decisions.lower < decisions.upper), state.problem.limits.sign[row]
    days = (free & decisions.switches).sum() * state.problem.workload.links
    by_slope = free & (decisions.triggered | ~decisions.discrete)
    moves = moves_at(narrowed, free & ~by_slope & ~(decisions.switches & (days > _LINKS_TRIED)))
    gains = -sign * moves.changes(working.problem.limits, own)[0][0]
    costs = np.where(moves.capital, moves.capital, moves.gain)
    if row in state.problem.limits.direct_rows:
        costs = moves.gain
    found = [
        (k, value, cost, gain)
        for k, value, cost, gain in zip(moves.variable.tolist(), moves.value.tolist(), costs, gains, strict=True)
        if np.isfinite(cost) and value in next_values(decisions.variables[k], state.values[k])
    ]
    by_slack, by_objective = -sign * row_gradients(point, point.readings, rows)[0], reduced_gradient(point).total
    for k in np.flatnonzero(by_slope).tolist():
        for value in _nearby(state, k):
            step = value - state.values[k]
            found.append((k, value, by_objective[k] * step, by_slack[k] * step))
    variables, values, costs, gains = np.reshape(found, (-1, 4)).T
    return variables, values, costs, gains
