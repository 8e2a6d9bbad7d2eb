"""Networks made from a network's own rows: a part of it, or many copies side by side."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from wdsopt.arrays import Ints, in_each
from wdsopt.network.model import Network


def _rows(table: Any, rows: Ints) -> Any:
    """Return these rows of the nodes or the links, without IDs."""
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    arrays = {name: column.take(rows, axis=0) for name, column in columns.items() if isinstance(column, np.ndarray)}
    return replace(table, ids=("",) * len(rows), **arrays)


def _rebuilt(network: Network, nodes: Any, links: Any, node_at: Ints, link_at: Ints) -> Network:
    """Each row of `node_at` and `link_at` gives the new numbers of one copy. Only what a steady state needs is kept."""
    copies = list(zip(node_at, link_at, strict=True))
    watching = [control for control in network.controls if control.node >= 0]
    return replace(
        network,
        nodes=nodes,
        links=links,
        tanks=tuple(replace(tank, node=int(node[tank.node])) for node, _ in copies for tank in network.tanks),
        pumps=tuple(replace(pump, link=int(link[pump.link])) for _, link in copies for pump in network.pumps),
        valve_curves={int(link[k]): curve for _, link in copies for k, curve in network.valve_curves.items()},
        controls=tuple(
            replace(each, node=int(node[each.node]), action=replace(each.action, link=int(link[each.action.link])))
            for node, link in copies
            for each in watching
        ),
        rules=(),
    )


def part(network: Network, nodes: Ints, links: Ints, node_at: Ints, link_at: Ints) -> Network:
    """Return these nodes and links alone. `node_at` says which of them stands for each node of the whole."""
    kept = _rows(network.links, links)
    kept = replace(kept, start=node_at[kept.start], end=node_at[kept.end])
    return _rebuilt(network, _rows(network.nodes, nodes), kept, node_at[None], link_at[None])


def side_by_side(network: Network, copies: int) -> Network:
    """Return copies that do not touch. In copy c, element k is number c * count + k."""
    if copies == 1:
        return network
    node_count, link_count = len(network.nodes), len(network.links)
    nodes = _rows(network.nodes, np.tile(np.arange(node_count), copies))
    links = replace(
        _rows(network.links, np.tile(np.arange(link_count), copies)),
        start=in_each(network.links.start, node_count, copies),
        end=in_each(network.links.end, node_count, copies),
    )
    node_at, link_at = (np.arange(len(table)).reshape(copies, -1) for table in (nodes, links))
    return _rebuilt(network, nodes, links, node_at, link_at)
