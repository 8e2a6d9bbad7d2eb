"""The flow available at a hydrant: a flow problem whose unknown is the consumption there."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.errors import InputError
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, Swap

_TOLERANCE = 1e-3  # feet
_MOST_EXCHANGES = 8


class FireFlow(NamedTuple):
    """Flows on top of the node's own demand; nan where no flow solution was found."""

    node: int
    at_hydrant: float  # with the required pressure at the hydrant alone
    available: float  # with it at the watched nodes too
    limiting: int


def fire_flow(solver: FlowSolver, base: FlowSolution, node: int, required: Floats, watched: Ints) -> FireFlow:
    """`required` is the least head of every node; `watched` nodes must keep theirs while this one draws."""
    if base.cut_off[node] or base.head[node] <= required[node]:
        return FireFlow(node, 0.0, 0.0, node)
    head, known = base.knowns.head.copy(), base.knowns.head_known.copy()
    head[node], known[node] = required[node], True
    solution = _solve(solver, base, head, known, node)
    if solution is None:
        return _by_bisection(solver, base, node, required, watched)
    at_hydrant = max(float(solution.demand[node] - base.demand[node]), 0.0)
    limiting, margin = node, base.head[watched] - required[watched]
    for _ in range(_MOST_EXCHANGES):
        shortfall = required[watched] - solution.head[watched]
        if not (shortfall > _TOLERANCE).any():
            return FireFlow(node, at_hydrant, max(float(solution.demand[node] - base.demand[node]), 0.0), limiting)
        # The node that used up its margin first is fixed at its bound, and the hydrant's draw is the unknown.
        limiting = int(watched[np.argmax(shortfall / margin)])
        demand = base.knowns.demand.copy()
        demand[node] = solution.demand[node]
        swap = Swap("head", limiting, float(required[limiting]), "demand", node)
        try:
            solution = solver.solve(replace(base.knowns, demand=demand, swaps=(swap,)), solution)
        except InputError:  # a valve holds that node's head for now
            break
        if not solution.converged or solution.demand[node] < base.demand[node]:
            break
    return _by_bisection(solver, base, node, required, watched)._replace(at_hydrant=at_hydrant)


def _solve(solver: FlowSolver, base: FlowSolution, head: Floats, known: Bools, node: int) -> FlowSolution | None:
    links, valves = solver.network.links, solver.layout.regulators
    if node in links.start[valves] or node in links.end[valves]:
        return None  # a valve and the hydrant would both fix this head
    solution = solver.solve(replace(base.knowns, head=head, head_known=known), base)
    return solution if solution.converged else None


def _by_bisection(solver: FlowSolver, base: FlowSolution, node: int, required: Floats, watched: Ints) -> FireFlow:
    """For the few nodes where valves and pumps switch as the draw grows."""

    def largest_draw(nodes: Ints) -> tuple[float, int]:
        low, high, limiting = 0.0, np.inf, node
        for _ in range(40):
            draw = (low + high) / 2 if high < np.inf else max(4 * low, 1.0)
            demand = base.knowns.demand.copy()
            demand[node] += draw
            solution = solver.solve(replace(base.knowns, demand=demand), base)
            shortfall = required[nodes] - solution.head[nodes]
            if solution.converged and shortfall.max() <= 0:
                low = draw
            else:
                high, limiting = draw, int(nodes[np.argmax(shortfall)])
            if high - low < 1e-5 * (low + 0.01):
                return low, limiting
        return np.nan, limiting

    return FireFlow(node, largest_draw(np.array([node]))[0], *largest_draw(np.append(watched, node)))
