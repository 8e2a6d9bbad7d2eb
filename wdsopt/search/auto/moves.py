"""What each change of one discrete decision would do to the objective and to the tightest limits.

To a single pipe the rest of the network is a head behind a resistance, which the factorized Jacobian gives.
The pipe's new law is solved exactly against that, and the extra flow is then spread by the adjoint rows:
a rank-one response. Other changes (groups, pumps, valves) are few, and each gets a true flow solution.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.steady.friction import friction_law
from wdsopt.hydraulics.steady.laws import MINOR_LOSS
from wdsopt.network.elements import LinkKind, Status
from wdsopt.problem.decisions.diameter import Diameter
from wdsopt.problem.decisions.rehabilitation import Rehabilitation
from wdsopt.problem.decisions.vector import applied
from wdsopt.problem.limits import COST, Rows
from wdsopt.problem.point import Point, evaluate
from wdsopt.problem.terms.base import Capital

_REACH = 3  # sizes up or down
_MOST_OPTIONS = 24  # beyond these, a variable's moves are its nearest


class Response(NamedTuple):
    """The pipes that moves change in one loading: the flow that each adds, and the velocity that it is left with."""

    move: Ints
    link: Ints
    added: Floats
    velocity: Floats


@dataclass(frozen=True, eq=False)
class Moves:
    """The candidates at a point: `variable` takes `value`, and the objective changes by `gain`."""

    point: Point
    variable: Ints
    value: Floats
    capital: Floats
    gain: Floats  # infinite for a move that cannot be made
    responses: list[Response]
    solved: dict[int, Point]

    def changes(self, rows: Rows, chosen: Ints) -> tuple[Floats, Floats]:
        """Return how each move changes each chosen row's value, and the rows' gradients."""
        point = self.point
        changes = np.zeros((len(chosen), len(self.variable)))
        gradients = np.zeros((len(chosen), len(point.values)))
        present = point.read(rows)[chosen]
        for block in point.adjoint_rows(rows, chosen):
            move, link, added, velocity = self.responses[block.loading]
            parts = block.by_input.flow.take(link, axis=1) * added
            for _, links, _ in block.direct:
                row, own = np.nonzero(links[:, None] == link)
                parts[row, own] = velocity[own] - present[block.places[row]]
            if move.size:
                first = np.flatnonzero(np.diff(move, prepend=-1))
                changes[np.ix_(block.places, move[first])] = np.add.reduceat(parts, first, axis=1)
            if not point.problem.decisions.discrete.all():
                gradients[block.places] = point.block_gradients(block)
        costs = [rows.groups[number].kind == COST for number in rows.group_of[chosen]]
        changes[costs], gradients[costs] = self.capital, point.case.capital[1]
        for k, there in self.solved.items():
            changes[:, k] = there.read(rows)[chosen] - present if there.converged else 0.0
        return changes, gradients


def moves_at(point: Point, free: Bools) -> Moves:
    problem, point = point.problem, point.without_corners
    decisions, layers = problem.decisions, _layers(point, free)
    layer, variable = np.nonzero(layers != point.values)
    number = np.full(layers.shape, -1)
    number[layer, variable] = np.arange(len(variable))
    capital = np.array([decisions.cost(values)[0] for values in layers]).reshape(layers.shape)[layer, variable]
    capital -= point.case.capital[0][variable]
    value = layers[layer, variable]

    single_pipe = np.zeros(len(decisions), dtype=bool)
    for block, span, _ in decisions.blocks:
        single_pipe[span] = isinstance(block, Diameter | Rehabilitation) and len(block.elements) == len(block.names)
    number[:, ~single_pipe] = -1
    responses = [_response(point, loading, layers, number) for loading in range(len(problem.loadings))]

    weight = sum(term.weight for term in problem.terms if isinstance(term, Capital))
    direct = point.gradient().direct - weight * point.case.capital[1]
    gain = weight * capital + direct[variable] * (value - point.values[variable])
    for loading, (response, seeds) in enumerate(zip(responses, point.case.seeds, strict=True)):
        if seeds.solved:
            by_flow = point.jacobians[loading].adjoint(seeds.solved).flow
            gain += np.bincount(response.move, by_flow[response.link] * response.added, len(gain))
        gain[response.move[np.isnan(response.velocity)]] = np.inf
    solved = {}
    for k in np.flatnonzero(~single_pipe[variable]).tolist():
        values = point.values.copy()
        values[variable[k]] = value[k]
        there = solved[k] = evaluate(problem, values, point)
        usable = there.converged and (point.unserved or not there.unserved)
        gain[k] = there.without_corners.objective - point.objective if usable else np.inf
    _forbid_own_velocities(point, responses, gain)
    return Moves(point, variable, value, capital, gain, responses, solved)


def _layers(point: Point, free: Bools) -> Floats:
    """Return rows of values, each holding at most one candidate for each variable."""
    decisions, layers = point.problem.decisions, list[Floats]()
    for choices, members in decisions.families:
        members = members[free[members]]
        index = np.searchsorted(choices, decisions.rounded(point.values)[members])
        optional = choices[0] == 0
        # An option has no neighbours, and a pipe that is not built may come at any size, or go from any.
        anywhere = ~decisions.smooth[members] | (optional & (index == 0))
        near = [np.where(anywhere & (k != 0), -1, index + k) for k in range(-_REACH, _REACH + 1)]
        near += [np.where(anywhere | (index <= _REACH), -1, 0)] if optional else []
        spread = np.unique(np.linspace(0, len(choices) - 1, _MOST_OPTIONS).round().astype(int))
        near += [
            np.where(anywhere & (index != k), k, -1)
            for k in (spread if decisions.smooth[members].all() else range(len(choices)))
            if anywhere.any()
        ]
        for k, target in enumerate(near):
            if k == len(layers):
                layers.append(point.values.copy())
            exists = (target >= 0) & (target < len(choices))
            layers[k][members[exists]] = choices[target[exists]]
    return np.array(layers).reshape(len(layers), len(point.values))


def _response(point: Point, loading: int, layers: Floats, number: Ints) -> Response:
    problem = point.problem
    solution = point.solutions[loading]
    jacobian = point.jacobians[loading]
    links, base = problem.network.links, problem.loadings[loading].knowns
    found: list[tuple[Ints, Ints, Floats, Floats]] = [(number[:0, 0], number[:0, 0], np.zeros(0), np.zeros(0))]
    for values, numbers in zip(layers, number, strict=True):
        effects = problem.decisions.effects(values, loading, base)
        owner = np.full(len(links), -1)
        for effect in effects:
            if effect.field == "diameter":
                owner[effect.elements] = numbers[effect.owner]
        new, old = applied(base, effects), solution.knowns
        differs = (new.diameter != old.diameter) | (new.roughness != old.roughness)
        changed = np.flatnonzero(differs & (owner >= 0) & (old.status != Status.CLOSED))
        found.append((owner[changed], changed, new.diameter[changed], new.roughness[changed]))
    move, link, diameter, roughness = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(move, kind="stable")
    move = move[order]
    link = link[order]
    diameter = diameter[order]
    roughness = roughness[order]

    flow = solution.flow[link]
    drop = solution.head[links.start[link]] - solution.head[links.end[link]]
    resistance = jacobian.self_resistance(link)
    share = np.maximum(1 - jacobian.conductance[link] * resistance, 1e-9)  # of added flow that stays in the pipe
    built = diameter > 0
    bore = np.where(built, diameter, 1.0)
    law = friction_law(problem.network.options, links.length[link], bore, roughness)
    minor, behind = MINOR_LOSS * links.minor_loss[link] / bore**4, resistance / share
    # Solve loss(q) = drop - behind (q - flow); from above its root, Newton's method on a convex law cannot fail.
    driving = drop + behind * flow
    new_flow = np.sign(driving) * np.minimum(np.abs(driving) / np.maximum(behind, 1e-12), 100 * bore**2 + np.abs(flow))
    for _ in range(12):
        loss, slope = law.loss(new_flow)
        secant = minor * np.abs(new_flow)
        new_flow -= (loss + (secant + behind) * new_flow - driving) / (slope + 2 * secant + behind)
    new_flow = np.where(built & ((links.kind[link] != LinkKind.CHECK_VALVE) | (new_flow > 0)), new_flow, 0.0)
    velocity = np.abs(new_flow) / (np.pi / 4 * bore**2) * KINDS["velocity"].unit(problem.network).factor
    velocity[~built & (share < 1e-5) & (np.abs(flow) > 1e-5)] = np.nan  # the only way to some demand
    return Response(move, link, np.where(np.isnan(velocity), 0.0, (new_flow - flow) / share), velocity)


def _forbid_own_velocities(point: Point, responses: list[Response], gain: Floats) -> None:
    """A smaller pipe can break its own velocity limit from far below it, where no row is watching."""
    limits = point.problem.limits
    for kind, loading, elements, span in limits.groups:
        if kind == "velocity" and limits.sign[span.start] > 0:
            most = np.full(len(point.problem.network.links), np.inf)
            most[elements] = np.maximum(1.05 * limits.bound[span], point.limited[span])
            response = responses[loading]
            gain[response.move[response.velocity > most[response.link]]] = np.inf
