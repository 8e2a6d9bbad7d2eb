"""The rules that make a design one that a contractor would build."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from wdsopt.errors import Faults
from wdsopt.network.numbers import parse_count
from wdsopt.problem.spec import Entry, named

RUNS = ("chain", "street")


class BuildingRules(NamedTuple):
    one_size: str = ""  # along each of RUNS
    telescope: bool = False  # no new pipe is larger than the one that feeds it
    no_smaller: bool = False  # than the pipe that it replaces
    setup: float = 0.0  # paid for each piece of work
    sizes: int = 0  # the most that are laid, or 0 for any number

    def in_words(self, money: Callable[[float], str] = "{:,.10g}".format) -> dict[str, str]:
        """Return those that are in force, by their keys."""
        words = {
            "one_size": f"one size along each {self.one_size}",
            "telescope": "no larger pipe after a smaller",
            "no_smaller": "no smaller replacement",
            "setup": f"a set-up cost of {money(self.setup)} a site",
            "sizes": f"at most {self.sizes} size{'s' * (self.sizes != 1)}",
        }
        return {key: words[key] for key, value in self._asdict().items() if value}


def read_building_rules(top: Entry) -> BuildingRules:
    with Faults.at(top.place_of("buildable")):
        entry = Entry(top.get("buildable") or {}, "buildable", BuildingRules._fields)
        run = named(entry.text("one_size"), RUNS, "run of pipes named") if "one_size" in entry else ""
        sizes = parse_count(entry.text("sizes"), "sizes", 1) if "sizes" in entry else 0
        setup = entry.positive("setup", 0.0, or_zero=True)
        return BuildingRules(run, entry.flag("telescope"), entry.flag("no_smaller"), setup, sizes)
