"""Why each piece of work is in a design: what goes wrong without it, by a true flow solution with all else as it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.problem.decisions.candidates import Route
from wdsopt.problem.decisions.diameter import Diameter
from wdsopt.problem.point import Point
from wdsopt.search.optimum import next_values, with_value
from wdsopt.search.state import SearchState


class Failure(NamedTuple):
    """A limit's `row` with its `value` in a case; or without a row, a case that is not served at all."""

    case: int
    row: int | None = None
    value: float = np.nan


class Necessity(NamedTuple):
    """`instead` is the value that was tried: no work, or for a pipe that must be laid, one size less."""

    instead: float
    failure: Failure | None  # the worst, in the first year that has any
    dearer: float  # what the objective would rise by


def without_works(state: SearchState) -> Floats:
    """Return the design in which nothing is done, but that pipes which the model lacks and must have are laid."""
    decisions = state.problem.decisions
    values = np.where(decisions.operating | np.isnan(decisions.before), state.values, decisions.before)
    for block, span, loading in decisions.blocks:
        if isinstance(block, Diameter):
            own = decisions.own[span]
            planned = np.bincount(block.owner, np.isin(block.elements, list(state.problem.network.links.planned))) > 0
            values[span] = np.where((own > 0) & ~planned, own, state.values[span] * (decisions.lower[span] > 0))
        elif loading is not None or (isinstance(block, Route) and decisions.start[span].any()):
            values[span] = state.values[span]
    return values


def necessity_of(state: SearchState, k: int) -> Necessity | None:
    """Return None for a pipe that must be laid and has its least size."""
    decisions, value = state.problem.decisions, float(state.values[k])
    variable, instead = decisions.variables[k], float(decisions.before[k])
    if variable.name.kind == "diameter" and variable.lower > 0:
        if value <= variable.lower:
            return None
        instead = max(0.9 * value, variable.lower) if variable.choices is None else next_values(variable, value)[0]
    there = state.solve(with_value(state.values, k, instead))
    found = Necessity(instead, _first_failure(state, there), there.objective - state.point.objective)
    there.let_go()
    return found


def cost_of_waiting(state: SearchState, k: int, needed: int) -> float | None:
    """Return what the objective would rise by if a work waited for the year in which it is `needed`.

    That is infinite if a limit would then be broken, and None if the work is not early.
    """
    problem, year = state.problem, int(state.problem.decisions.year_of[k])
    stage, choices = problem.stages.begun_by(needed) - 1, problem.decisions.variables[year].choices
    if year < 0 or stage <= state.values[year] or choices is None or stage not in choices:
        return None
    there = state.solve(with_value(state.values, year, stage))
    holds = there.meets_limits(state.settings.tolerance)
    there.let_go()
    return there.objective - state.point.objective if holds else np.inf


def _first_failure(state: SearchState, there: Point) -> Failure | None:
    problem, tolerance = state.problem, state.settings.tolerance

    def order(failure: Failure) -> tuple[int, bool, bool]:
        """A plain loading says more than a fire, and a tank that runs low more than the pressures that follow."""
        loading = problem.loadings[problem.cases.loading_of(failure.case)]
        of_a_tank = failure.row is not None and problem.limits.locate(failure.row)[0].kind == "level"
        return loading.year or 0, loading.variation is not None, failure.row is not None and not of_a_tank

    cut_off = [Failure(case) for case in np.setdiff1d(there.cut_off, state.point.cut_off).tolist()]
    rows = there.broken(tolerance)
    rows = rows[
        (there.excess[rows] > state.point.excess[rows] + tolerance) & ~np.isin(rows, problem.limits.direct_rows)
    ]
    broken = list(map(Failure, there.readings.cases(rows).tolist(), rows.tolist(), there.limited[rows].tolist()))
    others = [Failure(case) for case in (*there.unsolved.tolist(), *(case for case, _ in there.overdrawn))]
    return min([*cut_off, *broken, *others], key=order, default=None)
