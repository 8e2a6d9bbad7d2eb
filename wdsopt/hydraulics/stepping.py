"""Steady states linked through the tanks: the paper's third application."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from wdsopt import ceilings
from wdsopt.errors import ConvergenceError, InputError
from wdsopt.hydraulics.rules import Moment, fire_rules
from wdsopt.hydraulics.schedule import Schedule
from wdsopt.hydraulics.solver import FlowSolver
from wdsopt.hydraulics.state import FlowSolution, Knowns, NewtonSettings
from wdsopt.hydraulics.tanks import Tanks
from wdsopt.network.units import clock


class Period(NamedTuple):
    """A flow solution that holds from `time` for `length` seconds; `tanks` stand as at its end."""

    time: int
    length: int
    solution: FlowSolution
    tanks: Tanks


def periods(solver: FlowSolver, duration: int, settings: NewtonSettings) -> Iterator[Period]:
    """Yield each steady state up to `duration`; the last has no length."""
    network, times = solver.network, solver.network.times
    if duration // (times.rule_step if network.rules else times.hydraulic_step) > ceilings.SIMULATED_STEPS:
        raise InputError(
            f"that is more than {ceilings.SIMULATED_STEPS:,} steps; simulate fewer hours or lengthen the step"
        )
    schedule, tanks = Schedule(network), Tanks(network)
    time, knowns, solution = 0, schedule.first(), None
    for _ in range(2 * ceilings.SIMULATED_STEPS):
        solution = solver.solve(knowns, solution, settings)
        if not solution.converged:
            solution = solver.solve(knowns, None, settings)
        tanks.take_inflows(solution.demand)
        if time >= duration or not (solution.converged or solution.unsettled):
            yield Period(time, 0, solution, tanks)
            return
        step = min(times.hydraulic_step, duration - time, times.report_step - time % times.report_step)
        # As in EPANET, the pattern's start is left out here; the step after the boundary picks the change up.
        step = min(step, ((time + times.pattern_start) // times.pattern_step + 1) * times.pattern_step - time)
        step = schedule.until_control(time, tanks.until_full_or_empty(step), solution, tanks.volumes, tanks.inflows)
        step, knowns = _advance(Moment(network, solution, tanks, time, 0), step)
        yield Period(time, step, solution, tanks)
        time += step
        head = knowns.head.copy()
        head[list(tanks.volumes)] = [tanks.head(node) for node in tanks.volumes]
        knowns = schedule.at(time, replace(knowns, head=head), tanks.volumes, tanks.inflows)
    raise ConvergenceError(f"the controls switch so often that the simulation gave up at {clock(time)}")


def _advance(start: Moment, step: int) -> tuple[int, Knowns]:
    """Move the tanks on by `step` seconds or until a rule fires; return the seconds and the knowns then."""
    if not start.network.rules:
        start.tanks.advance(step)
        return step, start.solution.knowns
    time, rule_step = start.time, start.network.times.rule_step
    while time < start.time + step:
        elapsed = min(rule_step - time % rule_step, start.time + step - time)
        time += elapsed
        start.tanks.advance(elapsed)
        if knowns := fire_rules(Moment(start.network, start.solution, start.tanks, time, elapsed)):
            return time - start.time, knowns
    return step, start.solution.knowns


def knowns_at(solver: FlowSolver, time: int) -> Knowns:
    """Return the network as a simulation finds it at `time`: its demands, tank levels, statuses and settings."""
    if time == 0:
        return Schedule(solver.network).first()
    for period in periods(solver, time, NewtonSettings()):
        if not period.solution.converged:
            raise ConvergenceError(f"the simulation up to {clock(time)} finds no flow solution at {clock(period.time)}")
    return period.solution.knowns
