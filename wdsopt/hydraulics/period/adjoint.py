"""Derivatives through time: the discrete adjoint, and forward sensitivities.

Each tank's volume is one more dependent variable, and its balance one more equation.

A step starts at the time t with the volumes V. Its flow solution gives the tanks' inflows Q, and it lasts T seconds:

    V' = V + Q T        t' = t + T

T is no constant. If the step ends when tank j reaches a control's level, its top or its bottom, then V'[j] is fixed,
and dT = (dV'[j] - dV[j] - T dQ[j]) / Q[j], where dV'[j] is 0 unless that level is a decision. If the step ends at a
fixed time, dT = -dt. A rule is looked at only at fixed times.

Forward, these carry a small change in the knowns through the period, as equation 15 does for one steady state.
Transposed and run backward, they give the multipliers of the balances, as equation 29 gives those of the nodes:
what one more cubic foot in each tank, at each step, would add to a function of the whole period.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import FloatRows, Floats, Ints
from wdsopt.compiled.language import entry, record
from wdsopt.hydraulics.derivatives.adjoint import linearize, solve_adjoint, store_adjoint
from wdsopt.hydraulics.derivatives.jacobian import Columns, Jacobian
from wdsopt.hydraulics.derivatives.quantities import Seeds
from wdsopt.hydraulics.period.state import AFTER_STEP, AT_TIME, Steps
from wdsopt.hydraulics.period.trajectory import Trajectory
from wdsopt.hydraulics.steady.cases import floats_of
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.variables import KnownColumns, KnownField, SolvedColumns

_MOST_GROWTH = 20.0


@record
class _Balances(NamedTuple):
    """The tanks' equations in a batch of steps, and their multipliers."""

    node: Ints
    area: FloatRows  # at the start
    carried: FloatRows  # the share of a change in volume that lasts: 1, or 0 where a tank ends at its top or its bottom
    by_length: Floats  # the function's own derivative by T
    by_volume: FloatRows  # at the start of each step, and then at the end of the last
    by_time: Floats  # likewise
    by_trigger: Floats  # by the volume at which a tank ends the step


@entry
def _sweep_backward(it: Iterate, steps: Steps, balances: _Balances, seeds: Columns, found: Columns) -> int:
    """The derivatives by the tanks' inflows are added to the seeds. Those by their heads are moved to `by_volume`."""
    nodes, links, node = it.layout.node_count, it.layout.link_count, balances.node
    for step in range(len(steps.time) - 1, -1, -1):
        inflow, ended_by, by_volume = steps.inflow[step], steps.ended_by[step], balances.by_volume[step]
        by_length = balances.by_length[step] + balances.by_time[step + 1]
        for tank in range(len(node)):
            by_volume[tank] = balances.by_volume[step + 1][tank] * balances.carried[step][tank]
            by_length += by_volume[tank] * inflow[tank]
        balances.by_time[step] = balances.by_time[step + 1] - (by_length if ended_by == AT_TIME else 0.0)
        if ended_by >= 0:
            balances.by_trigger[step] = by_length / inflow[ended_by]
            by_volume[ended_by] -= balances.by_trigger[step]
        by_demand, by_head = floats_of(seeds.demand[0], step, nodes), floats_of(found.head[0], step, nodes)
        for tank in range(len(node)):
            by_demand[node[tank]] += steps.length[step] * by_volume[tank]
        linearize(it, steps.solution, step)
        solve_adjoint(it, floats_of(seeds.head[0], step, nodes), floats_of(seeds.flow[0], step, links), by_demand)
        store_adjoint(it, floats_of(found.flow[0], step, links), floats_of(found.demand[0], step, nodes), by_head)
        for tank in range(len(node)):
            by_volume[tank] += by_head[node[tank]] / balances.area[step][tank]
            by_head[node[tank]] = 0.0
    return 0


class AdjointBatch(NamedTuple):
    """One batch of the backward sweep. In `by_input` a tank's head counts only in the first step, as a given."""

    batch: int
    by_solved: SolvedColumns
    by_known: KnownColumns
    by_input: Columns
    through_tanks: KnownColumns  # by the tanks' diameters and trigger levels, for each step and node
    by_volume: Floats  # the tanks' multipliers at the start of each step


