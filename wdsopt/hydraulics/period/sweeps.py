"""Derivatives through time. Each tank's volume is one more dependent variable, and its balance one more equation.

A step starts at the time t with the volumes V. Its flow solution gives the tanks' inflows Q, and it lasts T seconds:

    V' = V + Q T        t' = t + T

T is no constant. If the step ends when tank j reaches a control's level, its top or its bottom, then V'[j] is fixed,
and dT = -(dV[j] + T dQ[j]) / Q[j]. If it ends at a fixed time, dT = -dt. A rule is looked at only at fixed times.

Forward, these carry a small change in the knowns through the period, as equation 15 does for one steady state.
Transposed and run backward, they give the multipliers of the balances, as equation 29 gives those of the nodes:
what one more cubic foot in each tank, at each step, would add to a function of the whole period.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.jacobian import Jacobian, jacobian_at
from wdsopt.hydraulics.derivatives.quantities import Seeds
from wdsopt.hydraulics.period.time_steps import AFTER_STEP, AT_TIME, Step
from wdsopt.hydraulics.steady.linear_model import Inputs
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import KnownColumns, KnownField, SolvedColumns
from wdsopt.network.model import Network

_LINKS_KEPT = 400_000  # summed over the steps whose Jacobians are kept
_MOST_GROWTH = 20.0


class Balance(NamedTuple):
    """The tanks' equations in one step. Its arrays have a row for each tank."""

    inflow: Floats
    area: Floats  # at the start
    carried: Floats  # the share of a change in volume that lasts: 1, or 0 where a tank ends at its top or its bottom
    length: float
    ended_by: int  # AT_TIME, AFTER_STEP or a tank's row

    def forward(self, volume: Floats, time: Floats, inflow: Floats) -> tuple[Floats, Floats]:
        """From dV, dt and dQ, return dV' and dt'. There is a column for each of several causes."""
        moved = volume + self.length * inflow
        if self.ended_by == AT_TIME:
            longer = -time
        elif self.ended_by == AFTER_STEP:
            longer = np.zeros_like(time)
        else:
            longer = -moved[self.ended_by] / self.inflow[self.ended_by]
        return (moved + np.outer(self.inflow, longer)) * self.carried[:, None], time + longer

    def backward(self, by_volume: Floats, by_time: float, by_length: float) -> tuple[Floats, float, Floats]:
        """From a function's derivatives by V', t' and T, return those by V with Q held, by t, and by Q."""
        by_moved = by_volume * self.carried
        by_longer = by_length + float(by_moved @ self.inflow) + by_time
        if self.ended_by == AT_TIME:
            by_time -= by_longer
        elif self.ended_by != AFTER_STEP:
            by_moved[self.ended_by] -= by_longer / self.inflow[self.ended_by]
        return by_moved, by_time, self.length * by_moved


class Swept(NamedTuple):
    """One step of the backward sweep. In `by_input`, a tank's head counts only in the first step, where it is given."""

    step: int
    by_solved: SolvedColumns
    by_known: KnownColumns
    by_input: Inputs
    by_tank_diameter: Floats  # by node
    by_volume: Floats  # the tanks' multipliers at the start of the step


