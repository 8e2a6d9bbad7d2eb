"""What a result means: the prices of the binding limits, what would mend a failure, and a check of the gradient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.derivatives.quantities import KINDS, Seeds
from wdsopt.problem.limits import COST
from wdsopt.problem.point import evaluate
from wdsopt.search.state import SearchState


def binding(state: SearchState) -> tuple[list[tuple[int, float]], str]:
    """Return the limits that cost something, the dearest first, each with its price; and where the prices are from."""
    limits = state.problem.limits
    relaxed = [each for each in state.campaign.relaxed if not each.violation]
    if relaxed and relaxed[0].multipliers is not None:
        prices, source = relaxed[0].multipliers, "the continuous relaxation"
    else:
        prices, source = state.prices, "the present penalties and exchanges"
    worth = prices * limits.scale
    rows = [row for row in np.argsort(-worth, kind="stable").tolist() if worth[row] > 1e-4 * worth.max() > 0]
    return [(row, float(prices[row])) for row in rows], source


class Remedy(NamedTuple):
    change: str
    share: float  # of the violation that it would remove, to first order


def remedies(state: SearchState, most: int = 3) -> list[Remedy]:
    """Rank changes by their effect on the violated limits: a tenth more diameter, or a unit more head at a source."""
    point, network, limits = state.point, state.problem.network, state.problem.limits
    weights = (point.excess > state.settings.tolerance) / limits.scale
    total = float(weights @ point.excess)
    by_diameter, by_head = np.zeros(len(network.links)), np.zeros(len(network.nodes))
    found = []
    for kind, loading, elements, span in limits.groups:
        if not weights[span].any():
            continue
        if kind == COST:
            found.append(Remedy("a larger budget", float(weights[span] @ point.excess[span]) / total))
            continue
        seeds, jacobian = Seeds(network), point.jacobians[loading]
        seeds.add(KINDS[kind].read(network, point.solutions[loading], elements)[1], (weights * limits.sign)[span])
        by_input = jacobian.adjoint(seeds.solved)
        by_diameter += jacobian.by_known(by_input, "diameter") + seeds.known.get("diameter", 0.0)
        by_head += jacobian.by_known(by_input, "head")
    wider = -0.1 * by_diameter * point.solutions[0].knowns.diameter / total
    unit = network.units.length
    for link in np.argsort(-np.abs(wider))[:most]:
        found.append(
            Remedy(
                f"pipe {network.links.ids[link]} a tenth {'wider' if wider[link] > 0 else 'narrower'}", abs(wider[link])
            )
        )
    for node in np.argsort(-np.abs(by_head))[:most]:
        change = f"source {network.nodes.ids[node]} 1 {unit.label} {'higher' if by_head[node] < 0 else 'lower'}"
        found.append(Remedy(change, abs(by_head[node]) / unit.factor / total))
    return sorted((remedy for remedy in found if remedy.share > 1e-4), key=lambda remedy: -remedy.share)[:most]


def finite_differences(state: SearchState, variables: Sequence[int]) -> Floats:
    """Return the slope of objective + penalty by each variable, from flow solutions alone."""
    decisions, slopes = state.problem.decisions, []
    newton = replace(state.settings.flow(state.problem.network.units), iteration="gradient", accuracy=1e-10)

    def merit(k: int, shift: float) -> float:
        values = state.values.copy()
        values[k] += shift
        return state.merit_at(evaluate(state.problem, values, state.point, newton))

    for k in variables:
        h = 1e-5 * (decisions.upper[k] - decisions.lower[k] or abs(state.values[k]) or 1)
        if decisions.lower[k] + h <= state.values[k] <= decisions.upper[k] - h:
            slopes.append((merit(k, h) - merit(k, -h)) / (2 * h))
        else:
            h *= 1 if state.values[k] < decisions.lower[k] + h else -1
            slopes.append((4 * merit(k, h) - merit(k, 2 * h) - 3 * merit(k, 0)) / (2 * h))
    return np.array(slopes)
