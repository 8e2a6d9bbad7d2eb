"""Commands of flow analysis: solution, sensitivity, simulation and fire flow."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from wdsopt.errors import InputError
from wdsopt.hydraulics import sensitivity as sensitivities
from wdsopt.hydraulics.diagnosis import diagnose
from wdsopt.hydraulics.fire_flow import fire_flow
from wdsopt.hydraulics.quantities import KINDS, RESULTS, kind_named, locate, value_of
from wdsopt.hydraulics.simulation import Simulation
from wdsopt.hydraulics.simulation import simulate as run_simulation
from wdsopt.hydraulics.solver import FlowSolver
from wdsopt.hydraulics.state import FlowSolution
from wdsopt.network.elements import NodeKind
from wdsopt.network.names import Name, is_name, parse_name
from wdsopt.network.numbers import parse_number, parse_time
from wdsopt.network.selection import select
from wdsopt.network.units import clock
from wdsopt.problem.design import designed_network
from wdsopt.problem.loadings import loading_index
from wdsopt.search.state import SearchState
from wdsopt.session.commands.common import loading_option, row_limit, shortened
from wdsopt.session.live import Session
from wdsopt.session.registry import command
from wdsopt.session.results import Block, Cell, Result, Table, Text, counted, headed, number
from wdsopt.session.simulated import simulation_result
from wdsopt.session.tables import TABLES, element_columns, sorted_by
from wdsopt.session.values import solved_loading
from wdsopt.session.words import Arguments


@command(
    "solve [@LOADING] [trace] [RESULT=VALUE ... for KNOWN ...]",
    "solve",
    "solve @peak trace",
    "solve head(20)@average=141 for diameter(1)",
    completes="<@loading> trace for <quantity> all",
)
def solve(session: Session, arguments: Arguments) -> Result:
    """Give the flow solution of every loading, or solve for other unknowns.

    Each head, pressure, demand, supply or flow that is given needs one known to be solved for: a diameter,
    roughness, resistance, head, demand, setting or speed. The state does not change. `trace` lists the
    largest residual at each iteration; `set newton paper` selects the paper's own iteration.
    """
    state, trace, most = session.state, arguments.flag("trace"), row_limit(session, arguments)
    problem, name = state.problem, loading_option(arguments)
    at = next((k for k, word in enumerate(arguments.words) if word.lower() == "for"), len(arguments.words))
    sought, arguments.words = [parse_name(word) for word in arguments.words[at + 1 :]], arguments.words[:at]
    given = [(parse_name(text), parse_number(value, text)) for text, value in (arguments.pairs() if arguments else [])]
    named = {each.loading for each in [*sought, *(each for each, _ in given)]} | {name}
    if len(named - {None}) > 1:
        raise InputError("a flow problem is of one loading")
    name = next(iter(named - {None}), None)
    loadings = [loading_index(problem.loadings, name)] if name else range(len(problem.loadings))

    began, solutions = time.perf_counter(), list(state.point.solutions)
    for k in loadings if trace or given or sought else ():
        knowns = sensitivities.with_unknowns(problem.network, solutions[k].knowns, given, sought)
        solutions[k] = problem.solver.solve(knowns, None, state.settings.flow(problem.network.units, trace))
    seconds = {"read": session.seconds[0], "solve": session.seconds[1] + time.perf_counter() - began}
    solved = replace(state, point=replace(state.point, solutions=solutions))
    blocks: list[Block] = []
    reports = [_report(solved, k, sought, blocks, most and max((most - 4) // (2 * len(loadings)), 3)) for k in loadings]
    converged = all(solutions[k].converged for k in loadings)
    data = {"converged": converged, "units": problem.network.units.labels(), "seconds": seconds, "loadings": reports}
    return Result(blocks, data, converged)


def _report(
    state: SearchState, loading: int, sought: list[Name], blocks: list[Block], most: int | None
) -> dict[str, Any]:
    network, name, solution = (
        state.problem.network,
        state.problem.loadings[loading].name,
        state.point.solutions[loading],
    )
    findings, unit = diagnose(state.problem.solver, solution), network.units.flow
    residuals = [residual * unit.factor for residual in solution.residuals]
    report: dict[str, Any] = {
        "name": name,
        "converged": solution.converged,
        "iterations": solution.iterations,
        "nodes": {},
        "links": {},
    }
    report |= {"findings": [finding._asdict() for finding in findings]} | (
        {"residuals": residuals} if residuals else {}
    )
    outcome = "solved" if solution.converged else "not solved"
    blocks.append(Text(f"Loading {name}: {outcome} in {counted(solution.iterations, 'iteration')}", "heading"))
    if residuals:
        blocks.append(residual_table(solution, state))
    if solution.converged:
        for key, elements, kinds in (
            ("nodes", network.nodes, ("head", "pressure", "demand")),
            ("links", network.links, ("flow", "velocity", "headloss", "status")),
        ):
            rows = zip(*element_columns(state, loading, kinds), strict=True)
            report[key] = {
                each: dict(zip(kinds, row, strict=True)) for each, row in zip(elements.ids, rows, strict=True)
            }
        also = [each._replace(kind="diameter") for each in sought if each.kind == "resistance"]
        report["unknowns"] = {
            str(each._replace(loading=None)): value_of(network, solution, each) for each in sought + also
        }
        for each in sought + also:
            kind, element = locate(network, each)
            blocks.append(
                Text(
                    f"{each} = {number(value_of(network, solution, each))} {kind.unit(network, element).label}", "good"
                )
            )
        if not (sought or residuals):
            blocks += [_extremes(state, loading, table, most) for table in ("nodes", "links")]
    blocks += [Text(finding.message, "bad") for finding in findings]
    return report


def residual_table(solution: FlowSolution, state: SearchState) -> Table:
    unit, first = state.problem.network.units.flow, solution.iterations + 1 - len(solution.residuals)
    rows = [[k, residual * unit.factor] for k, residual in enumerate(solution.residuals, first)]
    return Table(("iteration", headed("largest |G|", unit.label)), rows)


def _extremes(state: SearchState, loading: int, name: str, most: int | None) -> Table:
    table = TABLES[name](state, [loading])
    if most is None or len(table.rows) <= most:
        return table
    column, which = ("pressure", "lowest pressures") if name == "nodes" else ("velocity", "highest velocities")
    known = state.point.solutions[loading].knowns.head_known if name == "nodes" else [False] * len(table.rows)
    rows = [row for row, source in zip(table.rows, known, strict=True) if not source]
    rows = list(sorted_by(replace(table, rows=rows), column, descending=name == "links").rows)
    return Table(table.columns, rows[:most], f"the {most} {which} of {len(table.rows):,}: `show {name}` or `solve all`")


@command(
    "sensitivity QUANTITY [to KIND | to QUANTITY] [top N | all]",
    "sensitivity head(20)@peak",
    "sensitivity head(20)@peak to demand",
    "sensitivity diameter(1)@peak to flow",
    completes="<quantity> to head pressure flow velocity demand diameter roughness top all",
)
def sensitivity(session: Session, arguments: Arguments) -> Result:
    """Rank what affects a result, or what a known affects.

    Name a head, pressure, flow or supply to see what it is sensitive to; name a diameter, roughness, demand,
    source head, setting or speed to see what it moves. Either is one solution with the factorized Jacobian.
    Causes are ranked by the effect of a 1% change, so that different kinds can be compared.
    """
    state, most, loading_name = session.state, row_limit(session, arguments), loading_option(arguments)
    words = [
        word
        for word in arguments.remaining("a quantity")
        if word.removeprefix("--").lower() not in ("of", "to", "wrt", "on")
    ]
    if not 1 <= len(words) <= 2:
        raise arguments.mistake("name one quantity, and at most one more or a kind")
    network, name, other = state.problem.network, parse_name(words[0]), words[1] if len(words) > 1 else ""
    partner = parse_name(other) if is_name(other) else None
    loading = solved_loading(state, name.loading or (partner and partner.loading) or loading_name)
    solution, jacobian, at = (
        state.point.solutions[loading],
        state.point.jacobians[loading],
        state.problem.loadings[loading].name,
    )
    forward = sensitivities.is_known(network, solution.knowns, name)
    possible = RESULTS if forward else sensitivities.KNOWN_KINDS
    kinds = (
        [kind_named(partner.kind if partner else other, possible)]
        if other
        else ["head", "flow"]
        if forward
        else possible
    )
    rows: list[tuple[str, float, str, float]] = []
    own_kind, own = locate(network, name)
    own_unit = own_kind.unit(network, own).label
    for kind, elements, derivatives in (sensitivities.effects if forward else sensitivities.causes)(
        network, solution, jacobian, name, kinds
    ):
        ids = KINDS[kind].elements(network).ids
        size = value_of(network, solution, name) if forward else KINDS[kind].read(network, solution, elements)[0]
        effect, found = derivatives * size / 100, []
        for k in np.argsort(-np.abs(derivatives if forward else effect), kind="stable").tolist():
            unit = KINDS[kind].unit(network, elements[k]).label
            over, under = (unit, own_unit) if forward else (own_unit, unit)
            found.append(
                (
                    str(Name(kind, ids[elements[k]])),
                    float(derivatives[k]),
                    f"{over} per {under or 'unit'}",
                    float(effect[k]),
                )
            )
        rows += found
    if partner and not (rows := [row for row in rows if row[0] == str(Name(kinds[0], partner.id))]):
        locate(network, partner)
        raise InputError(f"of {name} and {partner}, one must be a result and the other a known")
    if not forward:
        rows.sort(key=lambda row: -abs(row[3]))
    table, subject = Table(("quantity", "derivative", "unit", "effect of 1%"), rows), name._replace(loading=at)
    shown = shortened(table, most)
    if forward and len(kinds) > 1 and most:
        shown = replace(
            shown,
            rows=[row for kind in kinds for row in [r for r in rows if r[0].startswith(kind)][: most // len(kinds)]],
        )
    heading = Text(f"What {subject} affects" if forward else f"What affects {subject}", "heading")
    return Result(
        [heading, shown],
        {"of" if not forward else "to": str(subject), "sensitivities": {row[0]: row[1] for row in rows}},
    )


def simulation_of(session: Session, duration: int | None = None) -> Simulation:
    """Simulate the present design; without a duration, the last simulation of it will do."""
    state = session.state
    if duration is None and session.simulation and session.simulation[0].point is state.point:
        return session.simulation[1]
    problem = state.problem
    solver = FlowSolver(designed_network(state.point)) if len(problem.decisions) else problem.solver
    end = problem.network.times.duration if duration is None else duration
    settings = replace(state.settings, newton="gradient").flow(problem.network.units)
    record = run_simulation(
        solver, end, settings, lambda now: session.front.progress(f"{clock(now)} of {clock(end)}", now / (end or 1))
    )
    session.simulation = state, record
    return record


@command("simulate [hours H]", "simulate hours 24", completes="hours")
def simulate(session: Session, arguments: Arguments) -> Result:
    """Run the present design over time, with its patterns, controls and rules.

    It reports the tanks' levels, the pumps' energy and cost, and the worst pressures with when and where.
    Without `hours` the period is the file's own. `plot tanks` draws the levels.
    """
    hours = arguments.option("hours") or arguments.optional()
    arguments.done()
    duration = session.state.problem.network.times.duration if hours is None else parse_time(hours, "hours")
    return simulation_result(simulation_of(session, duration), duration, session.front.height)


@command(
    "fireflow [ID ...] [pressure P] [@LOADING] [top N | all]",
    "fireflow 13 20 pressure 55 @average",
    completes="<id> pressure <@loading> top all",
    aliases=("fire",),
)
def fireflow(session: Session, arguments: Arguments) -> Result:
    """Give the flow that each junction can supply at a required pressure, on top of its own demand.

    The pressure is 20 psi unless given. `at hydrant` asks it of that node alone; `available` also asks it of
    every junction with a demand that has it before the fire, and the limiting node is the first to lose it.
    """
    state, most = session.state, row_limit(session, arguments)
    network, units = state.problem.network, state.problem.network.units
    base = state.point.solutions[solved_loading(state, loading_option(arguments))]
    pressure = arguments.number("pressure")
    pressure = (
        20 / replace(units, pressure_label="psi").pressure.factor * units.pressure.factor
        if pressure is None
        else pressure
    )
    junctions = np.flatnonzero((network.nodes.kind == NodeKind.JUNCTION) & ~base.knowns.head_known)
    nodes = select(network, network.nodes, arguments.remaining() or ["all"], junctions, "junction")
    required = network.nodes.elevation + pressure / units.pressure.factor
    watched = junctions[((base.knowns.demand > 0) & (base.head > required) & ~base.cut_off)[junctions]]
    rows: list[list[Cell]] = []
    for done, node in enumerate(nodes.tolist()):
        session.front.progress(f"node {done + 1:,} of {len(nodes):,}", done / len(nodes))
        found = fire_flow(state.problem.solver, base, node, required, watched)
        static = (
            None
            if base.cut_off[node]
            else float(base.head[node] - network.nodes.elevation[node]) * units.pressure.factor
        )
        flows = found.at_hydrant * units.flow.factor, found.available * units.flow.factor
        rows.append([network.nodes.ids[node], static, *flows, network.nodes.ids[found.limiting]])
    columns = ("node", headed("pressure", units.pressure.label), "at hydrant", "available", "limiting node")
    table = sorted_by(Table(columns, rows), "available", descending=False)
    heading = Text(
        f"Fire flow ({units.flow.label}) at {number(pressure, 4)} {units.pressure.label}, the least first", "heading"
    )
    data = {"pressure": pressure, "units": units.labels(), "nodes": {row.pop("node"): row for row in table.records()}}
    return Result([heading, shortened(table, most)], data)
