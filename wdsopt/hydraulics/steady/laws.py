"""The resistance law of every branch (the f of equation 2), with its derivatives."""

from __future__ import annotations

import math

from wdsopt.compiled.language import kernel
from wdsopt.hydraulics.steady.curves import CLOSED_SLOPE, line_at, pump_loss
from wdsopt.hydraulics.steady.friction import LEAST_SLOPE, friction_losses, friction_partials, set_pipe
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.layout import ACTIVE, CLOSED, FCV, GPV, PBV, PCV, PRV, PSV, PUMP, TCV
from wdsopt.hydraulics.steady.outflows import is_pinned, outflow_at, outflow_loss
from wdsopt.hydraulics.steady.regime import each, regulated_node

MINOR_LOSS = 0.02517
_SHUT_LOSS = 1e8  # the m of h = m q|q| in a PCV at 0%, as in EPANET
# Beside a closed link's 1e8, a smaller slope would leave an island's heads to rounding error.
_LEAST_SLOPE_AFLOAT = 1e-3
_VALVE_SLOPE = 1e12  # of an active PRV or PSV, whose flow the head across it does not move


@kernel
def update_link(it: Iterate, link: int) -> None:
    """Work out what follows from a link's knowns."""
    layout, kind, setting = it.layout, it.layout.kind[link], it.setting[link]
    no_bore = it.diameter[link] < layout.least_diameter
    bore = 1.0 if no_bore else it.diameter[link]
    set_pipe(it.friction, link, bore, it.roughness[link])
    stopped = it.capacity[link] <= 0 or (setting <= 0 if kind == PUMP else no_bore and it.friction.length[link] > 0)
    it.commanded[link] = CLOSED if stopped else it.command[link]
    switchable = layout.switchable[link] or it.commanded[link] == CLOSED
    if switchable != it.regime.switchable[link]:
        it.regime.switchable[link], it.regime.is_current = switchable, False

    per_coefficient = MINOR_LOSS / ((bore * bore) * (bore * bore))
    minor, by_setting = layout.minor_loss[link] * per_coefficient, 0.0
    if kind == TCV and it.commanded[link] == ACTIVE:
        minor, by_setting = max(setting, 0.0) * per_coefficient, per_coefficient
    elif kind == PCV and it.commanded[link] == ACTIVE:
        minor, by_setting = _part_open(it, link, minor)
    it.minor[link], it.minor_by_setting[link] = minor, by_setting


@kernel
def _part_open(it: Iterate, valve: int, wide_open: float) -> tuple[float, float]:
    """Return the m of a PCV and its slope by the percent open. The curve gives a share of the flow coefficient."""
    if not 0 < it.setting[valve] < 100:
        return _SHUT_LOSS if it.setting[valve] <= 0 else wide_open, 0.0
    percent, slope = line_at(it.layout.valve_curves, it.layout.number[valve], it.setting[valve])
    if not 1e-4 < percent < 100:
        percent, slope = min(max(percent, 1e-4), 100.0), 0.0
    minor = wide_open * 1e4 / (percent * percent)
    return (minor, -2 * minor * slope / percent) if minor < _SHUT_LOSS else (_SHUT_LOSS, 0.0)


@kernel
def speed_and_capacity(it: Iterate, pump: int) -> tuple[float, float]:
    return max(it.setting[pump], 1e-6), max(it.capacity[pump], 1e-6)


@kernel
def target_head(it: Iterate, valve: int) -> float:
    """Return the head that a PRV or PSV would keep at its node."""
    return float(it.layout.elevation[regulated_node(it.layout, valve)] + it.setting[valve])


@kernel
def drop(it: Iterate, branch: int) -> float:
    return float(it.head[it.layout.start[branch]] - it.head[it.layout.end[branch]])


@kernel
def lift(it: Iterate, link: int) -> float:
    """A tank on a tower keeps its floor where the model has it, and its pipes make up the difference in head."""
    return float(it.setting[link]) if it.layout.lifts[link] else 0.0


@kernel
def first_flow(it: Iterate, link: int) -> float:
    """One foot a second in a pipe, and a pump's design flow."""
    if it.commanded[link] == CLOSED:
        return 0.0
    if it.layout.kind[link] == PUMP:
        speed, capacity = speed_and_capacity(it, link)
        return float(it.layout.pumps.design_flow[it.pump_curve[link]] * speed * capacity)
    return float(math.pi / 4 * it.friction.diameter[link] * it.friction.diameter[link])


@kernel
def set_outflows(it: Iterate, at_heads: bool) -> None:
    """Give the outflows what their laws do at the present heads, or else at a usual pressure."""
    layout, outflows = it.layout, it.layout.outflows
    for k in range(len(outflows.node)):
        node = outflows.node[k]
        head = it.head[node] if at_heads else layout.elevation[node] + layout.usual_pressure
        it.flow[layout.link_count + k] = outflow_at(outflows, k, it.demand, head)


