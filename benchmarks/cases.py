"""Many cases at once, beside EPANET 2.3: python -m benchmarks.cases

Both start every case from cold flows unless the row says otherwise, at an accuracy of 1e-5.
Only the solving is timed, which for EPANET is
initH and runH: not giving either its data, nor reading its answers.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from epanet import toolkit as en

from benchmarks.common import Goals, corpus, seconds
from benchmarks.hydraulics import SETTINGS
from tests.support.epanet import Epanet
from tests.support.networks import varied_cases
from wdsopt.hydraulics.period.events import first_knowns
from wdsopt.hydraulics.steady.batches import joined_knowns
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns
from wdsopt.inp.reader import read_inp
from wdsopt.network.model import Network

_REPEATS = 15


def by_epanet(network: Network, cases: Sequence[Knowns]) -> tuple[float, np.ndarray]:
    """Return the seconds spent solving, and each case's heads in feet."""
    nodes, units, total, heads = network.nodes, network.units, 0.0, []
    with Epanet(network.source.name, SETTINGS.accuracy) as epanet, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        epanet.forget_controls()
        epanet.forget_patterns()
        epanet.solve()
        order, given = [epanet.nodes[name] - 1 for name in nodes.ids], np.full(len(nodes), np.nan)
        for knowns in cases:
            values = np.where(knowns.head_known, knowns.head, knowns.demand)
            for node in np.flatnonzero(values != given):
                if knowns.head_known[node]:
                    level = values[node] - nodes.elevation[node] * (nodes.kind[node] == 2)
                    epanet.set_node(nodes.ids[node], "tanklevel", level * units.length.factor)
                else:
                    epanet.set_node(nodes.ids[node], "basedemand", values[node] * units.flow.factor)
            given = values
            for pump in network.pumps:
                epanet.set_link(network.links.ids[pump.link], "initsetting", knowns.setting[pump.link])
                epanet.set_link(network.links.ids[pump.link], "initstatus", knowns.status[pump.link])
            total += seconds(lambda: (en.initH(epanet.project, 10), en.runH(epanet.project)))
            heads.append(epanet.all_nodes("head")[order] / units.length.factor)
    return total, np.array(heads)


def compare(
    goals: Goals, work: str, network: Network, cases: Sequence[Knowns], goal: float, base: FlowSolution | None = None
) -> None:
    solver, solutions = FlowSolver(network), []
    batches = [joined_knowns([cases[k] for k in batch]) for batch in solver.batches(np.arange(len(cases)))]

    def solve() -> None:
        solutions[:] = (solver.solve(batch, base, SETTINGS) for batch in batches)

    rounds = [(seconds(solve), *by_epanet(network, cases)) for _ in range(_REPEATS)]
    goals.ratio(f"{work}, against EPANET", min(each[0] for each in rounds), min(each[1] for each in rounds), goal)
    heads = [np.where(each.cut_off, np.nan, each.head) for each in solutions]
    apart = np.nanmax(np.abs(np.concatenate(heads) - rounds[0][2].ravel())) * 0.3048
    goals.at_most("... the largest difference in a head", "", apart, 0.01, " m")


def different_cases(goals: Goals, name: str) -> None:
    network = read_inp(corpus() / "networks" / f"{name}.inp")
    first = first_knowns(network)
    compare(goals, f"1,000 different cases of {name}", network, varied_cases(network, first, 1000), 1.0)


def fires(goals: Goals, name: str, gpm: float) -> None:
    network = read_inp(corpus() / "networks" / f"{name}.inp")
    first = first_knowns(network)
    added = np.eye(len(network.nodes))[~first.head_known] * gpm / network.units.flow.factor
    cases = [replace(first, demand=first.demand + fire) for fire in added]
    compare(goals, f"A fire at each of {name}'s {len(cases)} junctions", network, cases, 0.25)
    compare(
        goals, "The same, with ours warm from the base case", network, cases, 0.25, FlowSolver(network).solve(first)
    )


def main() -> int:
    goals = Goals()
    for name in ("anytown-modified", "van-zyl"):
        different_cases(goals, name)
    fires(goals, "ky4", 1000)
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
