"""Simple controls and rules, as data. Values are in inside units and times in seconds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from wdsopt.network.elements import Status


@dataclass(frozen=True)
class Action:
    """Open or close a link, or give it a setting: exactly one of the two."""

    link: int
    status: Status | None = None
    setting: float | None = None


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


@dataclass(frozen=True)
class Rule:
    id: str
    premises: tuple[Premise, ...]
    then: tuple[Action, ...]
    otherwise: tuple[Action, ...] = ()
    priority: float = 0.0