class Chain:
    """The solved steps of a period on `network`, linked through its tanks."""

    def __init__(self, solver: FlowSolver, network: Network, steps: Sequence[Step]) -> None:
        self.network, self.steps = network, steps
        self.tanks: Ints = np.array([tank.node for tank in network.tanks], dtype=np.intp)
        kept = max(_LINKS_KEPT // max(len(network.links), 1), 1)
        jacobians = lru_cache(kept)(lambda k: jacobian_at(solver, steps[k].solution))
        self.jacobian: Callable[[int], Jacobian] = jacobians
        self.forget_jacobians = jacobians.cache_clear

    @cached_property
    def balances(self) -> list[Balance]:
        tanks, row = self.network.tanks, {node: k for k, node in enumerate(self.tanks.tolist())}
        return [
            Balance(
                step.solution.demand[self.tanks],
                np.array([tank.area(step.start.tanks.volumes[tank.node]) for tank in tanks]),
                carried,
                step.length,
                row.get(step.ended_by, step.ended_by),
            )
            for step, carried in zip(self.steps, self._carried, strict=True)
        ]

    @cached_property
    def _carried(self) -> Floats:
        """A tank that is drawn on at its top opens and shuts its inlet at every step.

        Each such turn multiplies a change in its volume by outflow over inflow. The product can reach thousands,
        though the level never strays by more than one step's outflow. So its growth is stopped.
        """
        carried = np.ones((len(self.steps), len(self.tanks)))
        for j, node in enumerate(self.tanks.tolist()):
            growth = 1.0
            for k, step in enumerate(self.steps):
                if not step.tanks.is_stopped(node):
                    continue
                carried[k, j] = 0
                if step.ended_by == node:
                    turn = abs(self.steps[k + 1].solution.demand[node] / step.solution.demand[node])
                    if turn > 1 and growth > _MOST_GROWTH:
                        carried[k + 1, j] = 1 / turn
                    else:
                        growth = max(growth * turn, 1.0)
        return carried

    @property
    def damped(self) -> Ints:
        """The tanks whose derivatives are not exact, as they chatter."""
        return self.tanks[((self._carried > 0) & (self._carried < 1)).any(axis=0)]

    def inflow_by_diameter(self, k: int) -> Floats:
        """To its level, a wider tank is the same as a smaller inflow. Return that for one foot more."""
        diameters = np.array([tank.diameter or np.inf for tank in self.network.tanks])
        return np.asarray(-2 * self.balances[k].inflow / diameters)

    def _places(self, k: int) -> Ints:
        """Return where a step's `Inputs.head` has the tanks."""
        return self.jacobian(k).regime.known.searchsorted(self.tanks)

    def split(self, k: int, by_input: Inputs) -> Floats:
        """Take the derivatives by the tanks' heads out of a step's adjoint, as those heads are results of the past."""
        places = self._places(k)
        by_heads = by_input.head[..., places]
        by_input.head[..., places] = 0
        return by_heads

    def backward(self, seeds: Mapping[int, Seeds]) -> Iterator[Swept]:
        """Sweep from the last step to the first, for a function with these partial derivatives in some steps."""
        nodes = len(self.network.nodes)
        by_volume: Floats = np.zeros(len(self.tanks))
        by_time, by_first = 0.0, np.zeros(nodes)
        for k in range(max(seeds, default=-1), -1, -1):
            deadline.check()
            own, balance = seeds.get(k) or Seeds(), self.balances[k]
            by_solved, by_known = own.columns(self.network)
            by_first += by_known.pop("first_head", 0.0)
            by_volume, by_time, by_inflow = balance.backward(by_volume, by_time, own.by_length)
            by_solved.setdefault("demand", np.zeros(nodes))[self.tanks] += by_inflow
            by_input = self.jacobian(k).adjoint(by_solved)
            by_volume = by_volume + self.split(k, by_input) / balance.area
            if k == 0:
                by_input.head[self._places(0)] = by_volume * balance.area + by_first[self.tanks]
            by_diameter = np.zeros(nodes)
            by_diameter[self.tanks] = by_inflow * self.inflow_by_diameter(k)
            yield Swept(k, by_solved, by_known, by_input, by_diameter, by_volume)

    def forward(self, changes: Iterable[KnownColumns]) -> Iterator[tuple[KnownColumns, SolvedColumns]]:
        """Yield each step's change in its knowns and its solution. Only the first change moves the tanks' heads."""
        nothing = np.zeros(len(self.network.nodes))
        time: Floats = np.zeros(1)
        volume: Floats
        for k, (balance, change) in enumerate(zip(self.balances, changes, strict=False)):
            if k == 0:
                first_head = change.get("head", nothing)
                volume = (first_head[self.tanks] * balance.area)[:, None]
            head = change.get("head", nothing).copy()
            head[self.tanks] = volume[:, 0] / balance.area
            known: KnownColumns = {**change, "head": head, "first_head": first_head}
            solved = self.jacobian(k).tangent(known)
            yield known, solved
            wider = known.get("tank_diameter", nothing)[self.tanks] * self.inflow_by_diameter(k)
            volume, time = balance.forward(volume, time, (solved["demand"][self.tanks] + wider)[:, None])


class Passage(NamedTuple):
    """One step with all that led to it. A change in a known lasts from the start; in a tank's head, it is the start."""

    chain: Chain
    step: int

    def tangent(self, change: KnownColumns) -> SolvedColumns:
        return next(islice(self.chain.forward(repeat(change)), self.step, None))[1]

    def gradients(self, seeds: Seeds, fields: Sequence[KnownField]) -> KnownColumns:
        """Return the derivatives of a function of this step by whole columns of the knowns."""
        found: KnownColumns = {}
        for swept in self.chain.backward({self.step: seeds}):
            for field in fields:
                through = self.chain.jacobian(swept.step).by_known(swept.by_input, field)
                found[field] = found.get(field, 0.0) + swept.by_known.get(field, 0.0) + through
        return found


class Drift:
    """How far each of many causes has moved each tank's head, step by step. It only goes forward.

    `inflow_change(k, by_input)` turns the adjoints of step k's inflows into what each cause does to those at once.
    """

    def __init__(self, chain: Chain, first: Floats, inflow_change: Callable[[int, Inputs], Floats]) -> None:
        self.first, self._chain, self._inflow_change = first, chain, inflow_change
        self._step = 0
        self._volume: Floats = first * chain.balances[0].area[:, None]
        self._time: Floats = np.zeros(first.shape[1])
        self._seed = np.zeros((len(chain.tanks), len(chain.network.nodes)))
        self._seed[np.arange(len(chain.tanks)), chain.tanks] = 1

    def heads_at(self, step: int, time: float | None = None) -> Floats:
        """Return a row for each tank: at the start of a step, or at a fixed `time` within it."""
        chain = self._chain
        while self._step < step and chain.tanks.size:
            self._volume, self._time = self._through(chain.balances[self._step])
            self._step += 1
        balance, volume = chain.balances[step], self._volume
        if time is not None and chain.tanks.size:
            length = time - chain.steps[step].start.time
            volume, _ = self._through(balance._replace(length=length, ended_by=AT_TIME, carried=np.ones(len(volume))))
        return np.asarray(volume / balance.area[:, None])

    def _through(self, balance: Balance) -> tuple[Floats, Floats]:
        deadline.check()
        chain, k = self._chain, self._step
        by_input = chain.jacobian(k).adjoint({"demand": self._seed})
        inflow = chain.split(k, by_input) @ (self._volume / balance.area[:, None])
        inflow += self._inflow_change(k, by_input)
        return balance.forward(self._volume, self._time, inflow)
