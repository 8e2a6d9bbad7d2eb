"""A sweep's starts on many cores. As in `optimize`, each is planned when a fixed earlier one ends."""

from __future__ import annotations

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from wdsopt import deadline
from wdsopt.problem.point import evaluate
from wdsopt.search.auto.optimizer import Budget, free_of
from wdsopt.search.auto.workers import Crew, Workers
from wdsopt.search.campaign import design_at
from wdsopt.search.front import legs
from wdsopt.search.front.archive import Front, member_at
from wdsopt.search.state import SearchState

_OPENING = 2  # starts under way at first: one for each end
_PATIENCE, _PATIENCE_A_DESIGN = 40, 2  # starts without a new design, after which there is none to find
_PATIENCE_IF_NONE = 12


def is_exhausted(front: Front, budget: Budget) -> bool:
    patience = _PATIENCE + _PATIENCE_A_DESIGN * len(front.members) if front.members else _PATIENCE_IF_NONE
    return front.starts - front.improved_at >= patience + budget.lag


def sweep(state: SearchState, front: Front, budget: Budget, crew: Crew) -> Generator[Front, None, None]:
    """Yield the front after each start, and again while waiting."""
    problem, free, ends = state.problem, free_of(state), time.time() + budget.seconds
    last = np.inf if budget.starts is None else front.starts + budget.starts
    front, planned = replace(front, improved_at=front.starts), front.starts  # being asked again renews the patience
    if state.feasible and not design_at(point := evaluate(legs.aims_of(problem).performance, state.values)).violation:
        front = front.joined_by([member_at(point)])
    yield front
    with closing(Workers(problem, free, ends, crew, legs.advance)) as pool:
        while front.starts < last and not is_exhausted(front, budget):
            while planned < min(front.starts + budget.window(front.starts, _OPENING), last):
                pool.submit(planned, legs.plan(problem, free, state.values, front, state.settings.seed, planned))
                planned += 1
            try:
                with deadline.until(ends):
                    deadline.check()
                    ended = pool.poll(front.starts)
            except deadline.OutOfTime:
                return
            front = legs.merged(problem, front, ended) if ended else front
            yield front
