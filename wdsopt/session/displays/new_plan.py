"""What a new plan from now means for the operator: what to switch at once, and what has changed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.elements import LinkKind
from wdsopt.network.units import DAY, clock
from wdsopt.problem.terms.changes import Changes
from wdsopt.search.present import Measured
from wdsopt.search.state import SearchState
from wdsopt.session.results import CommandResult, Text

_TOLD = 4  # changes


def _commands(state: SearchState) -> dict[str, bool]:
    """Return whether each link that the plan switches is on as it begins."""
    decisions, ids = state.problem.decisions, state.problem.network.links.ids
    links = [
        link
        for block in decisions.operations
        if block.kind in ("status", "triggers")
        for link in block.elements.tolist()
    ]
    on = state.point.solutions.simulation(decisions.main_loading).running(np.array(links, dtype=np.intp))[0]
    return dict(zip((ids[link] for link in links), on.tolist(), strict=True))


def _to_switch(state: SearchState) -> Iterator[str]:
    links, history = state.problem.network.links, state.problem.loadings[state.problem.decisions.main_loading].history
    for name, on in _commands(state).items():
        if history and history.links[link := links.index[name]].on != on:
            yield f"{(('stop', 'start') if links.kind[link] == LinkKind.PUMP else ('close', 'open'))[on]} {name}"


def _changes(state: SearchState, start: SearchState) -> Iterator[str]:
    """Yield each change to the hours that the last plan had, by the time of day."""
    decisions = state.problem.decisions
    plan = next((term.plan for term in state.problem.terms if isinstance(term, Changes)), start.values)
    differs = (np.abs(state.values - plan) > 1e-9) & decisions.in_force
    for k in np.flatnonzero(differs & decisions.triggered).tolist():
        yield f"{decisions.names[k]} to {decisions.variables[k].in_words(state.values[k])}"
    for series in decisions.series:
        first, every = state.problem.cases.period(series.loading).network.times.start_clock, series.table.every
        new = [state.values[k] if differs[k] else None for k in series.variables.tolist()]
        for value, alike in groupby(range(len(new)), new.__getitem__):
            if value is not None and (run := list(alike)):
                times = "-".join(clock((first + k * every) % DAY) for k in (run[0], run[-1] + 1))
                yield f"{series.name.id} {decisions.variables[series.variables[0]].in_words(value)} {times}"


def new_plan_result(
    state: SearchState, last: SearchState, start: SearchState, measured: Measured, result: CommandResult
) -> CommandResult:
    """Leave out the lines that say that the search gained nothing, or what it is for.

    The operator's lines come last, where they stay on the screen. `start` is the `last` plan, moved on to begin now.
    """
    problem, network = state.problem, state.problem.network
    loading, model = problem.loadings[problem.decisions.main_loading], problem.prepared.clock
    begins, changes = clock((loading.start + model.start) % DAY), list(_changes(state, start))
    switched = ", ".join(_to_switch(state)) if state.point.converged else ""
    order = f"At {begins}, {switched}." if switched else f"At {begins} nothing is switched."
    lines = [Text(order, "good") if state.feasible else Text(f"{order} The plan is not feasible.", "bad")]
    if last.problem.decisions.own_controls and not problem.decisions.own_controls:
        changes = []
        lines.append(Text("This plan takes the place of the model's own controls."))
    elif not problem.decisions.own_controls:
        lines.append(
            Text(f"Changed from the last plan: {listed(changes, _TOLD)}." if changes else "The last plan stands.")
        )
    if loading.start > measured.time:
        meanwhile = "the links stay as they are" if problem.decisions.series else "the last triggers act"
        lines.append(Text(f"The plan begins with the next interval; until {begins} {meanwhile}.", "note"))
    if expected := [network.nodes.ids[tank.node] for tank in network.tanks if tank.node not in measured.levels]:
        lines.append(Text(f"Not measured, and taken from the last plan: the level of {listed(expected, 3)}.", "note"))
    at = next((k for k, block in enumerate(result.blocks) if isinstance(block, Text) and block.tone == "heading"), 0)
    kept = result.blocks[:at] if problem.decisions.own_controls or not state.feasible else []
    levels = (loading.knowns.head - network.nodes.elevation) * network.units.length.factor
    plan: dict[str, Any] = {
        "start": model.words(loading.start),
        "levels": {network.nodes.ids[tank.node]: float(levels[tank.node]) for tank in network.tanks},
        "on": _commands(state) if state.point.converged else {},
        "changes": changes,
    }
    return replace(
        result,
        blocks=[*kept, result.blocks[at], *result.blocks[at + 1 + state.point.converged :], *lines],
        data=result.data | {"plan": plan},
    )
