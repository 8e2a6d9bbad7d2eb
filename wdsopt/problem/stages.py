"""The stages of a master plan, present values, and the growth of demand.

With the interest i and the first stage's year y0, a sum c that is paid in the year y has the present value

    c (1 + i)^(y0 - y)

and c in each of the n years from y on has that times the annuity factor (1 - (1 + i)^-n) / i.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wdsopt import ceilings
from wdsopt.arrays import Floats, Ints
from wdsopt.errors import Faults, InputError
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_count, parse_positive
from wdsopt.problem.spec import Entry, key_form, place_of

KEYS = ("years", "interest", "budget", "until")
GROWTH_KEYS = ("of", "except", "rate", "factors")
_LAST_YEAR, _LONGEST = 9999, 300  # the second in years from the first stage


@dataclass(frozen=True, eq=False)
class Stages:
    """A problem without stages has no `years`. `growth` gives some junctions' factors in some years."""

    years: tuple[int, ...] = ()
    interest: float = 0.0
    budgets: Mapping[int, float] = field(default_factory=dict)
    until: int = 0  # the first year whose operation is no longer counted
    growth: Sequence[tuple[Ints, Floats, Floats]] = ()

    def __bool__(self) -> bool:
        return bool(self.years)

    def begun_by(self, year: int | None) -> int:
        """Return how many stages have been built by a year; without one, all."""
        return len(self.years) if year is None else bisect_right(self.years, year)

    def discount(self, year: int) -> float:
        return float((1 + self.interest) ** (self.years[0] - year))

    def demand_factors(self, nodes: int, year: int | None) -> Floats:
        """Return what each node's demands have grown by; without a year, by the last stage."""
        factors = np.ones(nodes)
        for junctions, years, grown in self.growth:
            factors[junctions] = np.interp(self.years[-1] if year is None else year, years, grown)
        return factors

    def year_from(self, text: object) -> int:
        """Return a year in which the plan may be looked at."""
        if not self:
            raise InputError("a year needs stages, like `stages 2027 2032 2037 interest 4%`")
        if abs((year := _year(text)) - self.years[0]) > _LONGEST:
            raise InputError(f"the year {year} is far from the plan, which begins in {self.years[0]}")
        return year

    def stage_from(self, text: object) -> int:
        if (year := self.year_from(text)) not in self.years:
            raise InputError(f"{year} is no stage's year; those are {', '.join(map(str, self.years))}")
        return year


def annuity(interest: float, years: float) -> float:
    """Return the present value of 1 at the end of each of so many years."""
    return float((1 - (1 + interest) ** -years) / interest if interest else years)


def _year(text: object) -> int:
    if (year := parse_count(text, "a year")) > _LAST_YEAR:
        raise InputError(f"a year is written like 2032, not {text}")
    return year


def read_stages(top: Entry, network: Network) -> Stages:
    if "stages" not in top:
        if "growth" in top:
            raise top.error("growth", "growth needs stages, like `stages 2027 2032 2037`; or use a demand_factor")
        return Stages()
    with Faults.at(top.place_of("stages")):
        entry = Entry(top.get("stages"), "the stages", KEYS)
        years = [_year(text) for text in entry.texts("years")]
        if not 0 < len(years) <= ceilings.STAGES or sorted(set(years)) != years or years[-1] - years[0] > _LONGEST:
            raise entry.error("years", f"stages need 1 to {ceilings.STAGES} years that rise, like 2027 2032 2037")
        stages = Stages(tuple(years), entry.fraction("interest", "0"))
        last_gap = years[-1] - years[-2] if len(years) > 1 else 1
        if (until := stages.year_from(entry.text("until", str(years[-1] + last_gap)))) <= years[-1]:
            raise entry.error("until", f"the plan must last beyond its last stage, {years[-1]}")
        budgets = _budgets(entry, stages)
    growth, faults = [], Faults()
    for item in top.items("growth"):
        with faults.catching(top.place_of_item("growth", item)):
            growth.append(_growth(Entry(item, "growth", GROWTH_KEYS), network, stages))
    faults.raise_any()
    growth.sort(key=lambda each: -len(each[0]))  # the narrower choice holds
    return Stages(stages.years, stages.interest, budgets, until, growth)


def _budgets(entry: Entry, stages: Stages) -> dict[int, float]:
    if not isinstance(table := entry.get("budget"), Mapping):
        return dict.fromkeys(stages.years, entry.positive("budget", or_zero=True)) if "budget" in entry else {}
    budgets = {}
    for year, amount in table.items():
        with Faults.at(place_of(table, year)):
            budgets[stages.stage_from(year)] = parse_positive(amount, f"the budget of {year}", or_zero=True)
    return dict(sorted(budgets.items()))


def _growth(entry: Entry, network: Network, stages: Stages) -> tuple[Ints, Floats, Floats]:
    """Factors are joined by straight lines, from 1 in the first stage unless that has its own."""
    junctions = entry.chosen(network, network.nodes, network.nodes.of_kind(NodeKind.JUNCTION), "junction")
    if ("rate" in entry) == ("factors" in entry):
        raise entry.error("rate", "growth takes a yearly rate, like rate 2%, or factors, like 2032=1.2 2037=1.5")
    if "rate" in entry:
        elapsed = np.arange(-_LONGEST, _LONGEST + 1.0)
        return junctions, stages.years[0] + elapsed, (1 + entry.fraction("rate", least=-0.5)) ** elapsed
    table = entry.mapping("factors")
    factors = {
        stages.year_from(year): parse_positive(f, f"the factor of {year}", or_zero=True) for year, f in table.items()
    }
    if min(factors, default=_LAST_YEAR) > stages.years[0]:
        factors[stages.years[0]] = 1.0
    years, grown = np.array(sorted(factors.items())).T
    return junctions, years, grown


def in_each_year(items: Sequence[Any], stages: Stages) -> list[Any]:
    """Write out each loading that is for several years as one for each: `day` becomes `day-2027`, `day-2032` and so on.

    One that is `during` such a loading is for its years too, unless it names its own.
    """
    names, found = set[str](), list[Any]()
    for item in items:
        entry = Entry(item, "a loading") if isinstance(item, Mapping) else Entry({}, "")
        with Faults.at(entry.place_of("year")):
            parent, name, texts = entry.text("during", ""), str(entry.get("name")), entry.texts("year")
            of_parent = [each.removeprefix(f"{parent}-") for each in sorted(names) if is_year_of(each, parent)]
            of_parent = [] if parent in names else of_parent
            every = [text.lower() for text in texts] == ["all"]
            if every and not (stages or of_parent):
                stages.year_from(texts[0])  # which says what is missing
            years = of_parent or [str(year) for year in stages.years] if every else texts or of_parent
        if len(texts) == 1 and not every and of_parent:
            found.append(_changed(item, during=f"{parent}-{texts[0]}"))
        elif years and (every or len(texts) != 1):
            for year in years:
                during = {"during": f"{parent}-{year}"} if of_parent else {}
                found.append(_changed(item, name=f"{name}-{year}", year=year, **during))
                names.add(f"{name}-{year}")
            continue
        else:
            found.append(item)
        names.add(name)
    return found


def is_year_of(name: str, family: str) -> bool:
    """Whether a loading is named like `day-2032` after another name, `day`."""
    stem, _, year = name.rpartition("-")
    return year.isdecimal() and key_form(stem) == key_form(family) and bool(family)


def _changed(item: Any, **values: str) -> Any:
    written, item = {key_form(key): key for key in item}, copy(item)
    item.update({written.get(key, key): value for key, value in values.items()})
    return item
