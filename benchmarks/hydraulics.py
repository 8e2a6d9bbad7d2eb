"""The flow solver beside EPANET 2.3, at one accuracy: python -m benchmarks.hydraulics

That accuracy is 1e-5, the finest that an .inp file can ask of EPANET. At 1e-6 its rounding errors keep it
iterating on bwsn-2 ten times as long, which would flatter us.
"""

from __future__ import annotations

import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from epanet import toolkit as en

from benchmarks.common import Goals, best_of, corpus
from tests.support.epanet import Epanet
from wdsopt.hydraulics.derivatives.jacobian import Jacobian
from wdsopt.hydraulics.period.events import first_knowns
from wdsopt.hydraulics.period.simulation import simulate
from wdsopt.hydraulics.period.simulator import PeriodModel
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, NewtonSettings
from wdsopt.inp.reader import parse_inp, read_inp
from wdsopt.network.model import Network, SourceText

SETTINGS = NewtonSettings(accuracy=1e-5)


def first_solution(network: Network) -> FlowSolution:
    solution = FlowSolver(network).solve(first_knowns(network), None, SETTINGS)
    if not solution.converged:
        raise SystemExit(f"{network.source.name} did not converge")
    return solution


def beside_epanet(goals: Goals, name: str, goal: float) -> None:
    path = corpus() / "networks" / f"{name}.inp"
    network = read_inp(path)
    solver, knowns = FlowSolver(network), first_knowns(network)
    with Epanet(path, SETTINGS.accuracy) as epanet:
        project = epanet.solve().project
        ours, peer = best_of(
            40, lambda: solver.solve(knowns, None, SETTINGS), lambda: (en.initH(project, 10), en.runH(project))
        )
        goals.ratio(f"{name}: solving again from a cold start, against EPANET", ours, peer, goal)
        if name == "net3":
            return
        whole = best_of(
            3, lambda: simulate(FlowSolver(network), PeriodModel.of(network), SETTINGS), lambda: list(epanet.times())
        )
        goals.ratio(f"{name}: whole simulation, against EPANET", *whole, 1.0)
        if name != "bwsn-2":
            return
        first = best_of(10, lambda: first_solution(network), epanet.forget_ordering, epanet.solve)
        goals.ratio(f"{name}: first solution with set-up, against EPANET", first[0], first[2], 1.0)
    solution, seed = solver.solve(knowns), np.ones(len(network.nodes))

    def by_diameter() -> object:
        jacobian = Jacobian(solver, solution)
        return jacobian.by_known(jacobian.adjoint({"head": seed}), "diameter")

    (gradient,) = best_of(20, by_diameter)
    goals.ratio(f"{name}: gradient for all pipes, against a flow solution", gradient, ours, 0.5)
    (reading,) = best_of(5, lambda: read_inp(path))
    goals.at_most(f"{name}: reading the file", "", reading, 0.5, " s")


def generated(nodes: int) -> Network:
    """A square of streets: a random tree, mains along every tenth street, and 1.18 pipes a node like bwsn-2."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    random, side = np.random.default_rng(0), round(nodes**0.5)
    grid = np.arange(side * side).reshape(side, side)
    start = np.concatenate([grid[:, :-1].ravel(), grid[:-1].ravel()])
    end = np.concatenate([grid[:, 1:].ravel(), grid[1:].ravel()])
    main = np.where(end - start == 1, start // side, start % side) % 10 == 0
    weight = random.uniform(1, 2, len(start)) - 0.999 * main
    tree = minimum_spanning_tree(coo_array((weight, (start, end)), shape=(grid.size, grid.size))).tocoo()
    built = main | np.isin(start * grid.size + end, tree.row.astype(int) * grid.size + tree.col)
    built[random.choice(np.flatnonzero(~built), round(1.18 * grid.size) - built.sum(), replace=False)] = True
    sources = grid[20::40, 20::40].ravel()
    lines = ["[JUNCTIONS]", *(f"{k} {random.uniform(0, 30):.1f} {random.uniform(0, 3):.2f}" for k in range(grid.size))]
    lines += [
        "[RESERVOIRS]",
        *(f"R{k} 200" for k in sources),
        "[PIPES]",
        *(f"S{k} R{k} {k} 100 24 130" for k in sources),
    ]
    lines += [f"{k} {start[k]} {end[k]} 300 {12 if main[k] else 6} 120" for k in np.flatnonzero(built)]
    return parse_inp(SourceText("generated", "\n".join(lines)))


def scaling() -> tuple[float, float, float]:
    small, large = generated(15_000), generated(150_000)
    times = best_of(5, lambda: first_solution(large), lambda: first_solution(small))
    return times[0], times[1], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main() -> int:
    goals = Goals()
    warnings.simplefilter("ignore")  # EPANET's, of negative pressures
    for name, goal in (("net3", 1.0), ("net6", 0.6), ("bwsn-2", 0.6)):
        beside_epanet(goals, name, goal)
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        large, small, gigabytes = fresh.submit(scaling).result()
    goals.ratio("150,000 nodes against 15,000: first solution with set-up", large, small, 15)
    goals.at_most("150,000 nodes: peak memory, reading included", "", gigabytes, 1, " GB")
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
