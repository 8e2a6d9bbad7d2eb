"""When a valve, a pump or a link at a tank changes its status, given the present heads and flows."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, ranks
from wdsopt.hydraulics.steady.laws import Laws
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.regime import Regime, regime_of
from wdsopt.network.elements import LinkKind, Status

HEAD_TOLERANCE = 0.0005
FLOW_TOLERANCE = 0.0001
_ROUNDING, _LEAST_PUSH = 1e-9, 1e-12  # feet
_VALVES_TRIED = 8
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
    at_tanks = layout.tank_links
    resting = status[at_tanks] == CLOSED
    status[at_tanks[resting]] = laws.commanded[at_tanks[resting]]
    if (checks := layout.of_kind[LinkKind.CHECK_VALVE]).size:
        push = layout.drop(head, checks)
        backward = (push < -HEAD_TOLERANCE) | (flow[checks] < -FLOW_TOLERANCE)
        forward = np.where(push > HEAD_TOLERANCE, laws.commanded[checks], status[checks])
        status[checks] = np.where(backward, CLOSED, forward)
    if (pumps := layout.pumps.links).size:
        too_high = -layout.drop(head, pumps) > laws.speed**2 * layout.pumps.max_head + HEAD_TOLERANCE
        status[pumps] = np.where(too_high, CLOSED, laws.commanded[pumps])
    if (valves := layout.of_kind[LinkKind.FCV]).size:
        valves = valves[laws.commanded[valves] == ACTIVE]
        _revise_flow_valves(laws, valves, status, layout.drop(head, valves), flow)
    if at_tanks.size:
        _close_at_tanks(laws, status, resting, head, flow)


def _revise_flow_valves(laws: Laws, valves: Ints, status: Ints, drop: Floats, flow: Floats) -> None:
    q, before = flow[valves], status[valves]
    needed = np.where(before == ACTIVE, laws.minor[valves] * q * q, 0)
    starved = (drop < needed - HEAD_TOLERANCE) | (q < -FLOW_TOLERANCE)
    status[valves] = np.where(starved, OPEN, np.where(q >= laws.knowns.setting[valves], ACTIVE, before))


def full_and_empty(layout: Layout, head: Floats) -> tuple[Bools, Bools]:
    """Return, for each of the layout's `tank_links`, whether its tank is full and whether it is empty."""
    level = head[layout.tank_nodes]
    # A hair below the top counts as full, except between twin tanks, where a hair of head is what drives the flow.
    full = level >= layout.full_head - np.where(layout.tank_is_twin, _ROUNDING, HEAD_TOLERANCE)
    empty = level <= layout.empty_head + HEAD_TOLERANCE
    return full, empty


def _close_at_tanks(laws: Laws, status: Ints, resting: Bools, head: Floats, flow: Floats) -> None:
    """Nothing enters a full tank or leaves an empty one. `resting` marks the links that were shut until now."""
    layout = laws.layout
    full, empty = full_and_empty(layout, head)
    if not (full | empty).any():
        return
    links, sign = layout.tank_links, layout.tank_sign
    pumped = layout.network.links.kind[links] == LinkKind.PUMP.value
    push, outflow = sign * layout.drop(head, links), sign * flow[links]
    # The least push keeps a link shut. Otherwise a flow that needs almost no head would shut and open it for ever.
    enough = np.where(resting, _LEAST_PUSH, HEAD_TOLERANCE)
    fills = np.where(pumped, sign < 0, (push < -enough) | (outflow < -FLOW_TOLERANCE))
    drains = np.where(pumped, sign > 0, ~fills & ((push > enough) | (outflow > FLOW_TOLERANCE)))
    status[links[(full & fills) | (empty & drains)]] = CLOSED


def solvable_regime(laws: Laws, status: Ints, before: Ints) -> Regime:
    """Open active valves until no head is left undetermined, one at a time in each case."""
    layout, known = laws.layout, laws.knowns.head_known
    regime = regime_of(layout, status, known)
    while regime.unheld_valves.size:
        regime = regime_of(layout, _opened(regime.status, _best_to_open(laws, regime, before)), known)
    return regime


def _opened(status: Ints, valves: Ints) -> Ints:
    status = status.copy()
    status[valves] = OPEN
    return status


def _best_to_open(laws: Laws, regime: Regime, before: Ints) -> Ints:
    """Return for each case the valve that leaves fewest unheld, sparing those that have just become active."""
    layout, valves = laws.layout, regime.unheld_valves
    case = layout.case_of(valves)
    turn, still_unheld = ranks(case), np.full(len(valves), layout.link_count)
    for k in range(min(turn.max() + 1, _VALVES_TRIED)):
        trial = regime_of(layout, _opened(regime.status, valves[turn == k]), laws.knowns.head_known)
        counts = np.bincount(layout.case_of(trial.unheld_valves), minlength=layout.cases)
        still_unheld[turn == k] = counts[case[turn == k]]
    reducing = layout.network.links.kind[valves] == LinkKind.PRV
    order = np.lexsort((reducing, before[valves] != ACTIVE, still_unheld))
    return np.asarray(valves[order[ranks(case[order]) == 0]])
