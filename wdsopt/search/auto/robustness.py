"""A plan must not owe its feasibility to the details of one simulation, which a search would find and exploit.

One is the length of the steps (`fine_steps.py`). Another is when a tank counts as full. Where a full tank is being
drawn on, its inlet chatters: it opens and shuts every few seconds. EPANET 2.2 leaves it shut once a step begins a hair
below the top, while 2.3 goes on for thousands of steps, in each of which rounding to whole seconds can add some water.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools
from wdsopt.hydraulics.period.state import Steps
from wdsopt.hydraulics.period.tanks import Tanks
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.problem.point import Point, evaluate
from wdsopt.search.auto.evaluator import Evaluator
from wdsopt.search.auto.fine_steps import NEARLY_OF_A_TANK, allowances, at_fine_steps
from wdsopt.search.margin import at_demand
from wdsopt.search.schedules.rollout import Ranked, Rollouts, violation_of
from wdsopt.search.starts import MET, Design

_CHECKED = 10  # schedules
_MORE_STEPS = 3  # times the most that a rollout may usually take
_A_HAIR, _OF_THE_ALLOWANCES = 1e-4, 0.02  # of the demand; and what it may break limits by, of those at fine steps
_GAINED = 0.003  # of a tank's working volume: what rounding may add in the whole period


def best_confirmed(work: Evaluator, periods: Sequence[Rollouts], found: list[Ranked], best: Design) -> Design:
    """Return the first of some schedules that holds as a design, or else `best`.

    Any feasible schedule is better than none, even one that holds in one version of EPANET only.
    """
    for (missed, violation, _), on in found[:_CHECKED]:
        infeasible = missed or violation
        in_both = infeasible or best.violation or holds_at_exact_tops(periods, on)
        if infeasible or (in_both and all(_holds_at_fine_steps(each, on) for each in periods)):
            work.loosen()
            design = work.judged(work.solve(periods[0].values_with(on)), best)
            if infeasible or not best.beats(design):
                return best if best.beats(design) else design
    return best


def _holds_at_fine_steps(rollouts: Rollouts, on: Bools) -> bool:
    """The evaluator makes this check too, but only once every other period is feasible as well."""
    if (problem := at_fine_steps(rollouts.problem)) is None:
        return True
    fine = Rollouts(problem, rollouts.loading, rollouts.values, rollouts.slots.periods)
    allowed = np.append(allowances(problem) / problem.limits.scale, NEARLY_OF_A_TANK)[fine.every_row]
    return not violation_of(fine.periods(on[None]).excess.max(axis=1) - allowed).any()


def holds_at_exact_tops(periods: Sequence[Rollouts], on: Bools) -> bool:
    """Return whether a schedule keeps its limits where tanks close as in EPANET 2.3, and with no water from nowhere."""
    return all(_holds_at_exact_tops(each, on) for each in periods)


def _holds_at_exact_tops(rollouts: Rollouts, on: Bools) -> bool:
    exact = Rollouts(rollouts.problem, rollouts.loading, rollouts.values, rollouts.slots.periods)
    simulator = exact.simulator
    simulator.settings, simulator.most_steps = (
        replace(simulator.settings, exact_tops=True),
        _MORE_STEPS * simulator.most_steps,
    )
    if exact.periods(on[None]).violation.any():
        return False
    batches = simulator.advance(exact.first(), timetable=exact.whole_commands(on[None]))
    return not _gains_water(batches, exact.tanks)


def _gains_water(batches: Iterable[Steps], tanks: Tanks) -> bool:
    gained = sum((steps.after - steps.before - steps.inflow * steps.length[:, None]).sum(axis=0) for steps in batches)
    return bool(np.any(gained > _GAINED * tanks.working))


def triggers_hold_nearby(point: Point) -> bool:
    """Return whether trigger levels hold at exact tops, and with a hair more and less demand.

    Where a tank just reaches a level, a difference as small as that between two solvers gains or loses a whole run.
    """
    problem, exact = point.problem, NewtonSettings(exact_tops=True)
    allowed = _OF_THE_ALLOWANCES * allowances(problem) + MET * problem.limits.scale
    for factor in (1 + _A_HAIR, 1 - _A_HAIR):
        there = evaluate(at_demand(problem, factor, problem.cases.periods), point.values, newton=exact)
        if there.violation(allowed) or any(
            _gains_water(each.steps, each.steps.tanks) for each in there.solutions.simulations()
        ):
            return False
    return True
