"""The slots of a period: the longest equal intervals within which no scheduled link changes."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, runs
from wdsopt.hydraulics.derivatives.quantities import SWITCHING
from wdsopt.hydraulics.period.state import Steps, TimedCommands
from wdsopt.network.units import HOUR
from wdsopt.problem.drawn import days_of
from wdsopt.problem.model import Problem
from wdsopt.search.schedules.moves import Schedule, missed_in_all

_ROUNDING = 1e-9


class Slots:
    """`switches` are the series of on and off that serve the same `periods`, of which this `loading` is one.

    `variables` has their decisions, with a row for each slot. Any other schedule of the loading stays as it is.
    """

    def __init__(self, problem: Problem, loading: int, periods: tuple[int, ...] = ()) -> None:
        self.series = [each for each in problem.decisions.series if loading in each.table.periods]
        switches = [each for each in self.series if each.name.kind == "status"]
        self.periods = periods or switches[0].table.periods
        self.switches = [each for each in switches if each.table.periods == self.periods]
        self._limits, self._loading, self.repeats = problem.limits, loading, self.switches[0].table.repeats
        limited = [time for group in problem.limits.groups for time in problem.limits.window(group)]
        self.length = math.gcd(*(each.table.every for each in self.series), *limited)
        self.times = np.arange(0, self.series[0].table.duration, self.length)
        self.days = days_of(self.times, problem.loadings[loading])
        self.variables = np.array([each.variables[self.times // each.table.every] for each in self.switches]).T

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def rules(self) -> tuple[Ints, Ints, Ints]:
        """Each switch's most starts, and shortest run and rest in slots. They are limits, which `bound` may move."""
        starts, shortest = np.full(len(self.switches), float(len(self))), np.zeros((2, len(self.switches)))
        for group, rows in self._limits.spans():
            if group.kind not in SWITCHING or self._limits.loading_of(group) != self._loading:
                continue
            for k, switch in enumerate(self.switches):
                bounds = self._limits.bound[rows][np.isin(group.elements, switch.links)]
                if group.kind == "starts" and group.sign > 0:
                    starts[k] = bounds.min(initial=starts[k])
                elif group.kind != "starts" and group.sign < 0:
                    shortest[SWITCHING.index(group.kind) - 1, k] = bounds.max(initial=0) * HOUR / self.length
        run, rest = np.ceil(shortest - _ROUNDING).astype(np.intp)
        return np.floor(starts + _ROUNDING).astype(np.intp), run, rest

    def schedule(self, on: Bools) -> Schedule:
        """Return a schedule with its rules, for the kernels."""
        schedule: Schedule = Schedule()
        starts, run, rest = self.rules
        schedule.on, schedule.repeats = on.astype(np.int8), self.repeats
        schedule.most_starts, schedule.shortest = starts, np.column_stack([rest, run]).ravel()
        (schedule.was_on, schedule.lasted, schedule.started), schedule.day = self._past, self.days
        return schedule

    @cached_property
    def _past(self) -> Ints:
        """The `was_on`, `lasted` and `started` of a Schedule. A spell must go on for the whole slots that it lacks."""
        rows = list[tuple[int, int, int]]()
        for switch, run, rest in zip(self.switches, *self.rules[1:], strict=True):
            if past := switch.table.past(int(switch.links[0]), self._loading):
                lacking = (switch.table.rules.run if past.on else switch.table.rules.rest) - past.seconds
                rows.append((past.on, (run if past.on else rest) - math.ceil(lacking / self.length), past.starts))
            else:
                rows.append((-1, 0, 0))
        return np.array(rows, dtype=np.intp).T.copy()

    def missed(self, on: Bools) -> int:
        """Return by how many starts and slots a schedule misses the rules."""
        return missed_in_all(self.schedule(on))


class SlotTotals:
    """For each state and slot: some sums, the highest of some values, and the tanks' least, most and last volumes."""

    def __init__(self, timetable: TimedCommands, sums: int, values: int, tanks: int) -> None:
        self._timetable, shape = timetable, (len(timetable.begins), timetable.slots)
        self.sums, self.reached = np.zeros((*shape, sums)), np.zeros(shape, dtype=bool)
        self.highest = np.full((*shape, values), -np.inf)
        self.least, self.most = np.full((*shape, tanks), np.inf), np.full((*shape, tanks), -np.inf)
        self.last, self.latest = np.zeros((*shape, tanks)), np.zeros((*shape, values))

    def add(self, steps: Steps, rates: Floats, values: Floats) -> None:
        """Take in steps, each with a row of rates for a second and one of values. They are cut where slots end."""
        begins, every, slots = self._timetable.begins[steps.state], self._timetable.every, self._timetable.slots
        first = np.maximum((steps.time - begins) // every, 0).astype(np.intp)
        ends = steps.time + np.maximum(steps.length, 0.5)  # the last instant has no length, but it has a slot
        count = np.minimum(np.ceil((ends - begins) / every).astype(np.intp), slots) - first
        step, slot = np.arange(len(first)).repeat(count), runs(first, count)
        if not step.size:
            return
        opens = begins[step] + slot * every
        until = np.minimum((steps.time + steps.length)[step], opens + every)
        seconds, volumes = until - np.maximum(steps.time[step], opens), steps.volumes_at(step, until)

        firsts = np.flatnonzero(np.diff(steps.state[step] * slots + slot, prepend=-1))  # of each slot's pieces
        at = steps.state[step[firsts]], slot[firsts]
        self.reached[at] = True
        self.sums[at] += np.add.reduceat(rates[step] * seconds[:, None], firsts)
        self.highest[at] = np.maximum(self.highest[at], np.maximum.reduceat(values[step], firsts))
        self.least[at] = np.minimum(self.least[at], np.minimum.reduceat(volumes, firsts))
        self.most[at] = np.maximum(self.most[at], np.maximum.reduceat(volumes, firsts))
        lasts = np.append(firsts[1:], len(step)) - 1
        self.last[at], self.latest[at] = volumes[lasts], values[step[lasts]]
