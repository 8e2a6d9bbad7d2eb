"""What changing one pipe does to the flow in it, in each case, without a flow solution.

To a single pipe the rest of the network is a head behind a resistance, which the factorized Jacobian gives.
The pipe's new law is solved exactly against that. The adjoint rows then spread the extra flow: a rank-one response.

The other pipes' laws are convex too, so such a prediction is too hopeful: it makes too much of a help and too little
of a harm, by about half the `upset`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Bools, Floats, Ints, in_each
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.steady.friction import friction_law
from wdsopt.hydraulics.steady.laws import MINOR_LOSS
from wdsopt.hydraulics.steady.statuses import full_and_empty
from wdsopt.network.elements import LinkKind, Status
from wdsopt.network.model import Network
from wdsopt.problem.batch import Batch
from wdsopt.problem.decisions.chain_rule import applied
from wdsopt.problem.point import Point

_ITERATIONS = 12
_FASTEST = 100.0  # times the square of its diameter: a flow above any that a pipe will carry
_MOST_UPSET = 2.0
_LEAST_SHARE = 1e-9
_ONLY_WAY = 1e-5  # a share below this means that no loop passes through the pipe


class PipeChanges(NamedTuple):
    """The pipes that moves change, in the order of the moves, with their new data."""

    move: Ints
    link: Ints
    diameter: Floats
    roughness: Floats


class Response(NamedTuple):
    """For each case and each change: the flow that it adds, and the velocity that the pipe is left with."""

    added: Floats
    velocity: Floats
    upset: Floats  # the flow that it moves, over all that passes its quieter end; the prediction errs in proportion
    cuts_off: Bools  # per change: whether it takes away the only way to some demand, in any case


def pipe_changes(point: Point, layers: Floats, number: Ints) -> PipeChanges:
    """`number` gives the move that each value of each layer is, or -1."""
    decisions, knowns = point.problem.decisions, point.problem.loadings[0].knowns
    runs = [(0, slice(0, 1), knowns)]
    old = applied(knowns, decisions.acting(point.values, runs))
    none = np.zeros(0, dtype=np.intp)
    found = [PipeChanges(none, none, np.zeros(0), np.zeros(0))]
    for values, numbers in zip(layers, number, strict=True):
        acting, move = decisions.acting(values, runs), np.full(len(old.diameter), -1)
        for effect in acting[0].effects:
            if effect.field == "diameter":
                move[effect.elements] = numbers[effect.owner]
        new = applied(knowns, acting)
        links = np.flatnonzero(((new.diameter != old.diameter) | (new.roughness != old.roughness)) & (move >= 0))
        found.append(PipeChanges(move[links], links, new.diameter[links], new.roughness[links]))
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return PipeChanges(*(column[order] for column in columns))


def response(batch: Batch, changes: PipeChanges) -> Response:
    deadline.check()
    network, solution, cases = batch.solver.network, batch.solution, len(batch.cases)
    pipes, pipe_of = np.unique(changes.link, return_inverse=True)
    at = in_each(pipes, len(network.links), cases)

    def by_change(column: Floats) -> Floats:
        return column.reshape(cases, len(pipes)).take(pipe_of, axis=1)

    resistance = batch.jacobian.self_resistance(at)
    share = np.maximum(1 - batch.jacobian.conductance[at] * resistance, _LEAST_SHARE)  # of added flow, that stays
    behind = resistance / share
    driving = batch.jacobian.layout.drop(solution.head, at) + behind * solution.flow[at]
    flow, share = by_change(solution.flow[at]), by_change(share)
    least, most = (by_change(bound[at]) for bound in _flows_allowed(batch))

    new_flow = _new_flows(network, changes, by_change(driving), by_change(behind), flow).clip(least, most)
    built = changes.diameter > 0
    area = np.pi / 4 * np.where(built, changes.diameter, 1.0) ** 2
    velocity = np.abs(new_flow) / area * KINDS["velocity"].unit(network).factor
    cuts_off = ~built & (share < _ONLY_WAY) & (np.abs(flow) > 1e-5)
    moved = np.where(cuts_off, 0.0, new_flow - flow)
    upset = np.minimum(np.abs(moved) / by_change(_passing(batch, at)), _MOST_UPSET)
    return Response(moved / share, velocity, upset, np.asarray(cuts_off.any(axis=0)))


def _flows_allowed(batch: Batch) -> tuple[Floats, Floats]:
    """Whatever its size, a pipe carries nothing if it is closed, against its check valve, or past a tank's limit."""
    layout, solution = batch.jacobian.layout, batch.solution
    most = np.where(solution.knowns.status == Status.CLOSED, 0.0, np.inf)
    least = np.where(layout.network.links.kind == LinkKind.CHECK_VALVE, 0.0, -most)
    (full, empty), leaves = full_and_empty(layout, solution.head), layout.tank_sign > 0
    most[layout.tank_links[np.where(leaves, empty, full)]] = 0
    least[layout.tank_links[np.where(leaves, full, empty)]] = 0
    return least, most


def _passing(batch: Batch, links: Ints) -> Floats:
    """Return the flow through the quieter end of each link."""
    start, end, solution = batch.network.links.start, batch.network.links.end, batch.solution
    in_and_out = np.abs(solution.demand)
    for ends in (start, end):
        in_and_out += np.bincount(ends, np.abs(solution.flow), len(in_and_out))
    return np.minimum(in_and_out[start[links]], in_and_out[end[links]]) / 2 + 1e-9


def _new_flows(network: Network, changes: PipeChanges, driving: Floats, behind: Floats, flow: Floats) -> Floats:
    """Solve loss(q) = driving - behind q. From above its root, Newton's method on a convex law cannot fail."""
    links, link, built = network.links, changes.link, changes.diameter > 0
    bore = np.where(built, changes.diameter, 1.0)
    law = friction_law(network.options, links.length[link], bore, changes.roughness)
    minor = MINOR_LOSS * links.minor_loss[link] / bore**4
    q = np.sign(driving) * np.minimum(np.abs(driving) / np.maximum(behind, 1e-12), _FASTEST * bore**2 + np.abs(flow))
    for _ in range(_ITERATIONS):
        loss, slope = law.loss(q)
        if minor.any():
            secant = minor * np.abs(q)
            q -= (loss + (secant + behind) * q - driving) / (slope + 2 * secant + behind)
        else:
            q -= (loss + behind * q - driving) / (slope + behind)
    return np.where(built, q, 0.0)
