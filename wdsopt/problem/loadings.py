"""Loadings: the steady states that a design must serve, each with the weight w of equation 16."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from wdsopt import ceilings
from wdsopt.arrays import Bools, Ints
from wdsopt.errors import Faults, InputError
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.hydraulics.period.simulator import KnownsInTime, PeriodModel
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import Knowns
from wdsopt.hydraulics.supply import Supply
from wdsopt.network.edits import link_action
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_moment
from wdsopt.network.selection import select
from wdsopt.network.units import DAY, HOUR, clock
from wdsopt.problem import periods, variations
from wdsopt.problem.clock import ModelClock
from wdsopt.problem.history import History, read_history
from wdsopt.problem.spec import Entry, named
from wdsopt.problem.variations import Variation

KEYS = (
    *("name", "weight", "time", "demand_factor", "demands", "extra", "heads", "closed", "open", "settings"),
    *variations.KEYS,
    *periods.KEYS,
)
HOURS_A_YEAR = 8760
_NAMED = 10
_NONE = np.zeros(0, dtype=np.intp)


class FromTheDay(NamedTuple):
    """The tanks and links that a loading with a `time` finds as the design's day has left them.

    The model's controls leave alone the links that are `decided` through that day.
    """

    tanks: Ints = _NONE
    links: Ints = _NONE
    decided: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.tanks.size or self.links.size)


@dataclass(frozen=True, eq=False)
class Loading:
    """One case, or with a `variation` many that each differ from these knowns in one element.

    A `period` is a chain of cases, which starts from these knowns.
    """

    name: str
    weight: float
    time: int
    knowns: Knowns
    entry: object = None  # what it was read from
    variation: Variation | None = None
    stated: Loading | None = None  # the loading before it was made ready for the decisions, if that changed it
    period: PeriodModel | None = None
    from_the_day: FromTheDay = FromTheDay()  # noqa: RUF009 - a tuple
    start: int = 0  # of a period, in seconds since the model's
    history: History | None = None  # of a period that continues a day

    def prepared(self, knowns: Knowns, solver: FlowSolver, may_open: Callable[[], Bools], day: FromTheDay) -> Loading:
        """Return the loading with these knowns, and without the cases that no design could serve."""
        nodes = solver.network.nodes
        if self.period and (swapped := np.flatnonzero(knowns.head_known == (nodes.kind == NodeKind.JUNCTION))).size:
            raise InputError(
                f"in the period {self.name} a junction's head and a source's flow are results, so that of node "
                f"{nodes.ids[swapped[0]]} cannot be decided; name the `loadings` that the decision is for"
            )
        if self.variation is None:
            unchanged = knowns is self.knowns and not day
            return self if unchanged else replace(self, knowns=knowns, stated=self, from_the_day=day)
        supply = Supply(solver, _with_water(solver.network, knowns, day.tanks), may_open())
        variation = self.variation.without_the_impossible(solver.network, knowns, supply)
        if not variation.members.size:
            raise InputError(f"loading {self.name} is left without a case: {variation.WHY_LEFT_OUT}")
        return replace(self, knowns=knowns, variation=variation, stated=self, from_the_day=day)

    @property
    def duration(self) -> int:
        return self.period.network.times.duration if self.period else 0

    def when(self, elapsed: float) -> str:
        """Return the hours since a period began; or, if that was at another hour than the model, the time of day."""
        if not (self.period and self.start % DAY and elapsed < DAY):
            return clock(elapsed)
        seconds = (self.period.network.times.start_clock + elapsed) % DAY
        return clock((seconds - HOUR) % (DAY // 2) + HOUR) + ("am" if seconds < DAY // 2 else "pm")

    @property
    def repeats(self) -> bool:
        """Whether a period's end is followed by its start, when starts and spells are counted."""
        entry = Entry(self.entry or {}, "")
        return not self.history and ("repeats" not in entry or entry.flag("repeats"))

    @cached_property
    def warnings(self) -> list[str]:
        """What the analyst might not expect of it."""
        warnings, variation = [], self.variation
        if variation and variation.left_out:
            names = listed(variation.left_out, _NAMED)
            rest = "; `show cases` has them all" * (len(variation.left_out) > _NAMED)
            warnings.append(f"loading {self.name} leaves out {names}, as {variation.WHY_LEFT_OUT}{rest}")
        demands = Entry(self.entry or {}, "").mapping("demands")
        if signed := [f"{node}={text}" for node, text in demands.items() if str(text).strip().startswith("+")]:
            warnings.append(
                f"in loading {self.name}, demands {listed(signed)} is the final demand, not an addition; "
                f"`extra {signed[0].replace('=+', '=')}` adds to it"
            )
        return warnings


def _with_water(network: Network, knowns: Knowns, tanks: Ints) -> Knowns:
    """Fill these tanks: one that the model has emptied by some hour may hold water in a design."""
    head = knowns.head.copy()
    for tank in (tank for tank in network.tanks if tank.node in tanks):
        head[tank.node] = network.nodes.elevation[tank.node] + tank.max_level
    return replace(knowns, head=head)


