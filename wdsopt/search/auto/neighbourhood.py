"""The neighbourhood of a design: the values that one move may give each discrete decision, and in which year."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.point import Point
from wdsopt.search.auto.moves import Moves, immediate_moves
from wdsopt.search.auto.staged_moves import staged_moves

_STEPS = 3  # the most sizes by which a move goes up or down
_MOST_OPTIONS = 24  # beyond these, a variable's moves are its nearest


def moves_at(point: Point, free: Bools) -> Moves:
    decisions, point = point.problem.decisions, point.without_corners
    layers = neighbouring_values(point, free & ~decisions.is_year & ~decisions.idle(point.values))
    if decisions.years:
        return staged_moves(point, layers, free)
    return immediate_moves(point, layers, layers != point.values)


def neighbouring_values(point: Point, free: Bools) -> Floats:
    """Return rows of values, each holding at most one candidate for each variable."""
    decisions, layers = point.problem.decisions, list[Floats]()
    for choices, members in decisions.families:
        if not (members := members[free[members]]).size:
            continue
        index = np.searchsorted(choices, decisions.rounded(point.values)[members])
        optional = choices[0] == 0
        # An option has no neighbours, and a pipe that is not built may come at any size, or go from any.
        anywhere = ~decisions.smooth[members] | (optional & (index == 0))
        near = [np.where(anywhere & (k != 0), -1, index + k) for k in range(-_STEPS, _STEPS + 1)]
        near += [np.where(anywhere | (index <= _STEPS), -1, 0)] if optional else []
        spread = np.unique(np.linspace(0, len(choices) - 1, _MOST_OPTIONS).round().astype(int))
        near += [
            np.where(anywhere & (index != k), k, -1)
            for k in (spread if decisions.smooth[members].all() else range(len(choices)))
            if anywhere.any()
        ]
        for k, target in enumerate(near):
            if k == len(layers):
                layers.append(point.values.copy())
            exists = (target >= 0) & (target < len(choices))
            layers[k][members[exists]] = choices[target[exists]]
    # However far away it is, the model's own size may be the cheapest, since it needs no work.
    own = decisions.rounded(np.where(free & decisions.free_if_left, decisions.own, point.values))
    new = free & decisions.free_if_left & np.all([own != layer for layer in (point.values, *layers)], axis=0)
    layers += [np.where(new, own, point.values)] * bool(new.any())
    return np.array(layers).reshape(len(layers), len(point.values))
