"""Where to draw each node, for networks that give no coordinates or only some."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.network.model import Network

_PIVOTS = 40
_REFINED_UP_TO = 300  # nodes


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
