"""A simulation's record: tank levels, pump energy, the worst pressures and what went wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.diagnosis import Finding, diagnose
from wdsopt.hydraulics.period.energy import pump_power, tariffs
from wdsopt.hydraulics.period.time_steps import Course, Step, steps
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.network.model import Network
from wdsopt.network.units import HOUR

_DEFAULTS = NewtonSettings()


@dataclass
class Spell:
    """How long a tank was empty, or full, in all; and when it first was."""

    first: float
    seconds: float = 0.0


@dataclass(eq=False)
class TankStory:
    """One tank through time. Its heads at the steps' starts have its true extremes among them."""

    heads: list[float] = field(default_factory=list)
    empty: Spell | None = None
    full: Spell | None = None
    overdrawn: float | None = None  # when it began to supply water that it did not hold

    def note(self, node: int, step: Step) -> None:
        time, before = step.start.time, step.start.tanks
        self.heads.append(float(step.solution.head[node]))
        if before.is_empty(node):
            self.empty = self.empty or Spell(time)
            self.empty.seconds += step.length * step.tanks.is_empty(node)
        if before.is_full(node):
            self.full = self.full or Spell(time)
            self.full.seconds += step.length * step.tanks.is_full(node)
        if self.overdrawn is None and node in step.tanks.overdrawn():
            self.overdrawn = time


def tank_stories(network: Network, chain: Iterable[Step]) -> dict[int, TankStory]:
    stories = {tank.node: TankStory() for tank in network.tanks}
    for step in chain:
        for node, story in stories.items():
            story.note(node, step)
    return stories


@dataclass(eq=False)
class Simulation:
    """Rows are report times; totals, extremes and the tanks' stories take in every step."""

    network: Network
    tanks: dict[int, TankStory]
    kilowatt_hours: Floats
    energy_cost: Floats
    hours_on: Floats
    lowest_head: Floats  # infinite at a node that was never supplied
    lowest_at: Ints
    highest_head: Floats
    times: list[int] = field(default_factory=list)
    tank_heads: list[list[float]] = field(default_factory=list)
    pump_flows: list[Floats] = field(default_factory=list)
    pump_kilowatts: list[Floats] = field(default_factory=list)
    findings: dict[tuple[str, tuple[str, ...]], tuple[int, Finding]] = field(default_factory=dict)  # when first seen
    unconverged: list[int] = field(default_factory=list)
    peak_kilowatts: float = 0.0
    step_times: list[int] = field(default_factory=list)
    steps: int = 0

    def note(self, solver: FlowSolver, step: Step) -> None:
        network, length, solution, time = self.network, step.length, step.solution, round(step.start.time)
        self.steps += 1
        for finding in diagnose(solver, solution):
            subject = finding.ids if finding.kind.startswith("pump") else ()
            self.findings.setdefault((finding.kind, subject), (time, finding))
        if not solution.converged:
            self.unconverged.append(time)
            if not solution.unsettled:
                return
        else:
            lower = (solution.head < self.lowest_head) & ~solution.cut_off
            self.lowest_head[lower], self.lowest_at[lower] = solution.head[lower], time
            np.maximum(self.highest_head, solution.head, out=self.highest_head, where=~solution.cut_off)
        self.step_times.append(time)
        for node, story in self.tanks.items():
            story.note(node, step)
        power = pump_power(solver.network, solution).kilowatts
        flow = solution.flow[solver.layout.pumps.links]
        self.kilowatt_hours += power * (length / HOUR)
        self.energy_cost += power * tariffs(network, time) * (length / HOUR)
        self.hours_on += (flow > 0) * (length / HOUR)
        if length or not time:  # the last instant lasts no time, unless it is the only one
            self.peak_kilowatts = max(self.peak_kilowatts, float(power.sum()))
        due = network.times.report_start + len(self.times) * network.times.report_step
        if time <= due < time + max(length, 1):
            self.times.append(due)
            later = [solution.head[n] if due == time else step.tanks.head(n, due - time - length) for n in self.tanks]
            self.tank_heads.append(later)
            self.pump_flows.append(flow)
            self.pump_kilowatts.append(power)


def simulate(
    solver: FlowSolver,
    course: Course,
    settings: NewtonSettings = _DEFAULTS,
    watch: Callable[[Step], None] | None = None,
) -> Simulation:
    """`watch` is shown each step."""
    network = course.network
    count = len(network.nodes)
    extremes = np.full(count, np.inf), np.zeros(count, dtype=np.intp), np.full(count, -np.inf)
    kilowatt_hours, cost, hours = np.zeros((3, len(network.pumps)))
    record = Simulation(network, tank_stories(network, ()), kilowatt_hours, cost, hours, *extremes)
    for step in steps(solver, course, settings):
        record.note(solver, step)
        if watch:
            watch(step)
    return record
