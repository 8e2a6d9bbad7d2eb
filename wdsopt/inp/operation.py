"""The sections that say how the network is run: status, controls, rules and energy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

from wdsopt.errors import InputError
from wdsopt.inp.document import Document, Row, is_number, keyword, value_among
from wdsopt.inp.tables import Tables
from wdsopt.network.controls import RULE_TOLERANCE, Action, Control, Premise, Rule
from wdsopt.network.elements import LinkKind, Links, NodeKind, Pump, Status
from wdsopt.network.model import EnergyOptions, Network
from wdsopt.network.numbers import parse_number, parse_positive, parse_time
from wdsopt.network.units import DAY, HOUR

RULE_WORDS = ("RULE", "IF", "AND", "OR", "THEN", "ELSE", "PRIORITY", "DISABLED")
_RELATIONS = {"IS": "=", "NOT": "<>", "BELOW": "<", "ABOVE": ">"} | {r: r for r in ("=", "<>", "<=", ">=", "<", ">")}
_SUBJECTS = dict.fromkeys(("NODE", "JUNCTION", "RESERVOIR", "TANK"), "node")
_SUBJECTS |= dict.fromkeys(("LINK", "PIPE", "PUMP", "VALVE"), "link") | {"SYSTEM": "system"}
_ATTRIBUTES = {
    "node": ("DEMAND", "HEAD", "GRADE", "LEVEL", "PRESSURE", "FILLTIME", "DRAINTIME"),
    "link": ("FLOW", "STATUS", "SETTING"),
    "system": ("DEMAND", "TIME", "CLOCKTIME"),
}


def _action(network: Network, link: int, word: str) -> Action:
    kind, name = int(network.links.kind[link]), network.links.ids[link]
    if kind == LinkKind.CHECK_VALVE:
        raise InputError(f"pipe {name} has a check valve, so only the flow can open or close it")
    if word[:1].isalpha():
        return Action(link, status=Status[keyword(word, Status.__members__, "status")])
    if kind == LinkKind.GPV:
        raise InputError(f"valve {name} follows a curve; it can be OPEN or CLOSED but takes no setting")
    what = f"the setting of {name}"
    value = parse_number(word, what) if kind > LinkKind.PUMP else parse_positive(word, what, or_zero=True)
    if kind == LinkKind.PIPE:
        return Action(link, status=Status.OPEN if value else Status.CLOSED)
    return Action(link, setting=value / network.units.setting(kind).factor)


def read_status(document: Document, network: Network) -> None:
    """Apply [STATUS] to the links, which are still being built."""
    links, unread = network.links, {}
    for line, tokens in document.complete("STATUS", "ID, status or setting"):
        with document.at(line):
            for link in status_links(links, tokens):
                action = _action(network, link, tokens[-1])
                if links.kind[link] == LinkKind.PIPE and not tokens[-1][:1].isalpha():
                    unread[line] = tokens
                    continue
                speed = links.setting[link]
                action.apply(links.kind, links.status, links.setting)
                if action.status == Status.CLOSED:
                    links.setting[link] = speed
    document.warn_of(list(unread.items()), "a number means nothing as a pipe's status here; write OPEN or CLOSED")


def status_links(links: Links, tokens: list[str]) -> list[int]:
    """Return the link that a line of [STATUS] names, or those in its range that can take its status."""
    if len(tokens) == 2:
        return [links.find(tokens[0])]
    first, last = tokens[:2]
    if first.isdecimal() and last.isdecimal():
        chosen = [k for k, name in enumerate(links.ids) if name.isdecimal() and int(first) <= int(name) <= int(last)]
    else:
        chosen = [k for k, name in enumerate(links.ids) if first <= name <= last]
    unable = (LinkKind.CHECK_VALVE,) if tokens[-1][:1].isalpha() else (LinkKind.CHECK_VALVE, LinkKind.GPV)
    return [link for link in chosen if links.kind[link] not in unable]


def read_controls(document: Document, network: Network) -> tuple[Control, ...]:
    controls = []
    for line, tokens in control_rows(document):
        with document.at(line):
            controls.append(_control(network, tokens))
    return tuple(controls)


def control_rows(document: Document) -> list[Row]:
    return [row for row in document["CONTROLS"] if not is_disabled(row[1])]


def is_disabled(control: list[str]) -> bool:
    return control[-1].upper() == "DISABLED"


def is_timed(control: list[str]) -> bool:
    return len(control) >= 6 and control[4].upper().startswith(("TIME", "CLOCK"))


def _control(network: Network, tokens: list[str]) -> Control:
    timed = is_timed(tokens)
    if not timed and len(tokens) < 8:
        raise InputError("a control reads LINK id status IF NODE id ABOVE|BELOW value, or ... AT TIME|CLOCKTIME time")
    action = _action(network, network.links.find(tokens[1]), tokens[2])
    if timed:
        time = parse_time(" ".join(tokens[5:7]), "the control's time")
        daily = tokens[4].upper().startswith("CLOCK")
        return Control(action, "clocktime", time % DAY) if daily else Control(action, "time", time)
    node = network.nodes.find(tokens[5])
    unit = network.units.pressure if network.nodes.kind[node] == NodeKind.JUNCTION else network.units.length
    head = float(network.nodes.elevation[node]) + parse_number(tokens[7], "the control's level") / unit.factor
    above = keyword(tokens[6], ("ABOVE", "BELOW"), "comparison") == "ABOVE"
    return Control(action, "above" if above else "below", head, node)


def read_rules(document: Document, network: Network) -> tuple[Rule, ...]:
    rules: list[Rule] = []
    first_lines, disabled, part = [], set(), ""
    for line, tokens in document["RULES"]:
        with document.at(line):
            word = keyword(tokens[0], RULE_WORDS, "rule word")
            if word == "RULE":
                rules.append(Rule(" ".join(tokens[1:]), (), ()))
                first_lines.append(line)
                part = word
                continue
            follows = {
                "IF": ("RULE",),
                "OR": ("IF",),
                "THEN": ("IF",),
                "ELSE": ("THEN",),
                "AND": ("IF", "THEN", "ELSE"),
            }
            if part not in follows.get(word, ("THEN", "ELSE")):
                raise InputError(f"{word} is out of place; a rule runs RULE, IF, THEN, ELSE, PRIORITY")
            part = word if word in ("IF", "THEN", "ELSE") else part
            if word == "DISABLED":
                disabled.add(len(rules) - 1)
            else:
                rules[-1] = _with_clause(network, rules[-1], word, part, tokens)
    for line, rule in zip(first_lines, rules, strict=True):
        if any(math.isnan(premise.value) for premise in rule.premises):
            document.warn(
                line, f"rule {rule.id} compares a status with a number, which never holds; write OPEN or CLOSED"
            )
        if not rule.then and not document.faults.found:
            document.warn(line, f"rule {rule.id} has no THEN, so it does nothing")
    return tuple(rule for k, rule in enumerate(rules) if k not in disabled)


def rule_rows(document: Document) -> Iterator[tuple[str, Row]]:
    """Yield each line of [RULES] with its part: RULE, IF, THEN, ELSE, PRIORITY or DISABLED."""
    part = ""
    for row in document["RULES"]:
        word = keyword(row[1][0], RULE_WORDS, "rule word")
        part = part if word in ("AND", "OR") else word
        yield part, row


def _with_clause(network: Network, rule: Rule, word: str, part: str, tokens: list[str]) -> Rule:
    if word == "PRIORITY":
        return replace(rule, priority=parse_number(value_among(tokens[1:]), "the priority"))
    if part == "IF":
        return replace(rule, premises=(*rule.premises, _premise(network, word, tokens[1:])))
    if len(tokens) != 6:
        raise InputError("an action reads LINK id STATUS|SETTING IS value")
    action = _action(network, network.links.find(tokens[2]), tokens[5])
    if part == "THEN":
        return replace(rule, then=(*rule.then, action))
    return replace(rule, otherwise=(*rule.otherwise, action))


def _premise(network: Network, word: str, tokens: list[str]) -> Premise:
    subject = _SUBJECTS[keyword(tokens[0], _SUBJECTS, "object")] if tokens else ""
    clause = tokens[1 if subject == "system" else 2 :]
    if len(clause) < 3:
        raise InputError("a condition reads OBJECT id ATTRIBUTE relation value")
    element = -1 if subject == "system" else (network.nodes if subject == "node" else network.links).find(tokens[1])
    attribute = keyword(clause[0], _ATTRIBUTES[subject], f"{subject} attribute").lower().replace("grade", "head")
    relation = _RELATIONS[keyword(clause[1], _RELATIONS, "relation")]
    tolerance = 0.0
    if attribute in ("time", "clocktime"):
        value: float = parse_time(" ".join(clause[2:4]), "the rule's time")
    elif attribute == "status":
        value = math.nan if is_number(clause[2]) else Status[keyword(clause[2], Status.__members__, "status")]
    else:
        factor = premise_factor(network, attribute, element if subject == "link" else None)
        value = parse_number(clause[2], "the rule's value") / factor
        tolerance = RULE_TOLERANCE / (1 if attribute.endswith("time") else factor)
    joined_by = "or" if word == "OR" else "and"
    return Premise(cast(Any, joined_by), cast(Any, subject), element, attribute, cast(Any, relation), value, tolerance)


def premise_factor(network: Network, attribute: str, link: int | None) -> float:
    """Return what turns the value of a premise from inside units into the file's."""
    units = network.units
    return {
        "demand": units.flow.factor,
        "flow": units.flow.factor,
        "pressure": units.pressure.factor,
        "filltime": 1 / HOUR,
        "draintime": 1 / HOUR,
        "setting": 1.0 if link is None else units.setting(int(network.links.kind[link])).factor,
    }.get(attribute, units.length.factor)


