"""One improving move of a schedule, for the analyst's `step`: a local search by 1-opt and 2-opt moves.

On and off have no gradient. So each switch of one interval or spell is simulated, and a trade of two intervals is
predicted as the sum of its two switches. A move improves if it breaks the limits less, or keeps them and costs less.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.problem.point import Point
from wdsopt.search.schedules.joint import JointRollouts
from wdsopt.search.schedules.rollout import Results, Rollouts, violation_of
from wdsopt.search.starts import design_at
from wdsopt.search.state import SearchState

_LINKS_AT_ONCE, _LEAST_AT_ONCE = 4_000_000, 16  # of the single switches that are simulated before one is chosen
_TRADES, _CONFIRMED = 24, 3  # the trades that are simulated, and the moves that become points
_TIGHTEST = 500  # of the limits in all slots: those for which trades are predicted


class Switched(NamedTuple):
    point: Point | None
    flow_solutions: int


def best_switch(state: SearchState) -> Switched:
    decisions, spent = state.problem.decisions, 0
    free, present = decisions.switches & ~state.held & (decisions.upper > 0), design_at(state.point)
    for periods in decisions.periods_served(free):
        joint = JointRollouts(state.problem, periods, state.values)
        for on in _better(joint, free):
            point, spent = state.solve(joint.main.values_with(on)), spent + state.problem.case_count
            if design_at(point).beats(present) or (point.converged and state.point.unserved):
                return Switched(point, spent + joint.flow_solutions)
        spent += joint.flow_solutions
    return Switched(None, spent)


def _switches(rollouts: Rollouts, free: Bools) -> list[Bools]:
    """Return the slots that each single move turns over: the ends of spells, then whole spells, then the rest."""
    ends, spells, others = list[Ints](), list[Ints](), list[Ints]()
    for series in rollouts.slots.switches:
        on = rollouts.values[series.variables]
        at_an_end = (on != np.roll(on, 1)) | (on != np.roll(on, -1))
        ends += list(series.variables[at_an_end, None])
        others += list(series.variables[~at_an_end, None])
        spells += [spell for spell in np.split(series.variables, np.flatnonzero(np.diff(on)) + 1) if len(spell) > 1]
    return [np.isin(rollouts.slots.variables, each) for each in (*ends, *spells, *others) if free[each].all()]


def _better(joint: JointRollouts, free: Bools) -> Iterator[Bools]:
    """Yield schedules that improve in their rollouts."""
    rollouts = joint.main
    switches, present = _switches(rollouts, free), joint.periods(rollouts.on[None])
    at_once = max(_LINKS_AT_ONCE // (rollouts.links_solved * len(joint.each)), _LEAST_AT_ONCE)
    missed, violation, objective = rollouts.ranked(rollouts.on[None], present)[0].rank
    for first in range(0, len(switches), at_once):
        turned = np.array(switches[first : first + at_once])
        results = joint.periods(rollouts.on ^ turned)
        found = rollouts.ranked(rollouts.on ^ turned, results)
        allowed = (on for on in _trades(rollouts, turned, results, present) if rollouts.slots.missed(on) <= missed)
        if len(trades := np.array(list(islice(allowed, _TRADES)))):
            found += rollouts.ranked(trades, joint.periods(trades))
        found.sort(key=lambda each: each.rank)
        yield from (on for rank, on in found[:_CONFIRMED] if rank < (missed, violation * (1 - 1e-4), objective))


def _trades(rollouts: Rollouts, turned: Bools, results: Results, present: Results) -> Iterator[Bools]:
    """Yield the schedules that stop in one interval and run in another, the most promising first."""
    single = np.array([len(np.unique(rollouts.slots.variables[each])) == 1 for each in turned])
    stops = (turned & rollouts.on).any(axis=(1, 2))
    off, on = np.flatnonzero(single & stops), np.flatnonzero(single & ~stops)
    if off.size and on.size:
        excess = results.excess.reshape(len(turned), -1)
        tightest = np.argsort(-excess[single].max(axis=0), kind="stable")[:_TIGHTEST]
        excess, now, objective = excess[:, tightest], present.excess.ravel()[tightest], results.objective
        violation = np.array([violation_of(excess[k] + excess[on] - now) for k in off])
        for k in np.lexsort((np.add.outer(objective[off], objective[on]).ravel(), violation.ravel())).tolist():
            yield rollouts.on ^ turned[off[k // len(on)]] ^ turned[on[k % len(on)]]


def in_words(state: SearchState, values: Floats) -> str:
    """Say how the schedule would change, like `P1 off 7:00-9:00 and P1 on 2:00-3:00`."""
    changes = []
    for series in (each for each in state.problem.decisions.series if each.name.kind == "status"):
        moves, every = (values - state.values)[series.variables].tolist(), series.table.every
        when = state.problem.loadings[series.loading].when
        for move, spell in groupby(range(len(moves)), key=moves.__getitem__):
            if move and (run := list(spell)):
                word = "on" if move > 0 else "off"
                changes.append((move, f"{series.name.id} {word} {when(run[0] * every)}-{when((run[-1] + 1) * every)}"))
    return " and ".join(text for _, text in sorted(changes))
