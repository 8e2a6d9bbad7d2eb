"""Where each start begins, how it advances, and what the campaign keeps of it.

Local optima differ in which pipe of each loop goes small. So a start either draws every decision afresh, or
redraws a few of a good relaxed design's and relaxes again, or disturbs a good catalog design and repairs it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.model import Problem
from wdsopt.search.auto.improvement import improve, return_to_catalog
from wdsopt.search.auto.relaxation import coordinates_of, relax
from wdsopt.search.auto.rescheduling import reschedule
from wdsopt.search.auto.screening import screened
from wdsopt.search.auto.settling import settle
from wdsopt.search.campaign import Campaign, Design, Trial

_KEPT = 6
_AFRESH, _DISTURBED = 0.15, 0.5  # shares of the starts; the rest redraw a few decisions
_MANY = 100  # decisions, from which on a relaxed optimum foretells its catalog design
_SOFTEST, _STIFFNESS_RANGE = 0.002, 100  # no one stiffness suits every network, so each start draws its own
_STIFFER = 10  # when most decisions are kept, or the soft rounds would forget them
_VALVES_AS_BEST = 0.8  # the share of starts that keep the best design's check valves; the rest may find other ways
_WORTH_ABOVE, _WORTH_OF_GAP = 0.002, 1 / 3  # of the best relaxed objective, and of what its return to the catalog cost
_REDRAWN, _LEAST_REDRAWN = 0.07, 2  # of the decisions: enough to turn a loop or two
_SHIFTED, _LEAST_SHIFTED = 0.04, 3  # likewise, and few enough for the repair to succeed
_FIRST_EFFORT, _WIDER, _MOST_EFFORT = 0.8, 1.4, 3.0  # of rounds of scheduling
_SWEEPING = 0.5  # the share of the later starts
_MOST_LEFT = 8  # decisions that a start tries to do without, one by one
_UNBUILT_WEIGHT = 0.1
_SAME_DESIGN, _SAME_RELAXATION = 1e-3, 0.2  # in the relaxation's coordinates


def advance(problem: Problem, free: Bools, trial: Trial) -> Trial:
    """Carry out one stage. On/off schedules and the other decisions take turns, each with the other held."""
    switches = free & problem.decisions.switches
    if not switches.any():
        return _advance_sizes(problem, free, trial)
    after = (
        reschedule(problem, switches, trial)
        if trial.stage == "schedule"
        else _advance_sizes(problem, free & ~switches, trial)
    )
    if trial.best and trial.best.beats(after.best):
        after = replace(after, best=trial.best)
    if after.stage != "done" or not after.ahead:
        return after
    values = after.best.values if after.best and after.best is not trial.best else after.values
    return replace(
        after, stage=after.ahead[0], ahead=after.ahead[1:], values=values, rounds=0, misses=0, barred=(), prices=()
    )


def _advance_sizes(problem: Problem, free: Bools, trial: Trial) -> Trial:
    after = _stage_of_sizes(problem, free, trial)
    return _with_less_work(problem, free, after) if after.stage == "done" else after


def _stage_of_sizes(problem: Problem, free: Bools, trial: Trial) -> Trial:
    smooth = free & problem.decisions.smooth
    if trial.stage == "relax" and smooth.any():
        return relax(problem, smooth, trial)
    if problem.cases.periods and not problem.decisions.discrete[free].any():
        return settle(problem, free, trial)
    return improve(problem, free, trial) if trial.stage == "improve" else return_to_catalog(problem, free, trial)


def _with_less_work(problem: Problem, free: Bools, trial: Trial) -> Trial:
    """End a start by leaving continuous decisions as the model has them: all at once, and then the dearest in turn.

    Their cost drops to nothing there, which no gradient shows.
    """
    decisions, best, spent = problem.decisions, trial.best, trial.flow_solutions
    optional = free & decisions.free_if_left & ~decisions.discrete
    if best is None or not optional.any():
        return trial
    costs = decisions.cost(best.values)[0] * optional
    dearest = np.argsort(-costs, kind="stable")[: min(int(np.count_nonzero(costs)), _MOST_LEFT)]
    for chosen in [costs != 0] * (len(dearest) > 1) + [np.arange(len(free)) == k for k in dearest]:
        values = np.where(chosen, decisions.own, best.values)
        if np.array_equal(values, best.values):
            continue
        other = Trial("round", values, trial.seed, cases=trial.cases, margins=trial.margins)
        while other.stage != "done":
            other = _stage_of_sizes(problem, free & ~chosen, other)
        spent += other.flow_solutions
        best = other.best if other.best and other.best.beats(best) else best
    return replace(trial, best=best, flow_solutions=spent)


def plan(problem: Problem, free: Bools, values: Floats, campaign: Campaign, seed: int, number: int) -> Trial:
    """Return start `number`. Decisions that are not free keep their `values`."""
    random = np.random.default_rng([seed, number])
    if (free & problem.decisions.switches).any():
        return _plan_schedule(problem, free, values, campaign, random, number)
    return _plan_sizes(problem, free, values, campaign, random, number)


def first_schedule(problem: Problem, free: Bools, values: Floats, seed: int) -> Trial:
    """Return the start from the analyst's own point."""
    others = (free & ~problem.decisions.switches).any()
    return Trial(
        "schedule",
        values,
        seed,
        ahead=("relax", "schedule", "round") if others else (),
        sweeps=True,
        effort=_FIRST_EFFORT,
    )


