"""Controls and rules in plain words."""

from __future__ import annotations

from collections.abc import Sequence

from wdsopt.inp.operation import premise_factor
from wdsopt.network.controls import Action, Control, Premise, Rule
from wdsopt.network.elements import LinkKind, NodeKind, Status
from wdsopt.network.model import Network
from wdsopt.network.units import clock
from wdsopt.session.results import number

_AMOUNTS = {"=": "is", "<>": "is not", "<": "is below", "<=": "is at most", ">": "is above", ">=": "is at least"}
_TIMES = {
    "=": "it is",
    "<>": "it is not",
    "<": "it is before",
    "<=": "it is not past",
    ">": "it is after",
    ">=": "it is at or after",
}
_ATTRIBUTES = {"filltime": "time to fill", "draintime": "time to drain"}


def _link(network: Network, link: int) -> str:
    kind = network.links.kind[link]
    return (
        f"{'pump' if kind == LinkKind.PUMP else 'valve' if kind > LinkKind.PUMP else 'pipe'} {network.links.ids[link]}"
    )


def _node(network: Network, node: int) -> str:
    return f"{NodeKind(network.nodes.kind[node]).name.lower()} {network.nodes.ids[node]}"


def _action(network: Network, action: Action) -> str:
    kind, link = int(network.links.kind[action.link]), _link(network, action.link)
    status, setting = action.outcome(kind, 1.0)
    if kind == LinkKind.PUMP:
        return (
            f"stop {link}"
            if status == Status.CLOSED
            else f"start {link}"
            if setting == 1
            else f"run {link} at speed {setting:g}"
        )
    if action.setting is None:
        return {Status.CLOSED: f"close {link}", Status.OPEN: f"open {link}"}.get(Status(status), f"let {link} regulate")
    unit = network.units.setting(kind)
    return f"set {link} to {number(setting * unit.factor)} {unit.label}".strip()


def control_in_words(network: Network, control: Control) -> str:
    if control.node < 0:
        when = (
            f"at {clock(control.value)} every day"
            if control.trigger == "clocktime"
            else f"{clock(control.value)} hours after the start"
        )
    else:
        at_a_junction = network.nodes.kind[control.node] == NodeKind.JUNCTION
        unit, subject = network.units.pressure if at_a_junction else network.units.length, _node(network, control.node)
        amount = number(round((control.value - network.nodes.elevation[control.node]) * unit.factor, 9))
        way = "rises above" if control.trigger == "above" else "falls below"
        when = f"when {'the pressure at ' * bool(at_a_junction)}{subject} {way} {amount} {unit.label}"
    return _sentence(f"{_action(network, control.action)} {when}")


def _premise(network: Network, premise: Premise) -> str:
    attribute, units, link = premise.attribute, network.units, premise.element if premise.subject == "link" else None
    if attribute in ("time", "clocktime"):
        return f"{_TIMES[premise.relation]} {clock(premise.value)}" + " hours from the start" * (attribute == "time")
    if attribute == "status":
        status = Status(int(premise.value)).name.lower() if premise.value in (*Status,) else "a number"
        return f"{_link(network, premise.element)} {_AMOUNTS[premise.relation]} {status}"
    labels = {"demand": units.flow.label, "flow": units.flow.label, "pressure": units.pressure.label}
    labels |= {"filltime": "h", "draintime": "h"} | (
        {} if link is None else {"setting": units.setting(network.links.kind[link]).label}
    )
    value = round(premise.value * premise_factor(network, attribute, link), 9)
    amount = f"{number(value)} {labels.get(attribute, units.length.label)}"
    subject = (
        "the system"
        if premise.subject == "system"
        else _node(network, premise.element)
        if link is None
        else _link(network, link)
    )
    return f"the {_ATTRIBUTES.get(attribute, attribute)} of {subject} {_AMOUNTS[premise.relation]} {amount.strip()}"


def rule_in_words(network: Network, rule: Rule) -> str:
    """Commas part the conditions that must all hold, since OR binds more tightly than AND."""

    def actions(some: Sequence[Action]) -> str:
        return " and ".join(_action(network, action) for action in some) or "do nothing"

    both = ", and " if any(each.joined_by == "or" for each in rule.premises) else " and "
    parts = [
        (" or " if each.joined_by == "or" else both) * bool(k) + _premise(network, each)
        for k, each in enumerate(rule.premises)
    ]
    text = f"{actions(rule.then)} if {''.join(parts)}" + f"; otherwise {actions(rule.otherwise)}" * bool(rule.otherwise)
    return _sentence(text + f" (priority {rule.priority:g})" * bool(rule.priority))


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
