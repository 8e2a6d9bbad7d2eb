"""When a valve, a pump or a link at a tank changes its status, given the present heads and flows."""

from __future__ import annotations

from wdsopt.compiled.language import kernel
from wdsopt.hydraulics.steady.actions import act, would_change
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.laws import drop, first_flow, lift, speed_and_capacity, target_head, update_link
from wdsopt.hydraulics.steady.layout import ACTIVE, CHECK_VALVE, CLOSED, FCV, OPEN, PRV, PUMP
from wdsopt.hydraulics.steady.regime import add, each, other_node, regulated_node, update_regime
from wdsopt.hydraulics.steady.variables import FLOW_TOLERANCE, HEAD_TOLERANCE

_LEAST_PUSH = 1e-12  # feet
_VALVES_TRIED = 8


@kernel
def _pressure_valve(it: Iterate, valve: int) -> int:
    """A PSV is a PRV seen in a mirror: with the heads above the target negated, the same rules hold."""
    layout, status, flow, target = it.layout, it.status[valve], it.flow[valve], target_head(it, valve)
    sign = 1.0 if layout.kind[valve] == PRV else -1.0
    near = sign * (it.head[regulated_node(layout, valve)] - target)
    far = sign * (it.head[other_node(layout, valve)] - target)
    if status == CLOSED:
        if far <= near + HEAD_TOLERANCE:
            return CLOSED
        return OPEN if far < -HEAD_TOLERANCE else ACTIVE if near < -HEAD_TOLERANCE else CLOSED
    if flow < -FLOW_TOLERANCE:
        return CLOSED
    regulates = far - it.minor[valve] * flow * flow >= -HEAD_TOLERANCE if status == ACTIVE else near >= HEAD_TOLERANCE
    return ACTIVE if regulates else OPEN


@kernel
def _special_link(it: Iterate, link: int, status: int) -> int:
    """Return the status of a check valve, a pump or an FCV."""
    layout, kind, push, flow = it.layout, it.layout.kind[link], drop(it, link) - lift(it, link), it.flow[link]
    if kind == CHECK_VALVE:
        if push < -HEAD_TOLERANCE or flow < -FLOW_TOLERANCE:
            return CLOSED
        return int(it.commanded[link]) if push > HEAD_TOLERANCE else status
    if kind == PUMP:
        speed = speed_and_capacity(it, link)[0]
        too_high = -push > speed * speed * layout.pumps.max_head[it.pump_curve[link]] + HEAD_TOLERANCE
        return CLOSED if too_high else int(it.commanded[link])
    if kind == FCV and it.commanded[link] == ACTIVE:
        needed = it.minor[link] * flow * flow if status == ACTIVE else 0.0
        if push < needed - HEAD_TOLERANCE or flow < -FLOW_TOLERANCE:
            return OPEN
        return ACTIVE if flow >= it.setting[link] else status
    return status


@kernel
def _is_stopped_by_its_tank(it: Iterate, k: int) -> bool:
    """Nothing enters a full tank or leaves an empty one. k is a row of the layout's `tank_links`."""
    layout, link, sign = it.layout, it.layout.tank_links[k], it.layout.tank_sign[k]
    if layout.kind[link] == PUMP:
        fills, drains = sign < 0, sign > 0
    else:
        push, outflow = sign * (drop(it, link) - lift(it, link)), sign * it.flow[link]
        # The least push keeps a link shut. Otherwise a flow that needs almost no head would shut and open it for ever.
        enough = _LEAST_PUSH if it.resting[k] else HEAD_TOLERANCE
        fills = push < -enough or outflow < -FLOW_TOLERANCE
        drains = not fills and (push > enough or outflow > FLOW_TOLERANCE)
    head, full = it.head[layout.tank_nodes[k]], layout.top_head[k] if it.exact_tops else layout.full_head[k]
    return bool((fills and head >= full) or (drains and head <= layout.empty_head[k]))


