"""The figures of a state: its map, its progress, its line search, its contours, and its fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.errors import InputError
from wdsopt.formats.figures import (
    GREY,
    INK,
    RAMP,
    RAMP_GLYPHS,
    RED,
    SERIES,
    SERIES_GLYPHS,
    Bands,
    Figure,
    Layer,
    curve,
    marks,
)
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.period.simulation import Simulation
from wdsopt.network.drawing import positions
from wdsopt.network.elements import NodeKind
from wdsopt.network.units import HOUR
from wdsopt.search.least_squares import fit_of
from wdsopt.search.line_search import Line, curvature
from wdsopt.search.proposal import proposal_of
from wdsopt.search.state import SearchState
from wdsopt.session.displays.screen import violated_rows
from wdsopt.session.displays.simulation import tank_levels
from wdsopt.session.results import headed, number

MAP_KINDS = ("pressure", "head", "velocity", "flow", "size", "gradient")
_NAMED_UP_TO = 30  # nodes in view
_GRID = 25


def network_map(state: SearchState, loading: int, by: str, around: int | None = None, zoom: float = 4.0) -> Figure:
    network = state.problem.network
    place, links, limits = positions(network), network.links, None
    seen = np.ones(len(place), dtype=bool)
    if around is not None:
        distance = np.abs(place - place[around]).max(axis=1)
        reach = max(float(np.ptp(place, axis=0).max()) / (2 * zoom), 1.1 * np.sort(distance)[min(4, len(place) - 1)])
        (x, y), seen = place[around].tolist(), distance <= 3 * reach
        limits = x - reach, x + reach, y - reach, y + reach
    built = (state.point.solutions[loading].knowns.diameter > 0) | (links.length == 0)
    drawn = np.flatnonzero(built & (seen[links.start] | seen[links.end]))
    values, unit = _link_values(state, loading, by)
    layers = _classed(_segments(state, place, drawn), values[drawn])
    few = (seen if around is None else distance <= reach).sum() <= _NAMED_UP_TO
    if few:
        nodes = np.flatnonzero(seen)
        layers.append(Layer(place[nodes], GREY, "o", names=tuple(network.nodes.ids[k] for k in nodes), faint=True))
    for kind, glyph in ((NodeKind.RESERVOIR, "R"), (NodeKind.TANK, "T")):
        if (nodes := np.flatnonzero(seen & (network.nodes.kind == kind))).size:
            layers.append(Layer(place[nodes], INK if glyph == "R" else SERIES[3], glyph, kind.name.lower()))
    layers += _violations(state, loading, place)
    if around is not None:
        layers.append(Layer(place[[around]], SERIES[1], "*", names=(network.nodes.ids[around],) * (not few)))
    title = f"{headed(by.capitalize(), unit)}, loading {state.problem.loadings[loading].name}"
    return Figure(
        title + ("" if around is None else f", around node {network.nodes.ids[around]}"),
        layers,
        is_map=True,
        limits=limits,
    )


def _link_values(state: SearchState, loading: int, by: str) -> tuple[Floats, str]:
    network, solution = state.problem.network, state.point.solutions[loading]
    links = network.links
    if by == "gradient":
        values = np.full(len(links), np.nan)
        for field, elements, owner, _, _ in state.point.effects[loading]:
            if field not in ("head", "demand"):
                values[elements] = state.gradient.total[owner]
        if np.isnan(values).all():
            raise InputError("no link is a decision, so there is no gradient to draw; `vary` adds decisions")
        return values, ""
    kind = KINDS["diameter" if by == "size" else by]
    values = kind.read(network, solution, np.arange(len(kind.elements(network))))[0]
    if kind.on == "link":
        return np.where((links.length > 0) | (by == "flow"), np.abs(values), np.nan), kind.unit(network).label
    # A link takes the lower of its ends; a source's own pressure means nothing.
    values[solution.cut_off | ((network.nodes.kind != NodeKind.JUNCTION) & (by == "pressure"))] = np.nan
    return np.fmin(values[links.start], values[links.end]), kind.unit(network).label


def _segments(state: SearchState, place: Floats, drawn: Ints) -> tuple[Floats, Ints]:
    """Return the straight pieces of the drawn links, and the position in `drawn` of each piece's link."""
    links = state.problem.network.links
    bent = np.isin(drawn, list(links.vertices)) & np.array_equal(place, state.problem.network.nodes.position)
    pieces = [np.stack([place[links.start[drawn[~bent]]], place[links.end[drawn[~bent]]]], axis=1)]
    owners = [np.flatnonzero(~bent)]
    for k in np.flatnonzero(bent).tolist():
        link = int(drawn[k])
        path = np.array([place[links.start[link]], *links.vertices[link], place[links.end[link]]])
        pieces.append(np.stack([path[:-1], path[1:]], axis=1))
        owners.append(np.full(len(path) - 1, k))
    return np.concatenate(pieces), np.concatenate(owners)


