"""Newton's method on the skeleton of a large network: exact, and with about a third of the nodes.

The flow in a dead-end branch is the demand beyond it. Along a chain of pipes each flow is that of the last
pipe plus the demands in between. So the branches and all but the last pipe of each chain form a forest that
hangs on the remaining nodes; its demands move to those nodes, and its heads follow once theirs are known.
"""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.steady.connectivity import components
from wdsopt.hydraulics.steady.friction import PipeLoss, friction_law
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.newton import Iterate, newton
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings
from wdsopt.network.elements import Links, NodeKind, Status
from wdsopt.network.model import PLACEHOLDER_DIAMETER, Network

LEAST_NODES = 1500  # in a smaller network the extra passes cost more than they save


class Forest:
    """The nodes that can go, in depth-first order, so that each subtree is a slice ending at `stop`."""

    def __init__(self, network: Network, kept: Bools) -> None:
        links, count = network.links, len(network.nodes)
        ends = np.concatenate([links.start, links.end])
        # The sum of a node's link numbers is its link if it has one; if two, it turns either into the other.
        self._links = np.bincount(ends, np.tile(np.arange(len(links)), 2), count).astype(np.intp)
        self._far = links.start + links.end
        self._above, self._closing = np.full((2, count), -1)  # the link to a node's parent; the last link of its chain
        degree = np.bincount(ends, minlength=count) + kept * len(ends)
        rounds = self._prune(degree)
        self._order(rounds + self._follow_chains(links, degree)[::-1])

    def _prune(self, degree: Ints) -> list[Ints]:
        """Take off all the leaves, again and again; return those of each round."""
        rounds, leaves = [], np.flatnonzero(degree == 1)
        while leaves.size:
            rounds.append(leaves)
            link = self._above[leaves] = self._links[leaves]
            degree[leaves], parents = 0, self._far[link] - leaves
            np.subtract.at(degree, parents, 1)
            np.subtract.at(self._links, parents, link)
            leaves = np.unique(parents[degree[parents] == 1])
        return rounds

    def _follow_chains(self, links: Links, degree: Ints) -> list[Ints]:
        """Walk all the chains at once, each from one of its ends; return the nodes of each round."""
        inner, start, end = degree == 2, links.start, links.end
        within = inner[start] & inner[end]
        chain = components(len(degree), start[within], end[within])
        link = np.flatnonzero((degree[start] > 0) & (degree[end] > 0) & (inner[start] != inner[end]))
        node = np.where(inner[start[link]], start[link], end[link])
        first = np.unique(chain[node], return_index=True)[1]
        link, node = link[first], node[first]
        rounds, root, closing = [], self._far[link] - node, np.full(len(degree), -1)
        while node.size:
            onward = self._links[node] - link
            following = self._far[onward] - node
            ring = following == root  # keeps its last node, or it would be a link from the root to itself
            closing[chain[node]] = np.where(ring, link, onward)
            rounds.append(node[~ring])
            self._above[rounds[-1]] = link[~ring]
            link, node, root = (column[inner[following]] for column in (onward, following, root))
        self._closing[inner] = closing[chain[inner]]
        return rounds

    def _order(self, rounds: list[Ints]) -> None:
        """Each round's nodes come before their parents'."""
        count, gone = len(self._above), np.flatnonzero(self._above >= 0)
        parent, size = np.arange(count), np.ones(count, dtype=np.intp)
        parent[gone] = self._far[self._above[gone]] - gone
        for nodes in rounds:
            np.add.at(size, parent[nodes], size[nodes])
        # A node's place is its parent's, plus one, plus the sizes of its elder siblings. The trees are siblings too.
        family = np.where(self._above[parent[gone]] >= 0, parent[gone], -1)
        order = np.argsort(family, kind="stable")
        gone, family = gone[order], family[order]
        before = np.cumsum(size[gone]) - size[gone]
        place, self.root = np.full(count, -1), np.arange(count)
        place[gone] = before - np.maximum.accumulate(np.where(np.diff(family, prepend=-2), before, 0))
        for nodes in reversed(rounds):
            place[nodes] += place[parent[nodes]] + 1
            self.root[nodes] = self.root[parent[nodes]]
        self.node = np.empty_like(gone)
        self.node[place[gone]] = gone
        self.link, self.closing = self._above[self.node], self._closing[self.node]
        self.stop = np.arange(len(gone)) + size[self.node]

    def beyond(self, demand: Floats) -> Floats:
        """Return the demand of each node's subtree."""
        running = np.append(0, np.cumsum(demand.take(self.node)))
        return np.asarray(running.take(self.stop) - running[:-1])

    def from_root(self, loss: Floats) -> Floats:
        """Return the sum of the losses on the way to each node."""
        return np.cumsum(loss - np.bincount(self.stop, loss, len(loss) + 1)[:-1])


