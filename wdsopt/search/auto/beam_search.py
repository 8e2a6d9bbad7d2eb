"""Beam search (Lowerre 1976) of one station's schedule in a window of the period, by true simulations.

On a small network the best schedules keep a limit by a millimetre, which no surrogate can tell. So this goes through
the tree of schedules slot by slot, as forward dynamic programming does, and drops the nodes that break a limit. If
too many are left, those with about as much water and as many starts are merged, and those go on with the least

    f = cost so far + sum over tanks of multiplier * volume

The multipliers are those of the schedule's relaxation. Outside the window as many pumps run as before, but like pumps
may trade places there, to share out the starts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.problem.model import Problem
from wdsopt.search.auto.evaluator import Evaluator
from wdsopt.search.auto.robustness import best_confirmed
from wdsopt.search.schedules.relaxation import multipliers
from wdsopt.search.schedules.rollout import Rollouts
from wdsopt.search.schedules.stations import Stations, station_numbers
from wdsopt.search.schedules.surrogate import surrogate_of
from wdsopt.search.schedules.tree import PartialSchedules, suits_a_tree
from wdsopt.search.starts import MET, Start

_SMALL = 6000  # links times hydraulic steps: beyond, a beam would be too narrow to be of use
_LINKS_SOLVED, _UPKEEP = 6_000_000, 50  # by the nodes that go on; the upkeep of a step, in links
_LEAST_WINDOW, _MOST_WINDOW = 0.25, 0.8  # of the period
_FINEST_CELL, _WIDER = 1e-5, 1.3  # of the tanks' whole volume
_FINALISTS = 20


def suits_a_beam(problem: Problem, loading: int) -> bool:
    return suits_a_tree(problem) and problem.cases.steps(loading) * len(problem.network.links) <= _SMALL


@dataclass(frozen=True, eq=False)
class BeamSearch:
    name: ClassVar[str] = "beam search"
    did: ClassVar[str] = "searched a part of the schedule"

    loading: int

    def step(self, problem: Problem, free: Bools, start: Start) -> Start:
        random = np.random.default_rng([start.seed, len(start.methods)])
        work, rollouts = Evaluator(problem, start), Rollouts(problem, self.loading, start.values)
        best = start.best or work.judged(work.solve(start.values))
        present = rollouts.periods(rollouts.on[None])
        # Where tanks fill, the multipliers mislead and the nodes take many steps. Annealing does better there.
        if not present.fills.any() and len(schedules := _Beam(rollouts, free, random).best_schedules()):
            found = sorted(rollouts.ranked(schedules, rollouts.periods(schedules)), key=lambda each: each.rank)
            to_beat = present.objective[0]
            best = best_confirmed(work, [rollouts], [each for each in found if each.rank < (0, 0, to_beat)], best)
        start = work.updated_start()
        start = replace(start, best=best, flow_solutions=start.flow_solutions + rollouts.simulator.flow_solutions)
        return start.finished(values=best.values)


class _Beam:
    def __init__(self, rollouts: Rollouts, free: Bools, random: np.random.Generator) -> None:
        self._rollouts, self._random = rollouts, random
        steps = max(rollouts.problem.cases.steps(rollouts.loading), 2 * len(rollouts.slots))
        self._width = _LINKS_SOLVED // (steps * (len(rollouts.problem.network.links) + _UPKEEP)) + 1
        stations, variables = Stations(station_numbers(rollouts)), rollouts.slots.variables
        surrogate = surrogate_of(rollouts, stations)
        self._multipliers, self._kinds = multipliers(rollouts, stations, surrogate)[0], surrogate.kinds(stations)

        station = random.choice(stations.of_switch[free[variables].any(axis=0)])
        self._first, self._bit = stations.first[station], stations.bit * (stations.of_switch == station)
        self._free = free & np.isin(np.arange(len(free)), variables[:, self._bit > 0])
        since = (np.arange(len(variables)) - random.integers(len(variables))) % len(variables)
        self._in_window = since < random.uniform(_LEAST_WINDOW, _MOST_WINDOW) * len(variables)

    def best_schedules(self) -> Bools:
        rollouts, nodes = self._rollouts, PartialSchedules.root(self._rollouts)
        for slot in range(len(rollouts.slots)):
            parents, on = self._children(nodes, slot)
            if not len(on):
                return on
            nodes, results = nodes.extended(rollouts, parents, on)
            alive = np.flatnonzero(results.excess.max(axis=1) <= MET)
            if len(alive) > self._width:
                f = nodes.objective + results.volume @ self._multipliers[slot + 1]
                alive = alive[self._merged(on[alive], results.volume[alive], f[alive])]
            nodes = nodes.take(alive)
        if not len(nodes.on):
            return nodes.on
        held = np.flatnonzero(rollouts.ended(nodes.states, nodes.on[:, 0]).excess.max(axis=1) <= MET)
        return nodes.on[held[np.argsort(nodes.objective[held], kind="stable")[:_FINALISTS]]]

    def _kind(self, slot: int, on: Bools) -> Ints:
        return np.asarray(self._kinds[slot, self._first + on @ self._bit])

    def _children(self, nodes: PartialSchedules, slot: int) -> tuple[Ints, Bools]:
        """Of like pumps, the one with the fewest starts is the first to start and the first to stop."""
        parents, on = nodes.children(self._rollouts, self._free)
        kind, starts = self._kind(slot, on[:, -1]), _starts(on)
        uneven = (starts**2).sum(axis=1) - 0.1 * (starts * on[:, -1]).sum(axis=1) + 0.01 * self._random.random(len(on))
        kept = _least_of_each([parents, kind], uneven)
        kept = kept[self._in_window[slot] | (kind[kept] == self._kind(slot, self._rollouts.on[slot]))]
        return parents[kept], on[kept]

    def _merged(self, on: Bools, volume: Floats, f: Floats) -> Ints:
        """Return the nodes that go on. The cells of stored water widen until about enough are merged."""
        working, cell = self._rollouts.tanks.working, _FINEST_CELL
        water = volume @ working / max(working.sum(), 1e-9)
        state = [self._kind(on.shape[1] - 1, on[:, -1]), _starts(on).sum(axis=1), on[:, 0].sum(axis=1)]
        while len(kept := _least_of_each([np.floor(water / cell), *state], f)) > 2 * self._width and cell < 1:
            cell *= _WIDER
        return kept[np.argsort(f[kept], kind="stable")[: self._width]]


def _starts(on: Bools) -> Ints:
    return np.asarray(on[:, 0] + (on[:, 1:] > on[:, :-1]).sum(axis=1))


def _least_of_each(keys: Sequence[Ints | Floats], score: Floats) -> Ints:
    """Return the row with the least score, among each set of rows that agree in all keys."""
    order = np.lexsort((score, *keys))
    return order[np.diff(np.array(keys)[:, order], prepend=np.nan).any(axis=0)]
