"""The tank levels at which the model's own controls and rules switch a link."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import NamedTuple

from wdsopt.network.controls import Action, Premise
from wdsopt.network.elements import LinkKind, NodeKind, Status
from wdsopt.network.model import Network

_COMPARED = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class OwnLevel(NamedTuple):
    """A link is opened or closed when a tank is above or below a level, in feet."""

    tank: int  # its node
    opens: bool
    above: bool
    level: float
    times: tuple[Premise, ...] = ()  # a rule's conditions on the time of day

    def holds_at(self, time_of_day: int) -> bool:
        holds = True
        for k, premise in enumerate(self.times):
            alternative = k > 0 and premise.joined_by == "or"
            if holds != alternative:
                holds = _COMPARED[premise.relation](time_of_day, premise.value)
        return holds


def _opens(network: Network, action: Action) -> bool:
    return action.outcome(network.links.kind[action.link], 1.0)[0] != Status.CLOSED


def own_levels(network: Network, link: int) -> Iterator[OwnLevel]:
    nodes = network.nodes
    for each in network.controls:
        if each.action.link == link and each.node >= 0 and nodes.kind[each.node] == NodeKind.TANK:
            level = each.value - float(nodes.elevation[each.node])
            yield OwnLevel(each.node, _opens(network, each.action), each.trigger == "above", level)
    for rule in network.rules:
        compared = [each for each in rule.premises if each.relation in _COMPARED]
        times = tuple(each for each in compared if each.attribute == "clocktime")
        for premise in (each for each in compared if each.attribute in ("level", "pressure", "head")):
            if nodes.kind[tank := premise.element] == NodeKind.TANK:
                level = premise.value - float(nodes.elevation[tank]) * (premise.attribute == "head")
                for actions, above in ((rule.then, ">" in premise.relation), (rule.otherwise, "<" in premise.relation)):
                    yield from (
                        OwnLevel(tank, _opens(network, a), above, level, times) for a in actions if a.link == link
                    )


def own_opening(network: Network, link: int) -> Action:
    """Return how the model's controls open a link. Without any, a valve regulates unless the file has it fully open."""
    links = network.links
    actions = [control.action for control in network.controls]
    actions += [action for rule in network.rules for action in (*rule.then, *rule.otherwise)]
    if own := next((each for each in actions if each.link == link and _opens(network, each)), None):
        return own
    if links.kind[link] == LinkKind.PUMP and links.setting[link] not in (0, 1):
        return Action(link, setting=float(links.setting[link]))
    regulates = (
        links.kind[link] > LinkKind.PUMP and links.kind[link] != LinkKind.GPV and links.status[link] != Status.OPEN
    )
    return Action(link, setting=float(links.setting[link])) if regulates else Action(link, Status.OPEN)