@kernel
def _propose_for_links(it: Iterate) -> None:
    layout, proposed = it.layout, it.proposed
    for k in range(len(layout.tank_links)):
        it.resting[k] = proposed[layout.tank_links[k]] == CLOSED
    for link in layout.tank_links:
        if proposed[link] == CLOSED:
            proposed[link] = it.commanded[link]
    for link in layout.special:
        proposed[link] = _special_link(it, link, proposed[link])
    for k in range(len(layout.tank_links)):
        if _is_stopped_by_its_tank(it, k):
            proposed[layout.tank_links[k]] = CLOSED


@kernel
def revise(it: Iterate, thoroughly: bool, singly: bool) -> bool:
    """Revise the pressure valves, and `thoroughly` all links; return whether any changed.

    `singly` changes one link only, that which has changed least so far.
    """
    it.before[:] = it.status
    it.proposed[:] = it.status
    differs = thoroughly
    for valve in it.layout.regulators:
        if it.commanded[valve] == ACTIVE:
            it.proposed[valve] = _pressure_valve(it, valve)
            differs = differs or it.proposed[valve] != it.status[valve]
    if thoroughly:
        _propose_for_links(it)
    if not singly:
        it.status[:] = it.proposed
        return differs and _adopt(it, True)
    while True:
        calmest = -1
        for link in each(it.regime.switches):
            if it.proposed[link] != it.before[link] and (calmest < 0 or it.flips[link] < it.flips[calmest]):
                calmest = link
        if calmest < 0:
            return False
        it.status[calmest] = it.proposed[calmest]
        it.proposed[calmest] = it.before[calmest]
        if _adopt(it, True):
            return True


@kernel
def _adopt(it: Iterate, sparing: bool) -> bool:
    """Take up the new statuses, and return whether they then differ from those `before`."""
    make_solvable(it, sparing)
    changed = False
    for link in each(it.regime.switches):
        if it.status[link] != it.before[link]:
            it.flips[link] += 1
            changed = True
    return changed


@kernel
def make_solvable(it: Iterate, sparing: bool) -> None:
    """Open active valves, one at a time, until no head is left undetermined.

    The one that leaves fewest unheld goes first. Among equals, `sparing` keeps those that were not active `before`.
    """
    regime, layout = it.regime, it.layout
    update_regime(regime, it.status)
    while regime.unheld.count:
        regime.candidates.count = 0
        for valve in each(regime.unheld)[: min(regime.unheld.count, _VALVES_TRIED)]:
            add(regime.candidates, valve)
        best, best_rank = -1, 0
        for valve in each(regime.candidates):
            it.status[valve] = OPEN
            update_regime(regime, it.status)
            it.status[valve] = ACTIVE
            rank = 4 * regime.unheld.count + 2 * (sparing and it.before[valve] != ACTIVE) + (layout.kind[valve] == PRV)
            if best < 0 or rank < best_rank:
                best, best_rank = valve, rank
        it.status[best] = OPEN
        update_regime(regime, it.status)


@kernel
def take_status(it: Iterate, link: int, before: int, status: int) -> None:
    """The tangent at no flow is a poor model of a link that has just been opened, so it starts afresh."""
    it.status[link] = status
    if before == CLOSED and status != CLOSED:
        it.flow[link] = first_flow(it, link)


@kernel
def obey_pressure_controls(it: Iterate) -> bool:
    """Carry out the controls that watch a junction; return whether something changed."""
    actions, changed = it.layout.control_actions, False
    it.before[:] = it.status
    for k in range(len(actions.link)):
        link, overruled = actions.link[k], False
        for later in range(k + 1, len(actions.link)):
            overruled = overruled or (actions.link[later] == link and _is_due(it, later))
        if _is_due(it, k) and not overruled and would_change(actions, k, it.command, it.setting):
            act(actions, k, it.command, it.setting)
            update_link(it, link)
            take_status(it, link, it.status[link], it.commanded[link])
            changed = True
    if changed:
        _adopt(it, False)
    return changed


@kernel
def _is_due(it: Iterate, k: int) -> bool:
    beyond = (it.head[it.layout.control_node[k]] - it.layout.control_head[k]) * it.layout.control_sign[k]
    return bool(beyond >= -HEAD_TOLERANCE and not it.locked[k])
