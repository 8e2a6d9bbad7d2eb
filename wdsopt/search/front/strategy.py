"""The recipe of `sweep`: which methods a start runs, and where on the front.

    the cheap end     the least cost as `optimize` finds it, Pareto local search, evolution
    the dear end      the best performance, a weighted sum, evolution
    within a budget   the epsilon-constraint method, a weighted sum, evolution
    along the front   Pareto local search or a weighted sum, evolution

Local optima differ in which pipes are mains and which source feeds where. The first three kinds of start find new ones,
and evolution spreads their best parts along the front. It and the weighted sum solve thousands of designs. Where that
costs too much, Pareto local search takes their place, and the epsilon-constraint method goes on to the catalog itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.model import Problem
from wdsopt.problem.population import effort_of
from wdsopt.search.auto import pool
from wdsopt.search.auto.perturbation import a_few, redrawn
from wdsopt.search.auto.relaxation import Relaxation
from wdsopt.search.auto.strategy import first_start, later_start
from wdsopt.search.front.archive import FrontMethod, FrontStart
from wdsopt.search.front.epsilon_constraint import EpsilonConstraint
from wdsopt.search.front.evolution import Evolution
from wdsopt.search.front.objectives import Objective, with_objective
from wdsopt.search.front.pareto import Front
from wdsopt.search.front.pareto_local_search import ParetoLocalSearch
from wdsopt.search.front.weighted_sum import WeightedSum
from wdsopt.search.starts import Design, Pool, Start

_FIRST_BUDGETS = 0.09, 0.25, 0.01, 0.5  # after the two ends: shares of the way from the least cost to the greatest
# The kinds of start, in turn; and where designs are too slow to solve for evolution
_TURNS = "budget", "along", "budget", "along", "dear", "along", "budget", "along", "budget", "cheap"
_TURNS_IF_SLOW = tuple(turn for search in ("budget", "cheap", "dear") for turn in (*["along"] * 6, search))
_GOLDEN = (5**0.5 - 1) / 2  # steps of this share spread any run of starts evenly along the front
_OTHER_WEIGHT = 2  # the most by which a weight differs from the front's slope, as a factor
_STRETCH = 1 / 6  # of the front's length, on which one start works
_PARENTS_NEAR, _PARENTS_FAR = 300, 100  # from that stretch, and from anywhere
_LINKS_A_GENERATION, _MOST_LINKS = 80_000, 2_000_000  # summed over its designs; and over one design for each decision
_LEAST_PENALTY, _PENALTY_RANGE, _STIFFER = 0.002, 100, 10  # of a relaxation, as in the recipe of `optimize`


def plan(problem: Problem, free: Bools, values: Floats, seed: int, front: Front, number: int) -> FrontStart:
    """Return start `number`, counted from 0. Decisions that are not free keep their `values`."""
    random, decisions = np.random.default_rng([seed, number]), problem.decisions
    start = FrontStart((), values, int(random.integers(2**31)), front.staircase)
    children = _generation_size(problem, free)
    polish = WeightedSum(2 * children) if children else ParetoLocalSearch()
    only_sizes = bool((decisions.discrete & decisions.smooth)[free].all() and not decisions.operations)
    objective: Objective = "smooth performance" if number < 2 or random.random() < 0.5 else "performance"

    def search_from(begin: Floats, perturbed: bool) -> Start:
        if children and only_sizes:  # the weighted sum leads back to the catalog, so the relaxation is enough
            begin, penalty = _redrawn(problem, free, begin, random) if perturbed else (begin, Relaxation.penalty)
            return Start((Relaxation(penalty),), begin, start.seed)
        if perturbed:
            return later_start(problem, free, begin, start.seed, Pool(2, designs=(Design(begin, 0.0, 0.0),)), 2)
        return replace(first_start(problem, free, begin, start.seed, Relaxation()), seed=start.seed)

    def at(position: float, *methods: FrontMethod, stretch: float = _STRETCH) -> FrontStart:
        return _on_a_stretch(replace(start, methods=methods), front, position, stretch, children, random)

    opening = number < 2 or not (front.starts and front.members)
    turns = _TURNS if children else _TURNS_IF_SLOW
    turn = ("cheap", "dear")[number % 2] if opening else turns[number % len(turns)]
    if not opening and number < 2 + len(_FIRST_BUDGETS):
        least, greatest = front.costs[0], decisions.cost(decisions.upper)[0].sum()
        budget = least + _FIRST_BUDGETS[number - 2] * abs(greatest - least)
        search = search_from(front.members[0].values, False)
        return at(0.5, EpsilonConstraint("performance", search, budget), polish, stretch=1.01)
    if turn == "cheap":
        stated = with_objective(problem, "cost"), free, values, seed
        search = later_start(*stated, front.cheapest, number) if number else first_start(*stated, Relaxation())
        return at(0, EpsilonConstraint("cost", search), ParetoLocalSearch(1))
    if turn == "dear":
        largest = np.where(free & decisions.smooth & (decisions.cost(decisions.upper)[0] > 0), decisions.upper, values)
        begin = largest if opening else front.members[-1].values
        return at(1, EpsilonConstraint(objective, search_from(begin, number > 1)), polish)

    position, positions = (number + seed / 2) * _GOLDEN % 1, front.staircase.positions
    below = front.members[max(int(positions.searchsorted(position)) - 1, 0)]
    budget = float(np.interp(position, positions, front.costs)) if len(positions) > 1 else below.cost * (1 + position)
    start = replace(start, values=below.values, slope=front.staircase.slope(budget))
    if (free & (~decisions.discrete | decisions.switching)).any():  # which no other method moves
        return at(position, EpsilonConstraint("performance", search_from(below.values, False), budget), polish)
    if turn == "budget":
        return at(position, EpsilonConstraint(objective, search_from(below.values, True), budget), polish)
    if children and random.random() < 0.5:  # another weight leads some way along the front
        start = replace(start, slope=start.slope * _OTHER_WEIGHT ** random.uniform(-1, 1))
        return at(position, polish)
    return at(position, ParetoLocalSearch(int(random.integers(-1, 2))))


def _generation_size(problem: Problem, free: Bools) -> int:
    """Return how many designs to solve at a time: from a third to eight for each decision, or 0 if that is too dear."""
    moving = free & problem.decisions.discrete & ~problem.decisions.switching
    count, effort = int(moving.sum()), effort_of(with_objective(problem, "performance"), moving)
    return min(max(_LINKS_A_GENERATION // effort, count // 3, 8), 8 * count) if count * effort <= _MOST_LINKS else 0


def _redrawn(problem: Problem, free: Bools, values: Floats, random: np.random.Generator) -> tuple[Floats, float]:
    """Draw all sizes anew, or a few. Return them with a first penalty, which must not forget those that are kept."""
    penalty = _LEAST_PENALTY * _PENALTY_RANGE ** random.random()
    if random.random() < 0.5:
        return redrawn(problem, free, values, random), penalty
    return redrawn(problem, a_few(free, random), values, random), _STIFFER * penalty


def _on_a_stretch(
    start: FrontStart, front: Front, position: float, stretch: float, children: int, random: np.random.Generator
) -> FrontStart:
    """Give a start its parents from the front, and end it with their evolution."""
    costs = [-np.inf, np.inf]
    if front.members:
        positions, ends = front.staircase.positions, (position - stretch / 2, position + stretch / 2)
        drawn = np.concatenate([np.linspace(*ends, _PARENTS_NEAR), random.random(_PARENTS_FAR), [0, 1]])
        rows = np.unique(positions.searchsorted(drawn).clip(max=len(positions) - 1))
        start = replace(start, parents=tuple(front.members[k] for k in rows))
        costs = np.interp(ends, positions, front.costs, *costs).tolist()
    return replace(start, methods=(*start.methods, Evolution(children, *costs))) if children else start


def merged(problem: Problem, front: Front, start: FrontStart) -> Front:
    """Return the front with a finished start counted and its designs among the kept."""
    after, cost = front.joined_by(start.found), with_objective(problem, "cost")
    return replace(
        after,
        starts=front.starts + 1,
        improved_at=front.improved_at if after is front else front.starts + 1,
        flow_solutions=front.flow_solutions + start.flow_solutions,
        cheapest=pool.merged(cost, front.cheapest, start.cheapest) if start.cheapest else front.cheapest,
    )
