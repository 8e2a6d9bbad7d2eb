"""The flow solutions of one point, in batches.

Memory must not grow with cases times nodes, so only so many batches are kept. Another is solved again when it is
asked for; from a cold start that gives the very same numbers.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.jacobian import Jacobian, jacobian_at
from wdsopt.hydraulics.steady.batches import joined_knowns, joined_solutions, solutions_of
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.problem.cases import Cases
from wdsopt.problem.decisions.vector import Acting, Decisions, applied

_LINKS_KEPT = 1_500_000  # summed over the cases: about 200 MB with their Jacobians
_LINKS_KEPT_IDLE = 50_000


class Workload:
    """The cases of a problem that are to be solved, cut into batches."""

    def __init__(self, solver: FlowSolver, cases: Cases, decisions: Decisions, watched: Ints) -> None:
        self.solver, self.cases, self.decisions, self.watched = solver, cases, decisions, watched
        self.batches = solver.batches(watched)
        if not len(decisions):  # the last is cut by halves, so that one more loading changes only a small batch
            last = self.batches.pop()
            ends = [len(last) >> bit << bit for bit in range(len(last).bit_length(), -1, -1)]
            self.batches += [last[start:stop] for start, stop in pairwise(ends) if stop > start]
        self._firsts = np.array([batch[0] for batch in self.batches])
        self.seconds = 0.0  # that the last point took; only a time limit may go by it
        self.links = len(watched) * len(solver.network.links)
        self.is_large = self.links > _LINKS_KEPT_IDLE

    def batch_of(self, cases: Ints) -> Ints:
        return self._firsts.searchsorted(cases, side="right") - 1

    @cached_property
    def _runs(self) -> list[list[tuple[int, slice]]]:
        """For each batch, its loadings and the places of each one's cases."""
        found = []
        for batch in self.batches:
            loadings, starts = np.unique(self.cases.loading[batch], return_index=True)
            places = map(slice, starts.tolist(), [*starts[1:].tolist(), len(batch)])
            found.append(list(zip(loadings.tolist(), places, strict=True)))
        return found

    def flow_problem(self, number: int, values: Floats) -> tuple[Knowns, list[Acting]]:
        """Return a batch's knowns with the decisions in them, and what the decisions did."""
        batch, loadings, runs = self.batches[number], self.cases.loadings, self._runs[number]
        acting = self.decisions.acting(values, [(k, places, loadings[k].knowns) for k, places in runs])
        knowns = applied(joined_knowns([loadings[k].knowns for k in self.cases.loading[batch].tolist()]), acting)
        for k, places in runs:
            if variation := loadings[k].variation:
                knowns = variation.applied(knowns, np.arange(len(batch))[places], self.cases.member[batch[places]])
        return knowns, acting

    def same_batch(self, number: int, other: Workload) -> bool:
        """Whether a batch is the same flow problem in another workload, whatever the point."""
        if self.solver is not other.solver or len(self.decisions) or len(other.decisions):
            return False
        batch = self.batches[number]
        return (
            np.array_equal(batch, other.batches[number])
            and np.array_equal(self.cases.member[batch], other.cases.member[batch])
            and self._runs[number] == other._runs[number]
            and all(self.cases.loadings[k].knowns is other.cases.loadings[k].knowns for k, _ in self._runs[number])
        )


