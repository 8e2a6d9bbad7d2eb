"""Rule-based controls, checked between flow solutions as the tanks fill and drain."""

from __future__ import annotations

import math

import numpy as np

from wdsopt.arrays import Bools, Codes, Floats, Ints, offsets
from wdsopt.compiled.language import Struct, kernel
from wdsopt.hydraulics.period.controls import remainder
from wdsopt.hydraulics.period.state import Steps
from wdsopt.hydraulics.period.tanks import Tanks, level_at, seconds_to, tanks_of
from wdsopt.hydraulics.steady.actions import Actions, act
from wdsopt.hydraulics.steady.layout import ACTIVE, CLOSED, OPEN, PBV, PCV, PUMP, TCV
from wdsopt.network.controls import Premise
from wdsopt.network.model import Network
from wdsopt.network.units import DAY

_OF_THE_SYSTEM, _OF_A_LINK = ("time", "clocktime", "system demand"), ("flow", "status", "setting")
_ATTRIBUTES = (*_OF_THE_SYSTEM, *_OF_A_LINK, "demand", "filltime", "draintime", "head", "level")
TIME, CLOCKTIME, SYSTEM_DEMAND, FLOW, STATUS, SETTING, DEMAND, FILLTIME, DRAINTIME, HEAD, LEVEL = range(11)
_RELATIONS = ("=", "<>", "<", "<=", ">", ">=")
EQUAL, UNEQUAL, BELOW, AT_MOST, ABOVE, AT_LEAST = range(len(_RELATIONS))


class RuleArrays(Struct):
    """Each rule has a run of premises, and two runs of actions: for THEN, and for ELSE."""

    tanks: Tanks
    kind: Codes  # of each link
    elevation: Floats
    start_clock: int
    first_premise: Ints
    joined_by_or: Bools
    attribute: Ints
    element: Ints
    tank: Ints  # or -1
    relation: Ints
    value: Floats
    tolerance: Floats
    decision: Ints  # or -1
    first_action: Ints
    actions: Actions
    given_status: Ints  # as the action is written; -1 if it gives a setting
    priority: Floats  # of each action
    reads_system_demand: bool
    # Of the present check:
    system_demand: float
    chosen: Ints  # the action that wins each link
    fires: Bools

    def __init__(self, network: Network) -> None:
        if not (rules := network.rules):
            return
        places = {tank.node: k for k, tank in enumerate(network.tanks)}
        self.tanks, self.kind, self.elevation = (
            tanks_of(network.tanks),
            network.links.kind.astype(np.int8),
            network.nodes.elevation,
        )
        self.start_clock, self.first_premise = (
            network.times.start_clock,
            offsets([len(each.premises) for each in rules]),
        )
        premises = [premise for rule in rules for premise in rule.premises]
        self.joined_by_or = np.array([each.joined_by == "or" for each in premises])
        rows = [(_attribute(p), p.element, places.get(p.element, -1), _RELATIONS.index(p.relation)) for p in premises]
        self.attribute, self.element, self.tank, self.relation = np.array(rows).T
        self.value, self.tolerance = np.array([(each.value, each.tolerance) for each in premises], dtype=float).T
        self.decision = np.array([each.decision for each in premises], dtype=np.intp)
        self.reads_system_demand = SYSTEM_DEMAND in self.attribute
        self.first_action = offsets([len(actions) for rule in rules for actions in (rule.then, rule.otherwise)])
        actions = [action for rule in rules for action in (*rule.then, *rule.otherwise)]
        self.actions = Actions(network, actions)
        self.given_status = np.array([-1 if each.status is None else int(each.status) for each in actions])
        self.priority = np.array([rule.priority for rule in rules for _ in (*rule.then, *rule.otherwise)])
        self.chosen, self.fires = np.zeros(len(network.links), dtype=np.intp), np.zeros(len(actions), dtype=bool)


def _attribute(premise: Premise) -> int:
    if premise.subject == "system" and premise.attribute == "demand":
        return SYSTEM_DEMAND
    return LEVEL if premise.attribute == "pressure" else _ATTRIBUTES.index(premise.attribute)


@kernel
def _setting(rules: RuleArrays, steps: Steps, step: int, link: int) -> float:
    """A valve that was set OPEN or CLOSED has no setting."""
    knowns, at = steps.solution.knowns, step * len(rules.kind) + link
    return math.nan if rules.kind[link] > PUMP and knowns.status[at] != ACTIVE else float(knowns.setting[at])


