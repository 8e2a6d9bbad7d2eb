"""What the analyst changes between steps. Each gives a new state, whose gradient and move follow from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.errors import InputError
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.model import Problem
from wdsopt.problem.point import evaluate
from wdsopt.search.exchange import Basis, Exchange, best_release
from wdsopt.search.least_squares import fit_of
from wdsopt.search.penalties import Penalties, first_penalties
from wdsopt.search.settings import Settings
from wdsopt.search.starts import Pool
from wdsopt.search.state import SearchState, begin
from wdsopt.search.step import exchanged


def with_problem(state: SearchState, problem: Problem, given: Floats | None = None) -> SearchState:
    """Carry the point, holds and multipliers over to an edited problem, by name; or go to the `given` point."""
    old, new = state.problem.decisions, problem.decisions
    if problem.spec.get("own_controls") and not _same_schedules(old, new):  # a schedule that is stated anew acts
        problem = problem.with_spec(own_controls=None)
        new = problem.decisions
    values, held = new.start.copy(), np.zeros(len(new), dtype=bool)
    for k, name in enumerate(new.names):
        if name in old.index and old.variables[old.index[name]].labels == new.variables[k].labels:
            values[k], held[k] = state.values[old.index[name]], state.held[old.index[name]]
    values = values if given is None else given
    values = np.clip(values, new.lower, new.upper) if state.between_sizes else new.rounded(values)
    settings = (
        state.settings
        if problem.fit or state.settings.method != "least-squares"
        else replace(state.settings, method="1973")
    )
    fresh = begin(problem, settings, values, state.point)
    same_aim = old.names == new.names and problem.spec.get("objective") == state.problem.spec.get("objective")
    return replace(
        fresh,
        held=held,
        penalties=_carried(state, fresh, same_aim),
        iteration=state.iteration,
        flow_solutions=state.flow_solutions + fresh.flow_solutions,
        trail=state.trail if same_aim else (),
        pool=Pool(state.pool.starts, state.pool.starts),
    )


def _same_schedules(old: Decisions, new: Decisions) -> bool:
    def stated(decisions: Decisions) -> list[tuple[str, float, float]]:
        return list(compress(zip(decisions.names, decisions.lower, decisions.upper, strict=True), decisions.operating))

    return stated(old) == stated(new)


def with_own_controls(state: SearchState) -> SearchState:
    """Let the model's own controls run the scheduled links. The schedules keep their values, and do not act."""
    if state.problem.decisions.own_controls:
        return state
    if not state.problem.decisions.operations:
        raise InputError(
            "there is no schedule and there are no triggers, so the model's own controls are in force already"
        )
    return _restated(state, state.problem.under_own_controls)


def with_schedules(state: SearchState, variables: Sequence[int] | None = None) -> SearchState:
    """Put the schedules in force again; if some `variables` are meant, only if one of those is scheduled."""
    decisions = state.problem.decisions
    if not decisions.own_controls or (variables is not None and not decisions.operating[list(variables)].any()):
        return state
    if "schedules" not in state.cache:
        state.cache["schedules"] = _restated(state, state.problem.with_spec(own_controls=None))
    scheduled: SearchState = state.cache["schedules"]
    return scheduled


def _restated(state: SearchState, problem: Problem) -> SearchState:
    """Solve the same values in a problem with the same decisions and limits."""
    point = evaluate(problem, state.values, newton=state.settings.flow(problem.network.units))
    return state.edited(point=point, penalties=state.penalties.without_prices(), exchanges=())


def _carried(state: SearchState, fresh: SearchState, same_aim: bool) -> Penalties:
    """A new objective has another scale, so multipliers that were never touched start anew."""
    old, new = state.penalties, fresh.penalties
    if not (len(old.multipliers) and len(new.multipliers)):
        return new
    source = fresh.problem.limits.rows_in(state.problem.limits)
    kept = (source >= 0) & (same_aim | (old.multipliers != old.first)[source])
    columns = (old if same_aim else old.without_prices()).of(source)
    return Penalties(
        **{
            name: np.where(kept, column, 0.0 if getattr(new, name) is None else getattr(new, name))
            for name, column in vars(columns).items()
            if column is not None
        }
    )


def with_settings(state: SearchState, settings: Settings, restart_penalties: bool = False) -> SearchState:
    old, units = state.settings, state.problem.network.units
    after = state.edited(settings=settings, at_sizes=state.at_sizes and settings.sizes == old.sizes)
    if settings.method == "least-squares":
        fit_of(state)
    if settings.flow(units) != old.flow(units):
        after = replace(after, point=after.solve(state.values))
    if restart_penalties:
        after = replace(after, penalties=first_penalties(after.point, settings))
    if settings.limits != old.limits:
        after = replace(after, penalties=replace(after.penalties, shifts=np.zeros(len(state.problem.limits))))
    discrete = state.problem.decisions.discrete & after.rounds
    kept = [e for e in state.exchanges if (e.by_hand or settings.limits == "exchange") and not discrete[e.variable]]
    return replace(after, exchanges=tuple(kept))


def with_values(state: SearchState, values: Floats) -> SearchState:
    """A point of the analyst's own ends the exchanges, whose limits it no longer sits on."""
    if np.array_equal(values, state.values):
        return state.edited()
    return state.edited(exchanges=(), trail=(*state.trail, state.visit)).at(values)


def with_multipliers(state: SearchState, rows: Sequence[int], value: float) -> SearchState:
    """The analyst takes the limits over, so the prices that `optimize` learnt are set aside."""
    multipliers = state.penalties.multipliers.copy()
    multipliers[list(rows)] = value
    return state.edited(penalties=replace(state.penalties.without_prices(), multipliers=multipliers))


def with_held(state: SearchState, variables: Sequence[int], hold: bool) -> SearchState:
    state = with_schedules(state, variables)
    held = state.held.copy()
    held[list(variables)] = hold
    return state.edited(held=held, exchanges=tuple(e for e in state.exchanges if e.variable not in variables))


def with_exchange(state: SearchState, row: int, variable: int | None) -> SearchState:
    """Fix a limit at its bound and release a decision, the most telling one if none is named."""
    state.require_solution()
    decisions, limits = state.problem.decisions, state.problem.limits
    others, limit = tuple(e for e in state.exchanges if e.row != row), limits.name(row)
    free = state.releasable
    variable = best_release(state.point, others, row, free) if variable is None else variable
    if variable is None:
        raise InputError(f"no free continuous decision has the room to bring {limit} to its bound")
    name = decisions.names[variable]
    if state.held[variable] or variable in [exchange.variable for exchange in others]:
        raise InputError(f"{name} is {'held' if state.held[variable] else 'released already'}; `free {name}` first")
    if not free[variable]:
        raise InputError(
            f"{name} takes only listed values, so it cannot follow a limit; `set sizes at-end` frees a size"
        )
    exchanges = (*others, Exchange(row, variable, by_hand=True))
    if not Basis(state.point, exchanges).solvable:
        apart = " apart from the limits fixed already" if others else ""
        raise InputError(f"the flow problem would have no solution: {name} cannot move {limit}{apart}")
    after = exchanged(state.edited(trail=(*state.trail, state.visit)), exchanges)
    if after is None:
        low, high = decisions.lower[variable], decisions.upper[variable]
        raise InputError(f"no value of {name} between {low:g} and {high:g} brings {limit} to {limits.bound[row]:g}")
    return after