def _plan_schedule(
    problem: Problem, free: Bools, values: Floats, campaign: Campaign, random: np.random.Generator, number: int
) -> Trial:
    """The longer nothing has improved, the wider are the beams."""
    switches, seed = problem.decisions.switches, int(random.integers(2**31))
    others = free & ~switches
    if not (campaign.starts or others.any()):
        return first_schedule(problem, free, values, seed)
    effort = min(_WIDER ** (number - campaign.improved_at), _MOST_EFFORT)
    parent = campaign.designs[0] if campaign.designs else None
    trial = Trial(
        "schedule", parent.values if parent else values, seed, sweeps=random.random() < _SWEEPING, effort=effort
    )
    if not others.any():
        return trial
    sized = _plan_sizes(problem, others, values, campaign, random, number)
    if sized.stage == "relax":  # the analyst's own schedule may have the water to spare that smaller sizes need
        on = values if random.random() < 0.5 else trial.values
        return replace(sized, values=np.where(switches, on, sized.values), ahead=("schedule", "round"), worth=np.inf)
    return replace(trial, values=np.where(others, sized.values, trial.values), ahead=("round", "schedule"), effort=1.0)


def _plan_sizes(
    problem: Problem, free: Bools, values: Floats, campaign: Campaign, random: np.random.Generator, number: int
) -> Trial:
    trial = _from_the_largest(problem, free, values, campaign, random)
    draw, many = random.random(), screened(problem.decisions, free)
    if many.any():  # works drawn at random among so many would be useless, so a start only ever undoes some
        free, values = free & ~many, np.where(many, 0.0, values)
        trial = replace(trial, values=np.where(many, 0.0, trial.values))
    if number == 1 or not campaign.designs or draw < _AFRESH:
        return trial if number == 1 else replace(trial, values=_redrawn(problem, free, values, random))
    parent = _one_of(campaign.designs, random)
    if draw < _AFRESH + _DISTURBED:
        shifted = disturbed(problem, free, _partly_undone(many, parent.values, random), random)
        return replace(trial, stage="round", values=shifted, origin=parent.relaxed, cases=parent.cases)
    if campaign.relaxed and random.random() < 0.5:
        parent = _one_of(campaign.relaxed, random)
    chosen = _some(free * 1.0, max(_REDRAWN * free.sum(), _LEAST_REDRAWN) * random.uniform(0.5, 1.5), random)
    redrawn = _redrawn(problem, chosen, _partly_undone(many, parent.values, random), random)
    return replace(trial, values=redrawn, stiffness=_STIFFER * trial.stiffness)


