"""Many courses of one period side by side, for a search to look ahead with.

Each lane has its own clock, tanks and statuses, and takes the steps that `time_steps.steps` would. The lanes that
need a flow solution get it in one batch. A lane keeps no history: only a sum over time, and some highest values.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.period.precedents import Precedents
from wdsopt.hydraulics.period.schedule import STILL, Schedule, pattern_factors
from wdsopt.hydraulics.period.tanks import Tanks
from wdsopt.hydraulics.period.time_steps import Course, advance_by_rules
from wdsopt.hydraulics.steady.batches import repeated, solutions_of
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.statuses import HEAD_TOLERANCE
from wdsopt.hydraulics.steady.variables import FlowSolution, NewtonSettings
from wdsopt.network.controls import Action
from wdsopt.network.elements import NO_PATTERN, Status
from wdsopt.network.units import DAY

# The last iteration leaves about the square of the change that it makes.
EXACT, ROUGH = NewtonSettings(accuracy=1e-4, max_iterations=60), NewtonSettings(accuracy=1e-2, max_iterations=60)
_CELLS = 12  # of a tank's range, within which two levels are alike
_MOST_EVENTS = 40  # in one hydraulic step; a lane that has more is given up


class Watched(NamedTuple):
    """What is read from a batch of flow solutions: something to sum, per second, and a row of values for each."""

    rate: Floats
    values: Floats


class Travelled(NamedTuple):
    """For each lane: its sum on the way, the highest of each value, and the extremes of its tanks' volumes."""

    total: Floats
    highest: Floats
    least: Floats
    most: Floats


@dataclass(eq=False)
class Lanes:
    """A row for each lane."""

    time: Floats
    volume: Floats
    made: Floats  # the water that each tank gave while it was empty
    status: Ints  # as commanded, for the next solution
    setting: Floats
    failed: Bools
    holds: Floats  # the time until which the last flow solution does; it gave the `inflow` and the `rate`
    inflow: Floats
    rate: Floats

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Ints) -> Lanes:
        return Lanes(*(getattr(self, each.name).take(rows, axis=0) for each in fields(self)))

    @staticmethod
    def joined(parts: Sequence[Lanes]) -> Lanes:
        return Lanes(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Lanes)))

    def command(self, links: Ints, status: Ints, setting: Floats) -> None:
        """Give some links a row of states for each lane. A change ends the present step."""
        changed = ((self.status[:, links] != status) | (self.setting[:, links] != setting)).any(axis=1)
        self.status[:, links], self.setting[:, links] = status, setting
        self.holds[changed] = self.time[changed]


