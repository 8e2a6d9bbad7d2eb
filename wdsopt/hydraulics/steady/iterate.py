"""All that Newton's method works on, for one case at a time. Kernels allocate nothing, so all their room is here."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wdsopt.arrays import Bools, Codes, Floats, Ints
from wdsopt.compiled.language import Struct
from wdsopt.hydraulics.steady.dense import Dense
from wdsopt.hydraulics.steady.factor import Factor
from wdsopt.hydraulics.steady.friction import Friction
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.regime import Regime
from wdsopt.hydraulics.steady.variables import Swap

FIELDS = ("flow", "demand", "head", "diameter", "roughness", "setting", "capacity")
FLOW, DEMAND, HEAD, DIAMETER, ROUGHNESS, SETTING, CAPACITY = range(len(FIELDS))


class Inputs(Struct):
    """The right-hand side of the linear model, or a function's derivatives by it."""

    flow: Floats  # added to each branch
    demand: Floats  # at each node
    head: Floats  # the change in each fixed head

    def __init__(self, layout: Layout) -> None:
        self.flow = np.zeros(len(layout.start))
        self.demand, self.head = np.zeros((2, layout.node_count))


class Borders(Struct):
    """One unknown and one equation for each swap, and then for each active pressure valve."""

    fixed: Ints  # the field that each swap gives a value
    fixed_element: Ints
    value: Floats
    freed: Ints
    freed_element: Ints
    input: Ints  # FLOW, DEMAND or HEAD: the input that each unknown adds to
    element: Ints
    weight: Floats
    reach: Floats  # the largest effect of a unit of each unknown
    unknowns: Floats
    schur: Dense  # how each equation answers each unknown, over its reach

    def __init__(self, valves: int, swaps: Sequence[Swap]) -> None:
        self.fixed = np.array([FIELDS.index(swap.fixed) for swap in swaps], dtype=np.intp)
        self.freed = np.array([FIELDS.index(swap.freed) for swap in swaps], dtype=np.intp)
        self.fixed_element = np.array([swap.fixed_element for swap in swaps], dtype=np.intp)
        self.freed_element = np.array([swap.freed_element for swap in swaps], dtype=np.intp)
        self.value, room = np.array([swap.value for swap in swaps]), valves + len(swaps)
        self.input, self.element = np.zeros((2, room), dtype=np.intp)
        self.weight, self.reach, self.unknowns = np.zeros((3, room))
        self.schur = Dense(room)


class Iterate(Struct):
    """What one case leaves here only saves the next some work, and never changes its result."""

    layout: Layout
    # The knowns.
    demand: Floats
    given_head: Floats
    diameter: Floats
    roughness: Floats
    setting: Floats
    capacity: Floats
    pump_curve: Ints  # by link: where the curve of each pump's model stands in the layout
    command: Codes  # Knowns.status
    locked: Bools  # for each control that watches a junction: whether it must leave its link alone
    # What follows from them.
    friction: Friction
    minor: Floats  # m of h = m q|q|
    minor_by_setting: Floats
    commanded: Codes
    # What is improved.
    head: Floats
    flow: Floats
    status: Codes
    regime: Regime
    exact_tops: bool  # as the settings say
    iterations: int
    flips: Ints  # how often each status has changed
    residuals: Floats  # the largest |G| at each iteration, as far as there is room
    residual_count: int
    # The laws' tangents, and the linear model that they make.
    loss: Floats
    slope: Floats
    conductance: Floats
    factor: Factor
    borders: Borders
    inputs: Inputs
    unit_inputs: Inputs
    correction: Floats  # to the heads
    new_flow: Floats
    # Room to work in.
    before: Codes
    proposed: Codes
    resting: Bools
    stale: Bools
    alpha: Floats
    last_head: Floats
    last_correction: Floats

    def __init__(self, layout: Layout, swaps: Sequence[Swap] = ()) -> None:
        nodes, links, branches = layout.node_count, layout.link_count, len(layout.start)
        self.layout, self.regime, self.factor = layout, Regime(layout), Factor(layout.pattern)
        self.friction = Friction(layout.network.options, layout.network.links.length)
        self.borders = Borders(len(layout.regulators), swaps)
        self.inputs, self.unit_inputs = Inputs(layout), Inputs(layout)
        self.demand, self.given_head, self.alpha, self.last_head, self.last_correction = np.zeros((5, nodes))
        self.head, self.correction = np.zeros((2, nodes + 1))
        self.diameter, self.roughness, self.setting, self.capacity = np.full((4, links), np.nan)
        self.minor, self.minor_by_setting = np.zeros((2, links))
        self.command, self.commanded, self.status, self.before, self.proposed = np.zeros((5, links), dtype=np.int8)
        self.flow, self.loss, self.slope, self.conductance, self.new_flow = np.zeros((5, branches))
        self.flips, self.resting = np.zeros(links, dtype=np.intp), np.zeros(len(layout.tank_links), dtype=bool)
        self.stale, self.pump_curve = np.zeros(links, dtype=bool), layout.number.copy()
        self.locked, self.residuals = np.zeros(len(layout.control_node), dtype=bool), np.zeros(0)
