"""Newton's method on the skeleton of a large network: exact, and with about a third of the nodes.

The flow in a dead-end branch is the demand beyond it. Along a chain of pipes each flow is that of the last
pipe plus the demands in between. So the branches and all but the last pipe of each chain form a forest that
hangs on the remaining nodes; its demands move to those nodes, and its heads follow once theirs are known.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, in_each
from wdsopt.hydraulics.steady.forest import Forest, sums_by_case
from wdsopt.hydraulics.steady.friction import friction_of_cases
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.layout import Layout, Layouts
from wdsopt.hydraulics.steady.newton import newton
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings
from wdsopt.network.copies import part
from wdsopt.network.elements import LinkKind, NodeKind, Status
from wdsopt.network.model import PLACEHOLDER_DIAMETER, Network

LEAST_NODES = 1500  # summed over a batch's cases; with fewer, the extra passes cost more than they save


class _PipeLaws:
    """The laws of the chains' pipes and of the forest's, for one set of diameters and roughnesses."""

    def __init__(self, network: Network, knowns: Knowns, members: Ints, forest: Ints) -> None:
        self._diameter, self._roughness = knowns.diameter, knowns.roughness
        unbuilt = knowns.diameter < PLACEHOLDER_DIAMETER / network.units.diameter.factor
        bore, roughness = _rows(knowns, np.where(unbuilt, 1.0, knowns.diameter)), _rows(knowns, knowns.roughness)
        self.chains, self.forest = (
            friction_of_cases(
                network.options, network.links.length.take(links), bore.take(links, 1), roughness.take(links, 1)
            ).loss
            for links in (members, forest)
        )
        self._bore = np.maximum(_rows(knowns, knowns.diameter).take(members, axis=1).ravel(), 0.01)

    def serve(self, knowns: Knowns) -> bool:
        return knowns.diameter is self._diameter and knowns.roughness is self._roughness

    @cached_property
    def usual_resistance(self) -> Floats:
        """The h / q of the chains' pipes at one foot a second."""
        usual = np.pi / 4 * self._bore * self._bore
        return np.asarray(self.chains(usual)[0] / usual)


class _Chains:
    """The loss in each link of the skeleton: the sum over the pipes that it stands for.

    A cold start's first answer is that of linear pipes, with the resistance that each has at a usual flow.
    The tangent at an arbitrary flow would set up circulations that take several iterations to die away.
    """

    def __init__(self, laws: _PipeLaws, owner: Ints, offset: Floats, cold: bool) -> None:
        self._laws, self._owner, self._offset, self._cold = laws, owner, offset, cold

    def __call__(self, flow: Floats) -> tuple[Floats, Floats]:
        own = flow.take(self._owner)
        own += self._offset
        if self._cold:
            slope, self._cold = self._laws.usual_resistance, False
            loss: Floats = slope * own
        else:
            loss, slope = self._laws.chains(own)
        return np.asarray(np.bincount(self._owner, loss), float), np.asarray(np.bincount(self._owner, slope), float)


