"""What the limits cost a schedule, and what its water is worth, by the multipliers of its relaxation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.problem.decisions.layout import LinkSchedule
from wdsopt.search.schedules.relaxation import multipliers
from wdsopt.search.schedules.rollout import Rollouts
from wdsopt.search.schedules.slots import Slots
from wdsopt.search.schedules.stations import Stations, station_numbers
from wdsopt.search.schedules.surrogate import surrogate_of
from wdsopt.search.state import SearchState


class Valuation(NamedTuple):
    """A period's schedule with its prices. `worth` is per cubic foot: a row for the start of each slot, and the end."""

    rollouts: Rollouts
    worth: Floats
    prices: Floats  # of each of the problem's limits, per unit


def valuation(state: SearchState, loading: int, periods: tuple[int, ...] = ()) -> Valuation:
    """What the analyst holds counts as free here: the prices say what holding it costs."""
    periods = Slots(state.problem, loading, periods).periods
    if (key := f"valuation {loading} of {periods}") not in state.cache:
        state.require_solution()
        rollouts, limits = Rollouts(state.problem, loading, state.values, periods), state.problem.limits
        stations = Stations(station_numbers(rollouts))
        by_volume, by_excess = multipliers(rollouts, stations, surrogate_of(rollouts, stations))
        prices, limited = np.zeros(len(limits)), rollouts.every_row >= 0
        prices[rollouts.every_row[limited]] = by_excess[limited]
        state.cache[key] = Valuation(rollouts, -by_volume / rollouts.tanks.working, prices / limits.scale)
    found: Valuation = state.cache[key]
    return found


class Running(NamedTuple):
    """What running adds in each interval of one series, from the levels that the tanks then have."""

    cost: Floats
    water: Floats  # in cubic feet, with a column for each tank
    worth: Floats  # of a cubic foot in each tank at the interval's end


def running(state: SearchState, series: LinkSchedule) -> Running:
    rollouts, worth, _ = valuation(state, series.loading, series.table.periods)
    switch = [each.name for each in rollouts.slots.switches].index(series.name)
    stride, count = series.table.every // rollouts.slots.length, len(series.variables)
    firsts = (stride * np.arange(count)).repeat(2)
    states, cost = rollouts.present_states.take(firsts), np.zeros(2 * count)
    for slots in firsts + np.arange(stride)[:, None]:
        on = rollouts.on[slots]
        on[:, switch] = np.tile([False, True], count)
        cost += rollouts.through(states, slots, on).cost
    return Running(cost[1::2] - cost[::2], states.volume[1::2] - states.volume[::2], worth[stride::stride])
