"""Optimization-based rounding: from relaxed sizes back to the catalog.

The nearest sizes would break limits or waste money. So the subproblem of the local search, built at the relaxed
point, chooses which pipes go to another size than their nearest.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wdsopt.arrays import Bools
from wdsopt.problem.model import Problem
from wdsopt.search.auto.fewer_sizes import with_fewer_sizes
from wdsopt.search.auto.local_search import RADIUS, candidates_are_slow, moves_allowed
from wdsopt.search.auto.predictor import Excluded, Predictor
from wdsopt.search.auto.trust_region import with_best_continuous
from wdsopt.search.starts import Start

_MOVED = 0.3  # the largest share of the discrete decisions that do not go to their nearest size


@dataclass(frozen=True, eq=False)
class Rounding:
    name: ClassVar[str] = "rounding"
    did: ClassVar[str] = "returned to the catalog"

    passed_over: float = 0.0  # the share of the screened pipes that it does without

    def step(self, problem: Problem, free: Bools, start: Start) -> Start:
        predictor = Predictor(
            problem, free, start, excluded=Excluded((), self.passed_over, candidates_are_slow(problem))
        )
        values = np.where(predictor.free, problem.decisions.rounded(start.values), start.values)
        if (values != start.values).any() and (relaxed := predictor.solve(start.values)).converged:
            subproblem, _ = predictor.subproblem(relaxed, predictor.discrete, RADIUS)
            values = subproblem.solve(moves_allowed(predictor, _MOVED), predictor.random)
        values = with_fewer_sizes(problem, predictor.discrete, values, predictor.random)
        design = predictor.judged(with_best_continuous(predictor, predictor.solve(values)))
        return predictor.updated_start().finished(values=design.values, best=design)
