"""Rule-based controls, checked between flow solutions as the tanks fill and drain."""

from __future__ import annotations

from dataclasses import dataclass, replace

from wdsopt.hydraulics.period.tanks import Tanks
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns
from wdsopt.network.controls import Action, Premise, Rule
from wdsopt.network.elements import LinkKind, Status
from wdsopt.network.model import Network
from wdsopt.network.units import DAY

_THROTTLES = (LinkKind.TCV, LinkKind.PBV, LinkKind.PCV)


@dataclass(frozen=True)
class Moment:
    """What a rule can see: the last flow solution, the tanks now, and the seconds since it was last checked."""

    network: Network
    solution: FlowSolution
    tanks: Tanks
    system_demand: float  # at the last flow solution
    time: float
    elapsed: float


def fire_rules(moment: Moment) -> Knowns | None:
    """Return the knowns that the rules leave, or None if they change nothing."""
    chosen: dict[int, tuple[float, Action]] = {}
    for rule in moment.network.rules:
        for action in rule.then if _holds(rule, moment) else rule.otherwise:
            if action.link not in chosen or rule.priority > chosen[action.link][0]:
                chosen[action.link] = rule.priority, action
    actions = [action for _, action in chosen.values() if _takes_effect(action, moment)]
    if not actions:
        return None
    knowns = moment.solution.knowns
    status, setting = knowns.status.copy(), knowns.setting.copy()
    kinds, called_open = moment.network.links.kind, set(knowns.called_open)
    for action in actions:
        if action.setting is None:
            called_open.discard(action.link)
        elif kinds[action.link] in _THROTTLES and status[action.link] != Status.ACTIVE:
            called_open.add(action.link)
        action.apply(kinds, status, setting)
    return replace(knowns, status=status, setting=setting, called_open=frozenset(called_open))


def _takes_effect(action: Action, moment: Moment) -> bool:
    link, solution = action.link, moment.solution
    if action.setting is not None:
        setting = _setting(link, moment)
        return setting is None or abs(setting - action.setting) > 1e-3
    closed = solution.status[link] == Status.CLOSED
    return action.status == (Status.OPEN if closed else Status.CLOSED)


def _setting(link: int, moment: Moment) -> float | None:
    """A valve that was set OPEN or CLOSED has no setting."""
    knowns = moment.solution.knowns
    suspended = moment.network.links.kind[link] > LinkKind.PUMP and knowns.status[link] != Status.ACTIVE
    return None if suspended else float(knowns.setting[link])


def _holds(rule: Rule, moment: Moment) -> bool:
    """OR binds more tightly than AND."""
    holds = True
    for premise in rule.premises:
        if premise.joined_by == "or":
            holds = holds or _is_true(premise, moment)
        elif holds:
            holds = _is_true(premise, moment)
        else:
            break
    return holds


def _is_true(premise: Premise, moment: Moment) -> bool:
    if premise.attribute in ("time", "clocktime"):
        return _time_is(premise, moment)
    value = _observe(premise, moment)
    if value is None:
        return False
    # EPANET's tolerances lean this way: < admits a hair more than its bound, and <= a hair less.
    excess, tolerance = value - premise.value, premise.tolerance
    return {
        "=": abs(excess) <= tolerance,
        "<>": abs(excess) > tolerance,
        "<": excess <= tolerance,
        "<=": excess <= -tolerance,
        ">": excess >= -tolerance,
        ">=": excess >= tolerance,
    }[premise.relation]


def _time_is(premise: Premise, moment: Moment) -> bool:
    """A time is equal if it has come since the last check."""
    daily = premise.attribute == "clocktime"
    now = (moment.time + moment.network.times.start_clock) % DAY if daily else moment.time
    since = now - premise.value
    has_come = 0 <= (since % DAY if daily else since) < moment.elapsed
    answers = {"=": has_come, "<>": not has_come, "<": since < 0, "<=": since <= 0, ">": since > 0, ">=": since >= 0}
    return answers[premise.relation]


def _observe(premise: Premise, moment: Moment) -> float | None:
    solution, element, nodes = moment.solution, premise.element, moment.network.nodes
    match premise.attribute:
        case "demand" if premise.subject == "system":
            return moment.system_demand
        case "demand":
            return float(solution.demand[element])
        case "flow":
            return abs(float(solution.flow[element]))
        case "status":
            called_open = solution.status[element] == Status.ACTIVE and element in solution.knowns.called_open
            return float(Status.OPEN if called_open else solution.status[element])
        case "setting":
            return _setting(element, moment)
        case "filltime" | "draintime":
            return moment.tanks.seconds_to(element, full=premise.attribute == "filltime")
    head = moment.tanks.head(element) if element in moment.tanks.volumes else float(solution.head[element])
    return head if premise.attribute == "head" else head - float(nodes.elevation[element])