class Chain:
    """The solved steps of a period, linked through its tanks."""

    def __init__(self, steps: Trajectory) -> None:
        self.steps, self.network, self.tanks = steps, steps.network, steps.tanks.node

    def jacobian(self, step: int) -> Jacobian:
        return Jacobian(self.steps.solver, self.steps.step(step).solution)

    @cached_property
    def area(self) -> Floats:
        return self.steps.tanks.levels_and_areas(self.steps.before)[1]

    @cached_property
    def carried(self) -> Floats:
        """A tank that is drawn on at its top opens and shuts its inlet at every step.

        Each such turn multiplies a change in its volume by outflow over inflow. The product can reach thousands,
        though the level never strays by more than one step's outflow. So its growth is stopped.
        """
        steps, inflow, growth = self.steps, self.steps.inflow, np.ones(len(self.tanks))
        stopped = (inflow != 0) & (steps.after == np.where(inflow > 0, steps.tanks.most, steps.tanks.least))
        carried: Floats = 1.0 - stopped
        for step, tank in np.argwhere(stopped & (steps.ended_by[:, None] == np.arange(len(self.tanks)))).tolist():
            turn = abs(inflow[step + 1, tank] / inflow[step, tank])
            if turn > 1 and growth[tank] > _MOST_GROWTH:
                carried[step + 1, tank] /= turn
            else:
                growth[tank] = max(growth[tank] * turn, 1.0)
        return carried

    @property
    def damped(self) -> Ints:
        """The tanks whose derivatives are not exact, as they chatter."""
        return self.tanks[((self.carried > 0) & (self.carried < 1)).any(axis=0)]

    @cached_property
    def inflow_by_diameter(self) -> Floats:
        """To its level, a wider tank is the same as a smaller inflow. This is that for one foot more, in each step."""
        return np.asarray(-2 * self.steps.inflow / [tank.diameter or np.inf for tank in self.network.tanks])

    def split(self, by_input: Columns) -> Floats:
        """Take the derivatives by the tanks' heads out of a step's adjoint, as those heads are results of the past."""
        by_heads = by_input.head[..., self.tanks]
        by_input.head[..., self.tanks] = 0
        return by_heads

    def backward(self, seeds: Mapping[int, Seeds]) -> Iterator[AdjointBatch]:
        """Sweep from the last step to the first, for a function with these partial derivatives in some batches."""
        steps, nodes, count = self.steps, len(self.network.nodes), len(self.steps) + 1
        by_volume, by_time, by_first = np.zeros((count, len(self.tanks))), np.zeros(count), np.zeros(nodes)
        for number in range(max(seeds, default=-1), -1, -1):
            deadline.check()
            batch, own, (first, stop) = steps.batches[number], seeds.get(number) or Seeds(), steps.firsts[number:][:2]
            by_solved, by_known = own.columns(self.network, stop - first)
            if "first_head" in by_known:
                by_first += by_known.pop("first_head").reshape(-1, nodes).sum(axis=0)
            by_demand = by_solved.setdefault("demand", np.zeros((stop - first) * nodes)).reshape(-1, nodes)
            by_length, given = by_known.pop("length", np.zeros(stop - first)), by_demand[:, self.tanks]
            by_trigger = np.zeros(stop - first)
            balances = (
                self.area[first:],
                self.carried[first:],
                by_length,
                by_volume[first:],
                by_time[first:],
                by_trigger,
            )
            found, seeded = Columns.like(batch.solution, {}), Columns.like(batch.solution, by_solved)
            steps.solver.run(_sweep_backward, batch, _Balances(self.tanks, *balances), seeded, found)
            if number == 0:
                found.head[0, self.tanks] = by_volume[0] * self.area[0] + by_first[self.tanks]
            by_diameter, by_level = np.zeros((2, *by_demand.shape))
            by_diameter[:, self.tanks] = (by_demand[:, self.tanks] - given) * self.inflow_by_diameter[first:stop]
            for place in np.flatnonzero(batch.decision >= 0).tolist():
                tank = batch.ended_by[place]
                by_level[place, self.tanks[tank]] = by_trigger[place] * self.area[first + place + 1, tank]
            through: KnownColumns = {"tank_diameter": by_diameter.ravel(), "trigger": by_level.ravel()}
            yield AdjointBatch(number, by_solved, by_known, found.single(), through, by_volume[first:stop])

    def carry(
        self, step: int, volume: Floats, time: Floats, inflow: Floats, trigger: Floats | float
    ) -> tuple[Floats, Floats]:
        """From dV, dt, dQ and the change in the level that ends the step, return dV' and dt'.

        There is a column for each of several causes.
        """
        moved, ended_by = volume + self.steps.length[step] * inflow, self.steps.ended_by[step]
        if ended_by == AT_TIME:
            longer = -time
        elif ended_by == AFTER_STEP:
            longer = np.zeros_like(time)
        else:
            longer = (trigger * self.area[step + 1, ended_by] - moved[ended_by]) / self.steps.inflow[step, ended_by]
        return (moved + np.outer(self.steps.inflow[step], longer)) * self.carried[step, :, None], time + longer

    def forward(self, changes: Iterable[KnownColumns]) -> Iterator[tuple[KnownColumns, SolvedColumns]]:
        """Yield each step's change in its knowns and its solution. Only the first change moves the tanks' heads."""
        nothing = np.zeros(len(self.network.nodes))
        time: Floats = np.zeros(1)
        volume: Floats
        for k, (area, change) in enumerate(zip(self.area, changes, strict=False)):
            if k == 0:
                first_head = change.get("head", nothing)
                volume = (first_head[self.tanks] * area)[:, None]
            head = change.get("head", nothing).copy()
            head[self.tanks] = volume[:, 0] / area
            known: KnownColumns = {**change, "head": head, "first_head": first_head}
            solved = self.jacobian(k).tangent(known)
            yield known, solved
            wider = known.get("tank_diameter", nothing)[self.tanks] * self.inflow_by_diameter[k]
            trigger = float(known.get("trigger", nothing).sum())
            volume, time = self.carry(k, volume, time, (solved["demand"][self.tanks] + wider)[:, None], trigger)


