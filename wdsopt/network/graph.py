"""The network as a graph: connected components, pressure zones, pipes in series, and the tree of shortest paths."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Ints
from wdsopt.network.elements import NodeKind, Status
from wdsopt.network.model import Network


def components(count: int, start: Ints, end: Ints) -> Ints:
    """Return a label for each of `count` vertices, the same for those that these edges join."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    edges = coo_matrix((np.ones(len(start)), (start.astype(np.int32), end.astype(np.int32))), shape=(count, count))
    return np.asarray(connected_components(edges, directed=False)[1], dtype=np.intp)


def joined_to(network: Network, nodes: Bools, links: Bools) -> Bools:
    """Return the nodes that these links join to any of these nodes."""
    label = components(len(nodes), network.links.start[links], network.links.end[links])
    return np.isin(label, label[nodes])


def pressure_zone(network: Network, node: int) -> Bools:
    """Return the nodes that open pipes join to this one, without a pump or a valve between."""
    links = network.links
    passable = (links.length > 0) & (links.status != Status.CLOSED)
    passable[list(links.hidden)] = True  # a valve that may never be built parts no zones
    return joined_to(network, np.arange(len(network.nodes)) == node, passable)


def in_series(network: Network, pipes: Ints, twins: Ints) -> Ints:
    """Label these pipes alike where a junction without a third link joins them. `twins` do not count as links."""
    links = network.links
    real = np.setdiff1d(np.arange(len(links)), twins)
    degree = np.bincount(np.append(links.start[real], links.end[real]), minlength=len(network.nodes))
    joint = (degree == 2) & (network.nodes.kind == NodeKind.JUNCTION)
    ends, own = np.append(links.start[pipes], links.end[pipes]), np.tile(np.arange(len(pipes)), 2)
    return components(len(pipes) + len(joint), own[joint[ends]], len(pipes) + ends[joint[ends]])[: len(pipes)]


def along_streets(network: Network, pipes: Ints) -> Ints:
    """Label these pipes alike where they meet and have the same tag."""
    links, first_at, pairs = network.links, dict[tuple[int, str], int](), list[tuple[int, int]]()
    for k, pipe in enumerate(pipes.tolist()):
        for node in (links.start[pipe], links.end[pipe]) if pipe in links.tags else ():
            pairs.append((k, first_at.setdefault((int(node), links.tags[pipe]), k)))
    start, end = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return components(len(pipes), start, end)


def feeders(network: Network, among: Ints) -> Ints:
    """Return the link before each link on the shortest way from a source, by Dijkstra's algorithm; or -1.

    Only the links `among` are used. A link is taken to run from its nearer end to its farther.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import dijkstra

    links, count = network.links, len(network.nodes)
    shortest: dict[tuple[int, int], int] = {}
    for link in among[np.argsort(-links.length[among], kind="stable")].tolist():
        start, end = int(links.start[link]), int(links.end[link])
        shortest[start, end] = link
        if links.length[link] > 0:  # a pump or a valve passes water one way
            shortest[end, start] = link
    tails, heads = np.array(list(shortest), dtype=np.int32).T
    graph = coo_matrix((links.length[list(shortest.values())] + 1e-6, (tails, heads)), shape=(count, count)).tocsr()
    sources = np.flatnonzero(network.nodes.kind != NodeKind.JUNCTION)
    sources = np.setdiff1d(sources, list(network.nodes.planned)) if set(sources) - network.nodes.planned else sources
    distance, before, _ = dijkstra(graph, True, sources, True, min_only=True)
    nearer = np.where(distance[links.start] <= distance[links.end], links.start, links.end)
    return np.array([shortest.get((int(before[node]), node), -1) for node in nearer.tolist()], dtype=np.intp)
