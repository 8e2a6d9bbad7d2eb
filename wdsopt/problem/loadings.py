"""Loadings: the steady states that a design must serve, each with the weight w of equation 16."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from wdsopt import ceilings
from wdsopt.errors import Faults
from wdsopt.hydraulics.period.time_steps import KnownsInTime
from wdsopt.hydraulics.steady.variables import Knowns
from wdsopt.network.edits import link_action
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_moment
from wdsopt.network.selection import select
from wdsopt.problem.spec import Entry, named

KEYS = ("name", "weight", "time", "demand_factor", "demands", "heads", "closed", "open", "settings")
HOURS_A_YEAR = 8760


@dataclass(frozen=True, eq=False)
class Loading:
    name: str
    weight: float
    time: int
    knowns: Knowns
    entry: object = None  # what it was read from
    stated: Loading | None = None  # the loading before its knowns were made ready for the decisions, if they differ

    def prepared(self, knowns: Knowns) -> Loading:
        return self if knowns is self.knowns else replace(self, knowns=knowns, stated=self)


def read_loadings(top: Entry, in_time: KnownsInTime, known: Sequence[Loading], faults: Faults) -> tuple[Loading, ...]:
    """`known` are loadings of the same network, which serve again where their entries are unchanged."""
    items = top.items("loadings") or [{"name": "base"}]
    if len(items) > ceilings.LOADINGS:
        raise top.error("loadings", f"more than {ceilings.LOADINGS:,} loadings")
    loadings: dict[str, Loading] = {}
    network = in_time.solver.network
    for item, earlier in zip_longest(items, known[: len(items)]):
        if earlier and earlier.entry == item and earlier.name not in loadings:
            loadings[earlier.name] = earlier.stated or earlier
            continue
        with faults.catching(top.place_of_item("loadings", item)):
            entry = Entry(item, "a loading")
            name = entry.text("name")
            if name in loadings:
                raise entry.error("name", f"there are two loadings named {name}")
            loadings[name] = Loading(name, 1.0, 0, in_time.at(0))  # stands in if the rest has a fault
            entry.allow(KEYS)
            time = time_of(entry, network)
            loadings[name] = Loading(name, _weight(entry), time, _knowns(entry, network, in_time.at(time)), item)
    return tuple(loadings.values())


def time_of(entry: Entry, network: Network) -> int:
    with Faults.at(entry.place_of("time")):
        return parse_moment(entry.text("time", "0"), network.times.start_clock, "the loading's time")


def _weight(entry: Entry) -> float:
    """A share of the year with an interest rate and a horizon gives hours, at their present value."""
    if not isinstance(entry.get("weight"), Mapping):
        return entry.positive("weight", 1.0, or_zero=True)
    weight = Entry(entry.get("weight"), "a weight", ("share", "interest", "years"))
    share = _fraction(weight, "share")
    interest = _fraction(weight, "interest", "0")
    years = weight.positive("years", 1)
    return float(share * HOURS_A_YEAR * ((1 - (1 + interest) ** -years) / interest if interest else years))


def _fraction(entry: Entry, key: str, default: str | None = None) -> float:
    text = entry.text(key, default)
    value = Entry({key: text.rstrip("% ")}, entry.what).number(key) / (100 if text.endswith("%") else 1)
    if not 0 <= value <= 1:
        raise entry.error(key, f"{key} is a fraction from 0 to 1, like 0.05, or a percentage, like 5%; not {text}")
    return value


def _knowns(entry: Entry, network: Network, knowns: Knowns) -> Knowns:
    demand = knowns.demand * entry.positive("demand_factor", 1.0, or_zero=True)
    head, known = knowns.head.copy(), knowns.head_known.copy()
    for node, value in entry.numbers_by_id("demands", network.nodes).items():
        demand[node], known[node] = value / network.units.flow.factor, False
    for node, value in entry.numbers_by_id("heads", network.nodes).items():
        head[node], known[node] = value / network.units.length.factor, True
    links, status, setting = network.links, knowns.status.copy(), knowns.setting.copy()
    actions = [
        link_action(network, link, "setting", repr(v)) for link, v in entry.numbers_by_id("settings", links).items()
    ]
    for key in ("open", "closed"):
        with Faults.at(entry.place_of(key)):
            chosen = select(network, links, entry.texts(key), np.arange(len(links)), "link")
        actions += [link_action(network, link, "status", key) for link in chosen.tolist()]
    for action in actions:
        action.apply(links.kind, status, setting)
    locked = frozenset(action.link for action in actions)
    return replace(knowns, demand=demand, head=head, head_known=known, status=status, setting=setting, locked=locked)


def loading_index(loadings: Sequence[Loading], name: str) -> int:
    names = [loading.name for loading in loadings]
    return names.index(named(name, names, "loading"))


def chosen_loadings(entry: Entry, loadings: Sequence[Loading]) -> list[int]:
    """Return the loadings that an entry is for: those it lists, or all."""
    with Faults.at(entry.place_of("loadings")):
        return list(dict.fromkeys(loading_index(loadings, name) for name in entry.texts("loadings"))) or list(
            range(len(loadings))
        )
