"""The compensation method (Tinney 1972): what changing one pipe does in each case, without a flow solution.

To one pipe, the rest of the linearized network is a head behind a resistance: its Thevenin equivalent, which the
factorized Jacobian gives. The pipe's new flow q solves

    new loss(q) = open head - resistance q

exactly. The change acts on the network as a flow added in that pipe, which the adjoint rows then spread.

The other pipes' laws are convex too, so the prediction is optimistic: it overstates a help and understates a harm, by
about half the `disturbance`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Bools, Floats, Ints, in_each
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.steady.friction import friction_law
from wdsopt.hydraulics.steady.laws import MINOR_LOSS
from wdsopt.network.elements import LinkKind, Status
from wdsopt.network.model import Network
from wdsopt.problem.batch import Batch
from wdsopt.problem.decisions.chain_rule import applied
from wdsopt.problem.point import Point

_ITERATIONS = 12
_FASTEST = 100.0  # times the square of its diameter: a flow above any that a pipe will carry
_MOST_DISTURBANCE = 2.0
_LEAST_SHARE = 1e-9
_ONLY_WAY = 1e-5  # a share below this means that no loop passes through the pipe


class PipeChanges(NamedTuple):
    """The pipes that moves change, in the order of the moves, with their new data."""

    move: Ints
    link: Ints
    diameter: Floats
    roughness: Floats


class PipeResponse(NamedTuple):
    """For each case and each change: the flow that it adds, and the velocity that the pipe is left with."""

    added: Floats
    velocity: Floats
    disturbance: Floats  # the change in its flow, over all the flow through the end that has less
    cuts_off: Bools  # whether it takes away the only way to some demand


def pipe_changes(point: Point, layers: Floats, number: Ints) -> PipeChanges:
    """`number` gives the move that each value of each layer is, or -1. With stages, a pipe may change in only some."""
    problem, knowns = point.problem, point.problem.loadings[0].knowns
    runs, decisions = [(0, slice(0, 1), knowns)], problem.decisions.in_stage(len(problem.stages.years))
    olds = [
        applied(knowns, each.acting(point.values, runs)) for each in dict.fromkeys((decisions, decisions.in_stage(0)))
    ]
    none = np.zeros(0, dtype=np.intp)
    found = [PipeChanges(none, none, np.zeros(0), np.zeros(0))]
    for values, numbers in zip(layers, number, strict=True):
        acting, move = decisions.acting(values, runs), np.full(len(knowns.diameter), -1)
        for effect in acting[0].effects:
            if effect.field == "diameter":
                move[effect.elements] = numbers[effect.owner]
        new = applied(knowns, acting)
        differs = [(new.diameter != old.diameter) | (new.roughness != old.roughness) for old in olds]
        links = np.flatnonzero(np.any(differs, axis=0) & (move >= 0))
        found.append(PipeChanges(move[links], links, new.diameter[links], new.roughness[links]))
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return PipeChanges(*(column[order] for column in columns))


def responses_in(point: Point, changes: PipeChanges) -> PipeResponse:
    """Return them for every case that is solved. That is millions of each, so the rough ones get single precision."""
    shape, first = (len(point.solutions.cases), len(changes.link)), 0
    found = PipeResponse(*(np.empty(shape, kind) for kind in (float, np.float32, np.float32, bool)))
    for batch in point.solutions.batches() if changes.link.size else ():
        for whole, part in zip(found, response(batch, changes), strict=True):
            whole[first : first + len(batch.cases)] = part
        first += len(batch.cases)
    return found


def response(batch: Batch, changes: PipeChanges) -> PipeResponse:
    deadline.check()
    network, solution, link, by_case = batch.network, batch.solution, changes.link, batch.solution.by_case
    start, end, head = network.links.start[link], network.links.end[link], by_case(solution.head)
    conductance, resistance, flow, least, most = (
        by_case(column).take(link, axis=1)
        for column in (*batch.jacobian.conductances(), solution.flow, *_flows_allowed(batch))
    )
    share = np.maximum(
        1 - conductance * resistance, _LEAST_SHARE
    )  # of a flow added in the pipe, what goes round its loops
    behind = resistance / share
    open_head = head.take(start, axis=1) - head.take(end, axis=1) + behind * flow

    new_flow = _new_flows(network, changes, open_head, behind, flow).clip(least, most)
    built = changes.diameter > 0
    area = np.pi / 4 * np.where(built, changes.diameter, 1.0) ** 2
    velocity = np.abs(new_flow) / area * KINDS["velocity"].unit(network).factor
    cuts_off = ~built & (share < _ONLY_WAY) & (np.abs(flow) > 1e-5)
    knowns = (by_case(column).take(link, axis=1) for column in (solution.knowns.diameter, solution.knowns.roughness))
    as_it_is = (changes.diameter == next(knowns)) & (changes.roughness == next(knowns))
    moved = np.where(cuts_off | as_it_is, 0.0, new_flow - flow)
    passing = _passing(batch)
    disturbance = np.minimum(np.abs(moved) / np.minimum(passing[:, start], passing[:, end]), _MOST_DISTURBANCE)
    return PipeResponse(moved / share, velocity, disturbance, cuts_off)


def _flows_allowed(batch: Batch) -> tuple[Floats, Floats]:
    """Whatever its size, a pipe carries nothing if it is closed, against its check valve, or past a tank's limit."""
    layout, solution = batch.solver.layout, batch.solution
    most = np.where(solution.by_case(solution.knowns.status) == Status.CLOSED, 0.0, np.inf)
    least = np.where(batch.network.links.kind == LinkKind.CHECK_VALVE, 0.0, -most)
    head, leaves = solution.by_case(solution.head)[:, layout.tank_nodes], layout.tank_sign > 0
    full, empty = head >= layout.full_head, head <= layout.empty_head
    for bound, stopped in ((most, np.where(leaves, empty, full)), (least, np.where(leaves, full, empty))):
        places, rows = stopped.nonzero()
        bound[places, layout.tank_links[rows]] = 0
    return least.ravel(), most.ravel()


def _passing(batch: Batch) -> Floats:
    """Return the flow through each node, with a row for each case."""
    network, solution = batch.network, batch.solution
    in_and_out = np.abs(solution.demand)
    for ends in (network.links.start, network.links.end):
        in_and_out += np.bincount(
            in_each(ends, len(network.nodes), len(batch.cases)), np.abs(solution.flow), len(in_and_out)
        )
    return np.asarray(solution.by_case(in_and_out) / 2 + 1e-9)


def _new_flows(network: Network, changes: PipeChanges, open_head: Floats, behind: Floats, flow: Floats) -> Floats:
    """Solve loss(q) = open_head - behind q. From above its root, Newton's method on a convex law cannot fail."""
    links, link, built = network.links, changes.link, changes.diameter > 0
    bore = np.where(built, changes.diameter, 1.0)
    law = friction_law(network.options, links.length[link], bore, changes.roughness)
    minor = MINOR_LOSS * links.minor_loss[link] / bore**4
    q = np.sign(open_head) * np.minimum(
        np.abs(open_head) / np.maximum(behind, 1e-12), _FASTEST * bore**2 + np.abs(flow)
    )
    for _ in range(_ITERATIONS):
        loss, slope = law.loss(q)
        if minor.any():
            secant = minor * np.abs(q)
            q -= (loss + (secant + behind) * q - open_head) / (slope + 2 * secant + behind)
        else:
            q -= (loss + behind * q - open_head) / (slope + behind)
    return np.where(built, q, 0.0)
