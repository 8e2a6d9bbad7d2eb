"""The limited quantities that read the decisions alone, and no flow solution.

cost               the capital cost; with stages, its present value
spending(YEAR)     what is paid in one stage, undiscounted
widening(PIPE)     the size of a new pipe less that of the pipe that feeds it; 0 unless both are there
sizes              how many different sizes are laid
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.network.graph import feeders
from wdsopt.network.model import Network
from wdsopt.problem.decisions.base import PipeBlock
from wdsopt.problem.decisions.candidates import Route
from wdsopt.problem.decisions.diameter import Diameter
from wdsopt.problem.decisions.rehabilitation import Rehabilitation
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.rows import COST, SIZES, SPENDING, Group


class PipeSizes(NamedTuple):
    """For each link, in the user's unit: the size that is laid there, or 0; and the largest that is then there."""

    laid: Floats
    bore: Floats


class PipeLayout(NamedTuple):
    """For each link: the variable that sizes it, and the pipe that feeds it; -1 for none."""

    owner: Ints
    feeder: Ints


_layouts: WeakKeyDictionary[Decisions, PipeLayout] = WeakKeyDictionary()


def pipe_layout(network: Network, decisions: Decisions) -> PipeLayout:
    if decisions not in _layouts:
        owner, used = np.full(len(network.links), -1), np.ones(len(network.links), dtype=bool)
        used[list(network.links.absent)] = False
        for block, span, _ in decisions.blocks:
            if isinstance(block, PipeBlock):
                owner[block.elements] = span.start + block.owner
            if isinstance(block, Rehabilitation):
                used[block.twins] = False
        feeder = feeders(network, np.flatnonzero(used))
        _layouts[decisions] = PipeLayout(
            owner, np.where((feeder >= 0) & (network.links.length[feeder] > 0), feeder, -1)
        )
    return _layouts[decisions]


def pipe_sizes(network: Network, decisions: Decisions, values: Floats) -> PipeSizes:
    laid = np.zeros(len(network.links))
    bore = np.where(network.placeholders, 0.0, np.round(network.links.diameter * network.units.diameter.factor, 9))
    for block, span, _ in decisions.blocks:
        if isinstance(block, PipeBlock):
            laid[block.elements], bore[block.elements] = block.laid(values[span]), block.bores(values[span])
        elif isinstance(block, Route):
            for option in filter(None, block.built(values[span])):
                laid[block.links[option.site]] = bore[block.links[option.site]] = option.size
    return PipeSizes(laid, bore)


def widening(laid: Floats, feeding: Floats) -> Floats:
    return np.where((laid > 0) & (feeding > 0), laid - feeding, 0.0)


def read_decisions_alone(network: Network, decisions: Decisions, values: Floats, cost: Floats, group: Group) -> Floats:
    """Return the values of a group's rows. `cost` is the present value of each variable's."""
    if group.kind == COST:
        return np.array([cost.sum()])
    if group.kind == SPENDING:
        return _shares_of_spending(decisions, values, group.elements) @ cost
    sizes = pipe_sizes(network, decisions, values)
    if group.kind == SIZES:  # between sizes, where a relaxation is, there is nothing to count
        is_rounded = np.array_equal(decisions.rounded(values), values)
        return np.array([float(len(np.unique(sizes.laid[sizes.laid > 0])) * is_rounded)])
    return widening(sizes.laid[group.elements], sizes.bore[pipe_layout(network, decisions).feeder[group.elements]])


def _shares_of_spending(decisions: Decisions, values: Floats, years: Ints) -> Floats:
    """Return, in a row for each year, what is paid then for each unit of each variable's present value."""
    if not decisions.years:
        return np.zeros((len(years), len(values)))
    stages = np.searchsorted(decisions.years.stages.years, years)
    return np.asarray((decisions.stages_of(values) == stages[:, None]) / decisions.discounts(values))


def slopes(network: Network, decisions: Decisions, values: Floats, by_value: Floats, kind: str, element: int) -> Floats:
    """Return the gradient of one row. `by_value` is that of the capital cost."""
    if kind == COST:
        return by_value
    if kind == SPENDING:
        return np.asarray(_shares_of_spending(decisions, values, np.array([element]))[0] * by_value)
    gradient = np.zeros(len(values))
    if kind != SIZES:
        layout, sizes = pipe_layout(network, decisions), pipe_sizes(network, decisions, values)
        feeder = int(layout.feeder[element])
        for block, span, _ in decisions.blocks if sizes.laid[element] and sizes.bore[feeder] else ():
            for link, sign in ((element, 1.0), (feeder, -1.0)):
                if isinstance(block, Diameter) and span.start <= layout.owner[link] < span.stop:
                    gradient[layout.owner[link]] += sign
    return gradient
