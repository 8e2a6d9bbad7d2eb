"""The controls and rules of a WNTR model, as lines of an .inp file.

WNTR's own writer passes over some, and changes others: a tank's head becomes its level, a repeated time a single one,
and "(A and B) or C" becomes "A and (B or C)". Its controls have no public attributes, so their private ones are read.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from wdsopt.inp.editor import number
from wdsopt.network.elements import Status
from wdsopt.network.units import DAY, METRES_PER_FOOT, Units, clock

_MOST_CLAUSES = 1_000  # of one rule, or controls for one that repeats
_MEASURES = {"demand": "flow", "flow": "flow", "head": "length", "level": "length", "pressure": "pressure"}
_ATTRIBUTES = {"LINK": ("flow",), "NODE": ("demand", "head", "level", "pressure", "filltime", "draintime")}


class _Unwritable(Exception):
    """EPANET has no such control; the message says what it lacks."""


class ControlLines(NamedTuple):
    controls: list[str]
    rules: list[str]
    warnings: list[str]


def is_a(thing: object, class_name: str) -> bool:
    return any(kind.__name__ == class_name for kind in type(thing).__mro__)


def operation_of(model: Any, units: Units, flow_factor: float) -> ControlLines:
    """`flow_factor` turns m3/s into the file's unit. The controls that start and end leaks are not for this."""
    writer, operation = _ControlWriter(model, units, flow_factor), ControlLines([], [], [])
    for name, control in model.controls():
        if all(getattr(action, "_attribute", "") == "leak_status" for action in control.actions()):
            continue
        try:
            is_simple = is_a(control, "Control")
            if is_simple and (lines := writer.simple_controls(control)):
                operation.controls.extend(lines)
                continue
            operation.rules.extend([f"RULE {'_'.join(name.replace(';', ' ').split())}", *writer.clauses(control)])
            if is_simple:
                how = "which is checked only at each rule step"
                operation.warnings.append(f"WNTR's control '{name}' has no match in EPANET, so it is a rule, {how}")
        except _Unwritable as lack:
            operation.warnings.append(f"WNTR's control '{name}' is left out, as EPANET has no {lack}")
    return operation