def _classed(segments: tuple[Floats, Ints], values: Floats) -> list[Layer]:
    """Part the links into up to five classes of about equal count."""
    (pieces, owner), finite = segments, np.isfinite(values)
    layers = [Layer(pieces[~finite[owner]])]
    if not finite.any():
        return layers
    distinct = np.unique(np.round(values[finite], 6))
    cuts = (
        (distinct[1:] + distinct[:-1]) / 2
        if len(distinct) <= 5
        else np.unique(np.quantile(values[finite], [0.2, 0.4, 0.6, 0.8]))
    )
    classes = np.where(finite, np.searchsorted(cuts, values), -1)
    present = np.unique(classes[finite])
    for k, shade in zip(present, np.linspace(0, 4, len(present)).round().astype(int), strict=True):
        low, high = (number(float(end(values[classes == k])), 3) for end in (np.min, np.max))
        layers.append(
            Layer(
                pieces[classes[owner] == k], RAMP[shade], RAMP_GLYPHS[shade], low if low == high else f"{low} to {high}"
            )
        )
    return layers


def _violations(state: SearchState, loading: int, place: Floats) -> list[Layer]:
    limits, links, points = state.problem.limits, state.problem.network.links, []
    for row in violated_rows(state):
        kind, acts_in, elements, span = limits.groups[limits.group_of[row]]
        if kind in KINDS and acts_in == loading:
            k = elements[row - span.start]
            points.append(place[k] if KINDS[kind].on == "node" else (place[links.start[k]] + place[links.end[k]]) / 2)
    return [Layer(np.array(points), RED, "X", "limit violated")] if points else []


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
    near = state.point
    for row, column in np.ndindex(merit.shape):
        values = state.values.copy()
        values[across], values[up] = xs[column], ys[row]
        near = state.solve(values, near)
        objective[row, column], merit[row, column] = near.objective, state.merit_at(near)
        tell((row * _GRID + column) / merit.size)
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


def tanks(record: Simulation, names: list[str]) -> Figure:
    levels = tank_levels(record)
    if not levels or len(record.times) < 2:
        raise InputError(
            "the network has no tanks" if not levels else "there is no period to draw; `simulate hours 24` first"
        )
    if unknown := [name for name in names if name not in levels]:
        raise InputError(f"there is no tank {unknown[0]}; there are {', '.join(list(levels)[:20])}")
    shown = (names or list(levels))[: len(SERIES) if names else 4]
    hours = [time / HOUR for time in record.times]
    layers = [curve(hours, levels[name], SERIES[k], SERIES_GLYPHS[k], name) for k, name in enumerate(shown)]
    note = f"{len(shown)} of {len(levels)} tanks; name others, like `plot tanks {list(levels)[-1]}`." * (
        len(shown) < len(levels) and not names
    )
    return Figure("Tank levels", layers, "hours", headed("level", record.network.units.length.label), note=note)


def measured_against_computed(state: SearchState, kind: str | None = None) -> Figure:
    state.require_solution()
    fit = fit_of(state)
    kinds = np.array([fit.rows.groups[number].kind for number in fit.rows.group_of])
    present = list(dict.fromkeys(kinds.tolist()))
    kind = kind or max(present, key=lambda each: (kinds == each).sum())
    if kind not in present:
        raise InputError(f"no {kind} was measured; there are {', '.join(present)}")
    measured = fit.measured[kinds == kind]
    computed = state.point.read(fit.rows)[kinds == kind]
    ends = [float(end(np.append(measured, computed))) for end in (np.min, np.max)]
    unit = fit.rows.unit(int(np.argmax(kinds == kind)))
    others = ", ".join(f"`plot fit {each}`" for each in present if each != kind)
    layers = [curve(ends, ends, GREY, ".", "equal"), marks(measured, computed, INK, "o", kind)]
    return Figure(
        "Measured against computed",
        layers,
        headed("measured", unit),
        headed("computed", unit),
        note=others and f"Also {others}.",
    )