class Road:
    """Moves lanes along a course. `watch` is given each batch of solutions with their times."""

    def __init__(self, solver: FlowSolver, course: Course, watch: Callable[[Floats, FlowSolution], Watched]) -> None:
        self.solver, self.course, self._watch = solver, course, watch
        network = self._network = course.network
        self._schedule, self._first = Schedule(network), Tanks(network)
        self.tanks = np.array([tank.node for tank in network.tanks], dtype=np.intp)
        self._place = {node: j for j, node in enumerate(self.tanks.tolist())}
        ends = np.array([(tank.min_level, tank.max_level) for tank in network.tanks]).reshape(-1, 2).T
        (self._bottom, self._top), (self.least, self.most) = ends, self.volumes(ends)
        self.range = np.maximum(self._top - self._bottom, HEAD_TOLERANCE)
        self.working = np.maximum(self.most - self.least, 1e-6)
        by_level = self._schedule.by_level
        self._thresholds = {k: volume for k, control, volume in by_level if control.node in self._place}
        self._watched_sources = [control.node for _, control, _ in by_level if control.node not in self._place]
        self._precedents, self.newton = Precedents(solver.layout, solver.batch_size), EXACT
        self._stops = np.array([*course.stops, network.times.duration], dtype=float)
        first = course.first if solver.layout.pressure_controls else replace(course.first, locked=frozenset())
        self._knowns = lru_cache(16)(partial(repeated, first))
        self._patterns = lru_cache(1024)(partial(_patterned, course, self._schedule))
        self.flow_solutions = 0

    def volumes(self, levels: Floats) -> Floats:
        columns = [
            [tank.volume(level) for level in levels[:, j].tolist()] for j, tank in enumerate(self._network.tanks)
        ]
        return np.array(columns).T.reshape(levels.shape)

    def levels(self, volumes: Floats) -> Floats:
        levels = np.empty(volumes.shape)
        for j, tank in enumerate(self._network.tanks):
            curve = tank.volume_curve
            levels[:, j] = np.interp(volumes[:, j], curve.y, curve.x) if curve else volumes[:, j] / tank.area(0)
        return levels

    def shares(self, volumes: Floats) -> Floats:
        """Return how full the tanks are, from 0 at the bottom to 1 at the top."""
        return np.asarray((volumes - self.least) / self.working)

    def first(self) -> Lanes:
        """Return one lane at time zero."""
        knowns, none = self.course.first, np.zeros(len(self.tanks))
        volume = np.array(list(self._first.volumes.values()))
        row = 0.0, volume, none, knowns.status.astype(np.int8), knowns.setting, False, 0.0, none, 0.0
        return Lanes(*(np.array([each]) for each in row))

    def advance(self, lanes: Lanes, until: Floats | float, values: int, endless: bool = False) -> Travelled:
        """Move the lanes on, watching so many `values` in each.

        `endless` tanks neither fill nor empty nor switch anything, which shows what the flows alone would do.
        """
        total, highest = np.zeros(len(lanes)), np.full((len(lanes), values), -np.inf)
        least, most = np.full(lanes.volume.shape, np.inf), np.full(lanes.volume.shape, -np.inf)
        ends = np.broadcast_to(until, len(lanes))
        steps = -(-(ends - lanes.time).max(initial=0) // self._network.times.hydraulic_step)
        for _ in range(_MOST_EVENTS * int(steps)):
            if not (going := np.flatnonzero(lanes.time < ends)).size:
                break
            due = going[lanes.holds[going] <= lanes.time[going]]
            highest[due] = np.maximum(highest[due], self.solve(lanes, due, values, endless))
            seconds = np.minimum(lanes.holds[going], ends[going]) - lanes.time[going]
            total[going] += lanes.rate[going] * seconds
            self._move(lanes, going, seconds, endless)
            least, most = np.minimum(least, lanes.volume), np.maximum(most, lanes.volume)
        lanes.failed |= lanes.time < ends
        lanes.time[:] = ends
        return Travelled(total, highest, least, most)

    def _move(self, lanes: Lanes, rows: Ints, seconds: Floats, endless: bool) -> None:
        """As `Tanks.advance` does."""
        inflow = lanes.inflow[rows]
        volume = lanes.volume[rows] + inflow * seconds[:, None]
        if not endless:
            lanes.made[rows] += np.where((inflow < 0) & (volume - 2 * inflow < self.least), self.least - volume, 0.0)
            volume = np.where(
                volume + inflow >= self.most, self.most, np.where(volume - inflow <= self.least, self.least, volume)
            )
        lanes.volume[rows] = volume
        lanes.time[rows] += seconds

    def solve(self, lanes: Lanes, rows: Ints, values: int, endless: bool = False) -> Floats:
        """Give these lanes a flow solution at their present times, and return their values."""
        found, times = np.zeros((len(rows), values)), self._network.times
        if not rows.size:
            return found
        begins = lanes.time[rows] - (lanes.time[rows] + times.pattern_start) % times.pattern_step
        moments, which = np.unique(begins, return_inverse=True)
        demands, heads, factors = map(np.array, zip(*map(self._patterns, moments.tolist()), strict=True))
        self._obey(lanes, rows, factors[which], heads[which[:, None], self._watched_sources], endless)
        levels = self.levels(lanes.volume[rows])
        if endless:
            levels = levels.clip(self._bottom + 4 * HEAD_TOLERANCE, self._top - 4 * HEAD_TOLERANCE)
        keys = self._keys(lanes, rows, begins, levels)
        for places in self._batches(keys[:, 0]):
            size = min(1 << (len(places) - 1).bit_length(), self.solver.batch_size)  # few sizes, whose layouts are kept
            at = np.resize(places, size)
            head = heads[which[at]]
            head[:, self.tanks] = self._network.nodes.elevation[self.tanks] + levels[at]
            found[places] = self._solve_batch(lanes, rows[at], demands[which[at]], head, keys[at], endless)[
                : len(places)
            ]
        self.flow_solutions += len(rows)
        return found

    def _keys(self, lanes: Lanes, rows: Ints, begins: Floats, levels: Floats) -> Floats:
        """Return three numbers for each lane: equal for the same statuses, also the same hour, and also like levels."""

        def mixed(*columns: Floats) -> Floats:
            table = np.column_stack(columns)
            return np.asarray((table * np.log(np.arange(2, 2 + table.shape[1]) + np.pi)).sum(axis=1))

        at_limit = 1.0 * (levels >= self._top - HEAD_TOLERANCE) - (levels <= self._bottom + HEAD_TOLERANCE)
        statuses = mixed(lanes.status[rows] + np.e * lanes.setting[rows], at_limit)
        cells = np.floor(_CELLS * (levels - self._bottom) / self.range)
        return np.column_stack([mixed(statuses, begins, 1 + cells), mixed(statuses, begins + 1), statuses])

    def _batches(self, keys: Floats) -> list[Ints]:
        """Where many lanes can start from a few, those few go first."""
        firsts = np.unique(keys, return_index=True)[1]
        firsts = firsts[~np.array(self._precedents.knows(keys[firsts]))]
        if len(keys) - len(firsts) < self.solver.batch_size / 4:
            return self.solver.batches(np.arange(len(keys)))
        return self.solver.batches(firsts) + self.solver.batches(np.delete(np.arange(len(keys)), firsts))

    def _solve_batch(
        self, lanes: Lanes, rows: Ints, demand: Floats, head: Floats, keys: Floats, endless: bool
    ) -> Floats:
        count, time = len(rows), lanes.time[rows]
        status, setting = lanes.status[rows].ravel().astype(np.intp), lanes.setting[rows].ravel()
        knowns = replace(self._knowns(count), demand=demand.ravel(), head=head.ravel(), status=status, setting=setting)
        solution = self.solver.solve_anyhow(knowns, self._precedents.start(keys, knowns), self.newton)
        self._precedents.add(keys, solution)
        with np.errstate(all="ignore"):
            rate, values = self._watch(time, solution)
        solved = solution.solved
        lanes.failed[rows] |= ~solved
        lanes.rate[rows] = np.where(solved, rate, 0.0)
        lanes.inflow[rows] = np.where(solved[:, None], solution.demand.reshape(count, -1)[:, self.tanks], 0.0)
        if self.solver.layout.pressure_controls:
            lanes.status[rows] = solution.knowns.status.reshape(count, -1)
            lanes.setting[rows] = solution.knowns.setting.reshape(count, -1)
        lanes.holds[rows] = time + self._lasting(lanes, rows, solution.status.reshape(count, -1), endless)
        if self._network.rules and not endless:
            self._fire_rules(lanes, rows, solution)
        return np.where(solved[:, None], values, 0.0)

    def _outcome(self, action: Action, setting: Floats) -> tuple[int, Floats]:
        """Return the status and the settings that an action leaves a link with, which has these settings."""
        status, given = action.outcome(int(self._network.links.kind[action.link]), np.nan)
        return status, setting if np.isnan(given) else np.full(len(setting), given)

    def _obey(self, lanes: Lanes, rows: Ints, factors: Floats, heads: Floats, endless: bool) -> None:
        """Apply the speed patterns and the controls that are due, as `Schedule.at` does."""
        network, time = self._network, lanes.time[rows]
        for pump in (pump for pump in network.pumps if pump.speed_pattern != NO_PATTERN):
            lanes.setting[rows, pump.link] = factors[:, pump.speed_pattern]
            lanes.status[rows, pump.link] = np.where(factors[:, pump.speed_pattern] > 0, Status.OPEN, Status.CLOSED)
        for k, control in enumerate(network.controls):
            sign = 1 if control.trigger == "above" else -1
            if control.node < 0:
                due = (time if control.trigger == "time" else (time + network.times.start_clock) % DAY) == control.value
            elif control.node in self._watched_sources:
                due = sign * (heads[:, self._watched_sources.index(control.node)] - control.value) >= -1e-9
            elif k in self._thresholds and not endless:
                j = self._place[control.node]
                due = sign * (lanes.volume[rows, j] - self._thresholds[k]) >= -np.abs(lanes.inflow[rows, j]) - 1e-9
            else:
                continue
            at = rows[due], control.action.link
            lanes.status[at], lanes.setting[at] = self._outcome(control.action, lanes.setting[at])

    def _lasting(self, lanes: Lanes, rows: Ints, solved_status: Ints, endless: bool) -> Floats:
        """Return how long each solution holds if no rule fires, as `time_steps` works it out."""
        times, time, volume, inflow = self._network.times, lanes.time[rows], lanes.volume[rows], lanes.inflow[rows]
        pattern_ends = ((time + times.pattern_start) // times.pattern_step + 1) * times.pattern_step
        stop = self._stops[self._stops.searchsorted(time, side="right").clip(max=len(self._stops) - 1)]
        waits = [np.minimum(pattern_ends, stop) - time, times.report_step - time % times.report_step]
        if not endless:
            waits += list(_waits(np.where(inflow > 0, self.most, self.least) - volume, inflow).T)
        for k, control in enumerate(self._network.controls):
            if control.node < 0:
                wait = control.value - time
                wait = wait if control.trigger == "time" else (wait - times.start_clock) % DAY
            elif k in self._thresholds and not endless:
                j = self._place[control.node]
                toward = np.maximum(inflow[:, j], 0) if control.trigger == "above" else np.minimum(inflow[:, j], 0)
                wait = _waits(self._thresholds[k] - volume[:, j], toward)
            else:
                continue
            link = control.action.link
            status, setting = self._outcome(control.action, lanes.setting[rows, link])
            changes = (status != lanes.status[rows, link]) | (setting != lanes.setting[rows, link])
            waits.append(np.where((changes | (status != solved_status[:, link])) & (wait > 0), wait, np.inf))
        return np.asarray(np.min(waits, axis=0).clip(max=times.hydraulic_step))

    def _fire_rules(self, lanes: Lanes, rows: Ints, solution: FlowSolution) -> None:
        """Rules go lane by lane. What they command waits in the lane until its step has ended.

        A lane does not remember that EPANET calls a throttle open once a rule has set it going.
        """
        for row, place in zip(*np.unique(rows, return_index=True), strict=True):
            tanks, time = self._first.copy(), float(lanes.time[row])
            tanks.volumes = dict(zip(tanks.volumes, lanes.volume[row].tolist(), strict=True))
            tanks.inflows = dict(zip(tanks.volumes, lanes.inflow[row].tolist(), strict=True))
            alone = solutions_of(solution, np.array([place]))
            length, knowns = advance_by_rules(self._schedule, alone, tanks, time, float(lanes.holds[row]) - time)
            lanes.holds[row], lanes.status[row], lanes.setting[row] = time + length, knowns.status, knowns.setting


def _patterned(course: Course, schedule: Schedule, time: float) -> tuple[Floats, Floats, Floats]:
    factors = pattern_factors(course.network, time)
    return *schedule.demands_and_heads(factors, course.first.head), factors


def _waits(volume: Floats, inflow: Floats) -> Floats:
    """Return the whole seconds in which these volumes flow in, as `rounded_wait` does."""
    seconds = np.floor(volume / np.where(np.abs(inflow) > STILL, inflow, np.inf) + 0.5)
    return np.where(seconds >= 1, seconds, np.inf)
