"""The resistance law of every branch (the f of equation 2) for one set of knowns, with its derivatives."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.steady.curves import CLOSED_SLOPE
from wdsopt.hydraulics.steady.friction import LEAST_SLOPE, Friction, PipeLoss, friction_of_cases
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.regime import Regime
from wdsopt.hydraulics.steady.variables import KnownColumns, Knowns
from wdsopt.network.elements import Curve, LinkKind, Status
from wdsopt.network.model import PLACEHOLDER_DIAMETER

MINOR_LOSS = 0.02517
_SHUT_LOSS = 1e8  # the m of h = m q|q| in a PCV at 0%, as in EPANET
# Beside a closed link's 1e-8, a larger conductance would leave an island's pivot to rounding error.
MOST_CONDUCTANCE_AFLOAT = 1e3


class Laws:
    """`pipe_loss` stands in for the pipes' own friction, as a skeleton's chains need."""

    def __init__(self, layout: Layout, knowns: Knowns, pipe_loss: PipeLoss | None = None) -> None:
        self.layout, self.knowns, self.pipe_loss = layout, knowns, pipe_loss
        network = layout.network
        no_bore = knowns.diameter < PLACEHOLDER_DIAMETER / network.units.diameter.factor
        self.diameter = np.where(no_bore, 1.0, knowns.diameter)
        self.commanded: Ints = np.where(no_bore & (network.links.length > 0), Status.CLOSED.value, knowns.status)
        self.minor, self._minor_by_setting = self._minor_losses()
        pumps = layout.pumps.links
        self.speed = np.maximum(knowns.setting[pumps], 1e-6)
        self.capacity = np.maximum(knowns.capacity[pumps], 1e-6)
        self._pump_scales = self.speed * self.capacity, self.speed * self.speed
        if pumps.size:
            self.commanded[pumps[knowns.setting[pumps] * knowns.capacity[pumps] <= 0]] = Status.CLOSED.value
        self.demand = knowns.demand  # the part that does not depend on pressure
        if len(layout.outflows):
            self.outflow_size, self.outflow_most = layout.outflows.sizes(knowns.demand)
            if network.options.pressure_driven:
                self.demand = np.minimum(knowns.demand, 0)

    @cached_property
    def friction(self) -> Friction:
        network, by_case = self.layout.original, self.layout.by_case
        return friction_of_cases(
            network.options, network.links.length, by_case(self.diameter), by_case(self.knowns.roughness)
        )

    @cached_property
    def regulating(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The PRVs and PSVs in force, with their regulated and other nodes, their targets and their signs."""
        links, valves = self.layout.network.links, self.layout.regulators
        valves = valves[self.commanded[valves] == Status.ACTIVE.value]
        reducing = links.kind[valves] == LinkKind.PRV.value
        start = links.start[valves]
        end = links.end[valves]
        nodes = np.where(reducing, [end, start], [start, end])
        return valves, nodes, self.targets[valves], np.where(reducing, 1.0, -1.0)

    def _minor_losses(self) -> tuple[Floats, Floats]:
        """Return m of h = m q|q| and its derivative by the setting, which throttling valves have."""
        layout, setting = self.layout, self.knowns.setting
        by_setting = np.zeros(layout.link_count)
        if not layout.has_minor_loss:
            return by_setting, by_setting
        coefficient = layout.network.links.minor_loss.copy()
        throttles, positioned = (
            links[self.commanded[links] == Status.ACTIVE.value]
            for links in (layout.of_kind[LinkKind.TCV], layout.of_kind[LinkKind.PCV])
        )
        coefficient[throttles] = np.maximum(setting[throttles], 0)
        by_setting[throttles] = 1.0
        per_coefficient = MINOR_LOSS / np.square(np.square(self.diameter))
        minor, by_setting = coefficient * per_coefficient, by_setting * per_coefficient
        for link in positioned.tolist():
            curve = layout.network.valve_curves.get(link)
            minor[link], by_setting[link] = _part_open(minor[link], setting[link], curve)
        return minor, by_setting

    def first_flows(self) -> Floats:
        """One foot a second in pipes, a pump's design flow, and the outflows at a usual pressure."""
        layout = self.layout
        flow = math.pi / 4 * self.diameter * self.diameter
        flow[layout.pumps.links] = layout.pumps.design_flow * self.speed * self.capacity
        flow[self.commanded == Status.CLOSED.value] = 0
        if not len(layout.outflows):
            return flow
        usual = layout.network.nodes.elevation + max(100, layout.network.options.required_pressure)
        return np.concatenate([flow, layout.outflows.flow_at(usual, self.outflow_size, self.outflow_most)])

    def losses(self, flow: Floats, regime: Regime) -> tuple[Floats, Floats]:
        """Return the head that each branch's flow needs, and its slope."""
        layout, setting = self.layout, self.knowns.setting
        q = flow[: layout.link_count]
        loss, slope = (self.pipe_loss or self.friction.loss)(q)
        if layout.has_minor_loss:
            secant = self.minor * np.abs(q)
            loss += secant * q
            slope += 2 * secant
        if (pumps := layout.pumps.links).size:
            loss[pumps], slope[pumps] = layout.pumps.loss(q[pumps], *self._pump_scales)
        if (curved := layout.of_kind[LinkKind.GPV]).size:
            intercept, rate = layout.loss_curves.line_at(np.abs(q[curved]))
            slope[curved] = np.maximum(rate, 1e-6)
            loss[curved] = np.sign(q[curved]) * intercept + slope[curved] * q[curved]
        if regime.breaking.size:
            breaking = self._breaking(q, regime)
            loss[breaking] = setting[breaking] + LEAST_SLOPE * q[breaking]
            slope[breaking] = LEAST_SLOPE
        if (throttling := regime.throttling).size:
            loss[throttling] = CLOSED_SLOPE * (q[throttling] - setting[throttling])
            slope[throttling] = CLOSED_SLOPE
        if (closed := regime.closed).size:
            loss[closed], slope[closed] = CLOSED_SLOPE * q[closed], CLOSED_SLOPE
        if len(layout.outflows):
            needed, rate = layout.outflows.loss(flow[layout.link_count :], self.outflow_size)
            return np.concatenate([loss, needed]), np.concatenate([slope, rate])
        return loss, slope

    def _breaking(self, flow: Floats, regime: Regime) -> Ints:
        """A PBV drops its setting, unless its minor loss is larger."""
        valves = regime.breaking
        setting = self.knowns.setting[valves]
        breaking: Ints = valves[(setting != 0) & (self.minor[valves] * flow[valves] ** 2 <= setting)]
        return breaking

    def linearized(self, flow: Floats, head: Floats, regime: Regime) -> tuple[Floats, Floats]:
        """Return each branch's conductance dq/dH, and the flow that its tangent gives at these heads."""
        layout = self.layout
        loss, slope = self.losses(flow, regime)
        conductance = np.reciprocal(slope, out=slope)
        if regime.afloat.size:
            conductance[regime.afloat] = np.minimum(conductance[regime.afloat], MOST_CONDUCTANCE_AFLOAT)
        if len(layout.outflows):
            pinned = layout.outflows.pinned(flow[layout.link_count :], head, self.outflow_most)
            conductance[layout.link_count :][pinned] = 0
        implied = layout.across(head)
        implied -= loss
        implied *= conductance
        implied += flow
        if regime.valves.size:
            conductance[regime.valves], implied[regime.valves] = 1e-12, flow[regime.valves]
        return conductance, implied

    @cached_property
    def targets(self) -> Floats:
        """The head that each PRV or PSV would keep at its node; other links' entries mean nothing."""
        return self.layout.regulated_elevation + self.knowns.setting

    def flow_partials(self, flow: Floats, conductance: Floats, regime: Regime) -> KnownColumns:
        """Return dq/dy of each link by its own data, with the heads at its ends held."""
        layout = self.layout
        q, p = flow[: layout.link_count], conductance[: layout.link_count]
        by_diameter, by_roughness = self.friction.partials(q)
        by_setting, by_capacity = np.zeros((2, layout.link_count))
        if layout.has_minor_loss:
            squared = q * np.abs(q)
            by_diameter -= 4 * self.minor * squared / self.diameter
            by_setting += self._minor_by_setting * squared
        if (pumps := layout.pumps.links).size:
            loss, slope = layout.pumps.loss(q[pumps], *self._pump_scales)
            by_setting[pumps] = (2 * loss - slope * q[pumps]) / self.speed
            by_capacity[pumps] = -slope * q[pumps] / self.capacity
        if layout.has_statuses:
            breaking = self._breaking(q, regime)
            by_setting[breaking], by_setting[regime.throttling] = 1.0, -CLOSED_SLOPE
            for links in (breaking, regime.throttling, regime.valves, layout.of_kind[LinkKind.GPV]):
                by_diameter[links] = 0
        scale = -p
        scale[regime.closed] = 0
        return {
            "diameter": scale * by_diameter,
            "roughness": scale * by_roughness,
            "setting": scale * by_setting,
            "capacity": scale * by_capacity,
        }


def _part_open(wide_open: float, percent: float, curve: Curve | None) -> tuple[float, float]:
    """Return the m of a PCV that is `percent` open and has `wide_open` at 100, and the slope of m by the percent.

    The curve gives the share of the full flow coefficient. Past its ends it runs straight to (0, 0) and (100, 100).
    """
    if not 0 < percent < 100:
        return _SHUT_LOSS if percent <= 0 else wide_open, 0.0
    points = list(zip(curve.x, curve.y, strict=True)) if curve else [(0.0, 0.0)]
    xs, ys = zip(*[(0.0, 0.0)] * (points[0][0] > 0), *points, *[(100.0, 100.0)] * (points[-1][0] < 100), strict=True)
    k = int(np.searchsorted(xs, percent))
    share, slope = float(np.interp(percent, xs, ys)) / 100, (ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1]) / 100
    if not 1e-6 < share < 1:
        share, slope = min(max(share, 1e-6), 1.0), 0.0
    minor = wide_open / share**2
    return (minor, -2 * minor * slope / share) if minor < _SHUT_LOSS else (_SHUT_LOSS, 0.0)
