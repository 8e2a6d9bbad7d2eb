"""What schedules and triggers share: they take the place of the model's controls, in some periods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wdsopt.errors import Faults
from wdsopt.hydraulics.steady.variables import Knowns, Switching
from wdsopt.network.elements import LinkKind
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_count, parse_time
from wdsopt.network.units import clock
from wdsopt.problem.decisions.base import SWITCHING_KEYS, Block
from wdsopt.problem.history import Past
from wdsopt.problem.loadings import Loading
from wdsopt.problem.spec import Entry


class Operation(Block):
    """`rules` has the most starts, and the shortest run and rest, that are allowed in each of the `periods`."""

    def operate(self, entry: Entry, network: Network, periods: Mapping[int, Loading]) -> None:
        """Read what both kinds have. The first of the periods is the main one."""
        self.periods = tuple(periods)
        self.rules = _rules(entry, max(each.duration for each in periods.values()))
        self._histories = {k: each.history for k, each in periods.items()}
        self._links, self._uncontrolled = network.links, set(self.elements.tolist()) - network.controlled_links
        for link in (link for link in self.elements.tolist() if network.links.kind[link] == LinkKind.CHECK_VALVE):
            name = network.links.ids[link]
            raise entry.error("of", f"pipe {name} has a check valve, so only the flow can open or close it")

    def under_own_controls(self, knowns: Knowns) -> Knowns:
        """A link that no control touches is as the model has it, and not as a plan has left it."""
        status, setting = knowns.status.copy(), knowns.setting.copy()
        for link in (link for link in self._uncontrolled if link not in knowns.locked):
            status[link], setting[link] = self._links.status[link], self._links.setting[link]
        return replace(knowns, status=status, setting=setting) if any(self._histories.values()) else knowns

    def past(self, link: int, loading: int) -> Past | None:
        """Starts beyond those allowed cannot be taken back, so they only leave none for the rest of that day."""
        history = self._histories[loading]
        past = history.links.get(link) if history else None
        return past and past._replace(starts=int(min(past.starts, self.rules.starts)))


def seconds_of(entry: Entry, key: str) -> int:
    with Faults.at(entry.place_of(key)):
        return parse_time(entry.text(key, "0"), key)


def _rules(entry: Entry, duration: int) -> Switching:
    with Faults.at(entry.place_of("starts")):
        starts = parse_count(entry.text("starts"), "starts") if "starts" in entry else np.inf
    for key in SWITCHING_KEYS[1:]:
        if seconds_of(entry, key) > duration:
            raise entry.error(key, f"{key} is in hours or h:mm, and at most the period's {clock(duration)}")
    return Switching(starts, seconds_of(entry, "min_run"), seconds_of(entry, "min_rest"))
