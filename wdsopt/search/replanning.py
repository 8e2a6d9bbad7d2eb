"""A new plan from now, as in model predictive control: the same problem, over the hours ahead.

Each period begins at the present levels, with the spells and starts that are spent. The search begins at the last
plan, and each change from that has a price. The forecast will be wrong, so each tank keeps as much above its least
level as the error in demand could take from it before the next plan.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.errors import InputError
from wdsopt.network.units import HOUR, clock
from wdsopt.problem import history
from wdsopt.problem.clock import MINUTE
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.loadings import Loading
from wdsopt.problem.model import Problem
from wdsopt.problem.outages import times_out
from wdsopt.problem.periods import extra_window
from wdsopt.problem.spec import Entry, key_form
from wdsopt.search.interventions import with_problem
from wdsopt.search.present import Measured, Present, carried_on, present_of, time_in_plan
from wdsopt.search.state import SearchState

_JUST_PAST = 5 * MINUTE  # so long after an interval has begun, the plan still begins with that
_UNTIL_THE_NEXT = HOUR
_SAVING = 2e-3  # of the last plan's cost of operation: what a change must save, unless that is given


class Request(NamedTuple):
    """`outages` has a range of times for each link's ID, or `none`."""

    measured: Measured
    duration: int
    error: float  # of the forecast, as a share of the demand
    saving: float | None
    outages: Mapping[str, str]


def require_a_plan(problem: Problem) -> Loading:
    """Return the period that the last plan is for."""
    if not problem.decisions.operations:
        raise InputError(
            "there is no plan to renew; `vary status of all every 1:00` or `vary triggers of all` gives one"
        )
    for each in (each for each in problem.loadings if each.from_the_day):
        raise InputError(
            f"loading {each.name} is at a time of the model's own day, which a plan from now leaves; `remove` it"
        )
    for name in (name for name in Entry(problem.spec, "").mapping("bounds") if name.endswith("]")):
        raise InputError(f"the bounds of {name} are of hours that a new plan moves; `hold` moves with it")
    return problem.loadings[problem.decisions.main_loading]


def interval_of(problem: Problem) -> int:
    """Return the seconds between the times at which a plan can begin."""
    usual = problem.cases.period(problem.decisions.main_loading).network.times.report_step
    return math.lcm(*(each.table.every for each in problem.decisions.series)) if problem.decisions.series else usual


def replanned(state: SearchState, request: Request) -> SearchState:
    """Return the last plan, moved on to begin now. It waits for the next interval, if one is under way."""
    problem, last = state.problem, require_a_plan(state.problem)
    state.require_solution()
    now, interval = present_of(state.point, request.measured), interval_of(problem)
    late = (now.time - last.start) % interval
    now = replace(now, time=now.time - late) if late <= _JUST_PAST else carried_on(state.point, now, interval - late)

    spare = _spare(state, request.error)
    loadings = [
        _from_now(problem, each, now, request, spare) if each.period else each.entry for each in problem.loadings
    ]
    terms = Entry(problem.spec, "").items("objective") or [{"term": "capital"}]
    terms = [each for each in terms if Entry(each, "").text("term") != "changes"]
    moved = problem.with_spec(loadings=loadings, objective=terms, start=None, own_controls=None)

    source, planned = _earlier_variables(problem.decisions, moved.decisions, now.time - last.start)
    values = moved.decisions.rounded(state.values[source])
    saving = _SAVING * abs(state.point.operating_cost) if request.saving is None else request.saving
    if (
        saving
        and not problem.decisions.own_controls
        and (plan := dict(_plan(moved.decisions, state.values[source], planned)))
    ):
        moved = moved.with_spec(objective=[*terms, {"term": "changes", "weight": f"{saving:.4g}", "plan": plan}])
    return replace(with_problem(state, moved, values), held=state.held[source] & planned)


