"""Simple controls and rules, as data. Values are in inside units and times in seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from wdsopt.arrays import Codes, Floats, Ints
from wdsopt.network.elements import LinkKind, Status

RULE_TOLERANCE = 1e-3  # in the file's units


@dataclass(frozen=True)
class Action:
    """Open or close a link, or give it a setting: exactly one of the two."""

    link: int
    status: Status | None = None
    setting: float | None = None

    def outcome(self, kind: int, setting: float) -> tuple[int, float]:
        """Return the status and setting that a link with this setting is left with."""
        if self.setting is not None:
            if kind == LinkKind.PUMP:
                return Status.OPEN if self.setting > 0 else Status.CLOSED, self.setting
            return Status.ACTIVE, self.setting
        if kind == LinkKind.PUMP:
            return (Status.CLOSED, 0.0) if self.status == Status.CLOSED else (Status.OPEN, 1.0)
        if self.status == Status.ACTIVE and kind not in (LinkKind.PIPE, LinkKind.GPV):
            return Status.ACTIVE, setting
        return Status.CLOSED if self.status == Status.CLOSED else Status.OPEN, setting

    def apply(self, kinds: Ints, statuses: Codes, settings: Floats) -> None:
        """Change the link's entries in place."""
        statuses[self.link], settings[self.link] = self.outcome(int(kinds[self.link]), float(settings[self.link]))


@dataclass(frozen=True)
class Control:
    """`value` is a head at `node` for above and below, else seconds since the start or since midnight.

    The last two fields serve derivatives. No file has them: there, what holds for a part of the time is a rule.
    """

    action: Action
    trigger: Literal["above", "below", "time", "clocktime"]
    value: float
    node: int = -1
    decision: int = -1  # that its level is
    between: tuple[float, float] = (0, math.inf)  # the seconds from and until which it is obeyed


@dataclass(frozen=True)
class Premise:
    """One clause of a rule's condition.

    `attribute` is demand, head, level, pressure, filltime or draintime of a node; flow, status or setting
    of a link; demand, time or clocktime of the system. A status is compared as its number.
    """

    joined_by: Literal["and", "or"]
    subject: Literal["node", "link", "system"]
    element: int
    attribute: str
    relation: Literal["=", "<>", "<", "<=", ">", ">="]
    value: float
    tolerance: float = 0.0
    decision: int = -1  # that its value is


@dataclass(frozen=True)
class Rule:
    id: str
    premises: tuple[Premise, ...]
    then: tuple[Action, ...]
    otherwise: tuple[Action, ...] = ()
    priority: float = 0.0


class Outage(NamedTuple):
    """A link is closed from one time until another, whatever its controls say."""

    link: int
    begins: int
    ends: int
