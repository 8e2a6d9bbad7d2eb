"""The automatic search as steps of the live state: one stage at a time, or whole starts on many cores.

Results are taken in order, and each start is planned when a fixed earlier one ends, at most `width` before it.
So that many can run at once, and the outcome depends on the width, but on neither the workers nor their speed.
"""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Bools, Floats
from wdsopt.problem.model import Problem
from wdsopt.search.auto.starts import advance, first_schedule, merged, plan, with_design
from wdsopt.search.auto.workers import Crew, Workers
from wdsopt.search.auto.working_set import watches
from wdsopt.search.campaign import Campaign, Design, Trial, design_at
from wdsopt.search.directions import Memory
from wdsopt.search.state import SearchState
from wdsopt.search.step import FEASIBLE

WIDTH, _WIDTH_OF_SCHEDULES = 8, 3  # a schedule is improved in many small steps, each of which needs the one before
_OPENING, _OPENING_IF_LONG = 3, 2  # starts under way at first; fewer where each is long
_SIZES_UP = 0, 1
_ROUNDING = 1e-3  # more than another accuracy or machine changes an objective or a scaled excess
_GRACE_SHARE, _GRACE_SECONDS = 0.05, 0.5
_LEAST_PATIENCE, _MOST_PATIENCE, _STARTS_A_BIT = 30, 600, 4
# On the small public problems, the longest lull before a record was 45 starts in 200 runs.
_SMALL, _PATIENCE_IF_SMALL, _STARTS_A_BIT_IF_SMALL = 100, 50, 0.25
_STAGES = {
    "schedule": "searched the schedule",
    "relax": "relaxed the sizes",
    "round": "returned to the catalog",
    "settle": "moved the continuous decisions",
    "improve": "tried a set of moves",
}


