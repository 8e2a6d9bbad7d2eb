"""The last stage of a start that has a period and only continuous decisions, such as a valve's timed settings.

Each step is a linear program in a trust region. In a period a step is dear, so each is a stage of its own, and what it
gains is kept if the time runs out. Valves that feed one zone would swing about their best and hold back the others,
so each decision has a reach of its own, which shrinks when it turns back and grows while it goes on.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.model import Problem
from wdsopt.search.auto.improvement import FIRST_RADIUS, SETTLING_STEPS, Work
from wdsopt.search.campaign import Trial, design_at

_TURNED, _GOING_ON, _FAILED = 0.3, 2.0, 0.25  # factors on the reach
_LEAST_MOVE, _LEAST_GAIN = 1e-5, 1e-5  # shares of a decision's range, and of the objective


def settle(problem: Problem, free: Bools, trial: Trial) -> Trial:
    work = Work(problem, free, trial)
    first = np.full(len(free), FIRST_RADIUS)
    reach = first if trial.reach is None else trial.reach
    point, prices, going = work.solve(trial.values), None, False
    if point.converged and free.any():
        program, working = work.program(point, np.zeros_like(free), (), np.abs(reach)[free])
        values, prices = program.solve(0, np.random.default_rng(trial.seed)), working.summed(program.prices())
        move = work.shares(values - point.values)
        if going := (length := float(np.abs(move).max())) > _LEAST_MOVE:
            there = work.reached(point, values, length)
            gains = design_at(there).beats(design_at(point))
            going = not gains or design_at(there).beats(design_at(point), _LEAST_GAIN)
            last = np.copysign(reach, move) if trial.reach is None else reach
            point, reach = there if gains else point, _next_reach(last, move, gains)
    design = replace(work.judged(point, trial.best), multipliers=prices)
    if work.margins != trial.margins:  # fine steps have moved the limits
        going, reach = True, first
    going = going and trial.rounds < SETTLING_STEPS and not (problem.feasibility_only and not design.violation)
    return replace(
        trial,
        stage="settle" if going else "done",
        values=point.values,
        best=trial.best if trial.best and trial.best.beats(design) else design,
        margins=work.margins,
        reach=reach if going else None,
        rounds=trial.rounds + 1,
        flow_solutions=trial.flow_solutions + work.flow_solutions,
    )


def _next_reach(reach: Floats, move: Floats, gained: bool) -> Floats:
    """Its sign is that of the last move."""
    size, turned = np.abs(reach), move * reach < 0
    if gained:
        size = np.minimum(size * np.where(turned, _TURNED, _GOING_ON), FIRST_RADIUS)
    else:
        size = _FAILED * np.minimum(size, np.abs(move).max())
    return np.asarray(np.copysign(size, np.where(move, move, reach)))
