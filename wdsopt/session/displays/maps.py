"""The network drawn in one case, with its links classed by some quantity."""

from __future__ import annotations

from collections.abc import Callable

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
    Figure,
    Layer,
)
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.network.drawing import positions
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.problem.standings import limited_in
from wdsopt.problem.variations import Fires
from wdsopt.search.state import SearchState
from wdsopt.session.results import headed, number

MAP_KINDS = ("pressure", "head", "velocity", "flow", "size", "gradient")
_NAMED_UP_TO = 30  # nodes in view


def network_map(state: SearchState, case: int, by: str, around: int | None = None, zoom: float = 4.0) -> Figure:
    values, unit = _link_values(state, case, by)

    def link_layers(place: Floats, drawn: Ints) -> list[Layer]:
        layers = _classed(segments(state.problem.network, place, drawn), values[drawn])
        return [*layers, *_violations(state, case, place)]

    return map_figure(state, case, headed(by.capitalize(), unit), link_layers, around, zoom)


def map_figure(
    state: SearchState,
    case: int,
    subject: str,
    link_layers: Callable[[Floats, Ints], list[Layer]],
    around: int | None,
    zoom: float,
) -> Figure:
    """`link_layers` draws, given the nodes' places, the links that are in view."""
    network = state.problem.network
    place, links, limits = positions(network), network.links, None
    seen = np.ones(len(place), dtype=bool)
    if around is not None:
        distance = np.abs(place - place[around]).max(axis=1)
        reach = max(float(np.ptp(place, axis=0).max()) / (2 * zoom), 1.1 * np.sort(distance)[min(4, len(place) - 1)])
        (x, y), seen = place[around].tolist(), distance <= 3 * reach
        limits = x - reach, x + reach, y - reach, y + reach
    built = (state.point.solutions[case].knowns.diameter > 0) | (links.length == 0)
    drawn = np.flatnonzero(built & (seen[links.start] | seen[links.end]))
    layers = link_layers(place, drawn)
    marked = [layer for layer in layers if not layer.is_lines]
    layers = [layer for layer in layers if layer.is_lines]
    few = (seen if around is None else distance <= reach).sum() <= _NAMED_UP_TO
    if few:
        nodes = np.flatnonzero(seen)
        layers.append(Layer(place[nodes], GREY, "o", names=tuple(network.nodes.ids[k] for k in nodes), faint=True))
    for kind, glyph in ((NodeKind.RESERVOIR, "R"), (NodeKind.TANK, "T")):
        if (nodes := np.flatnonzero(seen & (network.nodes.kind == kind))).size:
            layers.append(Layer(place[nodes], INK if glyph == "R" else SERIES[3], glyph, kind.name.lower()))
    layers += [*marked, *_event(state, case, place)]
    if around is not None:
        layers.append(Layer(place[[around]], SERIES[1], "*", names=(network.nodes.ids[around],) * (not few)))
    title = f"{subject}, loading {state.problem.cases.name(case)}"
    return Figure(
        title + ("" if around is None else f", around node {network.nodes.ids[around]}"),
        layers,
        is_map=True,
        limits=limits,
    )


def _link_values(state: SearchState, case: int, by: str) -> tuple[Floats, str]:
    network, solution = state.problem.network, state.point.solutions[case]
    links = network.links
    if by == "gradient":
        values = np.full(len(links), np.nan)
        for field, elements, owner, _, _ in state.point.effects(case):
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


def segments(network: Network, place: Floats, drawn: Ints) -> tuple[Floats, Ints]:
    """Return the straight pieces of the drawn links, and the position in `drawn` of each piece's link."""
    links = network.links
    bent = np.isin(drawn, list(links.vertices)) & np.array_equal(place, network.nodes.position)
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


def _spot(network: Network, place: Floats, on_node: bool, element: int) -> Floats:
    ends = [element] if on_node else [network.links.start[element], network.links.end[element]]
    return np.asarray(place[ends].mean(axis=0))


def _violations(state: SearchState, case: int, place: Floats) -> list[Layer]:
    limits, (rows, values) = state.problem.limits, limited_in(state.point, case)
    broken = rows[limits.sign[rows] * (values - limits.bound[rows]) > limits.tolerated(state.settings.tolerance, rows)]
    points = [
        _spot(limits.network, place, KINDS[group.kind].on == "node", element)
        for group, element in map(limits.locate, broken.tolist())
    ]
    return [Layer(np.array(points), RED, "X", "limit violated")] if points else []


def _event(state: SearchState, case: int, place: Floats) -> list[Layer]:
    """Mark the fire or the closed link that makes this case."""
    cases = state.problem.cases
    if (variation := cases.loadings[cases.loading_of(case)].variation) is None:
        return []
    fire = isinstance(variation, Fires)
    spot = _spot(state.problem.network, place, fire, cases.member[case])
    return [Layer(spot[None], SERIES[1], "F" if fire else "C", "fire" if fire else "closed")]
