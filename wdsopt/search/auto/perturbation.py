"""Random changes to a design, from which later starts begin, as in iterated local search."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.model import Problem
from wdsopt.search.auto.coordinates import coordinates_of

_REDRAWN, _LEAST_REDRAWN = 0.07, 2  # a share of the decisions, and a count: enough to turn the flow in a loop or two
_SHIFTED, _LEAST_SHIFTED = 0.04, 3  # likewise, and few enough for a repair to succeed
_UNBUILT_WEIGHT = 0.1
_SOONER = 0.5  # the share of starts that bring works forward


def redrawn(problem: Problem, chosen: Bools, values: Floats, random: np.random.Generator) -> Floats:
    """Draw the chosen decisions anew, anywhere in their ranges."""
    coordinates, decisions = coordinates_of(problem), problem.decisions
    drawn = coordinates.values(random.uniform(coordinates.lower, coordinates.upper))[0]
    return np.where(chosen, np.where(decisions.smooth, drawn, decisions.rounded(drawn)), values)


def a_few(free: Bools, random: np.random.Generator) -> Bools:
    """Choose some decisions to be drawn anew."""
    return _some(free * 1.0, max(_REDRAWN * free.sum(), _LEAST_REDRAWN) * random.uniform(0.5, 1.5), random)


def shifted(problem: Problem, free: Bools, values: Floats, random: np.random.Generator) -> Floats:
    """Move a few sizes by a step or two. Unbuilt pipes are seldom chosen: one laid at random would only go again."""
    weights = np.where((values == 0) & problem.decisions.smooth, _UNBUILT_WEIGHT, 1.0) * free
    chosen = _some(weights, 2 * max(_SHIFTED * free.sum(), _LEAST_SHIFTED) ** random.random(), random)
    values = values.copy()
    for choices, members in problem.decisions.families:
        members = members[chosen[members]]
        index = np.searchsorted(choices, values[members]) + random.choice([-2, -1, 1, 2], len(members))
        values[members] = choices[index.clip(0, len(choices) - 1)]
    return redrawn(problem, chosen & ~(problem.decisions.discrete & problem.decisions.smooth), values, random)


def partly_undone(among: Bools, values: Floats, random: np.random.Generator) -> Floats:
    """Leave out one of a rehabilitation plan's works, or up to about half."""
    works = among & (values != 0)
    if not works.any():
        return values
    return np.where(_some(1.0 * works, (works.sum() / 2 + 1) ** random.random(), random), 0.0, values)


def brought_forward(problem: Problem, years: Bools, values: Floats, random: np.random.Generator) -> Floats:
    """Build a few of a plan's works sooner. Later might cut customers off, and the local search postpones by itself."""
    decisions = problem.decisions
    late = years & ~decisions.idle(values) & (values > decisions.lower)
    if not late.any():
        return values
    chosen = _some(1.0 * late, (late.sum() + 1) ** random.random(), random) & (random.random() < _SOONER)
    return np.where(chosen, decisions.rounded(values - random.integers(1, 3, len(values))), values)


def _some(weights: Floats, count: float, random: np.random.Generator) -> Bools:
    chosen = np.zeros(len(weights), dtype=bool)
    size = min(max(round(count), 1), int(np.count_nonzero(weights)))
    if size:
        chosen[random.choice(len(weights), size, replace=False, p=weights / weights.sum())] = True
    return chosen
