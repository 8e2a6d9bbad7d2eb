"""What every term of the objective provides."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.derivatives.quantities import Seeds
from wdsopt.hydraulics.steady.variables import FlowSolution
from wdsopt.network.model import Network
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.loadings import Loading, chosen_loadings
from wdsopt.problem.spec import Entry

COMMON_KEYS = ("term", "name", "weight", "maximize", "maximise", "loadings")


class Scope(NamedTuple):
    network: Network
    loadings: Sequence[Loading]
    decisions: Decisions


class Case:
    """A point with its flow solutions. Terms add their partial derivatives to `direct` and `seeds`."""

    def __init__(
        self,
        network: Network,
        values: Floats,
        solutions: Sequence[FlowSolution],
        capital: tuple[Floats, Floats],
        softness: float,
    ) -> None:
        self.values = values
        self.solutions = solutions
        self.capital = capital
        self.softness = softness
        self.direct = np.zeros(len(values))
        self.seeds = [Seeds(network) for _ in solutions]


class Term:
    """`weight` is negative for a term to be maximized; `shares` weigh the loadings that the term is for."""

    KEYS: ClassVar[tuple[str, ...]] = COMMON_KEYS
    operating: ClassVar[bool] = False

    def __init__(self, kind: str, entry: Entry, scope: Scope) -> None:
        self.kind = kind
        self.name = entry.text("name", kind)
        self.network = scope.network
        self.loadings = scope.loadings
        self.weight = entry.number("weight", 1.0) * (-1 if entry.flag("maximize") or entry.flag("maximise") else 1)
        self.shares = {k: scope.loadings[k].weight for k in chosen_loadings(entry, scope.loadings)}

    def evaluate(self, case: Case) -> float:
        """Return the term's value before its weight, and add the derivatives of its weighted value."""
        return sum(
            share * self.in_loading(k, case.solutions[k], case.seeds[k], share * self.weight)
            for k, share in self.shares.items()
        )

    def in_loading(self, loading: int, solution: FlowSolution, seeds: Seeds, weight: float) -> float:
        """Return the c of equation 16; add `weight` times its partial derivatives to `seeds`."""
        return 0.0


class Feasibility(Term):
    """Nothing to minimize: only the penalties count (the paper's fourth application)."""


class Capital(Term):
    KEYS = tuple(key for key in COMMON_KEYS if key != "loadings")

    def evaluate(self, case: Case) -> float:
        case.direct += self.weight * case.capital[1]
        return float(case.capital[0].sum())
