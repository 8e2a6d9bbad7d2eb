"""A candidate list, for when a whole town's pipes are offered for rehabilitation.

Nearly all options do nothing for the limits that matter. Left in, they slow the subproblem, and the short cheap ones
crowd the useful ones out of its short list. So the predicted effects are first set against some shortfalls ("needs"):
the present one, and those that would come of undoing one work of the plan, or all. For each, the options with the best
ratio of benefit to cost are kept, and the cheapest that meet a good share of it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.search.auto.moves import Moves, predictable

_MANY = 60  # pipes with options; up to so many, all are weighed
_ROWS = 30  # the tightest limits are looked at, and as many of the next drawn at random: they may be of other zones
_WORKS = 16  # of the plan, drawn anew each time, for which replacements are sought
_BEST_VALUE = 30  # moves for each need, by what they meet of it for their cost
_SHARES, _CHEAPEST = (0.95, 0.6, 0.3), 5  # and for each of these shares of it, the cheapest moves that meet that much
_LOWEST = 20  # pressures, if the lowest is to be raised


def screened(decisions: Decisions, free: Bools) -> Bools:
    """Return the variables whose options are screened. For each, the value 0 leaves the pipe as it is."""
    options: Bools = free & ~decisions.smooth & predictable(decisions)
    return options if options.sum() > _MANY else np.zeros_like(options)


def promising(moves: Moves, rows: Ints, variables: Bools, passed_over: Bools, random: np.random.Generator) -> Moves:
    """Keep the moves of other `variables` and of the plan's own pipes, and the best few of those not `passed_over`."""
    point, limits = moves.point, moves.point.problem.limits
    new = (variables & (point.values == 0))[moves.variable]
    offered = np.flatnonzero(new & ~passed_over[moves.variable] & np.isfinite(moves.gain))
    cost = np.where(moves.gain > 0, moves.gain, moves.capital.clip(min=0))[offered]
    cost += 1e-9 * cost.max(initial=0) + 1e-30
    kept = ~new

    rows = rows[np.argsort(-(point.excess / limits.scale)[rows], kind="stable")]
    rows = np.append(rows[:_ROWS], random.permutation(rows[_ROWS:])[:_ROWS])
    harm = moves.changes(limits, rows)[0] * (limits.sign / limits.scale)[rows, None]
    undoing = np.flatnonzero(variables[moves.variable] & (moves.value == 0))
    relief = -harm[:, offered]
    for need in _needs((point.excess / limits.scale)[rows], harm[:, undoing], random):
        met = np.minimum(relief[need > 0], need[need > 0, None]).sum(axis=0) / need[need > 0].sum()
        kept[offered[_best(met, cost)]] = True
    for benefit in _benefits(moves):
        kept[offered[_best(benefit[offered] / max(benefit[offered].max(initial=0), 1e-300), cost)]] = True
    return moves.only(kept)


def _needs(excess: Floats, undone: Floats, random: np.random.Generator) -> Iterator[Floats]:
    """`undone` has a column for each work: what the limits would lose without it."""
    some = random.permutation(undone.shape[1])[:_WORKS]
    worst_alone = np.where(excess == excess.max(initial=0), excess, 0.0)
    for need in (excess, worst_alone, excess + undone.sum(axis=1), *(excess + undone.T[some])):
        if (need > 0).any():
            yield need


def _benefits(moves: Moves) -> Iterator[Floats]:
    """Yield what each move does for an objective that works can improve."""
    if (moves.gain < 0).any():
        yield -moves.gain.clip(max=0)
    if term := moves.point.problem.lowest_pressure:
        pressures = moves.point.read(term.rows).values
        lowest = np.argsort(pressures, kind="stable")[: min(_LOWEST, np.isfinite(pressures).sum())]
        rises = moves.changes(term.rows, lowest)[0]
        yield from (rises[0], rises.sum(axis=0))


def _best(met: Floats, cost: Floats) -> Ints:
    """Return the moves that are the best value, and the cheapest that each meet a good share of the need."""
    best = [_least(-met / cost, met > 0, _BEST_VALUE), _least(-met, met > 0, _CHEAPEST)]
    return np.concatenate(best + [_least(cost, met >= share, _CHEAPEST) for share in _SHARES])


def _least(score: Floats, among: Bools, count: int) -> Ints:
    places = np.flatnonzero(among)
    if len(places) > count:
        places = places[score[places] <= np.partition(score[places], count)[count]]
    return places[np.argsort(score[places], kind="stable")[:count]]