def _spare(state: SearchState, error: float) -> dict[str, str]:
    """A tank's quickest fall in the last plan tells how fast its customers can draw on it.

    One that triggers watch needs none, since they answer to its true level.
    """
    watched = {each.tank for each in state.problem.decisions.triggers}
    network, steps = state.problem.network, state.point.solutions.simulation(state.problem.decisions.main_loading).steps
    fall = (-steps.inflow / steps.tanks.levels_and_areas(steps.before)[1]).max(axis=0, initial=0)
    spare = error * _UNTIL_THE_NEXT * fall * network.units.length.factor
    return {
        network.nodes.ids[node]: f"{each:.3f}"
        for node, each in zip(steps.tanks.node.tolist(), spare, strict=True)
        if each and node not in watched
    }


def _from_now(
    problem: Problem, loading: Loading, now: Present, request: Request, spare: Mapping[str, str]
) -> dict[str, Any]:
    """Return a period's entry for the hours ahead."""
    network, model, stated = problem.network, problem.prepared.clock, Entry(loading.entry, "a loading")
    nodes, links, units = network.nodes.ids, network.links.ids, network.units
    entry = {key_form(key): value for key, value in stated.data.items() if key_form(key) not in history.KEYS}
    entry |= {"hours": f"{request.duration / HOUR:g}", "start": model.words(now.time), "spare": dict(spare)}
    entry["levels"] = {nodes[node]: f"{level * units.length.factor:.10g}" for node, level in now.levels.items()}
    entry["heads"] = {name: head for name, head in stated.mapping("heads").items() if name not in entry["levels"]}
    for key, on in (("running", True), ("resting", False)):
        entry[key] = {links[link]: clock(past.seconds) for link, past in now.links.items() if past.on == on}
    entry["started"] = {links[link]: str(past.starts) for link, past in now.links.items() if past.starts}
    limited = {int(node) for group in problem.limits.groups if group.kind == "drawn" for node in group.elements}
    entry["drawn"] = {
        nodes[node]: f"{volume * units.volume.factor:.8g}" for node, volume in now.drawn.items() if node in limited
    }

    outages = {name: times_out(str(text), model, loading.start) for name, text in stated.mapping("outage").items()}
    for name, text in request.outages.items():
        network.links.find(name)
        outages[name] = (0, 0) if text.lower() == "none" else times_out(text, model, request.measured.time)
    entry["outage"] = {
        name: " to ".join(map(model.words, times)) for name, times in outages.items() if times[1] > now.time
    }
    if loading.period and (window := extra_window(stated, loading.period.network, loading.duration)):
        begins, ends = max(window[0] + loading.start - now.time, 0), window[1] + loading.start - now.time
        ahead = begins < min(ends, request.duration)  # an extra demand keeps its time, until that has passed
        entry |= {"from": clock(begins), "to": clock(ends)}
        entry = {key: value for key, value in entry.items() if ahead or key not in ("extra", "from", "to")}
    return {key: value for key, value in entry.items() if value != {}}


def _earlier_variables(old: Decisions, new: Decisions, elapsed: int) -> tuple[Ints, Bools]:
    """Return the variable of the last plan that each takes its value from, and whether that plan reached so far."""
    source, planned = np.array([old.index.get(name, 0) for name in new.names]), np.ones(len(new), dtype=bool)
    for before, after in zip(old.series, new.series, strict=True):
        ends = [elapsed + time + after.table.every for time in after.table.times]
        source[after.variables] = before.variables[
            [(time_in_plan(end, before.table.duration) - 1) // before.table.every for end in ends]
        ]
        planned[after.variables] = np.array(ends) <= before.table.duration
    return source, planned


def _plan(decisions: Decisions, values: Floats, planned: Bools) -> Iterator[tuple[str, str]]:
    """Yield the names and values of a plan. Intervals that are alike share a name."""
    for k in np.flatnonzero(decisions.triggered).tolist():
        yield decisions.names[k], f"{values[k]:.10g}"
    for series in decisions.series:
        labels, every, first = decisions.variables[series.variables[0]].labels, series.table.every, 0
        for value, alike in groupby(values[series.variables[planned[series.variables]]].tolist()):
            last = first + len(list(alike))
            yield (
                series.during(f"{clock(first * every)}-{clock(last * every)}"),
                labels[round(value)] if labels else repr(value),
            )
            first = last
