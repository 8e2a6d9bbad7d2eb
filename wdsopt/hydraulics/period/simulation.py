"""A simulation's record: tank levels, pump energy, the worst pressures and what went wrong."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.diagnosis import Finding, diagnose
from wdsopt.hydraulics.period.energy import pump_power, tariffs
from wdsopt.hydraulics.period.time_steps import Period, periods
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.network.model import Network
from wdsopt.network.units import HOUR

_DEFAULTS = NewtonSettings()


@dataclass(eq=False)
class Simulation:
    """Rows are report times; totals and extremes take in every step."""

    network: Network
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
    steps: int = 0

    def note(self, solver: FlowSolver, period: Period) -> None:
        network, (start, length, solution, tanks) = self.network, period
        time = start.time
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
        power = pump_power(network, solution).kilowatts
        flow = solution.flow[solver.layout.pumps.links]
        self.kilowatt_hours += power * (length / HOUR)
        self.energy_cost += power * tariffs(network, time) * (length / HOUR)
        self.hours_on += (flow > 0) * (length / HOUR)
        if length or not time:  # the last instant lasts no time, unless it is the only one
            self.peak_kilowatts = max(self.peak_kilowatts, float(power.sum()))
        due = network.times.report_start + len(self.times) * network.times.report_step
        if time <= due < time + max(length, 1):
            self.times.append(due)
            stands = due == time
            nodes = tanks.volumes
            self.tank_heads.append([solution.head[n] if stands else tanks.head(n, due - time - length) for n in nodes])
            self.pump_flows.append(flow)
            self.pump_kilowatts.append(power)


def simulate(
    solver: FlowSolver,
    duration: int | None = None,
    settings: NewtonSettings = _DEFAULTS,
    progress: Callable[[int], None] | None = None,
) -> Simulation:
    """Run for `duration` seconds, or the network's own period; `progress` is told each time reached."""
    network = solver.network
    count = len(network.nodes)
    extremes = np.full(count, np.inf), np.zeros(count, dtype=np.intp), np.full(count, -np.inf)
    kilowatt_hours, cost, hours = np.zeros((3, len(network.pumps)))
    record = Simulation(network, kilowatt_hours, cost, hours, *extremes)
    for period in periods(solver, network.times.duration if duration is None else duration, settings):
        record.note(solver, period)
        if progress:
            progress(period.start.time)
    return record
