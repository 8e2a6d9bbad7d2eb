"""Links that are out of service between two times.

EPANET has no such thing. A rule of the highest priority keeps the link closed. No rule can overrule a simple control,
so those that would open it become rules themselves, or are put off until it is back.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wdsopt.errors import Faults, InputError
from wdsopt.hydraulics.period.patterns import pattern_factors
from wdsopt.network.controls import Action, Control, Outage, Premise, Rule
from wdsopt.network.edits import unused_id
from wdsopt.network.elements import NO_PATTERN, LinkKind, NodeKind, Status
from wdsopt.network.model import Network
from wdsopt.network.units import DAY
from wdsopt.problem import building
from wdsopt.problem.clock import ModelClock
from wdsopt.problem.spec import Entry, place_of

_TO = re.compile(r"\s+to\s+|(?<=:\d\d)\s*-\s*|(?<=[ap]m)\s*-\s*", re.IGNORECASE)


def times_out(text: str, clock: ModelClock, start: int) -> tuple[int, int]:
    """Return the seconds since the model's start of a range like 10:00-14:00: the first that ends after `start`."""
    if len(parts := _TO.split(text, maxsplit=1)) < 2:
        raise InputError(f"give the times between which a link is out like 10:00-14:00; not {text}")
    for earliest in (start - DAY + 1, start):
        begins = clock.moment(parts[0], "the beginning of an outage", earliest)
        if (ends := clock.moment(parts[1], "the end of an outage", begins + 1)) <= begins:
            raise InputError(f"the outage {text} ends before it begins")
        if ends > start:
            break
    return begins, ends


def read_outages(entry: Entry, network: Network, clock: ModelClock, start: int) -> tuple[Outage, ...]:
    """Return those that fall in a period which begins at `start`, with times counted from then."""
    found = []
    for name, text in (table := entry.mapping("outage")).items():
        with Faults.at(place_of(table, name)):
            link, (begins, ends) = network.links.find(name), times_out(str(text), clock, start)
            if network.links.kind[link] == LinkKind.CHECK_VALVE:
                raise InputError(f"pipe {name} has a check valve, so only the flow can open or close it")
            if ends > start and begins - start < network.times.duration:
                found.append(Outage(link, max(begins - start, 0), ends - start))
    return tuple(found)


def with_outages(network: Network, outages: Sequence[Outage]) -> Network:
    for outage in outages:
        network = _with_outage(network, outage)
    return network


def _with_outage(network: Network, outage: Outage) -> Network:
    """When it is back, a link does what its timed controls would have left it doing. Any other waits to be opened."""
    (link, begins, ends), links = outage, network.links
    closing, own = Action(link, Status.CLOSED), [each for each in network.controls if each.action.link == link]
    timed = sorted(_timed_actions(network, link), key=lambda pair: pair[0])
    at_first = building.action_to(network, link, links.status[link], links.setting[link])
    controls = [Control(action, "time", time) for time, action in timed if not begins <= time <= ends]
    controls += [Control(closing, "time", begins)] * (begins > 0)

    def opens(control: Control) -> bool:
        return control.action.outcome(links.kind[link], 1.0)[0] != Status.CLOSED

    on_nodes, rules = [each for each in own if each.node >= 0], list(network.rules)
    ruled = any(action.link == link for rule in rules for action in (*rule.then, *rule.otherwise))
    if timed or not (ruled or any(map(opens, on_nodes))):
        controls.append(Control([at_first, *(action for time, action in timed if time <= ends)][-1], "time", ends))
    for control in on_nodes:
        if opens(control) or network.nodes.kind[control.node] == NodeKind.JUNCTION:
            level = control.value - float(network.nodes.elevation[control.node])
            premise = building.level_premise(network, control.node, control.trigger == "above", level, control.decision)
            rules.append(
                Rule(unused_id(f"control-{len(rules) + 1}", {r.id for r in rules}), (premise,), (control.action,))
            )
        else:
            controls.append(control)
    if ruled or len(rules) > len(network.rules):
        window = Premise("and", "system", -1, "time", ">=", begins), Premise("and", "system", -1, "time", "<", ends)
        name, priority = unused_id("outage", {rule.id for rule in rules}), max(rule.priority for rule in rules) + 1
        rules.append(Rule(name, window, (closing,), (), priority))

    network = building.without_controls(network, np.arange(len(links)) == link)
    if not begins:
        network = replace(
            network, links=replace(links, status=np.where(np.arange(len(links)) == link, 0, links.status))
        )
    kept = [each for each in controls if each.node >= 0 or each.value <= network.times.duration]
    return replace(network, controls=(*network.controls, *kept), rules=tuple(rules))


def _timed_actions(network: Network, link: int) -> Iterator[tuple[int, Action]]:
    """Yield what a link's speed pattern and timed controls do, each with its seconds since the start."""
    times = network.times
    for pump in (pump for pump in network.pumps if pump.link == link and pump.speed_pattern != NO_PATTERN):
        for time in (0, *range(-times.pattern_start % times.pattern_step, times.duration + 1, times.pattern_step)):
            yield time, Action(link, setting=max(float(pattern_factors(network, time)[pump.speed_pattern]), 0.0))
    for control in (each for each in network.controls if each.action.link == link and each.node < 0):
        if control.trigger == "time":
            yield int(control.value), control.action
        else:
            first = (int(control.value) - times.start_clock) % DAY
            yield from ((time, control.action) for time in range(first, times.duration + 1, DAY))