@dataclass(eq=False)
class Batch:
    """Some cases, solved. `network` has a copy for each, and numbers the elements of the solution and the Jacobian."""

    solver: FlowSolver
    cases: Ints
    acting: list[Acting]
    solution: FlowSolution
    _alone: dict[int, Batch] = field(default_factory=dict)

    @cached_property
    def network(self) -> Network:
        return self.solver.layouts.of(len(self.cases)).network

    @cached_property
    def jacobian(self) -> Jacobian:
        return jacobian_at(self.solver, self.solution)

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
            acting = [Acting(slice(1), effects) for at, effects in self.acting if at.start <= place[0] < at.stop]
            self._alone[case] = Batch(self.solver, self.cases[place], acting, solutions_of(self.solution, place))
        return self._alone[case]

    def unserved(self) -> Ints:
        """Return the cases in which a node with a demand is cut off."""
        nodes = self.solution.cut_off.nonzero()[0]
        if not nodes.size:
            return nodes
        return self.cases[np.unique(nodes[self.solution.knowns.demand[nodes] > 0] // len(self.solver.network.nodes))]

    def lowest_pressures(self) -> Floats:
        """Return each case's least pressure, in feet, at the junctions that draw water."""
        nodes, solution = self.network.nodes, self.solution
        drawing = (nodes.kind == NodeKind.JUNCTION) & (solution.knowns.demand > 0)
        pressure = np.where(drawing, solution.head - nodes.elevation, np.inf)
        return np.asarray(pressure.reshape(len(self.cases), -1).min(axis=1))


class Solutions:
    """Indexed by case. Newton's method starts from the batches of `near` that are at hand, or else cold."""

    def __init__(self, workload: Workload, values: Floats, newton: NewtonSettings) -> None:
        self.workload, self.values, self._newton = workload, values, newton
        self._kept: dict[int, Batch] = {}
        self._lowest: dict[int, Floats] = {}  # of the batches that were let go

    def __getitem__(self, case: int) -> FlowSolution:
        return self.only(case).solution

    def only(self, case: int) -> Batch:
        return self.batch(int(self.workload.batch_of(np.array(case)))).only(case)

    def batch(self, number: int, near: Solutions | None = None) -> Batch:
        deadline.check()
        if (batch := self._kept.get(number)) is None:
            knowns, acting = self.workload.flow_problem(number, self.values)
            start = near._kept.get(number) if near else None
            solution = self.workload.solver.solve_anyhow(knowns, start.solution if start else None, self._newton)
            batch = self._keep(number, acting, solution)
        return batch

    def batches(self, near: Solutions | None = None) -> Iterator[Batch]:
        return (self.batch(number, near) for number in range(len(self.workload.batches)))

    def _keep(self, number: int, acting: list[Acting], solution: FlowSolution) -> Batch:
        if self.workload.links > _LINKS_KEPT:
            self.let_go()
        batch = self._kept[number] = Batch(self.workload.solver, self.workload.batches[number], acting, solution)
        return batch

    def let_go(self) -> None:
        """Free the memory of a point that may not be needed again, unless that is little."""
        if self.workload.is_large:
            kept, self._kept = list(self._kept.items()), {}
            self._lowest |= {number: batch.lowest_pressures() for number, batch in kept}

    def take_over(self, earlier: Solutions) -> None:
        """Adopt the batches that are the same as in an earlier problem."""
        for number, batch in earlier._kept.items():
            if number < len(self.workload.batches) and self.workload.same_batch(number, earlier.workload):
                self._kept[number] = batch

    @cached_property
    def lowest_pressures(self) -> Floats:
        """Of each watched case."""
        numbers = range(len(self.workload.batches))
        return np.concatenate(
            [self._lowest[k] if k in self._lowest else self.batch(k).lowest_pressures() for k in numbers]
        )

    @staticmethod
    def solve_together(points: Sequence[Solutions], near: Solutions) -> None:
        """Solve several points, whose workload is one batch, as one larger batch."""
        workload, count = near.workload, len(near.workload.watched)
        knowns, acting = zip(*(workload.flow_problem(0, point.values) for point in points), strict=True)
        start = joined_solutions([near.batch(0).solution] * len(points))
        solution = workload.solver.solve_anyhow(joined_knowns(knowns), start, points[0]._newton)
        for k, point in enumerate(points):
            point._keep(0, acting[k], solutions_of(solution, np.arange(k * count, (k + 1) * count)))
