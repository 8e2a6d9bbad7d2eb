"""How a state stands, in a few words and as JSON."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from wdsopt.network.elements import LinkKind, NodeKind
from wdsopt.network.model import Network
from wdsopt.problem.worst_cases import worst_case
from wdsopt.search.proposal import Proposal, proposal_of
from wdsopt.search.starts import NONE_FEASIBLE, PROVEN
from wdsopt.search.state import SearchState
from wdsopt.session.displays.schedule import schedules_data
from wdsopt.session.displays.triggers import triggers_data
from wdsopt.session.results import Text, counted

_DIAGNOSED = 12  # loadings
_LINKS_PROPOSED = 400_000  # links times cases, above which the move is worked out only on request
_DAYS_A_SWITCH = 4
_GRAVE = ("unsettled", "unconverged", "cut-off-demand", "absurd-head", "tank-range")


def summary(state: SearchState) -> dict[str, Any]:
    """The JSON of `optimize` and `replay`."""
    point, decisions = state.point, state.problem.decisions
    gradient = state.gradient.total.tolist() if point.converged and len(decisions) else [None] * len(decisions)
    return {
        "feasible": state.feasible,
        "converged": point.converged,
        "objective": point.objective,
        "capital_cost": point.capital_cost,
        "operating_cost": float(point.operating_cost),
        "penalty": state.penalty,
        "violation": float(point.excess.max(initial=0)),
        "terms": dict(point.parts),
        "decisions": decisions.shown(state.values),
        "built": _built(state),
        "schedules": schedules_data(state),
        "triggers": triggers_data(state),
        "gradient": dict(compress(zip(decisions.names, gradient, strict=True), decisions.in_force.tolist())),
        "iterations": state.iteration,
        "flow_solutions": state.flow_solutions,
        "stopped": why_stopped(state),
        "optimal": is_optimal(state),
        "fallback": state.fallback or None,
        "own_controls": decisions.own_controls,
        "units": state.problem.network.units.labels(),
    }


def _built(state: SearchState) -> dict[str, int]:
    """Return the year of each decision that builds something."""
    decisions, years = state.problem.decisions, state.problem.stages.years
    stage = decisions.stages_of(state.values)
    return {
        decisions.names[k]: years[stage[k]] for k in np.flatnonzero(decisions.builds(state.values) if years else [])
    }


def standing(state: SearchState) -> str:
    violated = len(state.violated)
    if not state.point.converged:
        return "no flow solution"
    if state.point.overdrawn and not violated:
        return "infeasible, an empty tank supplies"
    if state.point.outside and not violated:
        return "infeasible, a tank is outside its levels"
    if violated or state.point.unserved:
        return f"infeasible, {counted(violated, 'limit')} violated" if violated else "infeasible, demand cut off"
    if not (len(state.values) or len(state.problem.limits)):
        return "solved"
    return "limits met, but between sizes" if state.between_sizes else "feasible"


def too_slow_to_propose(state: SearchState) -> bool:
    """Whether working out the move after every command would keep the analyst waiting."""
    switches = int((state.problem.decisions.switches & ~state.held).sum())  # each is a simulation of its own
    return state.problem.workload.effort * max(_DAYS_A_SWITCH * switches, 1) > _LINKS_PROPOSED


def proposal_shown(state: SearchState) -> Proposal | None:
    """The automatic search has stages rather than a move along a line."""
    stepping = state.point.converged and len(state.problem.decisions) and state.settings.method != "auto"
    return (
        proposal_of(state)
        if stepping and not (too_slow_to_propose(state) or state.problem.decisions.own_controls)
        else None
    )


def is_local_optimum(state: SearchState) -> bool:
    proposal = proposal_shown(state) if state.stays_feasible else None
    return proposal is not None and proposal.how == "optimum"


def why_stopped(state: SearchState) -> str:
    """A proof is about the schedules, and says nothing of the own controls that are kept in their place."""
    of_schedules = state.problem.decisions.own_controls and state.stopped in (PROVEN, NONE_FEASIBLE)
    return state.stopped.replace("design", "schedule") if of_schedules else state.stopped


def is_optimal(state: SearchState) -> bool:
    """Whether the search has proved that no other values of the free decisions do better."""
    return state.stopped == PROVEN and state.feasible and not state.problem.decisions.own_controls


def optimality(state: SearchState) -> str:
    """Return what follows the word feasible."""
    if is_optimal(state):
        return ", the optimum" + " with the held decisions as they are" * bool(state.held.any())
    return ", a local optimum" * is_local_optimum(state)


def findings(state: SearchState) -> Iterator[Text]:
    """Of many cases, only those are diagnosed that failed, that have the least pressure, or that lead the list."""
    problem, point = state.problem, state.point
    leading = [problem.cases.of(k) for k in range(min(len(problem.loadings), _DIAGNOSED))]
    cases = {*(worst_case(point, each) for each in leading), *point.unsolved[:2].tolist(), *point.cut_off[:2].tolist()}
    cases.update(case for case, _ in point.outside[:2])
    if len(problem.loadings) > _DIAGNOSED and not len(problem.decisions):
        cases.add(int(point.solutions.cases[point.solutions.lowest_pressures.argmin()]))
    for case in sorted(cases):
        for finding in point.findings(case):
            if not len(problem.decisions) or finding.kind in _GRAVE:
                yield Text(f"{problem.cases.name(case)}: " * (len(problem.cases) > 1) + finding.message, "bad")


def census(network: Network) -> str:
    counts = [(len(network.nodes.of_kind(kind)), kind.name.lower()) for kind in NodeKind]
    counts += [
        (len(network.links.pipes), "pipe"),
        (len(network.links.of_kind(LinkKind.PUMP)), "pump"),
        (len(network.links.valves), "valve"),
    ]
    return ", ".join(counted(*count) for count in counts if count[0])
