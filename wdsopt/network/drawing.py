"""Where to draw each node, for networks that give no coordinates or only some."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.network.model import Network

_PIVOTS = 40
_REFINED_UP_TO = 300  # nodes
_MEASURED = 500  # pipes, for the scale


def positions(network: Network) -> Floats:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    given = network.nodes.position.copy()
    placed, count = np.isfinite(given).all(axis=1), len(given)
    if placed.all() and np.ptp(given, axis=0).any():
        return given
    ends = network.links.start.astype(np.int32), network.links.end.astype(np.int32)
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(count, count)).tocsr()
    if placed.mean() > 0.5 and np.ptp(given[placed], axis=0).any():
        nearest = dijkstra(graph, False, np.flatnonzero(placed), True, True, min_only=True)[2]
        given[~placed] = np.where((nearest >= 0)[:, None], given[nearest.clip(0)], given[placed].min(axis=0))[~placed]
        return given
    pivots = np.arange(count) if count <= _REFINED_UP_TO else np.linspace(0, count - 1, _PIVOTS).astype(int)
    hops = dijkstra(graph, False, pivots, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    return _scaled(hops)


def path_of(network: Network, link: int) -> Floats:
    """Return the points of a link as the model draws it; an end without coordinates is nan."""
    links, place = network.links, network.nodes.position
    return np.array([place[links.start[link]], *links.vertices.get(link, ()), place[links.end[link]]])


def drawn_length(points: Floats) -> float:
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())


def map_scale(network: Network) -> float | None:
    """Return the feet of pipe in one unit of the map, as the model's own pipes have it; None if none is drawn."""
    pipes = [pipe for pipe in network.links.pipes.tolist() if pipe not in network.links.planned]
    pipes = pipes[:: len(pipes) // _MEASURED + 1]
    drawn = np.array([drawn_length(path_of(network, pipe)) for pipe in pipes])
    ratios = network.links.length[pipes][drawn > 0] / drawn[drawn > 0]
    return float(np.median(ratios)) if ratios.size else None


def _scaled(hops: Floats) -> Floats:
    """Classical scaling of the hop counts from some pivots; with all of them, stress majorization after it."""
    squared = hops**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    place: Floats = axes[:2].T * np.sqrt(sizes[:2] / 2)
    if len(hops) < hops.shape[1]:
        return place
    weight = np.divide(1, squared, out=np.zeros_like(squared), where=squared > 0)
    place = place + 0.05 * np.random.default_rng(0).normal(size=place.shape)  # parts nodes that fell together
    for _ in range(60):
        apart = place[:, None] - place
        wanted = place + apart * (hops / np.maximum(np.linalg.norm(apart, axis=2), 1e-9))[..., None]
        place = (place + (weight[..., None] * wanted).sum(axis=1) / weight.sum(axis=1, keepdims=True)) / 2
    return place
