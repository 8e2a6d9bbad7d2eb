"""How a design stands through time: in its periods, or in the day that is simulated where it has none."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from wdsopt.hydraulics.diagnosis import listed
from wdsopt.hydraulics.period.simulation import TankHistory, tank_histories
from wdsopt.network.units import HOUR, clock, minute
from wdsopt.search.state import SearchState
from wdsopt.session import day_check
from wdsopt.session.day_check import Day
from wdsopt.session.results import Text, counted, number, signed

_PERIODS_TOLD = 3
_CUT_OFF = 100  # a shortfall of this many times a limit's scale means that the node has no source


def _never_refilled(state: SearchState, name: str, histories: Mapping[int, TankHistory]) -> list[Text]:
    """A new tank brings its first filling for nothing, and a search will gladly live on that."""
    network, unit = state.problem.network, state.problem.network.units.length
    limited = {node for group in state.problem.limits.groups if group.kind == "refill" for node in group.elements}
    return [
        Text(
            f"In {name}, the new tank {network.nodes.ids[node]} never rises, and falls by "
            f"{number((each.heads[0] - each.heads[-1]) * unit.factor, 3)} {unit.label}; `keep refill` would limit that",
            "bad",
        )
        for node, each in histories.items()
        if node in network.nodes.planned - limited and each.heads[-1] < each.heads[0] and max(np.diff(each.heads)) <= 0
    ]


def period_lines(state: SearchState, refills: bool = True) -> list[Text]:
    """A line for each period, on how its tanks end and which run dry."""
    network, lines = state.problem.network, list[Text]()
    ids, unit = network.nodes.ids, network.units.length
    for k in state.problem.cases.periods[:_PERIODS_TOLD] if network.tanks and state.point.converged else ():
        simulation = state.point.solutions.simulation(k)
        histories, loading = tank_histories(network, simulation.steps), state.problem.loadings[k]
        name = loading.name
        gains = sorted((history.heads[-1] - history.heads[0], ids[node]) for node, history in histories.items())
        ends = listed([f"{tank} {signed(round(gain * unit.factor, 2))}" for gain, tank in gains], 3)
        if refills and histories:
            lines.append(
                Text(f"{name}: {counted(len(simulation.cases), 'step')}; refill ({unit.label}) of tank {ends}", "note")
            )
        lines += [] if refills else _never_refilled(state, name, histories)
        dry = [(history.empty, ids[node]) for node, history in histories.items()]
        if empty := [
            f"{tank} at {loading.when(round(spell.first / 60) * 60) if loading.start else minute(spell.first)}"
            for spell, tank in dry
            if spell and spell.seconds
        ]:
            lines.append(Text(f"{name} empties tank {listed(empty, 2)}; `keep level min` would forbid that", "bad"))
        if simulation.overdrawn:
            case, node = simulation.overdrawn[0]
            when = state.problem.cases.name(case)
            lines.append(Text(f"{when}: tank {ids[node]} runs dry within the step, and goes on supplying", "bad"))
    return lines


def caveat(state: SearchState, day: Day | None) -> str:
    """Return what stands right beside the word Feasible."""
    if not (day and state.feasible):
        return ""
    if day.fails:
        return " in its loadings, but NOT through the day"
    return " in its loadings" if day.unchecked else ""


def _breaks(state: SearchState, day: Day) -> list[dict[str, Any]]:
    limits = state.problem.limits
    return [
        {
            "limit": str(limits.quantity(row)._replace(loading=None)),
            "value": float(limits.bound[row] + limits.sign[row] * excess),
            "time": round(when),
        }
        for row, (excess, when) in day.broken.items()
    ]


def day_data(state: SearchState, day: Day | None) -> dict[str, Any] | None:
    if day is None:
        return None
    emptied = {state.problem.network.nodes.ids[node]: round(when) for node, when in day.emptied.items()}
    holds = None if day.unchecked else not day.fails
    return {"hours": day.duration / HOUR, "holds": holds, "emptied": emptied, "broken": _breaks(state, day)}


def day_told(state: SearchState, day: Day | None) -> list[Text]:
    if day is None:
        return []
    network, over = state.problem.network, f"Over {clock(day.duration)} of the file's own demands"
    ids, unit = network.nodes.ids, network.units.length
    remedy = f"To design for that, type `loading day hours {number(day.duration / HOUR)}` and `keep refill min 0`."
    if day.unchecked:
        return [Text(f"The tanks were not simulated: {day.unchecked}. {remedy}", "bad")]
    if not day.fails:
        verdict = "no tank empties and no limit breaks"
        if day.original_fails:
            verdict = "it fails only where the original does"
        lower = [f"{ids[node]} {number(feet * unit.factor, 3)} {unit.label}" for node, feet in day.drawn_down.items()]
        doubt = f" But tank {listed(lower, 2)} ends lower than in the original. {remedy}" if lower else ""
        return [Text(f"{over}, {verdict}.{doubt}", "bad" if lower or day.original_fails else "note")]
    return [Text(f"{over}, {', and '.join(_faults(state, day))}. {remedy}", "bad")]


def _faults(state: SearchState, day: Day) -> list[str]:
    ids, faults = state.problem.network.nodes.ids, []
    if day.unsolved_at is not None:
        faults.append(f"there is no flow solution at {minute(day.unsolved_at)}")
    if day.emptied:
        first, *others = sorted(day.emptied, key=day.emptied.__getitem__)
        later = f" ({listed([ids[node] for node in others], 3)} later)" if others else ""
        faults.append(f"tank {ids[first]} runs dry at {minute(day.emptied[first])}{later}")
    if day.broken:
        worst, (row, (excess, _)) = _breaks(state, day)[0], next(iter(day.broken.items()))
        cut_off = abs(excess) > _CUT_OFF * state.problem.limits.scale[row]
        value = "has no supply" if cut_off else f"is {number(worst['value'], 4)}"
        count = "1 limit breaks" if len(day.broken) == 1 else f"{len(day.broken):,} limits break"
        faults.append(f"{count}: {worst['limit']} {value} at {minute(worst['time'])}")
    return faults


def day_lines(state: SearchState) -> list[Text]:
    """Only what goes wrong, for a command that is about something else."""
    return [line for line in day_told(state, day_check.of(state)) if line.tone == "bad"]
