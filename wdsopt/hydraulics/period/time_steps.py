"""Steady states linked through the tanks: the paper's third application."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

from wdsopt import ceilings
from wdsopt.errors import ConvergenceError, InputError
from wdsopt.hydraulics.period.rules import Moment, fire_rules
from wdsopt.hydraulics.period.schedule import Schedule
from wdsopt.hydraulics.period.tanks import Tanks
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings
from wdsopt.network.model import Network
from wdsopt.network.units import clock

# What ends a step, unless it is the level of a tank: a time that is fixed, or the step's own greatest length.
AT_TIME, AFTER_STEP = -1, -2
_FINE_TICK = 2.0**-26  # seconds; a power of two, so that sums of times are exact


class Instant(NamedTuple):
    """All that a simulation needs to go on from `time`; `previous` is the solution that Newton's method starts from."""

    time: float
    knowns: Knowns
    tanks: Tanks
    previous: FlowSolution | None = None


class Step(NamedTuple):
    """A flow solution that holds from `start` for `length` seconds; `tanks` stand as at its end."""

    start: Instant
    length: float
    solution: FlowSolution
    tanks: Tanks
    ended_by: int = AT_TIME  # or a tank's node


class Course(NamedTuple):
    """What is simulated: a network for its own duration, from its `first` knowns, with a solution at each of `stops`.

    The network may differ from the solver's in all that changes with time, and in what the knowns carry.
    """

    network: Network
    first: Knowns
    stops: tuple[int, ...] = ()

    @classmethod
    def of(cls, network: Network) -> Course:
        return cls(network, Schedule(network).first())

    def timed(self, **times: int) -> Course:
        return self._replace(network=replace(self.network, times=replace(self.network.times, **times)))


def steps(solver: FlowSolver, course: Course, settings: NewtonSettings, start: Instant | None = None) -> Iterator[Step]:
    """Yield each steady state from `start`, or time zero, to the end; the last has no length."""
    network, times = course.network, course.network.times
    if times.duration // (times.rule_step if network.rules else times.hydraulic_step) > ceilings.SIMULATED_STEPS:
        raise InputError(
            f"that is more than {ceilings.SIMULATED_STEPS:,} steps; simulate fewer hours or lengthen the step"
        )
    schedule, now = Schedule(network), start or Instant(0, course.first, Tanks(network))
    tick = 1 if settings.whole_seconds else _FINE_TICK
    for _ in range(2 * ceilings.SIMULATED_STEPS):
        time, tanks = now.time, now.tanks.copy()
        solution = solver.solve_anyhow(now.knowns, now.previous, settings)
        tanks.take_inflows(solution.demand)
        if time >= times.duration or not (solution.converged or solution.unsettled):
            yield Step(now, 0, solution, tanks)
            return
        planned, ended_by = _next_event(course, schedule, time, solution, tanks, tick)
        length, knowns = advance_by_rules(schedule, solution, tanks, time, planned)
        yield Step(now, length, solution, tanks, ended_by if length == planned else AT_TIME)
        head = knowns.head.copy()
        head[list(tanks.volumes)] = [tanks.head(node) for node in tanks.volumes]
        knowns = schedule.at(time + length, replace(knowns, head=head), tanks.volumes, tanks.inflows)
        now = Instant(time + length, knowns, tanks, solution)
    raise ConvergenceError(f"the controls switch so often that the simulation gave up at {clock(now.time)}")


def _next_event(
    course: Course, schedule: Schedule, time: float, solution: FlowSolution, tanks: Tanks, tick: float
) -> tuple[float, int]:
    """Return how long a solution holds if no rule fires, and what ends it."""
    times, stop = course.network.times, bisect_right(course.stops, time)
    # As in EPANET, the pattern's start is left out here; the step after the boundary picks the change up.
    pattern_ends = ((time + times.pattern_start) // times.pattern_step + 1) * times.pattern_step
    fixed = min(times.duration, pattern_ends, *course.stops[stop : stop + 1]) - time
    fixed = schedule.until_timer(time, min(fixed, times.report_step - time % times.report_step), solution)
    longest = min(fixed, times.hydraulic_step)
    controls = schedule.level_events(longest, solution, tanks.volumes, tanks.inflows, tick)
    return min((fixed, AT_TIME), (times.hydraulic_step, AFTER_STEP), *tanks.events(tick), *controls, key=itemgetter(0))


def advance_by_rules(
    schedule: Schedule, solution: FlowSolution, tanks: Tanks, start: float, step: float
) -> tuple[float, Knowns]:
    """Move the tanks on by `step` seconds or until a rule fires; return the seconds and the knowns then."""
    network = schedule.network
    if not network.rules:
        tanks.advance(step)
        return step, solution.knowns
    time, rule_step, system_demand = start, network.times.rule_step, schedule.system_demand(start)
    while time < start + step:
        elapsed = min(rule_step - time % rule_step, start + step - time)
        time += elapsed
        tanks.advance(elapsed)
        if knowns := fire_rules(Moment(network, solution, tanks, system_demand, time, elapsed)):
            return time - start, knowns
    return step, solution.knowns


class KnownsInTime:
    """The network as a simulation finds it at any time: its demands, tank levels, statuses and settings.

    Each answer leaves behind the last instant before its time, and later questions go on from the nearest of those.
    """

    def __init__(self, solver: FlowSolver) -> None:
        self.solver, self._course = solver, Course.of(solver.network)
        self._passed: dict[float, Instant] = {0: Instant(0, self._course.first, Tanks(solver.network))}
        self._found = {0: self._course.first}

    def at(self, time: int) -> Knowns:
        if time not in self._found:
            length, duration = self.solver.network.times.hydraulic_step, self.solver.network.times.duration
            if time > max(duration, ceilings.PERIOD_STEPS * length):
                raise InputError(
                    f"the time {clock(time)} is more than {ceilings.PERIOD_STEPS:,} steps of {clock(length)} after the "
                    "model's start; a time is in hours, or like 7:30 or 7 am"
                )
            start = self._passed[max(passed for passed in self._passed if passed < time)]
            for step in steps(self.solver, self._course.timed(duration=time), NewtonSettings(), start):
                if not step.solution.converged:
                    raise ConvergenceError(
                        f"the simulation up to {clock(time)} finds no flow solution at {clock(step.start.time)}"
                    )
                start = step.start if step.length else start
            self._passed[start.time], self._found[time] = start, step.solution.knowns
        return self._found[time]
