"""What was planned and is not built, taken out of an export."""

from __future__ import annotations

import numpy as np

from wdsopt.inp import reshaping
from wdsopt.inp.editor import Editor
from wdsopt.network.elements import NodeKind, Status
from wdsopt.network.graph import joined_to
from wdsopt.network.model import Network, SourceText


def without_the_unbuilt(text: str, network: Network) -> str:
    """`text` is that of the network. A link stays, closed, if customers would be left without any."""
    links, nodes = network.links, network.nodes
    if not (links.planned or nodes.planned):
        return text
    planned = np.isin(np.arange(len(links)), list(links.planned))
    unbuilt = planned & network.placeholders
    unbuilt[list(links.absent & links.planned)] = True
    linked = np.isin(np.arange(len(nodes)), [links.start[~unbuilt], links.end[~unbuilt]])
    supplied = joined_to(network, (nodes.kind != NodeKind.JUNCTION) & linked, ~unbuilt)
    needed = ~np.isin(np.arange(len(nodes)), list(nodes.planned))
    needed[network.demands.node[network.demands.base != 0]] = True
    stranded = needed & ~supplied & (nodes.kind == NodeKind.JUNCTION)
    stranded = joined_to(network, stranded, ~supplied[links.start] & ~supplied[links.end])
    kept = supplied | stranded | needed
    gone = ~(kept[links.start] & kept[links.end]) | (unbuilt & ~(stranded[links.start] | stranded[links.end]))

    editor = Editor(SourceText(network.source.name, text))
    valves = {links.ids[link] for link in links.hidden if links.status[link] == Status.OPEN or gone[link]}
    for valve in valves:
        reshaping.take_out_valve(editor, valve)
    ids = {
        "node": {nodes.ids[node] for node in np.flatnonzero(~kept)} | valves,
        "link": {links.ids[link] for link in np.flatnonzero(gone)} | valves,
    }
    reshaping.remove(editor := editor.reread(), ids, ids)
    return editor.text()
