"""Names for the array types used throughout, and a few ways to index them. Internal."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.signedinteger[Any]]  # of 32 bits, for the innermost loops
Codes: TypeAlias = NDArray[np.signedinteger[Any]]  # of 8 bits, for statuses and kinds
FloatRows: TypeAlias = Floats  # a kernel must be told of two dimensions
CodeRows: TypeAlias = Codes
Given = TypeVar("Given")
Made = TypeVar("Made")
_KEPT = 16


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


def offsets(lengths: Sequence[int] | Ints) -> Ints:
    """Return where each of several lists begins when they are joined, and then where the last ends."""
    found = np.zeros(len(lengths) + 1, dtype=np.intp)
    found[1:] = lengths
    return found.cumsum()


def kept_for_each(
    make: Callable[[Given], Made], read: Callable[[Given], tuple[object, ...]] = lambda given: (given,)
) -> Callable[[Given], Made]:
    """Remember the last few results by the identity of what `make` reads, since a long tuple is slow to hash."""
    kept: dict[tuple[int, ...], tuple[object, Made]] = {}

    def made(given: Given) -> Made:
        parts = read(given)
        if (found := kept.get(key := tuple(map(id, parts)))) is None:
            if len(kept) >= _KEPT:
                kept.clear()
            found = kept[key] = parts, make(given)
        return found[1]

    return made


def ranks(groups: Ints) -> Ints:
    """Number the members of each group from 0, in their order."""
    order = np.argsort(groups, kind="stable")
    rank = np.empty(len(groups), dtype=np.intp)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