class _Chains:
    """The loss in each link of the skeleton: the sum over the pipes that it stands for.

    A cold start's first answer is that of linear pipes, with the resistance that each has at the flow `usual`.
    The tangent at an arbitrary flow would set up circulations that take several iterations to die away.
    """

    def __init__(self, law: PipeLoss, owner: Ints, offset: Floats, usual: Floats | None) -> None:
        self._law, self._owner, self._offset, self._usual = law, owner, offset, usual

    def __call__(self, flow: Floats) -> tuple[Floats, Floats]:
        own = flow.take(self._owner) + self._offset
        if self._usual is None:
            loss, slope = self._law(own)
        else:
            slope, self._usual = self._law(self._usual)[0] / self._usual, None
            loss = slope * own
        return np.asarray(np.bincount(self._owner, loss), float), np.asarray(np.bincount(self._owner, slope), float)


class Skeleton:
    def __init__(self, layout: Layout) -> None:
        network = self._network = layout.network
        nodes, links = network.nodes, network.links
        kept = (nodes.kind != NodeKind.JUNCTION) | (nodes.emitter > 0)
        special = layout.switchable | (links.minor_loss > 0)
        kept[links.start[special]] = kept[links.end[special]] = True
        kept[[control.node for control in layout.pressure_controls]] = True
        forest = self._forest = Forest(network, kept)
        self._nodes = np.delete(np.arange(len(nodes)), forest.node)
        self._links = np.delete(np.arange(len(links)), forest.link)
        node_at, link_at = np.full(len(nodes), -1), np.full(len(links), -1)
        node_at[self._nodes] = np.arange(len(self._nodes))
        link_at[self._links] = np.arange(len(self._links))
        self._link_at, self._root = link_at, node_at[forest.root]
        self.layout = Layout(_part(network, self._nodes, self._links, self._root, link_at))

        self._downward = np.where(links.end[forest.link] == forest.node, 1.0, -1.0)
        self._chained = np.flatnonzero(forest.closing >= 0)
        closing = forest.closing[self._chained]
        self._onward = np.where(
            node_at[links.start[closing]] < 0, 1.0, -1.0
        )  # whether the last pipe points away from the root
        self._members = np.concatenate([self._links, forest.link[self._chained]])
        self._owner = np.concatenate([np.arange(len(self._links)), link_at[closing]])
        self._last_laws: tuple[object, object, tuple[PipeLoss, PipeLoss] | None] = None, None, None
        self._plain = np.concatenate([forest.link, closing])

    def fits(self, knowns: Knowns) -> bool:
        """Whether all that was taken out is still open pipes between plain demands."""
        least = PLACEHOLDER_DIAMETER / self._network.units.diameter.factor
        if knowns.swaps or knowns.head_known.take(self._forest.node).any():
            return False
        return bool(
            knowns.status.take(self._plain).min() == Status.OPEN and knowns.diameter.take(self._plain).min() >= least
        )

    def _laws(self, knowns: Knowns) -> tuple[PipeLoss, PipeLoss]:
        """Return the laws of the chains' pipes and of the forest's. A simulation asks for the same at every step."""
        diameter, roughness, laws = self._last_laws
        if laws is None or diameter is not knowns.diameter or roughness is not knowns.roughness:
            network = self._network
            bore = np.where(
                knowns.diameter < PLACEHOLDER_DIAMETER / network.units.diameter.factor, 1.0, knowns.diameter
            )
            chains, forest = (
                friction_law(
                    network.options, network.links.length.take(links), bore.take(links), knowns.roughness.take(links)
                ).loss
                for links in (self._members, self._forest.link)
            )
            laws = chains, forest
            self._last_laws = knowns.diameter, knowns.roughness, laws
        return laws

    def solve(self, knowns: Knowns, start: FlowSolution | None, settings: NewtonSettings) -> FlowSolution:
        forest = self._forest
        count = len(self._links)
        (law, forest_law) = self._laws(knowns)
        beyond = forest.beyond(knowns.demand)
        offset = np.append(np.zeros(count), self._onward * beyond.take(self._chained))

        bores = None if start else np.maximum(knowns.diameter.take(self._members), 0.01)
        chain_loss = _Chains(law, self._owner, offset, None if bores is None else np.pi / 4 * bores * bores)
        lumped = replace(self._restricted(knowns), demand=np.bincount(self._root, knowns.demand).astype(float))
        core = newton(Iterate(self.layout, lumped, start and self._restricted_solution(start), chain_loss), settings)
        downward = beyond  # the flow from each node's parent to it
        downward[self._chained] += self._onward * core.branch_flow.take(self._owner[count:])
        head = core.head.take(self._root)
        head[forest.node] -= forest.from_root(forest_law(downward)[0])

        def whole(column: Any, rest: Any) -> Any:
            rest = rest.copy()
            rest[self._links] = column[:count]
            return rest

        flow, demand = np.zeros(len(knowns.status)), knowns.demand.copy()
        flow[forest.link] = self._downward * downward
        demand[self._nodes] += core.demand - lumped.demand
        if core.knowns is not lumped:  # a control has acted
            knowns = replace(
                knowns,
                status=whole(core.knowns.status, knowns.status),
                setting=whole(core.knowns.setting, knowns.setting),
            )
        return replace(
            core,
            knowns=knowns,
            head=head,
            flow=whole(core.flow, flow),
            demand=demand,
            status=whole(core.status, knowns.status),
            cut_off=core.cut_off.take(self._root),
            branch_flow=np.append(whole(core.branch_flow, flow), core.branch_flow[count:]),
            commanded=whole(core.commanded, knowns.status),
            unsettled=tuple(self._links[list(core.unsettled)].tolist()),
        )

    def _restricted(self, knowns: Knowns) -> Knowns:
        by_node = (column.take(self._nodes) for column in (knowns.demand, knowns.head, knowns.head_known))
        by_link = (
            column.take(self._links)
            for column in (knowns.diameter, knowns.roughness, knowns.setting, knowns.capacity, knowns.status)
        )
        columns: list[Any] = [*by_node, *by_link]
        return replace(Knowns(*columns), locked=frozenset(self._link_at[list(knowns.locked)].tolist()))

    def _restricted_solution(self, solution: FlowSolution) -> FlowSolution:
        """Just what a warm start reads."""
        return replace(
            solution,
            knowns=replace(solution.knowns, setting=solution.knowns.setting.take(self._links)),
            head=solution.head.take(self._nodes),
            status=solution.status.take(self._links),
            commanded=solution.commanded.take(self._links),
            branch_flow=np.append(solution.branch_flow.take(self._links), solution.branch_flow[len(solution.flow) :]),
        )


