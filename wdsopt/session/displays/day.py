"""How a design stands through time: in its periods, or in the day that is simulated where it has none."""

from __future__ import annotations

from typing import Any

from wdsopt.hydraulics.diagnosis import listed
from wdsopt.hydraulics.period.simulation import tank_stories
from wdsopt.network.units import HOUR, clock, minute
from wdsopt.search.state import SearchState
from wdsopt.session import day_check
from wdsopt.session.day_check import Day
from wdsopt.session.results import Text, counted, number, signed

_PERIODS_TOLD = 3


def period_lines(state: SearchState) -> list[Text]:
    """A line for each period, on how its tanks end and which run dry."""
    network, lines = state.problem.network, list[Text]()
    ids, unit = network.nodes.ids, network.units.length
    for k in state.problem.cases.periods[:_PERIODS_TOLD] if network.tanks and state.point.converged else ():
        run = state.point.solutions.run(k)
        stories, name = tank_stories(network, run.chain.steps), state.problem.loadings[k].name
        gains = sorted((story.heads[-1] - story.heads[0], ids[node]) for node, story in stories.items())
        ends = listed([f"{tank} {signed(round(gain * unit.factor, 2))}" for gain, tank in gains], 3)
        lines.append(Text(f"{name}: {counted(len(run.cases), 'step')}; refill ({unit.label}) of tank {ends}", "note"))
        dry = [(story.empty, ids[node]) for node, story in stories.items()]
        if empty := [f"{tank} at {minute(spell.first)}" for spell, tank in dry if spell and spell.seconds]:
            lines.append(Text(f"{name}: tank {listed(empty, 2)} is empty; `keep level min` would forbid that", "bad"))
        if run.overdrawn:
            case, node = run.overdrawn[0]
            when = state.problem.cases.name(case)
            lines.append(Text(f"{when}: tank {ids[node]} runs dry within the step, and goes on supplying", "bad"))
    return lines


def caveat(state: SearchState, day: Day | None) -> str:
    """Return what stands right beside the word Feasible."""
    if not (day and state.feasible):
        return ""
    return " in its loadings, but NOT through the day" * day.fails + " in its loadings" * bool(day.unchecked)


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
        verdict = (
            "it fails only where the original does" if day.original_fails else "no tank empties and no limit breaks"
        )
        lower = [f"{ids[node]} {number(feet * unit.factor, 3)} {unit.label}" for node, feet in day.drawn_down.items()]
        doubt = f" But tank {listed(lower, 2)} ends lower than in the original. {remedy}" if lower else ""
        return [Text(f"{over}, {verdict}.{doubt}", "bad" if lower or day.original_fails else "note")]
    faults = [f"there is no flow solution at {minute(day.unsolved_at)}"] if day.unsolved_at is not None else []
    if emptied := [f"{ids[node]} at {minute(when)}" for node, when in sorted(day.emptied.items(), key=lambda e: e[1])]:
        faults.append(f"tank {listed(emptied, 2)} runs dry")
    if breaks := _breaks(state, day):
        worst, count = breaks[0], len(breaks)
        cut_off = abs(day.broken[next(iter(day.broken))][0]) > 100 * state.problem.limits.scale[next(iter(day.broken))]
        value = "has no supply" if cut_off else f"is {number(worst['value'], 4)}"
        faults.append(
            f"{counted(count, 'limit')} break{'s' * (count == 1)}: {worst['limit']} {value} at {minute(worst['time'])}"
        )
    return [Text(f"{over}, {', and '.join(faults)}. {remedy}", "bad")]


def day_lines(state: SearchState) -> list[Text]:
    """Only what goes wrong, for a command that is about something else."""
    return [line for line in day_told(state, day_check.of(state)) if line.tone == "bad"]
