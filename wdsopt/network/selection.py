"""Choosing elements by ID, wildcard, tag, pressure zone or a comparison like demand>0."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable
from fnmatch import translate
from typing import Any

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.errors import MOST_FAULTS, Faults, InputError
from wdsopt.network.elements import Elements
from wdsopt.network.graph import pressure_zone
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_number

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
MEASURES = {"node": ("demand", "elevation"), "link": ("diameter", "size", "length", "roughness")}
_BY_MEASURE = re.compile(rf"({'|'.join(MEASURES['node'] + MEASURES['link'])})\s*(<=|>=|<|>|=|:)\s*(.+)", re.IGNORECASE)


def wildcard(pattern: str) -> Callable[[str], object]:
    """Only * and ? are special: IDs may hold brackets."""
    return re.compile(translate(pattern.replace("[", "[[]"))).match


def select(
    network: Network, elements: Elements, words: Iterable[str], among: Ints, noun: str, by_id: Ints | None = None
) -> Ints:
    """Return the elements that the words choose from `among`; an ID may also name one of `by_id`."""
    allowed = np.zeros(len(elements), dtype=bool)
    allowed[among if by_id is None else by_id] = True
    chosen: list[int] = []
    faults = Faults()
    for word in words:
        if word in elements.index and allowed[elements.index[word]]:
            chosen.append(elements.index[word])
        elif len(faults.found) <= MOST_FAULTS:
            with faults.catching():
                chosen += _matching(network, elements, word, among, noun)
    faults.raise_any()
    return np.array(list(dict.fromkeys(chosen)), dtype=np.intp)


def base_demands(network: Network) -> Floats:
    """Return what each node's customers draw before any pattern or multiplier; an inflow counts only on its own."""
    demands, count = network.demands, len(network.nodes)
    drawn = np.bincount(demands.node, demands.base.clip(min=0), count)
    return np.where(drawn > 0, drawn, np.bincount(demands.node, demands.base, count))


def _what_chooses(elements: Elements, noun: str) -> str:
    measures = [measure for measure in MEASURES[elements.noun] if measure != "size"]
    return f"a {noun} is chosen by {' or '.join(measures)}, like {measures[0]}>0"


def _measure(network: Network, elements: Elements, name: str, noun: str) -> Floats:
    """Return a datum of every element, in the user's units."""
    if name not in MEASURES[elements.noun]:
        raise InputError(f"a {noun} has no {name} to be chosen by; {_what_chooses(elements, noun)}")
    units = network.units
    if name == "demand":
        return base_demands(network) * units.flow.factor
    unit = {"elevation": units.length, "length": units.length, "roughness": network.roughness_unit}
    column: Floats = getattr(elements, "diameter" if name == "size" else name)
    return column * unit.get(name, units.diameter).factor


def _matching(network: Network, elements: Elements, word: str, among: Ints, noun: str) -> list[int]:
    among = among[~np.isin(among, list(elements.hidden))] if elements.hidden else among
    found: list[int] = among.tolist()
    if word.lower().startswith("zone:"):
        inside = pressure_zone(network, network.nodes.find(word[5:]))
        found = among[inside[among if elements.noun == "node" else network.links.start[among]]].tolist()
    elif word.lower().startswith("tag:"):
        found = [k for k in found if k in elements.tags and wildcard(word[4:])(elements.tags[k])]
    elif (test := _BY_MEASURE.fullmatch(word)) and (test[2] != ":" or test[1].lower() in ("diameter", "size")):
        present = _measure(network, elements, test[1].lower(), noun)[among]
        wanted = parse_number(test[3], f"the {test[1]} in {word}")
        # Units there and back leave a little noise, which must not decide a comparison.
        present = np.where(np.isclose(present, wanted, rtol=1e-7, atol=0), wanted, present)
        found = among[COMPARISONS[test[2].replace(":", "=")](present, wanted)].tolist()
    elif "*" in word or "?" in word:
        matches = wildcard(word)
        found = [k for k in found if matches(elements.ids[k])]
    elif word.lower() != "all":
        if word not in elements.index and re.search("[<>]", word):
            raise InputError(f"{word} chooses nothing; {_what_chooses(elements, noun)}")
        elements.find(word)
        raise InputError(f"{elements.noun} {word} is not a {noun}")
    if not found:
        raise InputError(f"no {noun} matches {word}")
    return found