@dataclass(frozen=True)
class Budget:
    """`stages` ends the search within its first start or with it; it is what a run cut short there records."""

    seconds: float = np.inf
    starts: int | None = None
    stages: int | None = None
    width: int = WIDTH

    @property
    def most_starts(self) -> int | None:
        return self.starts if self.stages is None else 1

    def window(self, done: int, opening: int) -> int:
        """Return how many starts may be under way. That grows gradually, so that early ones can build on a result."""
        return min(max(opening, opening * self.width // WIDTH) + done, self.width)

    @property
    def lag(self) -> int:
        """The further starts that a wide search must wait, since so many were planned before its last gain."""
        return max(self.width - WIDTH, 0)

    @property
    def grace(self) -> float:
        """The seconds past the budget in which to end at the best design."""
        return _GRACE_SHARE * self.seconds + _GRACE_SECONDS


_COUNTED = Budget(starts=1)  # of a single stage


def free_of(state: SearchState) -> Bools:
    decisions = state.problem.decisions
    return ~state.held & (decisions.lower < decisions.upper)


def _schedules(state: SearchState) -> bool:
    return bool((free_of(state) & state.problem.decisions.switches).any())


def usual_width(state: SearchState) -> int:
    """Return the width of a search whose recording names none."""
    return _WIDTH_OF_SCHEDULES if _schedules(state) else WIDTH


def _patience(state: SearchState, budget: Budget) -> float:
    """Return the lull, in starts, that ends the search. The more ways there are to choose, the longer it must be.

    A count of starts may be a recording's, and must then be made in full; so only a search by the clock ends sooner.
    """
    free = free_of(state)
    bits = float(sum(np.log2(len(sizes)) * free[members].sum() for sizes, members in state.problem.decisions.families))
    patience = min(max(_LEAST_PATIENCE, _STARTS_A_BIT * bits), _MOST_PATIENCE)
    if budget.starts is not None or watches(state.problem):
        return patience + budget.lag
    sooner = _PATIENCE_IF_SMALL + _STARTS_A_BIT_IF_SMALL * bits + _STARTS_A_BIT * max(bits - _SMALL, 0)
    return min(patience, sooner) + budget.lag


def _agrees(state: SearchState, design: Design | None) -> bool:
    """Whether a design has the values that the analyst holds."""
    fixed = ~free_of(state)
    return design is not None and np.array_equal(design.values[fixed], state.values[fixed])


def start_from(problem: Problem, free: Bools, values: Floats, seed: int, relaxing: bool) -> Trial:
    """Return the start from a point that the analyst has chosen."""
    if (free & problem.decisions.switches).any():
        return first_schedule(problem, free, values, seed)
    if problem.decisions.series:
        return Trial("round" if problem.decisions.discrete[free].any() else "settle", values)
    return Trial("relax" if relaxing else "round", values)


def _outdated(state: SearchState) -> bool:
    """Whether the designs kept are from a release that judged or priced them wrongly. The present one shows it."""
    kept, now = (*state.campaign.designs, state.campaign.trial and state.campaign.trial.best), design_at(state.point)
    return any(
        now.violation > _ROUNDING or not np.isclose(each.objective, now.objective, rtol=_ROUNDING)
        for each in kept
        if each and not each.violation and np.array_equal(each.values, state.values)
    )


def _resumed(state: SearchState) -> tuple[Campaign, Trial]:
    """Return the campaign and its next trial, made to agree with what the analyst has held or moved since."""
    campaign = Campaign(state.campaign.starts) if _outdated(state) else state.campaign
    problem = state.problem
    free = free_of(state)
    values = state.values
    agrees = partial(_agrees, state)
    designs, trial = tuple(filter(agrees, campaign.designs)), campaign.trial
    known = [each.values for each in (*designs, trial and trial.best, trial) if isinstance(each, Design | Trial)]
    if len(designs) < len(campaign.designs) or not any(np.array_equal(each, values) for each in known):
        campaign = replace(campaign, improved_at=campaign.starts)
        # A period is dear to relax, and moves from a design that holds have something to show at once.
        at_once = problem.cases.periods and state.feasible and problem.decisions.discrete[free].any()
        relaxing = (trial is None or trial.stage == "relax") and not at_once
        trial = start_from(problem, free, values, state.settings.seed, relaxing)
        if not state.between_sizes:
            designs = with_design(problem, designs, design_at(state.point))
    elif trial and trial.best and not agrees(trial.best):
        trial = Trial("round", values)
    campaign = replace(campaign, designs=designs, relaxed=tuple(filter(agrees, campaign.relaxed)))
    return campaign, trial or plan(problem, free, values, campaign, state.settings.seed, campaign.starts)


def _stepped(
    state: SearchState, campaign: Campaign, trial: Trial, spent: int, last_step: str, budget: Budget = _COUNTED
) -> SearchState:
    """A start under way shows its own point; a finished one leaves the best design so far."""
    campaign = merged(state.problem, campaign, trial) if trial.stage == "done" else replace(campaign, trial=trial)
    values = campaign.designs[0].values if campaign.designs and campaign.trial is None else trial.values
    after = state.stepped(
        values, last_step, campaign=campaign, flow_solutions=state.flow_solutions + spent, exchanges=(), memory=Memory()
    )
    if campaign.trial is not None:
        return after
    if state.problem.feasibility_only and after.feasible:
        return replace(after, stopped=FEASIBLE)
    waited = campaign.starts - campaign.improved_at
    ended = waited >= _patience(state, budget)
    return replace(after, stopped=f"no better design in the last {waited} starts") if ended else after


def _advanced(state: SearchState, campaign: Campaign, trial: Trial) -> SearchState:
    after = advance(state.problem, free_of(state), trial)
    ending = "; it is finished" if after.stage == "done" else ""
    done = f"start {campaign.starts + 1}: {_STAGES[trial.stage]}{ending}"
    return _stepped(state, campaign, after, after.flow_solutions - trial.flow_solutions, done)


def next_stage(state: SearchState) -> SearchState:
    return _advanced(state, *_resumed(state))


def _time_to_conclude(state: SearchState) -> float:
    """The best design and its gradient are still to be solved, and the stand-ins too if none is feasible yet."""
    known = (*state.campaign.designs, state.campaign.trial and state.campaign.trial.best)
    sized = (state.problem.decisions.discrete & state.problem.decisions.smooth).any()
    stand_ins = 0 if any(design and not design.violation for design in known) else len(_SIZES_UP) + 2 if sized else 1
    return (2 + stand_ins) * state.problem.workload.seconds


def search(state: SearchState, budget: Budget, crew: Crew) -> Generator[SearchState, None, None]:
    """Yield the state after each stage of the first start and after each later start, and again while waiting."""
    ends = time.time() + budget.seconds
    free = free_of(state)
    first = state.campaign.starts
    last = np.inf if budget.most_starts is None else first + budget.most_starts
    campaign, trial = _resumed(state)
    campaign = replace(campaign, improved_at=first)  # being asked again renews the patience
    state, origin, stages = replace(state, stopped=""), state.values, 0
    planned, opening = first + 1, _OPENING_IF_LONG if watches(state.problem) or _schedules(state) else _OPENING

    def submit(known: Campaign) -> None:
        nonlocal planned
        while planned < min(known.starts + budget.window(known.starts, opening), last):
            pool.submit(planned, plan(state.problem, free, origin, known, state.settings.seed, planned))
            planned += 1

    with closing(Workers(state.problem, free, ends, crew, advance)) as pool:
        submit(campaign)
        while not state.stopped and campaign.starts < last and stages != budget.stages:
            number = campaign.starts
            try:
                with deadline.until(ends - max(_time_to_conclude(state) - budget.grace, 0)):
                    deadline.check()
                    if number == first:
                        state, stages = _advanced(state, campaign, trial), stages + 1
                    elif ended := pool.poll(number):
                        done = f"start {number + 1} is finished"
                        state = _stepped(state, campaign, ended, ended.flow_solutions, done, budget)
            except deadline.OutOfTime:
                return
            campaign, trial = state.campaign, state.campaign.trial or trial
            submit(campaign)
            yield state


def largest_sizes(state: SearchState) -> Floats:
    """Return the design of last resort: every size that is free at its largest."""
    decisions = state.problem.decisions
    return np.where(free_of(state) & decisions.discrete, decisions.upper, state.values)


def _stand_ins(state: SearchState) -> Iterator[Floats]:
    """Yield the designs to fall back on: the nearest sizes, then larger ones."""
    decisions, free = state.problem.decisions, free_of(state)
    yield np.where(free, decisions.rounded(state.values), state.values)
    for steps in _SIZES_UP if watches(state.problem) else ():  # where a start is long, and so often cut short
        values = state.values.copy()
        for choices, members in decisions.families:
            members = members[(free & decisions.smooth)[members]]
            values[members] = choices[np.minimum(choices.searchsorted(values[members]) + steps, len(choices) - 1)]
        yield values
    yield largest_sizes(state)


def concluded(state: SearchState, why: str) -> SearchState:
    """End at the best design known. If the first start had none yet, the best of the stand-ins will do."""
    campaign = state.campaign
    designs = with_design(state.problem, campaign.designs, campaign.trial.best if campaign.trial else None)
    designs = tuple(design for design in designs if _agrees(state, design))
    if not designs or (campaign.trial and designs[0].violation):
        for values in _stand_ins(state):
            point = state.point if np.array_equal(values, state.values) else state.solve(values)
            designs = with_design(state.problem, designs, design_at(point))
    values = designs[0].values if designs else state.values
    return state.at(values, campaign=replace(campaign, designs=designs), stopped=state.stopped or why, last_step="")