@kernel
def firm_demand(it: Iterate, node: int) -> float:
    """Return the part of a node's demand that does not depend on pressure."""
    return float(min(it.demand[node], 0.0) if it.layout.outflows.demands else it.demand[node])


@kernel
def _breaks_pressure(it: Iterate, link: int) -> bool:
    """A PBV drops its setting, unless its minor loss is larger."""
    if it.layout.kind[link] != PBV or it.status[link] != ACTIVE or it.setting[link] == 0:
        return False
    return bool(it.minor[link] * it.flow[link] * it.flow[link] <= it.setting[link])


@kernel
def _special_loss(it: Iterate, link: int) -> tuple[float, float]:
    """Return h and dh/dq of a pump or a valve that is not closed."""
    layout, kind, flow, active = it.layout, it.layout.kind[link], it.flow[link], it.status[link] == ACTIVE
    if kind == PUMP:
        speed, capacity = speed_and_capacity(it, link)
        return pump_loss(layout.pumps, it.pump_curve[link], flow, speed, capacity)
    if kind == GPV:
        loss, rate = line_at(layout.valve_curves, layout.number[link], abs(flow))
        intercept, slope = loss - rate * abs(flow), max(rate, 1e-6)
        return (intercept if flow > 0 else -intercept if flow < 0 else 0.0) + slope * flow, slope
    if is_regulating(it, link):
        return drop(it, link), _VALVE_SLOPE
    if active and kind == FCV:
        return CLOSED_SLOPE * (flow - it.setting[link]), CLOSED_SLOPE
    if _breaks_pressure(it, link):
        return it.setting[link] + LEAST_SLOPE * flow, LEAST_SLOPE
    return it.loss[link], it.slope[link]


@kernel
def find_tangents(it: Iterate) -> None:
    """Work out the head that each branch's flow needs, and its slope."""
    layout, outflows, flow, loss, slope = it.layout, it.layout.outflows, it.flow, it.loss, it.slope
    friction_losses(it.friction, flow, loss, slope)
    for link in range(layout.link_count):
        secant = it.minor[link] * abs(flow[link])
        loss[link] += secant * flow[link]
        slope[link] += 2 * secant
    for link in layout.tank_links:
        loss[link] += lift(it, link)
    for link in layout.special:
        if it.status[link] != CLOSED:
            loss[link], slope[link] = _special_loss(it, link)
    for link in each(it.regime.closed):
        loss[link], slope[link] = CLOSED_SLOPE * flow[link], CLOSED_SLOPE
    for k in range(len(outflows.node)):
        branch = layout.link_count + k
        if is_pinned(outflows, k, it.demand, flow[branch], it.head[outflows.node[k]]):
            loss[branch], slope[branch] = 0.0, math.inf
        else:
            loss[branch], slope[branch] = outflow_loss(outflows, k, it.demand, flow[branch])
    for branch in each(it.regime.afloat):
        slope[branch] = max(slope[branch], _LEAST_SLOPE_AFLOAT)


@kernel
def is_regulating(it: Iterate, link: int) -> bool:
    return bool(it.status[link] == ACTIVE and PRV <= it.layout.kind[link] <= PSV)


@kernel
def flow_partials(it: Iterate, link: int) -> tuple[float, float, float, float]:
    """Return dq/dy of a link by its diameter, roughness, setting and capacity, with the heads at its ends held.

    For a valve that regulates a head, it is the derivative of that head.
    """
    kind, flow, p = it.layout.kind[link], it.flow[link], 1 / it.slope[link]
    if it.status[link] == CLOSED or kind == GPV:
        return 0.0, 0.0, 0.0, 0.0
    if is_regulating(it, link) or (kind == FCV and it.status[link] == ACTIVE):
        return 0.0, 0.0, 1.0, 0.0
    if _breaks_pressure(it, link):
        return 0.0, 0.0, -p, 0.0
    if kind == PUMP:
        speed, capacity = speed_and_capacity(it, link)
        loss, slope = _special_loss(it, link)
        return 0.0, 0.0, -p * (2 * loss - slope * flow) / speed, p * slope * flow / capacity
    by_diameter, by_roughness = friction_partials(it.friction, link, flow)
    squared = flow * abs(flow)
    by_diameter -= 4 * it.minor[link] * squared / it.friction.diameter[link]
    by_setting = 1.0 if it.layout.lifts[link] else it.minor_by_setting[link] * squared
    return -p * by_diameter, -p * by_roughness, -p * by_setting, 0.0


@kernel
def share_served(it: Iterate, node: int) -> float:
    """Return the share of a pressure-driven demand that is delivered, or -1 if the node has none."""
    branch = it.layout.outflow_of[node]
    return float(it.flow[branch] / it.demand[node]) if branch >= 0 and it.demand[node] > 0 else -1.0