def skeleton_of(layout: Layout) -> Skeleton | None:
    """Leaks and pressure-driven demands make every node's draw depend on its head, so then no node can go."""
    network = layout.network
    if layout.node_count < LEAST_NODES or len(layout.outflows) > np.count_nonzero(network.nodes.emitter):
        return None
    if not layout.connectivity.reached(
        np.flatnonzero(network.nodes.kind), np.zeros(layout.link_count, dtype=bool)
    ).all():
        return None
    skeleton = Skeleton(layout)
    return skeleton if skeleton.layout.node_count < 0.7 * layout.node_count else None


def _part(network: Network, nodes: Ints, links: Ints, root: Ints, link_at: Ints) -> Network:
    """Return these nodes and links, without IDs, as a network in which a chain's last pipe starts from its root."""

    def taken(table: Any, rows: Ints) -> Any:
        columns = {field.name: getattr(table, field.name) for field in fields(table)}
        arrays = {name: column[rows] for name, column in columns.items() if isinstance(column, np.ndarray)}
        return replace(table, ids=("",) * len(rows), **arrays)

    kept = taken(network.links, links)
    return replace(
        network,
        nodes=taken(network.nodes, nodes),
        links=replace(kept, start=root[kept.start], end=root[kept.end]),
        tanks=tuple(replace(tank, node=int(root[tank.node])) for tank in network.tanks),
        pumps=tuple(replace(pump, link=int(link_at[pump.link])) for pump in network.pumps),
        rules=(),
        valve_curves={int(link_at[link]): curve for link, curve in network.valve_curves.items()},
        controls=tuple(
            replace(
                control,
                node=int(root[control.node]),
                action=replace(control.action, link=int(link_at[control.action.link])),
            )
            for control in network.controls
            if control.node >= 0
        ),
    )
