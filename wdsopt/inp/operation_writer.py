"""Writing a network's controls and rules: those that it has lost are commented out, and new ones are added."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from wdsopt.inp.document import Row
from wdsopt.inp.editor import Editor, number
from wdsopt.inp.operation import control_rows, premise_factor, rule_rows
from wdsopt.network.controls import Action, Control, Premise, Rule
from wdsopt.network.elements import LinkKind, NodeKind, Status
from wdsopt.network.model import Network
from wdsopt.network.units import clock

_RELATIONS = {"<": "BELOW", ">": "ABOVE"}


def write_controls(editor: Editor, original: Network, network: Network) -> None:
    kept, known = set(network.controls), set(original.controls)
    for control, row in zip(original.controls, control_rows(editor.document), strict=True):
        if control not in kept:
            editor.comment_out(row)
    for control in (control for control in network.controls if control not in known):
        link = network.links.ids[control.action.link]
        editor.add("CONTROLS", "LINK", link, _value(network, control.action), *_when(network, control))


def _value(network: Network, action: Action) -> str:
    if action.setting is None:
        return Status(action.status or 0).name
    return number(action.setting * network.units.setting(int(network.links.kind[action.link])).factor)


def _when(network: Network, control: Control) -> list[str]:
    if control.node < 0:
        return ["AT", control.trigger.upper(), clock(control.value)]
    nodes, units = network.nodes, network.units
    unit = units.pressure if nodes.kind[control.node] == NodeKind.JUNCTION else units.length
    level = round((control.value - nodes.elevation[control.node]) * unit.factor, 9)
    return ["IF", "NODE", nodes.ids[control.node], control.trigger.upper(), number(level)]


def write_rules(editor: Editor, original: Network, network: Network) -> None:
    """A rule that has only lost some actions keeps its other lines."""
    if original.rules == network.rules:
        return
    stated = list[dict[str, list[Row]]]()
    for part, row in rule_rows(editor.document):
        if part == "RULE":
            stated.append({})
        stated[-1].setdefault(part, []).append(row)
    new = list(network.rules)
    for old, rows in zip(original.rules, [each for each in stated if "DISABLED" not in each], strict=True):
        same = next((rule for rule in new if replace(old, then=rule.then, otherwise=rule.otherwise) == rule), None)
        if same:
            new.remove(same)
        if same != old and old.then:
            actions = (*same.then, *same.otherwise) if same else ()
            _keep_actions(editor, rows, {network.links.ids[action.link] for action in actions})
    for rule in new:
        for words in _rule_lines(network, rule):
            editor.add("RULES", *words)


def _keep_actions(editor: Editor, rule: dict[str, list[Row]], links: set[str]) -> None:
    """Comment out a rule's actions on other links than these, and all of it if it is left without any."""
    kept = {part: [row for row in rule.get(part, []) if row[1][2] in links] for part in ("THEN", "ELSE")}
    for part, rows in rule.items():
        for row in rows:
            if not any(kept.values()):
                editor.comment_out(row)
            elif part == "THEN" and not kept[part] and row is rows[0]:  # EPANET needs one; this does nothing
                editor.replace(row, [["THEN", "LINK", row[1][2], "STATUS", "IS", "ACTIVE"]])
            elif part in kept and row not in kept[part]:
                editor.comment_out(row)
            elif part in kept and row is kept[part][0] and row is not rows[0]:
                editor.set(row, 0, part)


def _rule_lines(network: Network, rule: Rule) -> Iterator[list[str]]:
    yield ["RULE", *rule.id.split()]
    for k, premise in enumerate(rule.premises):
        yield [premise.joined_by.upper() if k else "IF", *_premise_words(network, premise)]
    idle = [Action(action.link, Status.ACTIVE) for action in rule.otherwise[:1]]  # EPANET needs a THEN
    yield from _action_lines(network, "THEN", rule.then or idle)
    yield from _action_lines(network, "ELSE", rule.otherwise)
    if rule.priority:
        yield ["PRIORITY", number(rule.priority)]


def _premise_words(network: Network, premise: Premise) -> list[str]:
    if premise.attribute in ("time", "clocktime"):
        value = clock(premise.value)
    elif premise.attribute == "status":
        value = Status(int(premise.value)).name if premise.value in (*Status,) else "0"
    else:
        factor = premise_factor(network, premise.attribute, premise.element if premise.subject == "link" else None)
        value = number(round(premise.value * factor, 9))
    subject = ["SYSTEM"]
    if premise.subject == "node":
        subject = [NodeKind(network.nodes.kind[premise.element]).name, network.nodes.ids[premise.element]]
    elif premise.subject == "link":
        subject = ["LINK", network.links.ids[premise.element]]
    on_a_node = premise.subject == "node"
    relation = _RELATIONS.get(premise.relation, premise.relation) if on_a_node else premise.relation
    return [*subject, premise.attribute.upper(), relation, value]


def _action_lines(network: Network, first_word: str, actions: Sequence[Action]) -> Iterator[list[str]]:
    for k, action in enumerate(actions):
        kind, attribute = network.links.kind[action.link], "STATUS" if action.setting is None else "SETTING"
        noun = "PUMP" if kind == LinkKind.PUMP else "VALVE" if kind > LinkKind.PUMP else "PIPE"
        yield [
            "AND" if k else first_word,
            noun,
            network.links.ids[action.link],
            attribute,
            "IS",
            _value(network, action),
        ]
