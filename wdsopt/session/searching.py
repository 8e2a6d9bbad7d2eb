"""Running a search within its budget, with progress and checkpoints, and naming the fallback that it may end at."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wdsopt import deadline, interrupts
from wdsopt.search import baseline
from wdsopt.search.interventions import with_settings
from wdsopt.search.methods import steps
from wdsopt.search.prices import with_learnt_prices
from wdsopt.search.starts import PROVEN
from wdsopt.search.state import SearchState
from wdsopt.session.displays.fallback import OUT_OF_TIME
from wdsopt.session.live import LiveSession
from wdsopt.session.results import number

if TYPE_CHECKING:
    from wdsopt.search.auto.multistart import Budget
    from wdsopt.search.auto.workers import Parallelism


INTERRUPTED = "interrupted, after the last whole step"
_OPTIMIZE = ("optimize",)  # the words that a recording has before the budget
_LEEWAY = 0.5  # seconds


def nothing_done(start: SearchState, command: Sequence[str] = _OPTIMIZE) -> list[str]:
    """Return the command that makes no step, but takes its place in the history as any search does."""
    return [*command, "seed", str(start.settings.seed), "steps", "0"]


def automatic(
    session: LiveSession,
    start: SearchState,
    budget: Budget,
    parallelism: Parallelism,
    known: tuple[SearchState, str] | None = None,
    journalled: bool = True,
    command: Sequence[str] = _OPTIMIZE,
) -> tuple[SearchState, list[str], bool]:
    """Return the best state, the budget that reaches it again, and whether Ctrl-C ended the search.

    What a kill would leave in the journal is no worse than the `known` baseline.
    """
    from wdsopt.search.auto.optimizer import concluded, search, usual_width

    state, began = start, time.time()
    best = start if start.feasible else None
    width = [] if budget.width == (start.settings.width or usual_width(start)) else ["width", str(budget.width)]

    def spent() -> list[str]:
        starts = state.pool.starts - start.pool.starts
        amount = ["starts", str(starts)] if starts else ["stages", str(state.iteration - start.iteration)]
        if state is not start and state.pool.unfinished:
            amount += ["unfinished", str(state.pool.unfinished[0]), "after", str(state.pool.unfinished[1])]
        return [*command, "seed", str(state.settings.seed), *amount, *width]

    def ended(why: str) -> SearchState:
        """The pool lacks a starting point that is feasible within `tolerance` but not within the search's own."""
        end = concluded(state, why)
        worse = start.feasible and not (end.feasible and end.point.objective <= start.point.objective)
        return with_learnt_prices(end.at(start.values) if worse else end)

    interrupted = False
    session.defer_interrupts()
    try:
        with closing(search(start, budget, parallelism)) as states, interrupts.allowed():
            for state in states:
                if state.feasible and (best is None or state.point.objective < best.point.objective):
                    best = state
                    if journalled:
                        reached = baseline.no_worse(ended(INTERRUPTED), known) if known else ended(INTERRUPTED)
                        session.checkpoint(session.interrupted_at(reached), spent())
                done = state.pool.starts - start.pool.starts
                share = max((time.time() - began) / budget.seconds, done / (budget.most_starts or np.inf))
                so_far = f"best {number(best.point.objective, 7)}" if best else "no feasible design yet"
                session.frontend.progress(f"start {state.pool.starts + 1}, {so_far}", share)
    except KeyboardInterrupt:
        interrupted = True
    if interrupted:
        session.tell_finishing()
        return ended(INTERRUPTED), spent(), True
    counted = (
        (state.pool.starts - start.pool.starts, budget.most_starts),
        (state.iteration - start.iteration, budget.stages),
    )
    timed_out = budget.seconds < np.inf and all(most is None or done < most for done, most in counted)
    try:
        with deadline.until(began + budget.seconds + budget.grace):
            return ended(OUT_OF_TIME if timed_out else "the budget of starts is used up"), spent(), False
    except deadline.OutOfTime:  # there is not even time to solve the fallbacks
        replay = nothing_done(start, command) if best in (None, start) else spent()
        return replace(best or start, stopped=OUT_OF_TIME), replay, False


def fallback_of(state: SearchState, start: SearchState) -> str:
    """Return which fallback the search has ended at, or nothing if it has found a design of its own."""
    from wdsopt.search.auto.optimizer import largest_sizes

    if state.stopped == PROVEN:
        return ""
    decisions, pool = state.problem.decisions, state.pool
    cut_short = pool.starts == start.pool.starts
    priced = state.point.tally.capital[0][decisions.discrete & ~state.held].any()
    if priced and (cut_short or decisions.discrete.all()) and np.array_equal(state.values, largest_sizes(state)):
        return baseline.LARGEST_SIZES
    if np.array_equal(state.values, start.values):
        return baseline.START
    if cut_short and pool.under_way and pool.under_way is not start.pool.under_way:
        found = [design.values for design in (pool.under_way.best, *start.pool.designs) if design]
        if not (state.feasible and any(np.array_equal(state.values, values) for values in found)):
            return baseline.UNFINISHED
    return ""


def _until(moment: float, states: Iterator[SearchState]) -> Iterator[SearchState]:
    """Give up the step that is under way at this moment."""
    while True:
        with deadline.until(moment):
            state = next(states, None)
        if state is None:
            return
        yield state


def stepwise(
    session: LiveSession,
    start: SearchState,
    method: str,
    seconds: float,
    count: int | None,
    command: Sequence[str] = _OPTIMIZE,
) -> tuple[SearchState, list[str], bool]:
    """Run the steps of a method, and end at the best feasible point on the way if the last is worse."""
    state = with_settings(
        replace(start, penalties=start.penalties.without_prices()), replace(start.settings, method=method)
    )
    best = state if state.feasible else None
    ends = time.time() + seconds - max(2 * start.problem.workload.seconds - _LEEWAY, 0)  # to solve the best point again
    done = 0

    def ended(why: str) -> tuple[SearchState, list[str]]:
        if not done:
            return replace(start, stopped=why), nothing_done(start, command)
        end = state
        if best and not (state.feasible and state.point.objective <= best.point.objective):
            end, why = state.at(best.values, exchanges=()), f"{why}; this is the best feasible point on the way"
        replay = [*command, "method", method, "steps", str(done)]
        return replace(end, settings=start.settings, stopped=why), replay

    why = ""
    session.defer_interrupts()
    try:
        with interrupts.allowed():
            for after in _until(ends, steps(state, count)) if count != 0 else ():
                state, done = after, done + 1
                if state.feasible and (best is None or state.point.objective < best.point.objective):
                    best = state
                session.frontend.progress(f"iteration {state.iteration}: F = {number(state.merit)}")
                if session.checkpoint_due:
                    reached, replay = ended(INTERRUPTED)
                    session.checkpoint(session.interrupted_at(reached), replay)
    except deadline.OutOfTime:
        why = OUT_OF_TIME
    except KeyboardInterrupt:
        if not done:
            raise
        why = INTERRUPTED
        session.tell_finishing()
    return *ended(why or state.stopped or "the steps asked for are made"), why == INTERRUPTED
