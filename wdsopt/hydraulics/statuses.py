"""When a valve, a pump or a link at a tank changes its status, given the present heads and flows."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.laws import Laws
from wdsopt.hydraulics.regime import Regime, regime_of
from wdsopt.network.elements import LinkKind, Status

HEAD_TOLERANCE = 0.0005
FLOW_TOLERANCE = 0.0001
CLOSED, OPEN, ACTIVE = (int(status) for status in Status)


def _pressure_valve(status: int, near: float, far: float, flow: float, minor: float) -> int:
    """A PRV's status, for the heads above its target at the node that it regulates and at the other.

    A PSV is a PRV seen in a mirror: with those two heads negated, the same rules hold.
    """
    if status == CLOSED:
        if far <= near + HEAD_TOLERANCE:
            return CLOSED
        return OPEN if far < -HEAD_TOLERANCE else ACTIVE if near < -HEAD_TOLERANCE else CLOSED
    if flow < -FLOW_TOLERANCE:
        return CLOSED
    regulates = far - minor * flow * flow >= -HEAD_TOLERANCE if status == ACTIVE else near >= HEAD_TOLERANCE
    return ACTIVE if regulates else OPEN


def revise_pressure_valves(laws: Laws, status: Ints, head: Floats, flow: Floats) -> None:
    """Networks have few such valves, and for up to about a hundred a loop is faster than array operations."""
    valves, nodes, target, sign = laws.regulating
    if valves.size:
        near, far = (sign * (head[nodes] - target)).tolist()
        columns = status[valves].tolist(), near, far, flow[valves].tolist(), laws.minor[valves].tolist()
        status[valves] = list(map(_pressure_valve, *columns))


def revise_links(laws: Laws, status: Ints, head: Floats, flow: Floats) -> None:
    layout = laws.layout
    drop = layout.across(head)
    at_tanks = layout.tank_links
    if at_tanks.size:
        resting = at_tanks[status[at_tanks] == CLOSED]
        status[resting] = laws.commanded[resting]
    if (checks := layout.of_kind[LinkKind.CHECK_VALVE]).size:
        backward = (drop[checks] < -HEAD_TOLERANCE) | (flow[checks] < -FLOW_TOLERANCE)
        forward = np.where(drop[checks] > HEAD_TOLERANCE, laws.commanded[checks], status[checks])
        status[checks] = np.where(backward, CLOSED, forward)
    if (pumps := layout.pumps.links).size:
        too_high = -drop[pumps] > laws.speed**2 * layout.pumps.max_head + HEAD_TOLERANCE
        status[pumps] = np.where(too_high, CLOSED, laws.commanded[pumps])
    if (valves := layout.of_kind[LinkKind.FCV]).size:
        _revise_flow_valves(laws, valves[laws.commanded[valves] == ACTIVE], status, drop, flow)
    if at_tanks.size:
        _close_at_tanks(laws, status, head, drop, flow)


def _revise_flow_valves(laws: Laws, valves: Ints, status: Ints, drop: Floats, flow: Floats) -> None:
    q, before = flow[valves], status[valves]
    needed = np.where(before == ACTIVE, laws.minor[valves] * q * q, 0)
    starved = (drop[valves] < needed - HEAD_TOLERANCE) | (q < -FLOW_TOLERANCE)
    status[valves] = np.where(starved, OPEN, np.where(q >= laws.knowns.setting[valves], ACTIVE, before))


def _close_at_tanks(laws: Laws, status: Ints, head: Floats, drop: Floats, flow: Floats) -> None:
    layout = laws.layout
    level = head[layout.tank_nodes]
    full = level >= layout.full_head - HEAD_TOLERANCE
    empty = level <= layout.empty_head + HEAD_TOLERANCE
    if not (full | empty).any():
        return
    links, sign = layout.tank_links, layout.tank_sign
    pumped = layout.network.links.kind[links] == LinkKind.PUMP.value
    push, outflow = sign * drop[links], sign * flow[links]
    fills = np.where(pumped, sign < 0, (push < -HEAD_TOLERANCE) | (outflow < -FLOW_TOLERANCE))
    drains = np.where(pumped, sign > 0, ~fills & ((push > HEAD_TOLERANCE) | (outflow > FLOW_TOLERANCE)))
    status[links[(full & fills) | (empty & drains)]] = CLOSED


def solvable_regime(laws: Laws, status: Ints, before: Ints) -> Regime:
    """Open active valves until no head is left undetermined, sparing those that have just become active."""
    layout, known = laws.layout, laws.knowns.head_known
    regime = regime_of(layout, status, known)
    while regime.unheld_valves.size:
        trials = []
        for valve in regime.unheld_valves[:8]:
            opened = regime.status.copy()
            opened[valve] = OPEN
            trial = regime_of(layout, opened, known)
            reducing = layout.network.links.kind[valve] == LinkKind.PRV
            trials.append(((len(trial.unheld_valves), before[valve] != ACTIVE, reducing), trial))
        regime = min(trials, key=lambda ranked: ranked[0])[1]
    return regime
