"""A period, lived through with the decisions of one point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.jacobian import Jacobian
from wdsopt.hydraulics.period.schedule import Schedule, pattern_factors
from wdsopt.hydraulics.period.sweeps import Chain
from wdsopt.hydraulics.period.time_steps import Course, Step, steps
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings, Switching
from wdsopt.problem import building
from wdsopt.problem.batch import Batch
from wdsopt.problem.cases import Cases
from wdsopt.problem.decisions.vector import Acting, Decisions, applied


def decided_course(
    course: Course,
    knowns: Knowns,
    decisions: Decisions,
    values: Floats,
    loading: int,
    solution: FlowSolution | None = None,
) -> Course:
    """Build a point's decisions into a course. `knowns` are its first ones, as the loading has prepared them.

    What is decided for a node is its value at time zero, from which it follows its pattern. A steady loading
    that is to be simulated brings its `solution`, for the nodes whose unknowns it has swapped.
    """
    acting = decisions.acting(values, [(loading, slice(0, 1), knowns)])
    before, after, factors = course.first, applied(knowns, acting), decisions.demand_factors(values, loading, knowns)
    after = building.as_in_a_file(course.network, after, solution) if solution else after
    network = building.with_tank_diameters(course.network, [effect for _, effects in acting for effect in effects])
    if after.demand is not before.demand:
        network = building.with_demand_factors(network, factors)
        network = building.with_demands(network, before.demand * factors, after.demand)
    network = building.with_links(building.with_heads(network, before.head, after.head), before, after)
    decided = building.decided_links(network, after)
    network = building.without_rules(building.without_controls(network, decided), decided)
    stops, switching = set(course.stops), dict[int, Switching]()
    if tables := decisions.timetables(loading):
        times = sorted({time for table, _ in tables for time in table.times})
        links = np.unique(np.concatenate([table.elements for table, _ in tables]))
        knowns_at = {time: decisions.at(values, loading, knowns, time) for time in times}
        network = building.with_timetable(network, links, knowns_at, tables[0][0].duration)
    for table, span in tables:
        if table.kind == "status":
            switching |= table.switching(values[span])
        else:  # each interval has its own derivative, also where its value is that of the one before
            stops.update(table.times)
    first = replace(Schedule(network).first(), capacity=after.capacity, locked=after.locked, switching=switching)
    return Course(network, replace(first, first=first), tuple(sorted(stops)))


class StepBatch(Batch):
    """One step of a period. Its Jacobian is the chain's, which keeps only so many."""

    def __init__(self, solver: FlowSolver, case: int, acting: list[Acting], chain: Chain, number: int) -> None:
        super().__init__(solver, np.array([case]), acting, chain.steps[number].solution)
        self._chain, self.number, self.length = chain, number, chain.steps[number].length

    @property
    def jacobian(self) -> Jacobian:
        return self._chain.jacobian(self.number)


class Run:
    """`cases` has a number for each step: that of the second at which it starts."""

    def __init__(
        self,
        solver: FlowSolver,
        cases: Cases,
        decisions: Decisions,
        loading: int,
        values: Floats,
        stops: Sequence[int],
        newton: NewtonSettings,
    ) -> None:
        self.loading, self._stated, self._decisions, self._values = loading, cases.loadings[loading], decisions, values
        self._base, self._solver = cases.period(loading)._replace(stops=tuple(stops)), solver
        self.course = decided_course(self._base, self._stated.knowns, decisions, values, loading)
        self.chain = Chain(solver, self.course.network, list(steps(solver, self.course, newton)))
        self.cases: Ints = cases.of(loading).start + _seconds(self.chain.steps)

    @cached_property
    def batches(self) -> list[StepBatch]:
        steady = self._acting(self._stated.knowns)
        patterned = any(effect.field in ("demand", "head") for _, effects in steady for effect in effects)
        timed = self._decisions.timetables(self.loading)
        actings = self._in_time(patterned) if patterned or timed else [steady] * len(self.cases)
        pairs = enumerate(zip(self.cases.tolist(), actings, strict=True))
        return [StepBatch(self._solver, case, acting, self.chain, k) for k, (case, acting) in pairs]

    def _acting(self, knowns: Knowns) -> list[Acting]:
        return self._decisions.acting(self._values, [(self.loading, slice(0, 1), knowns)])

    def _in_time(self, patterned: bool) -> list[list[Acting]]:
        """What is scheduled, or decided for a node with a pattern, has another effect at each time."""
        network, first, actings = self._base.network, self._stated.knowns, []
        schedule = Schedule(network)
        for step in self.chain.steps:
            knowns = replace(first, first=first, time=step.start.time)
            if patterned:
                demand, head = schedule.demands_and_heads(pattern_factors(network, step.start.time), first.head)
                knowns = replace(knowns, demand=demand, head=head)
            actings.append(self._acting(knowns))
        return actings

    def step_of(self, case: int) -> int:
        """Return the step that is in force at a case's second."""
        return int(self.cases.searchsorted(case, side="right")) - 1

    @cached_property
    def overdrawn(self) -> list[tuple[int, int]]:
        """For each tank that supplies water that it does not hold: the case in which it first does, and its node."""
        found: dict[int, int] = {}
        for case, step in zip(self.cases.tolist(), self.chain.steps, strict=True):
            found = dict.fromkeys(step.tanks.overdrawn(), case) | found
        return sorted((case, node) for node, case in found.items())


def _seconds(chain: Sequence[Step]) -> Ints:
    """Give each step a whole second of its own, also where the times are finer."""
    seconds = [math.ceil(step.start.time) for step in chain]
    for k in range(len(seconds) - 2, -1, -1):
        seconds[k] = min(seconds[k], seconds[k + 1] - 1)
    return np.array(seconds, dtype=np.intp)
