"""Some cases of a point, solved."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.jacobian import Jacobian, jacobian_at
from wdsopt.hydraulics.steady.batches import solutions_of
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.problem.decisions.chain_rule import Acting

_OUTSIDE = 1e-3  # feet


@dataclass(eq=False)
class Batch:
    """Some cases, solved. `network` has a copy for each, and numbers the elements of the solution and the Jacobian."""

    solver: FlowSolver
    cases: Ints
    acting: list[Acting]
    solution: FlowSolution
    _alone: dict[int, Batch] = field(default_factory=dict)
    _jacobian: Jacobian | None = None

    @cached_property
    def network(self) -> Network:
        return self.solver.layouts.of(len(self.cases)).network

    @property
    def jacobian(self) -> Jacobian:
        self._jacobian = self._jacobian or jacobian_at(self.solver, self.solution)
        return self._jacobian

    @property
    def is_a_run(self) -> bool:
        return bool(self.cases[-1] - self.cases[0] < len(self.cases))

    def only(self, case: int) -> Batch:
        """Return one of the cases as a batch of its own."""
        if case not in self.cases:
            raise IndexError(f"case {case} is not among those solved")
        if len(self.cases) == 1:
            return self
        if case not in self._alone:
            place = self.cases.searchsorted([case])
            own = [each for each in self.acting if each.places.start <= place[0] < each.places.stop]
            acting = [each._replace(places=slice(1)) for each in own]
            self._alone[case] = Batch(self.solver, self.cases[place], acting, solutions_of(self.solution, place))
        return self._alone[case]

    def unserved(self) -> Ints:
        """Return the cases in which a node with a demand is cut off."""
        nodes = self.solution.cut_off.nonzero()[0]
        if not nodes.size:
            return nodes
        return self.cases[np.unique(nodes[self.solution.knowns.demand[nodes] > 0] // len(self.solver.network.nodes))]

    def outside_tanks(self) -> list[tuple[int, int]]:
        """Return the cases, with the nodes, in which a tank's head is above its top or below its bottom."""
        network = self.solver.network
        if not network.tanks:
            return []
        nodes = np.array([tank.node for tank in network.tanks])
        bottom, top = np.array([(tank.min_level, tank.max_level) for tank in network.tanks]).T
        level = self.solution.head.reshape(len(self.cases), -1)[:, nodes] - network.nodes.elevation[nodes]
        places, tanks = np.nonzero((level > top + _OUTSIDE) | (level < bottom - _OUTSIDE))
        return list(zip(self.cases[places].tolist(), nodes[tanks].tolist(), strict=True))

    def lowest_pressures(self) -> Floats:
        """Return each case's least pressure, in feet, at the junctions that draw water."""
        nodes, solution = self.network.nodes, self.solution
        drawing = (nodes.kind == NodeKind.JUNCTION) & (solution.knowns.demand > 0)
        pressure = np.where(drawing, solution.head - nodes.elevation, np.inf)
        return np.asarray(pressure.reshape(len(self.cases), -1).min(axis=1))
