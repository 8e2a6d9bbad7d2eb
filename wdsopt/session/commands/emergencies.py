"""Commands that ask what a fire or the loss of a pipe would do."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.errors import InputError
from wdsopt.formats.sheets.grids import csv_text
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.fire_flow import fire_flows
from wdsopt.network.elements import NodeKind, Status
from wdsopt.network.selection import select
from wdsopt.network.units import Units
from wdsopt.search.state import SearchState
from wdsopt.session.commands.common import loading_option, row_limit
from wdsopt.session.displays.criticality import Criticality, criticality_of, criticality_result, criticality_table
from wdsopt.session.displays.tables import element_columns, shortened, sorted_by
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.results import Cell, CommandResult, Table, Text, counted, headed, number
from wdsopt.session.values import solved_case
from wdsopt.session.words import Arguments
from wdsopt.text import write_atomically


def _usual_pressure(units: Units) -> float:
    """Return 20 psi, which most codes ask for in a fire or an outage, in these units."""
    return 20 / replace(units, pressure_label="psi").pressure.factor * units.pressure.factor


@command(
    "fireflow [ID ...] [pressure P] [@LOADING] [top N | all]",
    "fireflow 13 20 pressure 55 @average",
    completes="<id> pressure <@loading> top all",
    aliases=("fire",),
    measures=True,
)
def fireflow(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Give the flow that each junction can supply at a required pressure, on top of its own demand.

    The pressure is 20 psi unless given. `at hydrant` asks it of that node alone; `available` also asks it of
    every junction with a demand that has it before the fire, and the limiting node is the first to lose it.
    """
    state, most = session.state, row_limit(session, arguments)
    network, units = state.problem.network, state.problem.network.units
    base = state.point.solutions[solved_case(state, loading_option(arguments))]
    pressure = arguments.number("pressure")
    pressure = _usual_pressure(units) if pressure is None else pressure
    junctions = np.flatnonzero((network.nodes.kind == NodeKind.JUNCTION) & ~base.knowns.head_known)
    nodes = select(network, network.nodes, arguments.remaining() or ["all"], junctions, "junction")
    required = network.nodes.elevation + pressure / units.pressure.factor
    watched = junctions[((base.knowns.demand > 0) & (base.head > required) & ~base.cut_off)[junctions]]
    tell = partial(session.frontend.progress, f"drawing at {counted(len(nodes), 'hydrant')}")
    found = fire_flows(state.problem.solver, base, nodes, required, watched, tell)
    (static,) = element_columns(network, base, ["pressure"])
    flows = (found.at_hydrant * units.flow.factor).tolist(), (found.available * units.flow.factor).tolist()
    rows: list[list[Cell]] = [
        [network.nodes.ids[node], static[node], at_hydrant, available, network.nodes.ids[limiting]]
        for node, at_hydrant, available, limiting in zip(nodes, *flows, found.limiting, strict=True)
    ]
    columns = ("node", headed("pressure", units.pressure.label), "at hydrant", "available", "limiting node")
    table = sorted_by(Table(columns, rows), "available", descending=False)
    heading = Text(
        f"Fire flow ({units.flow.label}) at {number(pressure, 4)} {units.pressure.label}, the least first", "heading"
    )
    data = {"pressure": pressure, "units": units.labels(), "nodes": {row.pop("node"): row for row in table.records()}}
    return CommandResult([heading, shortened(table, most)], data)


def _required_heads(state: SearchState, case: int, pressure: float | None) -> tuple[Floats, str]:
    """Return each node's least head and what that is in words: `pressure`, the problem's own limits, or 20 psi."""
    network, unit = state.problem.network, state.problem.network.units.pressure
    if pressure is None:
        required, limits = np.full(len(network.nodes), -np.inf), state.problem.limits
        for group, span in limits.spans():
            if group.kind in ("pressure", "head") and group.sign < 0 and case in group.cases:
                least = limits.bound[span] / KINDS[group.kind].unit(network).factor
                least = least + network.nodes.elevation[group.elements] * (group.kind == "pressure")
                required[group.elements] = np.maximum(required[group.elements], least)
        if np.isfinite(required).any():
            return required - state.settings.tolerance / unit.factor, "its limits"
        pressure = _usual_pressure(network.units)
    return network.nodes.elevation + pressure / unit.factor, f"{number(pressure, 4)} {unit.label}"


def criticality_asked(
    session: LiveSession, arguments: Arguments, loading: str | None, or_last: bool = False
) -> Criticality:
    """Take the pipes and the pressure. With `or_last`, the last ranking of this point will do if none is given."""
    state, last = session.state, session.criticality
    if or_last and last and last.point is state.point and loading is None and not arguments:
        return last
    case, network = solved_case(state, loading), state.problem.network
    required, standard = _required_heads(state, case, arguments.number("pressure"))
    pipes = network.links.pipes[state.point.solutions[case].commanded[network.links.pipes] != Status.CLOSED]
    words, every_link = arguments.remaining() or ["all"], np.arange(len(network.links))
    links = select(network, network.links, words, pipes, "pipe in service", every_link)
    tell = partial(session.frontend.progress, f"closing {counted(len(links), 'pipe')} in turn")
    session.criticality = criticality_of(state, case, links, required, standard, tell)
    return session.criticality


@command(
    "criticality [ID ...] [pressure P] [@LOADING] [top N | all] [out FILE.csv]",
    "criticality pressure 55 @average",
    "criticality diameter>=24 top 5",
    completes="<id> pressure <@loading> top all out",
    measures=True,
)
def criticality(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Rank the pipes by what their loss does: customers cut off, demand short of pressure, the worst pressure.

    Each pipe is closed in turn, or each link that is named. A customer is a junction that draws water, and one that
    is cut off draws none. The required pressure is that of the loading's limits, or 20 psi if it has none. Pipes
    are ranked by the demand cut off or short. `map criticality` draws the ranking, and `out` writes it all.
    """
    most, force, out = row_limit(session, arguments, spared=9), arguments.flag("force"), arguments.option("out")
    if path := arguments.path(out) if out else None:
        if path.suffix.lower() != ".csv":
            raise InputError("the ranking is written as .csv; `map criticality save FILE.png` saves its map")
        session.may_write(path, force, ".csv")
    found = criticality_asked(session, arguments, loading_option(arguments))
    result = criticality_result(found, most)
    if path:
        table = criticality_table(found)
        write_atomically(path, csv_text(table.columns, table.plain_rows()))
        result.blocks.append(Text(f"Wrote {path}."))
    return result
