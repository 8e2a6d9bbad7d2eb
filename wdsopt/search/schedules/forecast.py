"""What on/off schedules would do in one period, many at a time, with all the other decisions as they stand.

The period is cut into slots, within which no scheduled link changes. A forecast only advises: every schedule that
is kept has been through a true simulation.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, in_each
from wdsopt.hydraulics.derivatives.quantities import KINDS, OF_A_PERIOD
from wdsopt.hydraulics.period.lanes import Lanes, Road, Travelled, Watched
from wdsopt.hydraulics.period.tanks import TRIFLE
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.network.elements import LinkKind, Status
from wdsopt.problem import building
from wdsopt.problem.model import Problem
from wdsopt.problem.rows import COST
from wdsopt.problem.runs import decided_course
from wdsopt.search.campaign import MET

WORST = 3.0  # of a limit's scale: a node that is cut off counts as no worse than this
_UNSERVED, _PEAK = -2, -1  # the last columns of what is watched


class Passage(NamedTuple):
    """One slot in each lane: its cost, the worst excess of each limit on the flows over its scale, and the peak."""

    cost: Floats
    excess: Floats
    peak: Floats


class Days(NamedTuple):
    """Whole periods. `excess` has, for each lane, the worst of every limit in each slot and then at the end."""

    cost: Floats
    excess: Floats
    peak: Floats  # the part of the cost that is for a highest value

    @property
    def violation(self) -> Floats:
        """It grows with the time for which a limit is broken, so that a search can find its way back."""
        return np.asarray(violation_of(self.excess).sum(axis=1))


def violation_of(excess: Floats) -> Floats:
    return np.asarray(np.where(excess > MET, excess, 0.0).sum(axis=-1))


class TankLimit(NamedTuple):
    row: int
    tank: int
    sign: float
    level: float  # in feet
    scale: float  # likewise
    at_end: bool
    price: float | None = None  # for a whole scale, if the limit is only paid for and need not be kept


class Forecast:
    """`switches` are the period's series of on and off, and `on` has a row of their present values for each slot.

    A row of excesses has the limits `rows`, then whether the lane is unserved, and then the `tank_limits`.
    """

    def __init__(self, problem: Problem, loading: int, values: Floats) -> None:
        self.problem, self.loading, self.values = problem, loading, values
        decisions, knowns = problem.decisions, problem.loadings[loading].knowns
        series = [each for each in decisions.series if each.loading == loading]
        self.switches = [each for each in series if each.name.kind == "status"]
        self.slot = math.gcd(*(each.table.every for each in series))
        self.times = np.arange(0, series[0].table.duration, self.slot)
        self.variables = np.array([each.variables[self.times // each.table.every] for each in self.switches]).T
        self.on: Bools = values[self.variables] > 0.5

        self._links = np.unique(np.concatenate([each.links for each in series]))
        self._switch_of = np.full(len(self._links), len(self.switches))  # past the last: a link that is always on
        for k, each in enumerate(self.switches):
            self._switch_of[self._links.searchsorted(each.links)] = k
        running = [
            decisions.at(np.where(decisions.switches, 1.0, values), loading, knowns, time)
            for time in self.times.tolist()
        ]
        self._status = np.array([each.status[self._links] for each in running])
        self._setting = np.array([each.setting[self._links] for each in running])
        self._is_pump = problem.network.links.kind[self._links] == LinkKind.PUMP

        stops = problem.workload.periods.get(loading, ())
        course = decided_course(problem.cases.period(loading)._replace(stops=stops), knowns, decisions, values, loading)
        network = building.without_controls(course.network, np.isin(np.arange(len(knowns.status)), self._links))
        watch = partial(Forecast._watch, weakref.proxy(self))  # in a cycle, the road's solutions would long outlive us
        self.road = Road(problem.solver, course._replace(network=network), watch)
        actions = [each.action for each in network.controls]
        actions += [action for rule in network.rules for action in (*rule.then, *rule.otherwise)]
        self.controlled = sorted({action.link for action in actions})
        self._first = self.road.first()
        self._terms = [term for term in problem.terms if term.shares.get(loading)]
        self._sort_limits()

    def _sort_limits(self) -> None:
        """Those on tanks are known from the volumes. Those on starts and runs are kept by `switching.py`."""
        limits, own = self.problem.limits, self.problem.cases.of(self.loading)
        tanks, factor = self.road.tanks.tolist(), self.problem.network.units.length.factor
        first = self.road.levels(self._first.volume)[0]
        self.tank_limits: list[TankLimit] = []
        self._groups: list[tuple[str, Ints, Ints]] = []
        for group, span in limits.spans():
            if group.kind == COST or group.cases.start not in own:
                continue
            rows = np.arange(span.start, span.stop)
            of_tanks = np.isin(group.elements, tanks) & (group.kind in ("level", "refill"))
            for row, node in zip(rows[of_tanks].tolist(), group.elements[of_tanks].tolist(), strict=True):
                j, at_end = tanks.index(node), group.kind == "refill"
                level = (limits.bound[row] + group.sign * limits.leeway[row]) / factor + first[j] * at_end
                self.tank_limits.append(TankLimit(row, j, group.sign, level, limits.scale[row] / factor, at_end))
            if group.kind not in OF_A_PERIOD and not of_tanks.all():
                self._groups.append((group.kind, group.elements[~of_tanks], rows[~of_tanks]))
        self.rows = np.concatenate([np.zeros(0, dtype=np.intp), *(rows for _, _, rows in self._groups)])
        self.every_row = np.array([*self.rows, -1, *(limit.row for limit in self.tank_limits)], dtype=np.intp)
        self._watched = len(self.rows) + 2

    def _watch(self, times: Floats, solution: FlowSolution) -> Watched:
        problem, count = self.problem, len(times)
        limits, network = problem.limits, problem.network
        cases = problem.cases.of(self.loading).start + times.astype(np.intp)
        rate, peak, columns = np.zeros(count), np.zeros(count), []
        for term in self._terms:
            rate += (
                term.in_cases(cases, solution) * term.weight * term.shares[self.loading] / term.seconds_in(self.loading)
            )
            peak += 0.0 if (peaks := term.peaks(self.loading, solution)) is None else peaks
        for name, elements, rows in self._groups:
            at = in_each(elements, len(KINDS[name].elements(network)), count)
            read = KINDS[name].read(problem.solver.layouts.of(count).network, solution, at)[0].reshape(count, -1)
            columns.append(np.minimum((read - limits.bound[rows]) * (limits.sign[rows] / limits.scale[rows]), WORST))
        unserved = (solution.cut_off & (solution.knowns.demand > 0)).reshape(count, -1).any(axis=1)
        return Watched(rate, np.column_stack([*columns, 1.0 * unserved, peak]))

    def loosen(self, prices: Mapping[int, float]) -> None:
        """From here on, the refills of these rows cost their prices in place of being limits."""
        self.tank_limits = [each._replace(price=prices.get(each.row)) for each in self.tank_limits]
        vars(self).pop("present", None)

    @cached_property
    def _lived(self) -> tuple[list[Lanes], list[Passage], int]:
        before, (lanes, passages) = self.road.flow_solutions, self._live(self.on[None], keep=True)
        return lanes, passages, self.road.flow_solutions - before

    @cached_property
    def present(self) -> Days:
        """The period under the schedule as it stands."""
        return self._days(self._lived[1])

    @property
    def steps(self) -> int:
        return self._lived[2]

    @property
    def present_lanes(self) -> Lanes:
        """One for the start of each slot, and one for the end."""
        return Lanes.joined(self._lived[0])

    def first(self, count: int = 1) -> Lanes:
        return self._first.take(np.zeros(count, dtype=np.intp))

    def _switch(self, lanes: Lanes, slots: Ints | int, on: Bools) -> None:
        running = np.column_stack([on, np.ones(len(on), dtype=bool)])[:, self._switch_of]
        setting = np.where(running | ~self._is_pump, self._setting[slots], 0.0)
        lanes.command(self._links, np.where(running, self._status[slots], Status.CLOSED), setting)

    def through(self, lanes: Lanes, slots: Ints | int, on: Bools, endless: bool = False) -> Passage:
        """Move each lane through its slot, with a row of `on` for each."""
        self._switch(lanes, slots, on)
        travelled = self.road.advance(lanes, self.times[slots] + float(self.slot), self._watched, endless)
        return self._passage(lanes, travelled, False)

    def ended(self, lanes: Lanes, on: Bools) -> Passage:
        """Look at the last instant, at which the period begins again with its first slot's `on`."""
        return self._paid(self._last_instant(lanes, on))

    def _last_instant(self, lanes: Lanes, on: Bools) -> Passage:
        self._switch(lanes, 0, on)
        watched = self.road.solve(lanes, np.arange(len(lanes)), self._watched)
        return self._passage(lanes, Travelled(np.zeros(len(lanes)), watched, lanes.volume, lanes.volume), True)

    def _paid(self, last: Passage) -> Passage:
        cost, excess = last.cost.copy(), last.excess.copy()
        for column, limit in enumerate(self.tank_limits, len(self.rows) + 1):
            if limit.price is not None:
                cost += limit.price * excess[:, column]
                excess[:, column] = -WORST
        return last._replace(cost=cost, excess=excess)

    def inflows(self, lanes: Lanes, slots: Ints, on: Bools) -> Floats:
        """Return the tanks' inflows at the lanes' present moment."""
        self._switch(lanes, slots, on)
        self.road.solve(lanes, np.arange(len(lanes)), self._watched)
        return lanes.inflow

    def _passage(self, lanes: Lanes, travelled: Travelled, at_end: bool) -> Passage:
        cost, watched, least, most = travelled
        made = lanes.made / self.road.working
        unserved = (
            watched[:, _UNSERVED].clip(min=0) + WORST * lanes.failed + np.where(made > TRIFLE, made, 0).sum(axis=1)
        )
        levels = {-1.0: self.road.levels(least), 1.0: self.road.levels(most)}
        of_tanks = [
            each.sign * (levels[each.sign][:, each.tank] - each.level) / each.scale
            if at_end or not each.at_end
            else np.full(len(lanes), -WORST)
            for each in self.tank_limits
        ]
        excess = np.column_stack([watched[:, :_UNSERVED].clip(min=-WORST), unserved, *of_tanks])
        return Passage(cost, excess, watched[:, _PEAK])

    def days(self, schedules: Bools) -> Days:
        """Live through schedules like `on`."""
        return self._days(self._live(schedules, keep=False)[1])

    def _live(self, schedules: Bools, keep: bool) -> tuple[list[Lanes], list[Passage]]:
        """Return the lanes at the end, or if they are to be kept at every slot; and what each slot gave."""
        lanes, kept, passages = self.first(len(schedules)), [], []
        for slot in range(len(self.times)):
            kept += [lanes.take(np.arange(len(lanes)))] if keep else []
            passages.append(self.through(lanes, slot, schedules[:, slot]))
        return [*kept, lanes], [*passages, self._last_instant(lanes, schedules[:, 0])]

    def _days(self, passages: list[Passage]) -> Days:
        costs, excesses, peaks = zip(*passages[:-1], self._paid(passages[-1]), strict=True)
        peak = np.max(peaks[:-1], axis=0)
        return Days(np.sum(costs, axis=0) + peak, np.stack(excesses, axis=1), peak)

    def values_with(self, on: Bools) -> Floats:
        values = self.values.copy()
        values[self.variables] = on
        return values