class _Places(NamedTuple):
    """Some of the skeleton's indices, for all the cases of a batch."""

    nodes: Ints
    links: Ints
    owner: Ints
    chained: Ints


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
        self._layouts = Layouts(part(network, self._nodes, self._links, self._root, link_at))
        self._places_in = WeakKeyDictionary[Layout, _Places]()
        self.node_count = len(self._nodes)
        # Where each node and each link of the whole stands, when the skeleton's come first and then the forest's.
        self._node_order = np.argsort(np.append(self._nodes, forest.node))
        self._link_order = np.argsort(np.append(self._links, forest.link))
        self._tops = self._root[forest.node]

        self._downward = np.where(links.end[forest.link] == forest.node, 1.0, -1.0)
        self._chained = np.flatnonzero(forest.closing >= 0)
        closing = forest.closing[self._chained]
        self._onward = np.where(node_at[links.start[closing]] < 0, 1.0, -1.0)  # if the last pipe leads from the root
        self._members = np.concatenate([self._links, forest.link[self._chained]])
        self._owner = np.concatenate([np.arange(len(self._links)), link_at[closing]])
        self._last_laws: _PipeLaws | None = None
        self._gone, self._plain = node_at < 0, link_at < 0
        self._plain[closing] = True

    def _places(self, cases: int) -> _Places:
        layout = self._layouts.of(cases)
        if layout not in self._places_in:
            self._places_in[layout] = _Places(
                in_each(self._nodes, len(self._root), cases),
                in_each(self._links, len(self._link_at), cases),
                in_each(self._owner, len(self._links), cases),
                in_each(self._chained, len(self._forest.node), cases),
            )
        return self._places_in[layout]

    def fits(self, knowns: Knowns) -> Bools:
        """Return the cases in which all that was taken out is still open pipes between plain demands."""
        least = PLACEHOLDER_DIAMETER / self._network.units.diameter.factor
        unfit = (knowns.status != Status.OPEN.value) | (knowns.diameter < least)
        fitting = np.ones(knowns.cases, dtype=bool)
        for flags, taken_out in ((unfit, self._plain), (knowns.head_known, self._gone)):
            case, element = np.divmod(flags.nonzero()[0], len(taken_out))
            fitting[case[taken_out[element]]] = False
        return fitting

    def solve(self, knowns: Knowns, start: FlowSolution | None, settings: NewtonSettings) -> FlowSolution:
        cases, count, laws = knowns.cases, len(self._links), self._last_laws
        if laws is None or not laws.serve(knowns):  # a simulation asks for the same at every step
            laws = self._last_laws = _PipeLaws(self._network, knowns, self._members, self._forest.link)
        demand = _rows(knowns, knowns.demand)
        beyond = self._forest.beyond(demand)
        offset = np.zeros((cases, len(self._members)))
        offset[:, count:] = self._onward * beyond.take(self._chained, axis=1)
        chain_loss = _Chains(laws, self._places(cases).owner, offset.ravel(), cold=start is None)
        lumped = self._restricted(knowns, sums_by_case(self._root, demand, self.node_count).ravel())
        iterate = Iterate(self._layouts.of(cases), lumped, start and self._restricted_solution(start), chain_loss)
        return self._expanded(newton(iterate, settings), lumped, knowns, beyond, laws)

    def _expanded(
        self, core: FlowSolution, lumped: Knowns, knowns: Knowns, beyond: Floats, laws: _PipeLaws
    ) -> FlowSolution:
        """Return the whole network's solution from the skeleton's."""
        forest, cases, count = self._forest, knowns.cases, len(self._links)
        own_flow, outflow = core.branch_flow[: count * cases], core.branch_flow[count * cases :]
        nodes, links, _, chained = self._places(cases)
        downward = beyond  # the flow from each node's parent to it
        through = self._onward * _rows(knowns, own_flow).take(self._owner[count:], axis=1)
        downward.ravel()[chained] += through.ravel()
        loss = _rows(knowns, laws.forest(downward.ravel())[0])
        forest_head = _rows(knowns, core.head).take(self._tops, axis=1) - forest.from_root(loss)
        forest_flow = self._downward * downward

        def joined(kept: Floats, gone: Floats, order: Ints) -> Floats:
            return np.concatenate([_rows(knowns, kept), gone], axis=1).take(order, axis=1).ravel()

        def whole(column: Any, rest: Any) -> Any:
            rest = rest.copy()
            rest[links] = column
            return rest

        flow, demand = joined(core.flow, forest_flow, self._link_order), knowns.demand.copy()
        demand[nodes] += core.demand - lumped.demand
        if core.knowns is not lumped:  # a control has acted
            status, setting = whole(core.knowns.status, knowns.status), whole(core.knowns.setting, knowns.setting)
            knowns = replace(knowns, status=status, setting=setting)
        return replace(
            core,
            knowns=knowns,
            head=joined(core.head, forest_head, self._node_order),
            flow=flow,
            demand=demand,
            status=whole(core.status, knowns.status),
            cut_off=_rows(knowns, core.cut_off).take(self._root, axis=1).ravel(),
            branch_flow=np.append(whole(own_flow, flow), outflow) if outflow.size else whole(own_flow, flow),
            commanded=whole(core.commanded, knowns.status),
            unsettled=tuple(links[list(core.unsettled)].tolist()),
        )

    def _restricted(self, knowns: Knowns, demand: Floats) -> Knowns:
        nodes, links, _, _ = self._places(knowns.cases)
        locked = np.isin(links, list(knowns.locked)).nonzero()[0].tolist() if knowns.locked else ()
        return Knowns(
            demand=demand,
            head=knowns.head.take(nodes),
            head_known=knowns.head_known.take(nodes),
            diameter=knowns.diameter.take(links),
            roughness=knowns.roughness.take(links),
            setting=knowns.setting.take(links),
            capacity=knowns.capacity.take(links),
            status=knowns.status.take(links),
            locked=frozenset(locked),
            cases=knowns.cases,
        )

    def _restricted_solution(self, solution: FlowSolution) -> FlowSolution:
        """Just what a warm start reads."""
        nodes, links, _, _ = self._places(solution.knowns.cases)
        return replace(
            solution,
            knowns=replace(solution.knowns, setting=solution.knowns.setting.take(links)),
            head=solution.head.take(nodes),
            status=solution.status.take(links),
            commanded=solution.commanded.take(links),
            branch_flow=np.append(solution.branch_flow.take(links), solution.branch_flow[len(solution.flow) :]),
        )


def _rows(knowns: Knowns, column: Any) -> Any:
    return column.reshape(knowns.cases, len(column) // knowns.cases)


def worth_reducing(layout: Layout, cases: int) -> bool:
    """Whether a batch of this many cases of one layout should iterate on the skeleton.

    The skeleton takes another path than the whole network, and where valves regulate, the path may choose among
    solutions. A case of such a network therefore goes the same way in a batch as alone.
    """
    path_matters = layout.regulators.size or layout.of_kind[LinkKind.FCV].size or layout.pressure_controls
    return layout.node_count * (1 if path_matters else cases) >= LEAST_NODES


def skeleton_of(layout: Layout) -> Skeleton | None:
    """Leaks and pressure-driven demands make every node's draw depend on its head, so then no node can go."""
    network = layout.network
    if len(layout.outflows) > np.count_nonzero(network.nodes.emitter):
        return None
    sources = np.flatnonzero(network.nodes.kind)
    if not layout.connectivity.reached(sources, np.zeros(layout.link_count, dtype=bool)).all():
        return None
    skeleton = Skeleton(layout)
    return skeleton if skeleton.node_count < 0.7 * layout.node_count else None