def _from_the_largest(
    problem: Problem, free: Bools, values: Floats, campaign: Campaign, random: np.random.Generator
) -> Trial:
    """Return a start from the largest sizes, with what the campaign has learnt."""
    largest = np.where(free & problem.decisions.smooth, problem.decisions.upper, values)
    best = campaign.designs[0] if campaign.designs and not campaign.designs[0].violation else None
    worth = np.inf
    if best and np.isfinite(best.relaxed) and free.sum() > _MANY:
        worth = best.relaxed + max(_WORTH_ABOVE * abs(best.relaxed), _WORTH_OF_GAP * abs(best.objective - best.relaxed))
    return Trial(
        "relax",
        largest,
        seed=int(random.integers(2**31)),
        stiffness=_SOFTEST * _STIFFNESS_RANGE ** random.random(),
        model=best.values if best and random.random() < _VALVES_AS_BEST else largest,
        worth=worth,
        cases=campaign.relaxed[0].cases if campaign.relaxed else (),
    )


def _one_of(designs: tuple[Design, ...], random: np.random.Generator) -> Design:
    return designs[min(random.geometric(0.5), len(designs)) - 1]


def _some(weights: Floats, count: float, random: np.random.Generator) -> Bools:
    chosen = np.zeros(len(weights), dtype=bool)
    size = min(max(round(count), 1), int(np.count_nonzero(weights)))
    if size:
        chosen[random.choice(len(weights), size, replace=False, p=weights / weights.sum())] = True
    return chosen


def _partly_undone(among: Bools, values: Floats, random: np.random.Generator) -> Floats:
    """Leave out one of a plan's works, or up to about half."""
    works = among & (values != 0)
    if not works.any():
        return values
    return np.where(_some(1.0 * works, (works.sum() / 2 + 1) ** random.random(), random), 0.0, values)


def _redrawn(problem: Problem, chosen: Bools, values: Floats, random: np.random.Generator) -> Floats:
    coordinates, decisions = coordinates_of(problem), problem.decisions
    drawn = coordinates.values(random.uniform(coordinates.lower, coordinates.upper))[0]
    return np.where(chosen, np.where(decisions.smooth, drawn, decisions.rounded(drawn)), values)


def disturbed(problem: Problem, free: Bools, values: Floats, random: np.random.Generator) -> Floats:
    """Shift a few sizes. Unbuilt pipes count for little: a small one laid at random would only go again."""
    weights = np.where((values == 0) & problem.decisions.smooth, _UNBUILT_WEIGHT, 1.0) * free
    chosen = _some(weights, 2 * max(_SHIFTED * free.sum(), _LEAST_SHIFTED) ** random.random(), random)
    values = values.copy()
    for choices, members in problem.decisions.families:
        members = members[chosen[members]]
        index = np.searchsorted(choices, values[members]) + random.choice([-2, -1, 1, 2], len(members))
        values[members] = choices[index.clip(0, len(choices) - 1)]
    return _redrawn(problem, chosen & ~(problem.decisions.discrete & problem.decisions.smooth), values, random)


def merged(problem: Problem, campaign: Campaign, trial: Trial) -> Campaign:
    """Return the campaign with a finished start counted and its designs among the kept."""
    relaxed = trial.relaxed.objective if trial.relaxed else trial.origin
    best = trial.best and replace(trial.best, relaxed=relaxed, cases=trial.cases)
    improved = trial.best is not None and trial.best.beats(campaign.designs[0] if campaign.designs else None, 1e-6)
    return replace(
        campaign,
        starts=campaign.starts + 1,
        improved_at=campaign.starts + 1 if improved else campaign.improved_at,
        designs=with_design(problem, campaign.designs, best),
        relaxed=with_design(problem, campaign.relaxed, trial.relaxed, _SAME_RELAXATION),
        trial=None,
    )


def with_design(
    problem: Problem, kept: tuple[Design, ...], design: Design | None, apart: float = _SAME_DESIGN
) -> tuple[Design, ...]:
    """Of designs in which no decision differs by `apart` in the relaxation's coordinates, only the best is kept."""
    if design is None or not np.isfinite(design.violation):
        return kept
    coordinates, distinct = coordinates_of(problem), list[Design]()
    for each in sorted([*kept, design], key=lambda each: (each.violation, each.objective)):
        if all(np.abs(coordinates.of(each.values) - coordinates.of(other.values)).max() > apart for other in distinct):
            distinct.append(each)
    return tuple(distinct[:_KEPT])
