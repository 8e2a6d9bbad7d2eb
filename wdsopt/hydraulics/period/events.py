"""A period as flat arrays: what happens as a step begins, and when the next one does."""

from __future__ import annotations

import math

import numpy as np

from wdsopt.arrays import Codes, Floats
from wdsopt.compiled.language import Struct, entry, kernel
from wdsopt.hydraulics.period.controls import (
    ABOVE,
    CLOCKTIME,
    Controls,
    controls_of,
    is_due,
    is_obeyed,
    remainder,
    wait_for_timer,
)
from wdsopt.hydraulics.period.patterns import (
    DemandArrays,
    Patterns,
    demands_of,
    find_factors,
    follow_patterns,
    patterns_of,
)
from wdsopt.hydraulics.period.rules import RuleArrays
from wdsopt.hydraulics.period.state import AFTER_STEP, AT_TIME, Steps, TimedCommands
from wdsopt.hydraulics.period.tanks import Tanks, level_at, seconds_to, tanks_of
from wdsopt.hydraulics.steady.actions import act, would_change
from wdsopt.hydraulics.steady.cases import codes_of, floats_of
from wdsopt.hydraulics.steady.layout import CLOSED, OPEN
from wdsopt.hydraulics.steady.variables import HEAD_TOLERANCE, Knowns
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network

_FINE_TICK = 2.0**-26  # seconds; a power of two, so that sums of times are exact


class PeriodArrays(Struct):
    """`endless` tanks neither fill nor empty nor switch anything, which shows what the flows alone would do.

    Only one that is given exactly its greatest volume counts as full then.
    """

    patterns: Patterns
    demands: DemandArrays
    tanks: Tanks
    controls: Controls
    rules: RuleArrays
    first_head: Floats  # of each node, before any pattern
    first_volume: Floats
    floor: Floats  # of each tank
    duration: int
    hydraulic_step: int
    pattern_step: int
    pattern_start: int
    report_step: int
    rule_step: int
    stops: Floats  # further times at which a step begins, rising
    endless: bool
    factors: Floats  # of the patterns, in the present step

    def __init__(self, network: Network, stops: tuple[int, ...] = ()) -> None:
        nodes, times = network.nodes, network.times
        self.patterns, self.demands, self.tanks = (
            patterns_of(network.patterns),
            demands_of(network),
            tanks_of(network.tanks),
        )
        self.controls, self.rules, self.stops = controls_of(network), RuleArrays(network), np.array(stops, dtype=float)
        self.first_head = np.where(nodes.kind != NodeKind.JUNCTION.value, nodes.head, 0.0)
        self.floor, self.factors = nodes.elevation[self.tanks.node], np.zeros(len(network.patterns) + 1)
        self.first_volume = self.tanks.volumes(nodes.head[self.tanks.node] - self.floor)
        self.duration, self.hydraulic_step, self.rule_step = times.duration, times.hydraulic_step, times.rule_step
        self.pattern_step, self.pattern_start = times.pattern_step, times.pattern_start
        self.report_step = times.report_step


def first_knowns(network: Network) -> Knowns:
    """Return the knowns at time zero."""
    nodes, links = network.nodes, network.links
    demand, head, head_known = np.empty(len(nodes)), np.empty(len(nodes)), nodes.kind != NodeKind.JUNCTION.value
    setting, capacity, status = links.setting.copy(), np.ones(len(links)), links.status.astype(np.int8)
    capacity[list(links.absent)], model = 0.0, np.zeros(len(links), np.int8)
    knowns = Knowns(demand, head, head_known, links.diameter, links.roughness, setting, capacity, model, status)
    _begin_period(PeriodArrays(network), knowns, np.zeros(len(network.tanks)), np.zeros(len(links), np.int8))
    return knowns


@entry
def _begin_period(model: PeriodArrays, knowns: Knowns, inflow: Floats, called_open: Codes) -> int:
    begin_step(model, knowns, 0, 0.0, model.first_volume, inflow, called_open)
    return 0


