"""The cases of a problem: every steady state that its loadings stand for, numbered in a row."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from wdsopt.arrays import Ints
from wdsopt.errors import InputError, did_you_mean
from wdsopt.problem.loadings import Loading, loading_index


class Cases:
    """A case is named `peak` after a loading that has no other, or else like `fire[40]`."""

    def __init__(self, loadings: Sequence[Loading]) -> None:
        self.loadings = loadings
        counts = [1 if each.variation is None else len(each.variation.members) for each in loadings]
        self._of = [range(*ends) for ends in pairwise(np.cumsum([0, *counts]).tolist())]
        self.loading: Ints = np.repeat(np.arange(len(counts)), counts)

    def __len__(self) -> int:
        return len(self.loading)

    @cached_property
    def member(self) -> Ints:
        """The node or link that makes each case what it is; -1 where the loading is the case."""
        return np.concatenate([[-1] if each.variation is None else each.variation.members for each in self.loadings])

    def of(self, loading: int) -> range:
        return self._of[loading]

    def name(self, case: int) -> str:
        loading = self.loadings[int(self.loading[case])]
        if loading.variation is None:
            return loading.name
        return f"{loading.name}[{loading.variation.elements.ids[self.member[case]]}]"

    def find(self, text: str) -> range:
        """Return the cases of a loading, or the one case, that has this name."""
        if text.endswith("]") and all(text != each.name for each in self.loadings):
            for k, each in enumerate(self.loadings):
                if text.lower().startswith(f"{each.name.lower()}["):
                    return self._one(k, text[len(each.name) + 1 : -1])
        return self.of(loading_index(self.loadings, text))

    def find_one(self, text: str) -> int:
        if len(cases := self.find(text)) != 1:
            raise InputError(f"loading {text} has {len(cases):,} cases; name one, like {self.name(cases[0])}")
        return cases[0]

    def _one(self, loading: int, label: str) -> range:
        name, variation = self.loadings[loading].name, self.loadings[loading].variation
        if variation is None:
            raise InputError(f"loading {name} is a single case; leave out [{label}]")
        if label in variation.left_out:
            raise InputError(f"{label} is among those left out of {name}: {variation.WHY_LEFT_OUT}")
        place = np.flatnonzero(variation.members == variation.elements.index.get(label, -1))
        if not place.size:
            labels = [variation.elements.ids[member] for member in variation.members[:20_000]]
            hint = did_you_mean(label, labels) or f"; `show cases @{name}` lists them"
            raise InputError(f"loading {name} has no case {label}{hint}")
        return self.of(loading)[place[0] : place[0] + 1]
