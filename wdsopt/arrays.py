"""Names for the array types used throughout, and a few ways to index them. Internal."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]


def in_each(index: Ints, count: int, copies: int | Ints) -> Ints:
    """Return the places of some of `count` elements in each of several copies that lie one after another."""
    if isinstance(copies, int) and copies == 1:
        return index
    firsts = count * (np.arange(copies) if isinstance(copies, int) else copies)
    return np.add.outer(firsts, index).ravel()


def runs(firsts: Ints, lengths: Ints) -> Ints:
    """Return several ranges, joined."""
    before = np.cumsum(lengths) - lengths
    return np.asarray(np.repeat(firsts - before, lengths) + np.arange(lengths.sum()))


def grouped(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each key, in rising order, with the places that have it."""
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False)


def ranks(groups: Ints) -> Ints:
    """Number the members of each group from 0, in their order."""
    order = np.argsort(groups, kind="stable")
    rank = np.empty(len(groups), dtype=np.intp)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