@kernel
def begin_step(
    model: PeriodArrays, knowns: Knowns, step: int, time: float, volume: Floats, inflow: Floats, called_open: Codes
) -> None:
    """Bring one case of the knowns up to a time: patterns first, then the simple controls that are due."""
    nodes, links, tanks, controls = len(model.first_head), len(called_open), model.tanks, model.controls
    head, status = floats_of(knowns.head, step, nodes), codes_of(knowns.status, step, links)
    setting = floats_of(knowns.setting, step, links)
    head[:] = model.first_head
    find_factors(model.patterns, (int(time) + model.pattern_start) // model.pattern_step, model.factors)
    follow_patterns(model.demands, model.factors, floats_of(knowns.demand, step, nodes), head)
    for tank in range(len(volume)):
        level = level_at(tanks, tank, volume[tank])
        if model.endless and volume[tank] != tanks.most[tank]:
            level = min(max(level, tanks.bottom[tank] + 4 * HEAD_TOLERANCE), tanks.top[tank] - 4 * HEAD_TOLERANCE)
        if model.endless or volume[tank] != model.first_volume[tank]:  # or else the head stays exactly as given
            head[tanks.node[tank]] = model.floor[tank] + level
    for k in range(len(controls.patterned_pump)):
        speed, pump = model.factors[controls.speed_pattern[k]], controls.patterned_pump[k]
        status[pump], setting[pump] = OPEN if speed > 0 else CLOSED, speed
    for k in range(len(controls.trigger)):
        if not (model.endless and controls.tank[k] >= 0) and is_due(controls, k, time, head, volume, inflow):
            act(controls.actions, k, status, setting)
            called_open[controls.actions.link[k]] = 0


@kernel
def obey_timetable(timetable: TimedCommands, state: int, time: float, status: Codes, setting: Floats) -> float:
    """Give the links the commands that are in force, and return the wait until those change."""
    if not timetable.slots:
        return math.inf
    links, begins, first = timetable.links, timetable.begins[state], state * timetable.slots
    slot = min(int((time - begins) / timetable.every), timetable.slots - 1) if time >= begins else -1
    for k in range(len(links) if slot >= 0 else 0):
        status[links[k]], setting[links[k]] = timetable.status[first + slot][k], timetable.setting[first + slot][k]
    for row in range(first + slot + 1, first + timetable.slots):
        for k in range(len(links)):
            if status[links[k]] != timetable.status[row][k] or setting[links[k]] != timetable.setting[row][k]:
                return float(begins + (row - first) * timetable.every - time)
    return math.inf


@kernel
def _rounded(seconds: float, whole_seconds: bool) -> float:
    """Return the wait for an event as the clock can show it; one within a second has come, and is not waited for."""
    tick = 1.0 if whole_seconds else _FINE_TICK
    wait = int(seconds / tick + 0.5) * tick if 0 < seconds < 1e10 else 0.0
    return wait if wait >= 1 else math.inf


@kernel
def _would_change(model: PeriodArrays, k: int, steps: Steps, step: int, links: int) -> bool:
    actions, knowns = model.controls.actions, steps.solution.knowns
    if actions.status[k] != steps.solution.status[step * links + actions.link[k]]:
        return True
    return would_change(actions, k, codes_of(knowns.status, step, links), floats_of(knowns.setting, step, links))


@kernel
def _wait_for_fixed_time(model: PeriodArrays, time: float) -> float:
    # As in EPANET, the pattern's start is left out here; the step after the boundary picks the change up.
    pattern_ends = ((int(time) + model.pattern_start) // model.pattern_step + 1) * model.pattern_step
    wait = min(min(model.duration, pattern_ends) - time, model.report_step - remainder(time, model.report_step))
    low, high = 0, len(model.stops)
    while low < high:  # bisection, for the first stop after this time
        middle = (low + high) // 2
        low, high = (middle + 1, high) if model.stops[middle] <= time else (low, middle)
    return float(min(wait, model.stops[low] - time)) if low < len(model.stops) else wait


@kernel
def next_event(
    model: PeriodArrays, steps: Steps, step: int, links: int, most: float, whole_seconds: bool
) -> tuple[float, int, int]:
    """Return how long a step's solution holds if no rule fires, up to `most`; and its `ended_by` and `decision`."""
    time, volume, inflow = steps.time[step], steps.before[step], steps.inflow[step]
    tanks, controls = model.tanks, model.controls
    length, ended_by = min(_wait_for_fixed_time(model, time), most), AT_TIME
    for k in range(len(controls.trigger)):
        wait = wait_for_timer(controls, k, time) if controls.trigger[k] <= CLOCKTIME else math.inf
        if 0 < wait < length and _would_change(model, k, steps, step, links):
            length = wait
    if model.hydraulic_step < length:
        length, ended_by = float(model.hydraulic_step), AFTER_STEP
    if model.endless:
        return length, ended_by, -1
    for tank in range(len(volume)):
        limit = tanks.most[tank] if inflow[tank] > 0 else tanks.least[tank]
        wait = _rounded(seconds_to(volume[tank], limit, inflow[tank], inflow[tank] > 0), whole_seconds)
        if wait < length:
            length, ended_by = wait, tank
    decision = -1
    for k in range(len(controls.trigger)):
        tank = controls.tank[k]
        if tank >= 0 and is_obeyed(controls, k, time):
            seconds = seconds_to(volume[tank], controls.value[k], inflow[tank], controls.trigger[k] == ABOVE)
            wait = _rounded(seconds, whole_seconds)
            if wait < length and _would_change(model, k, steps, step, links):
                length, ended_by, decision = wait, tank, controls.decision[k]
    return length, ended_by, decision
