"""A randomized drop heuristic, for a limit on the number of sizes.

No single move lowers that number, unless a size has only one pipe. So whole sizes are dropped, the cheapest first: each
of its pipes takes the next size that is still in use. The local search then mends the design within those.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.decision_limits import pipe_layout, pipe_sizes
from wdsopt.problem.model import Problem
from wdsopt.search.exact.choices import Choices

_NOISE = 1.0  # the deviation of the logarithm of a factor on each cost, so that starts keep different sizes


def with_fewer_sizes(problem: Problem, free: Bools, values: Floats, random: np.random.Generator) -> Floats:
    network, decisions = problem.network, problem.decisions
    if not decisions.rules.sizes:
        return values
    owner = pipe_layout(network, decisions).owner
    pipes = np.flatnonzero((owner >= 0) & free[owner])
    options = Choices(decisions, np.isin(np.arange(len(free)), owner[pipes]), values).points
    offered = np.array([pipe_sizes(network, decisions, each).laid for each in options])

    def without(size: float, others: Floats, laid: Floats) -> Floats:
        changed = values.copy()
        for pipe in pipes[laid[pipes] == size].tolist():
            k, sizes = int(owner[pipe]), offered[:, pipe]
            # A larger size before a smaller, the nearest first, and of a rehabilitation the nearest option.
            ranked = np.lexsort((np.abs(options[:, k] - values[k]), np.abs(sizes - size), sizes < size))
            changed[k] = next((options[j, k] for j in ranked if sizes[j] in others), values[k])
        return changed

    for _ in range(len(np.unique(offered))):
        laid = pipe_sizes(network, decisions, values).laid
        if len(used := np.unique(laid[laid > 0])) <= decisions.rules.sizes:
            break
        trials = [
            trial for size in used if (trial := without(size, used[used != size], laid)).tobytes() != values.tobytes()
        ]
        extra = np.abs([decisions.cost(trial)[0].sum() - decisions.cost(values)[0].sum() for trial in trials])
        values = trials[int(np.argmin(extra * random.lognormal(0, _NOISE, len(trials))))] if trials else values
    return values
