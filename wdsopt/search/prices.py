"""The prices of the limits: what each, one unit tighter, would add to the objective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.gradient import reduced_gradient, row_gradients
from wdsopt.search.state import SearchState

PRESENT = "the present penalties and exchanges"
SKETCHED = "the schedule's linear program"
_PROGRAM, _RELAXATION = "the last linear program", "the continuous relaxation"
_BALANCE = "the balance of the continuous decisions"
_NEGLIGIBLE = 1e-4  # of the dearest limit's worth
_TIGHT = 1e-4  # of a limit's scale
_MOST_CORRECTED = 200  # limits
_LOYALTY, _LOYALTY_IF_SLACK = 1e-6, 1e-2  # to the prices as they were found, against a balanced gradient


def limit_prices(state: SearchState) -> tuple[Floats, str]:
    """Return the price of each limit, and where the prices are from."""
    if (periods := state.problem.decisions.switched) and state.feasible:
        from wdsopt.search.schedules.prices import valuation  # SciPy's optimizers are slow to import

        return np.sum([valuation(state, k).prices for k in periods], axis=0), SKETCHED
    found = _of_the_campaign(state)
    if state.guarded and state.penalties.learnt is not None:
        source = _BALANCE if _inside(state).any() else found[1] if found else "the last `optimize`"
        return state.penalties.learnt, source
    return found or (state.prices, PRESENT)


def _of_the_campaign(state: SearchState) -> tuple[Floats, str] | None:
    campaign = state.campaign
    for design in (*campaign.designs[:1], campaign.trial and campaign.trial.best):
        if design and design.multipliers is not None and np.array_equal(design.values, state.values):
            return design.multipliers, _PROGRAM
    relaxed = [each for each in campaign.relaxed if not each.violation]
    if state.problem.cases.periods and state.feasible:  # its rounds are cut short of the limits, and its starts long
        under_way = campaign.trial.relaxed if campaign.trial else None
        relaxed = [*campaign.relaxed, under_way] if under_way else list(campaign.relaxed)
    if relaxed and relaxed[0].multipliers is not None:
        return relaxed[0].multipliers, _RELAXATION
    return None


def binding(state: SearchState) -> tuple[list[tuple[int, float]], str]:
    """Return the limits that cost something, the dearest first, each with its price; and where the prices are from."""
    prices, source = limit_prices(state)
    return dearest(state, prices), source


def dearest(state: SearchState, prices: Floats) -> list[tuple[int, float]]:
    worth = prices * state.problem.limits.scale
    rows = np.flatnonzero(worth > _NEGLIGIBLE * worth.max(initial=0))
    return [(row, float(prices[row])) for row in rows[np.argsort(-worth[rows], kind="stable")].tolist()]


def with_learnt_prices(state: SearchState) -> SearchState:
    """Carry what `optimize` has learnt of the limits into the state at which it ends."""
    if not state.feasible:
        return replace(state, penalties=state.penalties.without_prices())
    prices, source = _of_the_campaign(state) or (np.zeros(len(state.problem.limits)), "")
    if source != _PROGRAM and not state.problem.decisions.switched:
        prices = _balanced(state, prices)
    return replace(state, penalties=state.penalties.with_prices(prices, state.point.excess))


def _inside(state: SearchState) -> Bools:
    """Return the continuous decisions that are free to move either way."""
    decisions, values = state.problem.decisions, state.values
    return np.asarray(state.movable & ~decisions.discrete & (values > decisions.lower) & (values < decisions.upper))


def _balanced(state: SearchState, prices: Floats) -> Floats:
    """Return the prices that leave this design's continuous decisions no gradient.

    A limit that they could reach has a price only if they have. One that they cannot keeps the relaxation's.
    """
    point, decisions, limits, inside = state.point, state.problem.decisions, state.problem.limits, _inside(state)
    slack = -point.excess / limits.scale
    rows = np.flatnonzero((prices > 0) | (slack < _TIGHT))
    rows = rows[np.argsort(slack[rows], kind="stable")[:_MOST_CORRECTED]]
    if not (inside.any() and rows.size):
        return prices
    from scipy.optimize import lsq_linear

    ranges, scale, tight = (decisions.upper - decisions.lower)[inside], limits.scale[rows], slack[rows] < _TIGHT
    slopes = row_gradients(point, point.readings, rows)[:, inside] * ranges * (limits.sign[rows] / scale)[:, None]
    prices = prices.copy()
    prices[rows[~tight & (np.abs(slopes).sum(axis=1) > slack[rows])]] = 0
    loyalty = np.diag(np.where(tight, _LOYALTY, _LOYALTY_IF_SLACK)) * (np.abs(slopes).max() or 1)
    wanted = np.append(-reduced_gradient(point, prices).total[inside] * ranges, np.zeros(len(rows)))
    change = lsq_linear(np.vstack([slopes.T, loyalty]), wanted, (-prices[rows] * scale, np.inf), "bvls").x
    prices[rows] = np.maximum(prices[rows] + change / scale, 0)
    return prices