@kernel
def _observe(rules: RuleArrays, k: int, steps: Steps, step: int, called_open: Codes) -> float:
    """A rule sees the step's flow solution, and the tanks as they are now. What has no value is nan."""
    solution, attribute, element, tank = steps.solution, rules.attribute[k], rules.element[k], rules.tank[k]
    link, node = step * len(rules.kind) + element, step * len(rules.elevation) + element
    if attribute == SYSTEM_DEMAND:
        return rules.system_demand
    if attribute == FLOW:
        return float(abs(solution.flow[link]))
    if attribute == STATUS:
        return float(OPEN if solution.status[link] == ACTIVE and called_open[element] else solution.status[link])
    if attribute == SETTING:
        return _setting(rules, steps, step, element)
    if attribute == DEMAND:
        return float(solution.demand[node])
    if attribute <= DRAINTIME:
        if tank < 0:
            return math.nan
        target = rules.tanks.most[tank] if attribute == FILLTIME else rules.tanks.least[tank]
        return seconds_to(steps.after[step][tank], target, steps.inflow[step][tank], attribute == FILLTIME)
    floor = rules.elevation[element]
    head = floor + level_at(rules.tanks, tank, steps.after[step][tank]) if tank >= 0 else solution.head[node]
    return float(head if attribute == HEAD else head - floor)


@kernel
def _value_is(relation: int, excess: float, tolerance: float) -> bool:
    """EPANET's tolerances lean this way: < admits a hair more than its bound, and <= a hair less."""
    if relation <= UNEQUAL:
        return abs(excess) <= tolerance if relation == EQUAL else abs(excess) > tolerance
    if relation <= AT_MOST:
        return excess <= (tolerance if relation == BELOW else -tolerance)
    return excess >= (-tolerance if relation == ABOVE else tolerance)


@kernel
def _time_is(rules: RuleArrays, k: int, time: float, elapsed: float) -> bool:
    """A time is equal if it has come since the last check."""
    daily, relation = rules.attribute[k] == CLOCKTIME, rules.relation[k]
    since = (remainder(time + rules.start_clock, DAY) if daily else time) - rules.value[k]
    if relation <= UNEQUAL:
        return bool((0 <= (remainder(since, DAY) if daily else since) < elapsed) == (relation == EQUAL))
    if relation <= AT_MOST:
        return bool(since < 0 if relation == BELOW else since <= 0)
    return bool(since > 0 if relation == ABOVE else since >= 0)


@kernel
def _takes_effect(rules: RuleArrays, action: int, steps: Steps, step: int) -> bool:
    link = rules.actions.link[action]
    if rules.given_status[action] < 0:
        return not abs(_setting(rules, steps, step, link) - rules.actions.setting[action]) <= 1e-3
    closed = steps.solution.status[step * len(rules.kind) + link] == CLOSED
    return bool(rules.given_status[action] == (OPEN if closed else CLOSED))


@kernel
def check_rules(rules: RuleArrays, steps: Steps, step: int, called_open: Codes, time: float, elapsed: float) -> bool:
    """Mark the actions that fire at this time, and return whether any does. OR binds more tightly than AND."""
    link, chosen, any_fires = rules.actions.link, rules.chosen, False
    for action in range(len(link)):
        chosen[link[action]] = -1
    for rule in range(len(rules.first_premise) - 1):
        holds = True
        for k in range(rules.first_premise[rule], rules.first_premise[rule + 1]):
            if not (holds or rules.joined_by_or[k]):
                break
            if holds and rules.joined_by_or[k]:
                continue
            if rules.attribute[k] <= CLOCKTIME:
                holds = _time_is(rules, k, time, elapsed)
            else:
                excess = _observe(rules, k, steps, step, called_open) - rules.value[k]
                holds = _value_is(rules.relation[k], excess, rules.tolerance[k])
        run = 2 * rule + (0 if holds else 1)
        for action in range(rules.first_action[run], rules.first_action[run + 1]):
            if chosen[link[action]] < 0 or rules.priority[action] > rules.priority[chosen[link[action]]]:
                chosen[link[action]] = action
    for action in range(len(link)):
        rules.fires[action] = chosen[link[action]] == action and _takes_effect(rules, action, steps, step)
        any_fires = any_fires or rules.fires[action]
    return any_fires


@kernel
def fire_rules(rules: RuleArrays, status: Codes, setting: Floats, called_open: Codes) -> None:
    """Carry out the actions that the last check marked."""
    for action in range(len(rules.fires)):
        link, kind = rules.actions.link[action], rules.kind[rules.actions.link[action]]
        if rules.fires[action]:
            if rules.given_status[action] >= 0:
                called_open[link] = 0
            elif (kind == TCV or kind == PBV or kind == PCV) and status[link] != ACTIVE:  # noqa: SIM109
                called_open[link] = 1
            act(rules.actions, action, status, setting)
