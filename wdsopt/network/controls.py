"""Simple controls and rules, as data. Values are in inside units and times in seconds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from wdsopt.arrays import Codes, Floats, Ints
from wdsopt.network.elements import LinkKind, Status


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
    """`value` is a head at `node` for above and below, else seconds since the start or since midnight."""

    action: Action
    trigger: Literal["above", "below", "time", "clocktime"]
    value: float
    node: int = -1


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


@dataclass(frozen=True)
class Rule:
    id: str
    premises: tuple[Premise, ...]
    then: tuple[Action, ...]
    otherwise: tuple[Action, ...] = ()
    priority: float = 0.0
