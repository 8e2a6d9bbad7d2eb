"""What the solution pool keeps of a start: a few of the best designs, none of them alike."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.problem.model import Problem
from wdsopt.search.auto.coordinates import coordinates_of
from wdsopt.search.starts import Design, Pool, Start, in_both

_KEPT, _SAME_COST = 6, 1e-7
_SAME_DESIGN, _SAME_RELAXATION = 1e-3, 0.2  # in the relaxation's coordinates


def merged(problem: Problem, pool: Pool, start: Start) -> Pool:
    """Return the pool with a finished start counted and its designs among the kept."""
    best = start.best and replace(start.best, cases=start.cases)
    improved = best is not None and best.beats(pool.designs[0] if pool.designs else None, 1e-6)
    return replace(
        pool,
        starts=pool.starts + 1,
        improved_at=pool.starts + 1 if improved else pool.improved_at,
        designs=with_design(problem, pool.designs, best),
        relaxed=with_design(problem, pool.relaxed, start.relaxed, _SAME_RELAXATION),
        never_kept=in_both(pool.never_kept, start.never_kept),
        tried_alone=pool.tried_alone + start.tried_alone,
        under_way=None,
        proof=start.proof or pool.proof,
    )


def with_design(
    problem: Problem, kept: tuple[Design, ...], design: Design | None, apart: float = _SAME_DESIGN
) -> tuple[Design, ...]:
    """Of designs in which no decision differs by `apart` in the relaxation's coordinates, only the best is kept."""
    if design is None or not np.isfinite(design.violation):
        return kept
    coordinates, distinct = coordinates_of(problem), list[Design]()

    def alike(a: Design, b: Design) -> bool:
        # Like pumps can trade places in a schedule in many ways, and a trigger that is never reached can be anywhere.
        twins = problem.decisions.switching.any() and not (a.beats(b, _SAME_COST) or b.beats(a, _SAME_COST))
        in_use = ~problem.decisions.idle(a.values)
        return bool(twins or (np.abs(coordinates.of(a.values) - coordinates.of(b.values)) * in_use).max() <= apart)

    for each in sorted([*kept, design], key=lambda each: (each.violation, each.objective)):
        if not any(alike(each, other) for other in distinct):
            distinct.append(each)
    return tuple(distinct[:_KEPT])