class _ControlWriter:
    def __init__(self, model: Any, units: Units, flow_factor: float) -> None:
        self._time = model.options.time
        per_metre = {"length": units.length.factor, "pressure": units.pressure.factor / units.specific_gravity}
        self._factors = {"flow": flow_factor} | {key: factor / METRES_PER_FOOT for key, factor in per_metre.items()}

    def _amount(self, value: float, dimension: str) -> str:
        return number(value * self._factors.get(dimension, 1.0))

    def _link_value(self, link: Any, attribute: str, value: Any) -> tuple[str, str]:
        """Return EPANET's word for a link's status or setting, and the value as it is written."""
        if attribute == "status":
            return "STATUS", value.upper() if isinstance(value, str) else Status(min(int(value), Status.ACTIVE)).name
        kind = getattr(link, "valve_type", link.link_type)
        if attribute not in ("setting", "base_speed") or kind in ("Pipe", "GPV"):
            raise _Unwritable(f"control of the {attribute} of {link.name}")
        dimension = {"PRV": "pressure", "PSV": "pressure", "PBV": "pressure", "FCV": "flow"}.get(kind, "")
        return "SETTING", self._amount(value, dimension)

    def _action(self, action: Any) -> tuple[str, str, str]:
        target, attribute = action.target()
        if not (is_a(action, "ControlAction") and is_a(target, "Link")) or getattr(target, "check_valve", False):
            raise _Unwritable(f"control of the {attribute} of {getattr(target, 'name', target)}")
        return target.name, *self._link_value(target, attribute.lower(), action._value)

    def simple_controls(self, control: Any) -> list[str]:
        """Return the lines of [CONTROLS] that do the same, or none if it takes a rule."""
        if control._else_actions:
            return []
        actions = list(map(self._action, control._then_actions))
        return [
            f"LINK {link} {value} {when}" for when in self._triggers(control.condition) for link, _, value in actions
        ]

    def _triggers(self, condition: Any) -> list[str]:
        if not hasattr(condition, "_threshold") or not hasattr(condition, "_relation"):
            return []
        relation, threshold = condition._relation.symbol, condition._threshold
        if is_a(condition, "ValueCondition"):
            node, attribute = condition._source_obj, condition._source_attr
            measure = {"Tank": "length", "Junction": "pressure"}.get(getattr(node, "node_type", ""))
            if not measure or attribute not in ("head", "level", "pressure") or relation in ("=", "<>"):
                return []
            level = self._amount(threshold - node.elevation * (attribute == "head"), measure)
            return [f"IF NODE {node.name} {'ABOVE' if '>' in relation else 'BELOW'} {level}"]
        if relation != "=":
            return []
        if is_a(condition, "TimeOfDayCondition"):
            if condition._repeat and not condition._first_day:
                return [f"AT CLOCKTIME {clock(threshold)}"]
            first, interval = threshold + condition._first_day * DAY - self._time.start_clocktime, DAY
        else:
            first, interval = threshold, condition._repeat
            if interval == DAY and first < DAY:
                return [f"AT CLOCKTIME {clock((first + self._time.start_clocktime) % DAY)}"]
        count = int(max(self._time.duration - first, 0) // interval) + 1 if condition._repeat else 1
        if count > _MOST_CLAUSES:
            raise _Unwritable("control that repeats so often")
        return [f"AT TIME {clock(first + k * interval)}" for k in range(count) if first + k * interval >= 0]

    def clauses(self, rule: Any) -> Iterator[str]:
        for k, alternatives in enumerate(self._conjunction(rule.condition)):
            yield from (f"{'OR' if j else 'AND' if k else 'IF'} {each}" for j, each in enumerate(alternatives))
        for word, actions in (("THEN", rule._then_actions), ("ELSE", rule._else_actions)):
            for k, (link, attribute, value) in enumerate(map(self._action, actions)):
                yield f"{'AND' if k else word} LINK {link} {attribute} IS {value}"
        yield f"PRIORITY {int(rule.priority)}"

    def _conjunction(self, condition: Any) -> list[list[str]]:
        """Return the conjunctive normal form, since EPANET's OR binds more tightly than its AND."""
        if not (is_a(condition, "AndCondition") or is_a(condition, "OrCondition")):
            return [[self._premise(condition)]]
        first, second = self._conjunction(condition._condition_1), self._conjunction(condition._condition_2)
        if is_a(condition, "AndCondition"):
            return first + second
        if len(first) * len(second) > _MOST_CLAUSES:
            raise _Unwritable("room for a condition so long")
        return [one + other for one in first for other in second]

    def _premise(self, condition: Any) -> str:
        if is_a(condition, "ValueCondition"):
            element, attribute, value = condition._source_obj, condition._source_attr.lower(), condition._threshold
            subject = "LINK" if is_a(element, "Link") else "NODE"
            if subject == "LINK" and attribute in ("status", "setting", "base_speed"):
                word, text = self._link_value(element, attribute, value)
            elif attribute in _ATTRIBUTES[subject]:
                word, text = attribute.upper(), self._amount(value, _MEASURES.get(attribute, ""))
            else:
                raise _Unwritable(f"condition on the {attribute} of {element.name}")
            return f"{subject} {element.name} {word} {condition._relation.symbol} {text}"
        if is_a(condition, "SimTimeCondition") and not condition._repeat:
            return f"SYSTEM TIME {condition._relation.symbol} {clock(condition._threshold)}"
        if is_a(condition, "TimeOfDayCondition") and condition._repeat and not condition._first_day:
            return f"SYSTEM CLOCKTIME {condition._relation.symbol} {clock(condition._threshold)}"
        raise _Unwritable(f"condition like this {type(condition).__name__}")
