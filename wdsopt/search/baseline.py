"""What the user has without a search, which `optimize` must beat or else hand back.

That is the present point, the model as it stands and, where there are schedules or triggers, the model's own controls.
Points are ranked by the feasibility rules of Deb (2000): a feasible one beats an infeasible one, the lower objective
wins among the feasible, and the smaller violation among the infeasible.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.errors import WdsoptError
from wdsopt.hydraulics.derivatives.quantities import SWITCHING
from wdsopt.problem.point import Point, evaluate
from wdsopt.search.interventions import with_own_controls
from wdsopt.search.prices import with_learnt_prices
from wdsopt.search.state import SearchState

# The values of SearchState.fallback. The last two stand in for a design where a search has ended without one.
START, MODEL, OWN_CONTROLS = "start", "model", "own-controls"
LARGEST_SIZES, UNFINISHED = "largest-sizes", "unfinished"
_ROUNDING = 1e-9  # relative: a smaller difference is a tie


class Rank(NamedTuple):
    """Lower is better, field by field. A customer without water is graver than a pump that starts too often."""

    infeasible: bool
    hydraulic_violation: float
    violation: float  # with that of the rules on starts, runs and rests
    objective: float

    def beats(self, other: Rank) -> bool:
        for mine, theirs in zip(self, other, strict=True):
            if not np.isclose(mine, theirs, rtol=_ROUNDING, atol=0):
                return bool(mine < theirs)
        return False


def rank(state: SearchState) -> Rank:
    point, tolerance, hydraulic = state.point, state.settings.tolerance, state.violated
    for group, span in state.problem.limits.spans():
        if group.kind in SWITCHING:
            hydraulic = hydraulic[(hydraulic < span.start) | (hydraulic >= span.stop)]
    violations = point.violation(tolerance, hydraulic), point.violation(tolerance)
    return Rank(not state.feasible, *violations, point.objective)


def baseline(start: SearchState) -> tuple[SearchState, str]:
    """Return the best of what the user has, and which of them that is."""
    points = {START: start}
    if (values := _model_values(start)) is not None:
        points[MODEL] = start.at(values)
    candidates = [(state, name) for name, state in points.items()]
    candidates += [(own, OWN_CONTROLS) for state in points.values() if (own := _own_controls_allowed(state))]
    best = candidates[0]
    for candidate in candidates[1:]:
        if rank(candidate[0]).beats(rank(best[0])):
            best = candidate
    return best


def no_worse(end: SearchState, known: tuple[SearchState, str]) -> SearchState:
    """Return the end of a search, moved to the `known` baseline or to the own controls if either is better.

    Under the own controls the schedules keep the values that the search found, so that it can go on from there.
    """
    (state, name), best = known, end
    if rank(state).beats(rank(end)):
        if name == OWN_CONTROLS:
            best = with_own_controls(end.at(np.where(end.problem.decisions.operating, end.values, state.values)))
        else:
            best = with_learnt_prices(replace(end, point=state.point, exchanges=()))
        best = replace(best, fallback=name, stopped=end.stopped)
    if (own := _own_controls_allowed(end)) and rank(own).beats(rank(best)):
        return replace(with_own_controls(end), fallback=OWN_CONTROLS, stopped=end.stopped)
    return best


def _model_values(state: SearchState) -> Floats | None:
    """Return the model's own values of the free decisions, if the problem allows them and they are not the present."""
    decisions = state.problem.decisions
    own = np.where(state.held | np.isnan(decisions.own), state.values, decisions.own)
    allowed = decisions.rounded(own)
    if not np.allclose(allowed, own, rtol=_ROUNDING, atol=0) or np.allclose(own, state.values, rtol=_ROUNDING, atol=0):
        return None
    return allowed


def own_controls_at(state: SearchState) -> SearchState | None:
    """Return the same design under the model's own controls, if it has schedules or triggers and that can be solved.

    The last such point is remembered, and serves for any values of those.
    """
    operating = state.problem.decisions.operating
    if state.problem.decisions.own_controls or not operating.any():
        return state if operating.any() else None
    try:
        problem = state.problem.under_own_controls
        newton = state.settings.flow(problem.network.units)
        key, last = (state.values[~operating].tobytes(), newton), state.problem.own_points
        if key not in last:
            last.clear()
            last[key] = evaluate(problem, state.values, newton=newton)
    except WdsoptError:
        return None
    point: Point = last[key]
    return replace(state, point=point, exchanges=()) if point.converged else None


def _own_controls_allowed(state: SearchState) -> SearchState | None:
    """They are no candidate if the user holds a trigger or a part of a schedule, or if they leave its bounds."""
    decisions = state.problem.decisions
    if (state.held & decisions.operating).any() or (own := own_controls_at(state)) is None:
        return None
    for series in (each for each in decisions.series if each.name.kind != "status"):
        simulation, margin = own.point.solutions.simulation(series.loading), 1e-6
        settings = simulation.read(series.name.kind, series.links)[simulation.running(series.links)]
        lower, upper = decisions.lower[series.variables].max(), decisions.upper[series.variables].min()
        if ((settings < lower - margin) | (settings > upper + margin)).any():
            return None
    return own