def read_loadings(
    top: Entry,
    in_time: KnownsInTime,
    model: ModelClock,
    twins: Mapping[int, int],
    known: Sequence[Loading],
    faults: Faults,
) -> tuple[Loading, ...]:
    """`known` are loadings of the same network, which serve again where their entries are unchanged."""
    items = top.items("loadings") or [{"name": "base"}]
    if len(items) > ceilings.LOADINGS:
        raise top.error("loadings", f"more than {ceilings.LOADINGS:,} loadings; each_fire or each_closed states many")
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
            if period := periods.read_period(entry, network, model):
                weight = _weight(entry, 1.0, period.network.times.duration / HOUR)
                knowns, start = with_links(entry, network, period.first), periods.start_of(entry, model)
                history = read_history(entry, network, start)
                loadings[name] = Loading(name, weight, 0, knowns, item, period=period, start=start, history=history)
                continue
            time = time_of(entry, network)
            with Faults.at(entry.place_of("time")):
                knowns = in_time.at(time)
            knowns = _knowns(entry, network, knowns)
            variation = variations.read_variation(entry, network, twins, knowns)
            # Fires and outages are rare, so by default they add nothing to the costs of operation.
            loadings[name] = Loading(name, _weight(entry, 0.0 if variation else 1.0), time, knowns, item, variation)
    if sum(len(each.variation.members) for each in loadings.values() if each.variation) > ceilings.CASES:
        raise top.error("loadings", f"these loadings have more than {ceilings.CASES:,} cases")
    return tuple(loadings.values())


def time_of(entry: Entry, network: Network) -> int:
    with Faults.at(entry.place_of("time")):
        return parse_moment(entry.text("time", "0"), network.times.start_clock, "the loading's time")


def _weight(entry: Entry, default: float, hours: float = 1.0) -> float:
    """A share of the year with an interest rate and a horizon gives how often so many `hours` come, discounted."""
    if not isinstance(entry.get("weight"), Mapping):
        return entry.positive("weight", default, or_zero=True)
    weight = Entry(entry.get("weight"), "a weight", ("share", "interest", "years"))
    share = _fraction(weight, "share")
    interest = _fraction(weight, "interest", "0")
    years = weight.positive("years", 1)
    return float(share * HOURS_A_YEAR / hours * ((1 - (1 + interest) ** -years) / interest if interest else years))


def _fraction(entry: Entry, key: str, default: str | None = None) -> float:
    text = entry.text(key, default)
    value = Entry({key: text.rstrip("% ")}, entry.what).number(key) / (100 if text.endswith("%") else 1)
    if not 0 <= value <= 1:
        raise entry.error(key, f"{key} is a fraction from 0 to 1, like 0.05, or a percentage, like 5%; not {text}")
    return value


def _knowns(entry: Entry, network: Network, knowns: Knowns) -> Knowns:
    """Columns that a loading leaves alone are shared with the others."""
    return with_links(entry, network, _with_nodes(entry, network, knowns))


def _with_nodes(entry: Entry, network: Network, knowns: Knowns) -> Knowns:
    demand = knowns.demand * entry.positive("demand_factor", 1.0, or_zero=True)
    head, known = knowns.head.copy(), knowns.head_known.copy()
    for node, value in entry.numbers_by_id("demands", network.nodes).items():
        demand[node], known[node] = value / network.units.flow.factor, False
    for node, value in periods.given_heads(entry, network).items():
        head[node], known[node] = value, True
    for node, value in entry.numbers_by_id("extra", network.nodes).items():
        if known[node]:
            raise entry.error("extra", f"node {network.nodes.ids[node]} has a known head, so its demand is a result")
        demand[node] += value / network.units.flow.factor
    return replace(knowns, demand=demand, head=head if "heads" in entry else knowns.head, head_known=known)


def with_links(entry: Entry, network: Network, knowns: Knowns) -> Knowns:
    links = network.links
    actions = [
        link_action(network, link, "setting", repr(v)) for link, v in entry.numbers_by_id("settings", links).items()
    ]
    for key in ("open", "closed"):
        with Faults.at(entry.place_of(key)):
            chosen = select(network, links, entry.texts(key), np.arange(len(links)), "link")
        actions += [link_action(network, link, "status", key) for link in chosen.tolist()]
    if not actions:
        return knowns
    status, setting = knowns.status.copy(), knowns.setting.copy()
    for action in actions:
        action.apply(links.kind, status, setting)
    locked = frozenset(action.link for action in actions)
    setting = knowns.setting if np.array_equal(setting, knowns.setting) else setting
    return replace(knowns, status=status, setting=setting, locked=locked)


def loading_index(loadings: Sequence[Loading], name: str) -> int:
    names = [loading.name for loading in loadings]
    return names.index(named(name, names, "loading"))


def chosen_loadings(entry: Entry, loadings: Sequence[Loading]) -> list[int]:
    """Return the loadings that an entry is for: those it lists, or all."""
    with Faults.at(entry.place_of("loadings")):
        chosen = [loading_index(loadings, name) for name in entry.texts("loadings")]
    return list(dict.fromkeys(chosen or range(len(loadings))))