def read_energy(document: Document, network: Network, tables: Tables) -> tuple[EnergyOptions, tuple[Pump, ...]]:
    energy, pumps = EnergyOptions(), {pump.link: pump for pump in network.pumps}
    for line, tokens in document.complete("ENERGY", "GLOBAL or PUMP or DEMAND, a keyword, a value"):
        with document.at(line):
            scope = keyword(tokens[0], ("GLOBAL", "PUMP", "DEMAND"), "energy keyword")
            if scope == "DEMAND":
                energy = replace(energy, demand_charge=parse_number(value_among(tokens[2:]), "the demand charge"))
                continue
            change: dict[str, Any]
            match keyword(tokens[-2], ("PRICE", "PATTERN", "EFFICIENCY"), "energy keyword"):
                case "PRICE":
                    change = {"price": parse_number(tokens[-1], "the price of energy")}
                case "PATTERN":
                    change = {"price_pattern": tables.pattern(tokens[-1])}
                case _ if scope == "GLOBAL":
                    change = {"efficiency": parse_positive(tokens[-1], "the efficiency")}
                    if not 1 < change["efficiency"] <= 100:
                        document.warn(line, "the efficiency is a percentage, like 75; it is held between 1 and 100")
                case _:
                    change = {"efficiency_curve": tables.curve(tokens[-1], network.units.flow.factor, 1)}
            if scope == "GLOBAL":
                energy = replace(energy, **change)
            elif (link := network.links.find(tokens[1])) in pumps:
                pumps[link] = replace(pumps[link], **change)
            elif network.links.kind[link] != LinkKind.PUMP:
                raise InputError(f"link {tokens[1]} is not a pump")
    return energy, tuple(pumps.values())
