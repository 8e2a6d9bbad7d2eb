"""The flow available at hydrants: for each, a flow problem whose unknown is the consumption there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.steady.batches import repeated
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns

_TOLERANCE = 1e-6  # of the limiting node's margin
_MOST_ROUNDS = 60
_ROUNDS_OF_SECANT = 8  # after these, every other round halves the bracket: valves and pumps may make steps


class FireFlows(NamedTuple):
    """Flows on top of each hydrant's own demand; nan where none was found."""

    at_hydrant: Floats  # with the required pressure at the hydrant alone
    available: Floats  # with it at the watched nodes too
    limiting: Ints


class _Test:
    """Draws at many hydrants, each a case of its own. `required` is the least head of every node."""

    def __init__(self, solver: FlowSolver, base: FlowSolution, required: Floats, tell: Callable[[float], None]) -> None:
        self.solver, self.base, self.required, self._tell = solver, base, required, tell

    def _solved(self, nodes: Ints, draw: Callable[[Knowns, Ints, Ints], None]) -> Iterator[tuple[Ints, FlowSolution]]:
        """`draw` changes the knowns of a batch, given its places among `nodes` and the hydrants' numbers in it."""
        for places in self.solver.batches(np.arange(len(nodes))):
            self._tell(places[0] / len(nodes))
            knowns = repeated(self.base.knowns, len(places))
            draw(knowns, places, np.arange(len(places)) * len(self.required) + nodes[places])
            yield places, self.solver.solve(knowns, self.base)

    def _drawn(self, solution: FlowSolution, nodes: Ints) -> Floats:
        demand = solution.demand.reshape(len(nodes), -1)[np.arange(len(nodes)), nodes]
        return np.where(solution.solved, np.maximum(demand - self.base.demand[nodes], 0), np.nan)

    def at_known_head(self, nodes: Ints) -> Floats:
        """Return what each hydrant gives with its own head fixed at the required one."""

        def fix_heads(knowns: Knowns, places: Ints, at: Ints) -> None:
            knowns.head[at], knowns.head_known[at] = self.required[nodes[places]], True

        found = [self._drawn(solution, nodes[places]) for places, solution in self._solved(nodes, fix_heads)]
        return np.concatenate([np.zeros(0), *found])

    def margins_used(self, nodes: Ints, draws: Floats, watched: Ints) -> tuple[Floats, Ints, Floats]:
        """Return the largest share of its margin that a draw takes from a node, that node, and what was drawn."""

        def add_draws(knowns: Knowns, places: Ints, at: Ints) -> None:
            knowns.demand[at] += draws[places]

        used, limiting, drawn = np.zeros(len(nodes)), nodes.copy(), np.zeros(len(nodes))
        for places, solution in self._solved(nodes, add_draws):
            among = np.column_stack([nodes[places], np.tile(watched, (len(places), 1))])
            head = np.take_along_axis(solution.head.reshape(len(places), -1), among, axis=1)
            shares = (self.base.head[among] - head) / (self.base.head - self.required)[among]
            used[places] = np.where(solution.solved, shares.max(axis=1), np.inf)
            shares[:, 0] += _TOLERANCE  # in a tie with a node beyond it, the hydrant itself is the limit
            limiting[places] = among[np.arange(len(places)), shares.argmax(axis=1)]
            drawn[places] = self._drawn(solution, nodes[places])
        return used, limiting, drawn

    def largest_draws(self, nodes: Ints, guess: Floats, watched: Ints) -> tuple[Floats, Ints]:
        """Find the draws that just use up some node's margin, by the secant rule on logarithms within a bracket."""
        draw, low, high = guess.copy(), np.zeros(len(nodes)), np.full(len(nodes), np.inf)
        found, limiting, last = np.zeros(len(nodes)), nodes.copy(), np.full((2, len(nodes)), np.nan)
        todo = np.arange(len(nodes))
        for round_ in range(_MOST_ROUNDS):
            used, node, drawn = self.margins_used(nodes[todo], draw[todo], watched)
            holds, fails = used <= 1 + _TOLERANCE, used >= 1 - _TOLERANCE
            low[todo[holds]], found[todo[holds]] = draw[todo[holds]], drawn[holds]
            high[todo[fails]], limiting[todo[fails]] = draw[todo[fails]], node[fails]
            here = np.log([draw[todo], used])
            power = (here[1] - last[1, todo]) / (here[0] - last[0, todo])
            secant, last[:, todo] = draw[todo] * used ** (-1 / np.where(power > 0, power, 1.5)), here
            trusted = (secant > low[todo]) & (secant < np.minimum(high[todo], 100 * draw[todo]))
            trusted &= round_ < _ROUNDS_OF_SECANT or round_ % 2 == 1
            halved = np.where(high[todo] < np.inf, (low[todo] + high[todo]) / 2, 4 * low[todo])
            draw[todo] = np.where(trusted, secant, halved)
            if not (todo := todo[high[todo] - low[todo] > 1e-5 * (low[todo] + 0.01)]).size:
                break
        found[todo] = np.nan
        return found, limiting


def fire_flows(
    solver: FlowSolver, base: FlowSolution, nodes: Ints, required: Floats, watched: Ints, tell: Callable[[float], None]
) -> FireFlows:
    """`watched` nodes must keep their `required` heads while a hydrant draws. `tell` is told how each pass goes."""
    test, links, valves = _Test(solver, base, required, tell), solver.network.links, solver.layout.regulators
    able = ~base.cut_off[nodes] & (base.head[nodes] > required[nodes])
    at_hydrant = np.where(able, np.nan, 0.0)
    with np.errstate(all="ignore"):
        # Beside a valve, the valve and the hydrant would both fix one head.
        plain = able & ~np.isin(nodes, np.append(links.start[valves], links.end[valves]))
        at_hydrant[plain] = test.at_known_head(nodes[plain])
        rest = np.isnan(at_hydrant)
        at_hydrant[rest] = test.largest_draws(nodes[rest], np.ones(rest.sum()), watched[:0])[0]

        available, limiting, drawing = at_hydrant.copy(), nodes.copy(), at_hydrant != 0
        guess = np.nan_to_num(at_hydrant[drawing], nan=1.0)
        found, limiting[drawing] = test.largest_draws(nodes[drawing], guess, watched)
        available[drawing] = np.where(limiting[drawing] == nodes[drawing], at_hydrant[drawing], found)
    return FireFlows(at_hydrant, available, limiting)
