"""A simulation's record: tank levels, pump energy, the worst pressures and what went wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.compiled.language import entry
from wdsopt.hydraulics.derivatives.quantities import not_built
from wdsopt.hydraulics.diagnosis import Finding, diagnose, kinds_of_trouble
from wdsopt.hydraulics.period.energy import Pumps, tariffs
from wdsopt.hydraulics.period.simulator import PeriodModel, Simulator
from wdsopt.hydraulics.period.state import Steps
from wdsopt.hydraulics.period.tanks import TRIFLE, tanks_of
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
class TankHistory:
    """One tank through time. Its heads at the steps' starts have its true extremes among them."""

    heads: list[float] = field(default_factory=list)
    empty: Spell | None = None
    full: Spell | None = None
    overdrawn: float | None = None  # when it began to supply water that it did not hold


def _spell(spell: Spell | None, steps: Steps, at_start: Bools, at_end: Bools) -> Spell:
    spell = spell or Spell(int(steps.seconds[at_start.argmax()]))
    spell.seconds += float(steps.length @ (at_start & at_end))
    return spell


def add_to_histories(network: Network, histories: dict[int, TankHistory], steps: Steps) -> None:
    """A tank that is not built loses its history."""
    tanks = tanks_of(network.tanks)
    for node in np.flatnonzero(not_built(network, steps.solution)[0]).tolist() if network.nodes.planned else ():
        histories.pop(node, None)
    own = [histories.get(tank.node, TankHistory()) for tank in network.tanks]
    heads = steps.solution.by_case(steps.solution.head).take(tanks.node, axis=1)
    for history, column in zip(own, heads.T.tolist(), strict=True):
        history.heads += column
    empty, full, over = tanks.are_empty(steps.before), tanks.are_full(steps.before), steps.made > TRIFLE * tanks.working
    stays_empty, stays_full = tanks.are_empty(steps.after), tanks.are_full(steps.after)
    for k in np.flatnonzero(empty.any(axis=0)).tolist():
        own[k].empty = _spell(own[k].empty, steps, empty[:, k], stays_empty[:, k])
    for k in np.flatnonzero(full.any(axis=0)).tolist():
        own[k].full = _spell(own[k].full, steps, full[:, k], stays_full[:, k])
    for k in over[-1].nonzero()[0].tolist():
        if own[k].overdrawn is None:
            own[k].overdrawn = int(steps.seconds[over[:, k].argmax()])


def tank_histories(network: Network, batches: Iterable[Steps]) -> dict[int, TankHistory]:
    histories = {tank.node: TankHistory() for tank in network.tanks}
    for steps in batches:
        add_to_histories(network, histories, steps)
    return histories


class Simulation:
    """Rows are report times; totals, extremes and the tanks' histories take in every step."""

    def __init__(self, solver: FlowSolver, network: Network) -> None:
        self.network, self._solver, self._pumps = network, solver, Pumps(solver.network)
        self.tanks = tank_histories(network, ())
        self.kilowatt_hours, self.energy_cost, self.hours_on = np.zeros((3, len(network.pumps)))
        self.lowest_head = np.full(len(network.nodes), np.inf)  # and so it stays at a node that is never supplied
        self.highest_head, self.lowest_at = -self.lowest_head, np.zeros(len(network.nodes), dtype=np.intp)
        self.times, self.step_times, self.unconverged = list[int](), list[int](), list[int]()
        self.tank_heads, self.pump_flows, self.pump_kilowatts = list[Floats](), list[Floats](), list[Floats]()
        self.findings: dict[tuple[str, tuple[str, ...]], tuple[int, Finding]] = {}  # when first seen
        self.peak_kilowatts, self.steps = 0.0, 0
        self._troubles_seen: set[bytes] = set()

    def note(self, steps: Steps) -> None:
        count, solution = len(steps.time), steps.solution
        self.steps += count
        self.unconverged += steps.seconds[~solution.solved].tolist()
        self._note_findings(steps)
        if steps.broke_off:
            if count == 1:
                return
            steps = steps.part(0, count - 1)
        _note_extremes(steps, self.lowest_head, self.lowest_at, self.highest_head)
        add_to_histories(self.network, self.tanks, steps)
        self.step_times += steps.seconds.tolist()
        power, hours = self._pumps.power(steps.solution).kilowatts, steps.length / HOUR
        flow = steps.solution.by_case(steps.solution.flow).take(self._pumps.link, axis=1)
        self.kilowatt_hours += hours @ power
        self.energy_cost += hours @ (power * tariffs(self.network, steps.seconds))
        self.hours_on += hours @ (flow > 0)
        lasting = (hours > 0) | (steps.time == 0)  # the last instant lasts no time, unless it is the only one
        self.peak_kilowatts = float(power.sum(axis=1).max(where=lasting, initial=self.peak_kilowatts))
        self._note_report_times(steps, flow, power)

    def _note_findings(self, steps: Steps) -> None:
        for step, row in enumerate(map(bytes, kinds_of_trouble(self._solver, steps.solution))):
            if row not in self._troubles_seen:
                self._troubles_seen.add(row)
                for finding in diagnose(self._solver, steps.part(step).solution):
                    subject = finding.ids if finding.kind.startswith("pump") else ()
                    self.findings.setdefault((finding.kind, subject), (round(steps.time[step]), finding))

    def _note_report_times(self, steps: Steps, flow: Floats, power: Floats) -> None:
        times, tanks, seconds = self.network.times, tanks_of(self.network.tanks), steps.seconds
        first = times.report_start + len(self.times) * times.report_step
        due = np.arange(first, seconds[-1] + max(round(steps.length[-1]), 1), times.report_step)
        at = seconds.searchsorted(due, side="right") - 1
        heads = steps.solution.by_case(steps.solution.head).take(tanks.node, axis=1)[at]
        if (within := due != seconds[at]).any():
            levels = tanks.levels(steps.volumes_at(at[within], due[within]))
            heads[within] = self.network.nodes.elevation[tanks.node] + levels
        self.times += due.tolist()
        self.tank_heads.extend(heads)
        self.pump_flows.extend(flow[at])
        self.pump_kilowatts.extend(power[at])


@entry
def _note_extremes(steps: Steps, lowest: Floats, lowest_at: Ints, highest: Floats) -> int:
    solution, nodes = steps.solution, len(lowest)
    for step in range(len(steps.time)):
        for node in range(nodes if solution.solved[step] else 0):
            if not solution.cut_off[step * nodes + node]:
                head = solution.head[step * nodes + node]
                highest[node] = max(highest[node], head)
                if head < lowest[node]:
                    lowest[node], lowest_at[node] = head, int(steps.time[step] + 0.5)
    return 0


def simulate(
    solver: FlowSolver,
    period: PeriodModel,
    settings: NewtonSettings = _DEFAULTS,
    watch: Callable[[float], None] | None = None,
) -> Simulation:
    """`watch` is told now and then what time has been reached."""
    record = Simulation(solver, period.network)
    for steps in Simulator(solver, period, settings).to_the_end():
        record.note(steps)
        if watch:
            watch(float(steps.time[-1]))
    return record
