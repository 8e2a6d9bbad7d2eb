"""Why a pump is on or off: what running costs at the tariff, against the worth of the water that it moves."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wdsopt.errors import InputError
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.problem.decisions.layout import LinkSchedule
from wdsopt.search.interventions import with_values
from wdsopt.search.schedules.prices import Running, running
from wdsopt.search.state import SearchState
from wdsopt.session.displays.schedule import tariff_at
from wdsopt.session.results import Block, Cell, CommandResult, Table, Text, headed, number, signed

_NOTICED = 0.01  # a tank is listed if it gains this share of the most that any tank does
_EVEN = 0.05  # cost and worth count as equal within this share, since the worth is no more accurate
_WORTH = "The worth is a tank's multiplier, were the pumps free to run for any share of each interval."


def explained_running(state: SearchState, variables: Sequence[int]) -> CommandResult:
    """One interval is taken apart; several are listed."""
    chosen = [each for each in state.problem.decisions.series if np.isin(each.variables, variables).any()]
    if len(chosen) > 1:
        raise InputError(f"that means {len(chosen)} schedules; name one, like {chosen[0].name}")
    intervals = np.flatnonzero(np.isin(chosen[0].variables, variables)).tolist()
    effect = running(state, chosen[0])
    return (
        _one(state, chosen[0], effect, intervals[0])
        if len(intervals) == 1
        else _several(state, chosen[0], effect, intervals)
    )


def _tariffs(state: SearchState, series: LinkSchedule) -> list[float]:
    prices: list[float] = tariff_at(state.problem, series.loading, series.table.times, series.links.tolist()).tolist()
    return prices


def _several(state: SearchState, series: LinkSchedule, effect: Running, intervals: Sequence[int]) -> CommandResult:
    prices, worth = _tariffs(state, series), (effect.water * effect.worth).sum(axis=1).tolist()
    on, cost = state.values[series.variables].tolist(), effect.cost.tolist()
    gains = [0.0 if math.isclose(a, b, rel_tol=1e-6) else a - b for a, b in zip(worth, cost, strict=True)]
    rows: list[list[Cell]] = [
        [
            state.problem.loadings[series.loading].when(series.table.times[k]),
            "on" if on[k] else "off",
            prices[k],
            cost[k],
            worth[k],
            gains[k],
        ]
        for k in intervals
    ]
    note = f"{_WORTH} `explain {state.problem.decisions.names[series.variables[intervals[0]]]}` takes one apart."
    table = Table(("from", "status", "tariff", "running costs", "water is worth", "gain"), rows, note)
    return CommandResult([Text(f"When {series.name.id} pays", "heading"), table], {"intervals": table.records()})


def _one(state: SearchState, series: LinkSchedule, effect: Running, interval: int) -> CommandResult:
    network, unit, k = state.problem.network, state.problem.network.units.volume, int(series.variables[interval])
    water, worth = effect.water[interval] * unit.factor, effect.worth[interval] / unit.factor
    cost, gain = float(effect.cost[interval]), float(water @ worth)
    begins, price, on = series.table.times[interval], _tariffs(state, series)[interval], bool(state.values[k])
    rows: list[list[Cell]] = [
        [network.nodes.ids[tank.node], float(water[j]), float(worth[j]), float(water[j] * worth[j])]
        for j, tank in enumerate(network.tanks)
        if abs(water[j]) > _NOTICED * np.abs(water).max()
    ]
    table = Table(("tank", headed("gains", unit.label), headed("worth", f"per {unit.label}"), "in all"), rows, _WORTH)
    other = with_values(state, np.where(np.arange(len(state.values)) == k, float(not on), state.values))
    change = other.point.objective - state.point.objective
    worse = other.point.excess > state.point.excess + state.settings.tolerance
    broken = [other.point.limit_name(row) for row in other.violated.tolist() if worse[row]]
    tariff = f"At a tariff of {number(price, 4)}, running" if price else "Running"
    loading = state.problem.loadings[series.loading]
    when = f"from {loading.when(begins)} to {loading.when(begins + series.table.every)}"
    blocks: list[Block] = [
        Text(f"Why {series.name.id} is {'on' if on else 'off'} {when}", "heading"),
        Text(f"{tariff} then adds {number(cost, 4)} to the cost. It moves water that is worth {number(gain, 4)}."),
        *[table] * bool(rows),
        Text(_verdict(on, cost, gain)),
        _if_switched(state, other, "off" if on else "on", broken),
    ]
    data = {"decision": state.problem.decisions.names[k], "on": on, "tariff": price, "cost": cost, "worth": gain}
    switched = {"change": change, "breaks": broken, "feasible": other.feasible}
    return CommandResult(blocks, data | {"tanks": table.records(), "switched": switched})


def _verdict(on: bool, cost: float, gain: float) -> str:
    if abs(gain - cost) <= _EVEN * abs(cost):
        return "The two are about even: it is intervals like this one that set the water's worth."
    if on == (gain > cost):
        return f"So running {'pays' if on else 'would not pay'} here."
    return f"By that alone it would be {'off' if on else 'on'}; but an interval is whole, and limits must hold."


def _if_switched(state: SearchState, other: SearchState, word: str, broken: Sequence[str]) -> Text:
    if not other.point.converged:
        return Text(f"With it {word}, and all else as it is, there is no flow solution.")
    change = other.point.objective - state.point.objective
    told = f"With it {word}, and all else as it is, the objective changes by {signed(change, 4)}"
    if other.point.unserved and not state.point.unserved:
        return Text(f"{told}, and some demand goes unserved.")
    if broken:
        return Text(f"{told}, and that breaks {listed(broken, 3)}.")
    return Text(f"{told}, and no limit breaks{': an improvement' * (change < 0)}.", "good" if change < 0 else "plain")
