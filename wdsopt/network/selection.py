"""Choosing elements by ID, wildcard, tag or present size."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable
from fnmatch import translate
from typing import Any

import numpy as np

from wdsopt.arrays import Ints
from wdsopt.errors import MOST_FAULTS, Faults, InputError
from wdsopt.network.elements import Elements
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_number

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_BY_SIZE = re.compile(r"(?:diameter|size)\s*(<=|>=|<|>|=|:)\s*(.+)", re.IGNORECASE)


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


def _matching(network: Network, elements: Elements, word: str, among: Ints, noun: str) -> list[int]:
    found: list[int] = among.tolist()
    if word.lower().startswith("tag:"):
        found = [k for k in found if k in elements.tags and wildcard(word[4:])(elements.tags[k])]
    elif (size := _BY_SIZE.fullmatch(word)) and elements is network.links:
        present = np.round(network.links.diameter[among] * network.units.diameter.factor, 6)
        found = among[COMPARISONS[size[1].replace(":", "=")](present, parse_number(size[2], "the size"))].tolist()
    elif "*" in word or "?" in word:
        matches = wildcard(word)
        found = [k for k in found if matches(elements.ids[k])]
    elif word.lower() != "all":
        elements.find(word)
        raise InputError(f"{elements.noun} {word} is not a {noun}")
    if not found:
        raise InputError(f"no {noun} matches {word}")
    return found
