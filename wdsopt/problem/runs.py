"""A period, lived through with the decisions of one point."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.jacobian import Jacobian
from wdsopt.hydraulics.period.schedule import Schedule, pattern_factors
from wdsopt.hydraulics.period.sweeps import Chain, Drift
from wdsopt.hydraulics.period.time_steps import Course, Step, steps
from wdsopt.hydraulics.steady.linear_model import Inputs
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, KnownColumns, KnownField, Knowns, NewtonSettings, Switching
from wdsopt.problem import building
from wdsopt.problem.batch import Batch
from wdsopt.problem.decisions.chain_rule import Acting, applied
from wdsopt.problem.decisions.vector import Decisions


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
    that is to be simulated brings its `solution`, for the nodes whose unknowns it has swapped; without one, they
    stay as the model has them.
    """
    acting = decisions.acting(values, [(loading, slice(0, 1), knowns)])
    before, after, factors = course.first, applied(knowns, acting), decisions.demand_factors(values, loading, knowns)
    if solution or (after.head_known != before.head_known).any():
        after = building.as_in_a_file(course.network, after, solution or before)
    network = building.with_tank_diameters(course.network, [effect for part in acting for effect in part.effects])
    if after.demand is not before.demand:
        given = [*decisions.given_demands(loading), *np.flatnonzero(knowns.head_known & ~before.head_known).tolist()]
        demands = {node: float(after.demand[node]) for node in given}
        network = building.with_patterned_demands(building.with_demand_factors(network, factors), demands)
    network = building.with_links(building.with_heads(network, before.head, after.head), before, after)
    decided = building.decided_links(network, after)
    network = building.without_rules(building.without_controls(network, decided), decided)
    switching = dict[int, Switching]()
    if tables := decisions.timetables(loading):
        times = sorted({time for table, _ in tables for time in table.times})
        links = np.unique(np.concatenate([table.elements for table, _ in tables]))
        knowns_at = {time: decisions.at(values, loading, knowns, time) for time in times}
        network = building.with_timetable(network, links, knowns_at, tables[0][0].duration)
    for table, span in tables:
        if table.kind == "status":
            switching |= table.switching(values[span])
        else:  # each interval has its own derivative, also where its value is that of the one before
            network = building.with_steps_at(network, [table.every])
    first = replace(Schedule(network).first(), capacity=after.capacity, locked=after.locked, switching=switching)
    return Course(network, replace(first, first=first), course.stops)


class StepBatch(Batch):
    """One step of a period. Its Jacobian is the chain's, which keeps only so many."""

    def __init__(self, solver: FlowSolver, case: int, acting: list[Acting], chain: Chain, number: int) -> None:
        super().__init__(solver, np.array([case]), acting, chain.steps[number].solution)
        self._chain, self.number, self.length = chain, number, chain.steps[number].length

    @property
    def jacobian(self) -> Jacobian:
        return self._chain.jacobian(self.number)


class Run:
    """`cases` has a number for each step: `first_case` plus the second at which it starts.

    `knowns` are the first of the course, as the loading and its decisions have prepared them.
    """

    def __init__(
        self,
        solver: FlowSolver,
        course: Course,
        knowns: Knowns,
        decisions: Decisions,
        loading: int,
        values: Floats,
        newton: NewtonSettings,
        first_case: int = 0,
    ) -> None:
        self.loading, self._first, self._decisions, self._values = loading, knowns, decisions, values
        self._base, self._solver = course, solver
        decided = decided_course(course, knowns, decisions, values, loading)
        self.course = decided.timed(duration=course.network.times.duration)  # a schedule may be longer
        self.chain = Chain(solver, self.course.network, list(steps(solver, self.course, newton)))
        self.cases: Ints = first_case + _seconds(self.chain.steps)

    @cached_property
    def batches(self) -> list[StepBatch]:
        steady = self._acting(self._first)
        patterned = any(effect.field in ("demand", "head") for part in steady for effect in part.effects)
        timed = self._decisions.timetables(self.loading)
        actings = self._in_time(patterned) if patterned or timed else [steady] * len(self.cases)
        pairs = enumerate(zip(self.cases.tolist(), actings, strict=True))
        return [StepBatch(self._solver, case, acting, self.chain, k) for k, (case, acting) in pairs]

    def _acting(self, knowns: Knowns) -> list[Acting]:
        return self._decisions.acting(self._values, [(self.loading, slice(0, 1), knowns)])

    def _in_time(self, patterned: bool) -> list[list[Acting]]:
        """What is scheduled, or decided for a node with a pattern, has another effect at each time."""
        network, first, actings = self._base.network, self._first, []
        schedule, unit = Schedule(network), building.unit_demands(network)
        for step in self.chain.steps:
            knowns = replace(first, first=first, time=step.start.time)
            if patterned:
                demand, _ = schedule.demands_and_heads(pattern_factors(network, step.start.time), first.head)
                shares = building.pattern_shares(network, unit, step.start.time)
                if first.patterns:
                    shares = {field: share * first.patterns[field] for field, share in shares.items()}
                knowns = replace(knowns, demand=demand, patterns=shares)
            actings.append(self._acting(knowns))
        return actings

    def drift(self) -> Drift:
        """Return the tanks' sensitivities to the decisions."""
        chain = self.chain
        own = np.zeros((len(chain.tanks), len(chain.network.nodes)))
        own[np.arange(len(chain.tanks)), chain.tanks] = 1

        def pulled_back(step: int, by_known: Callable[[KnownField], Floats | None]) -> Floats:
            return self._decisions.pull_back(self.batches[step].acting, by_known, (len(chain.tanks), 1))[:, 0]

        def inflow_change(step: int, by_input: Inputs) -> Floats:
            wider: KnownColumns = {"tank_diameter": own * chain.inflow_by_diameter(step)[:, None]}
            return pulled_back(step, partial(chain.jacobian(step).by_known, by_input)) + pulled_back(step, wider.get)

        first: KnownColumns = {"head": own}
        return Drift(chain, pulled_back(0, first.get), inflow_change)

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
