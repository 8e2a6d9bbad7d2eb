"""The figures of a state: its progress, its line search, and its contours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wdsopt.errors import InputError
from wdsopt.formats.figures import (
    INK,
    RED,
    SERIES,
    Bands,
    Figure,
    curve,
    marks,
)
from wdsopt.search.line_search import Line, curvature
from wdsopt.search.proposal import proposal_of
from wdsopt.search.state import SearchState
from wdsopt.session.results import headed

_GRID = 25


def progress(state: SearchState) -> Figure:
    visits = [*state.trail, state.visit]
    x = [float(k) for k in range(len(visits))]
    objective = [visit.objective for visit in visits]
    total = [visit.objective + visit.penalty for visit in visits]
    layers = [curve(x, total, SERIES[1], "+", "with penalty"), curve(x, objective, INK, "*", "objective")]
    feasible = [k for k, visit in enumerate(visits) if visit.feasible]
    layers += (
        [marks([x[k] for k in feasible], [objective[k] for k in feasible], SERIES[2], "o", "feasible")]
        if feasible
        else []
    )
    figure = Figure("The objective and its penalty", layers, "step", "F")
    figure = replace(figure, limits=(0, max(x[-1], 5), *figure.window[2:]))
    low, high = Figure("", layers[1:2]).window[2:]
    if figure.window[3] <= high + 2 * (high - low):
        return figure
    # One huge penalty would flatten everything else.
    return replace(
        figure, limits=(*figure.window[:2], low, high + 2 * (high - low)), note="Larger penalties run off the top."
    )


def line_search(state: SearchState) -> Figure:
    proposal = proposal_of(state)
    if not proposal.trial:
        raise InputError("the projected gradient is zero here, so there is no line to search")
    line, probes = Line(state, proposal.line.direction), proposal.line.probes
    thetas = np.linspace(0, 1.25 * max(proposal.found, proposal.target.theta, *(probe.theta for probe in probes)), 41)
    line.solve_ahead(thetas)
    true = np.array([line.at(float(theta)).merit for theta in thetas])
    layers = [curve(thetas, true, INK, "*", "true F")]
    if state.settings.line_search == "parabola" and state.settings.method == "1973":
        fitted = state.merit + line.slope * thetas + curvature(proposal.line, proposal.trial) * thetas**2
        layers.insert(0, curve(thetas, fitted, SERIES[1], ".", "parabola"))
    layers.append(marks([0.0], [state.merit], SERIES[2], "1", "now"))
    layers.append(marks([probe.theta for probe in probes], [probe.merit for probe in probes], SERIES[3], "2", "trial"))
    layers.append(
        marks(
            [proposal.target.theta],
            [proposal.target.merit],
            RED,
            "3",
            "move" + ", at sizes" * bool(state.rounds and state.problem.decisions.discrete.any()),
        )
    )
    left, right, bottom, top = Figure("", [layer for layer in layers if layer.label != "parabola"]).window
    lowest = max(Figure("", layers).window[2], bottom - (top - bottom) / 2)  # a poor parabola must not flatten the rest
    return Figure("F along the direction", layers, "theta", "F", limits=(left, right, lowest, top))


def contours(state: SearchState, across: int, up: int, tell: Callable[[float], None]) -> Figure:
    """Bands are fixed shares of the objective's own range, so a larger multiplier shows as a narrower valley."""
    decisions = state.problem.decisions
    if across == up or not (decisions.smooth & (decisions.lower < decisions.upper))[[across, up]].all():
        raise InputError("contours need two different decisions that each have a range of values")
    xs, ys = (np.linspace(decisions.lower[k], decisions.upper[k], _GRID) for k in (across, up))
    objective = np.zeros((_GRID, _GRID))
    merit = np.zeros((_GRID, _GRID))
    trials = np.tile(state.values, (merit.size, 1))
    trials[:, across], trials[:, up] = np.tile(xs, _GRID), np.repeat(ys, _GRID)
    for k, point in enumerate(state.solve_each(list(trials))):
        objective.flat[k], merit.flat[k] = point.objective, state.merit_at(point)
        tell(k / merit.size)
    if not (finite := np.isfinite(merit)).any():
        raise InputError("there is no flow solution anywhere on this plane")
    lowest = float(merit[finite].min())
    span = float(np.ptp(objective[finite])) or float(np.ptp(merit[finite])) or 1.0
    path = np.array([visit.values[[across, up]] for visit in (*state.trail, state.visit)])
    row, column = np.unravel_index(np.argmin(merit), merit.shape)
    layers = [
        curve(path[:, 0], path[:, 1], SERIES[1], "o", "path"),
        marks(path[:1, 0], path[:1, 1], SERIES[1], "S", "start"),
    ] * (len(path) > 1)
    layers += [
        marks([xs[column]], [ys[row]], SERIES[2], "L", "lowest"),
        marks(path[-1:, 0], path[-1:, 1], RED, "X", "now"),
    ]
    names = [headed(decisions.names[k], decisions.variables[k].unit) for k in (across, up)]
    bands = Bands(merit, lowest + span * np.array([0.03, 0.1, 0.25, 0.5, 1.0, 2.0]))
    return Figure(
        "F with the other decisions as they are",
        layers,
        names[0],
        names[1],
        bands=bands,
        limits=(xs[0], xs[-1], ys[0], ys[-1]),
    )
