"""Steady states linked through the tanks: the paper's third application."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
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


class Instant(NamedTuple):
    """All that a simulation needs to go on from `time`; `previous` is the solution that Newton's method starts from."""

    time: int
    knowns: Knowns
    tanks: Tanks
    previous: FlowSolution | None = None


class Period(NamedTuple):
    """A flow solution that holds from `start` for `length` seconds; `tanks` stand as at its end."""

    start: Instant
    length: int
    solution: FlowSolution
    tanks: Tanks


def _first_instant(network: Network) -> Instant:
    return Instant(0, Schedule(network).first(), Tanks(network))


def periods(
    solver: FlowSolver, duration: int, settings: NewtonSettings, start: Instant | None = None
) -> Iterator[Period]:
    """Yield each steady state from `start`, or time zero, up to `duration`; the last has no length."""
    network, times = solver.network, solver.network.times
    if duration // (times.rule_step if network.rules else times.hydraulic_step) > ceilings.SIMULATED_STEPS:
        raise InputError(
            f"that is more than {ceilings.SIMULATED_STEPS:,} steps; simulate fewer hours or lengthen the step"
        )
    schedule, now = Schedule(network), start or _first_instant(network)
    for _ in range(2 * ceilings.SIMULATED_STEPS):
        time, tanks = now.time, now.tanks.copy()
        solution = solver.solve_anyhow(now.knowns, now.previous, settings)
        tanks.take_inflows(solution.demand)
        if time >= duration or not (solution.converged or solution.unsettled):
            yield Period(now, 0, solution, tanks)
            return
        step = min(times.hydraulic_step, duration - time, times.report_step - time % times.report_step)
        # As in EPANET, the pattern's start is left out here; the step after the boundary picks the change up.
        step = min(step, ((time + times.pattern_start) // times.pattern_step + 1) * times.pattern_step - time)
        step = schedule.until_control(time, tanks.until_full_or_empty(step), solution, tanks.volumes, tanks.inflows)
        step, knowns = _advance(schedule, solution, tanks, time, step)
        yield Period(now, step, solution, tanks)
        head = knowns.head.copy()
        head[list(tanks.volumes)] = [tanks.head(node) for node in tanks.volumes]
        knowns = schedule.at(time + step, replace(knowns, head=head), tanks.volumes, tanks.inflows)
        now = Instant(time + step, knowns, tanks, solution)
    raise ConvergenceError(f"the controls switch so often that the simulation gave up at {clock(now.time)}")


def _advance(schedule: Schedule, solution: FlowSolution, tanks: Tanks, start: int, step: int) -> tuple[int, Knowns]:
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
        self.solver = solver
        self._passed = {0: _first_instant(solver.network)}
        self._found = {0: self._passed[0].knowns}

    def at(self, time: int) -> Knowns:
        if time not in self._found:
            start = self._passed[max(passed for passed in self._passed if passed < time)]
            for period in periods(self.solver, time, NewtonSettings(), start):
                if not period.solution.converged:
                    raise ConvergenceError(
                        f"the simulation up to {clock(time)} finds no flow solution at {clock(period.start.time)}"
                    )
                start = period.start if period.length else start
            self._passed[start.time], self._found[time] = start, period.solution.knowns
        return self._found[time]