class StepInPeriod(NamedTuple):
    """One step with all that led to it. A change in a known lasts from the start; in a tank's head, it is the start."""

    chain: Chain
    step: int

    def tangent(self, change: KnownColumns) -> SolvedColumns:
        return next(islice(self.chain.forward(repeat(change)), self.step, None))[1]

    def gradients(self, seeds: Seeds, fields: Sequence[KnownField]) -> KnownColumns:
        """Return the derivatives of a function of this step by whole columns of the knowns."""
        steps, placed, found = self.chain.steps, Seeds(), KnownColumns()
        number, place = steps.locate(self.step)
        placed.include(seeds, self.chain.network, place)
        for swept in self.chain.backward({number: placed}):
            solution = steps.batches[swept.batch].solution
            jacobian = Jacobian(steps.solver, solution)
            for field in fields:
                in_steps = swept.by_known.get(field, 0.0) + jacobian.by_known(swept.by_input, field)
                found[field] = found.get(field, 0.0) + solution.by_case(in_steps).sum(axis=0)
        return found


class Drift:
    """How far each of many causes has moved each tank's head, step by step. It only goes forward.

    `inflow_change(k, by_input)` turns the adjoints of step k's inflows into what each cause does to those at once.
    `trigger_change(k)` is what each does to the level that ends that step.
    """

    def __init__(
        self,
        chain: Chain,
        first: Floats,
        inflow_change: Callable[[int, Columns], Floats],
        trigger_change: Callable[[int], Floats | float] = lambda _: 0.0,
    ) -> None:
        self.first, self._chain, self._inflow_change, self._trigger_change = first, chain, inflow_change, trigger_change
        self._step = 0
        self._volume: Floats = first * chain.area[0, :, None]
        self._time: Floats = np.zeros(first.shape[1])
        self._seed = np.zeros((len(chain.tanks), len(chain.network.nodes)))
        self._seed[np.arange(len(chain.tanks)), chain.tanks] = 1

    def go_on_from(self, other: Drift) -> None:
        """Stand where another drift does, whose chain has had the same steps so far."""
        self._step, self._volume, self._time = other._step, other._volume, other._time

    def heads_at(self, step: int, time: float | None = None) -> Floats:
        """Return a row for each tank: at the start of a step, or at a fixed `time` within it."""
        chain = self._chain
        while self._step < step and chain.tanks.size:
            changes = self._inflows(), self._trigger_change(self._step)
            self._volume, self._time = chain.carry(self._step, self._volume, self._time, *changes)
            self._step += 1
        volume = self._volume
        if time is not None and chain.tanks.size:
            later = np.outer(chain.steps.inflow[step], self._time)
            volume = volume + (time - chain.steps.time[step]) * self._inflows() - later
        return np.asarray(volume / chain.area[step, :, None])

    def _inflows(self) -> Floats:
        deadline.check()
        chain, k = self._chain, self._step
        by_input = chain.jacobian(k).adjoint({"demand": self._seed})
        by_levels = chain.split(by_input) @ (self._volume / chain.area[k, :, None])
        return np.asarray(by_levels + self._inflow_change(k, by_input))
