"""The changes from an earlier plan. With a weight, a new plan changes only what saves more than that."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.errors import Faults, InputError
from wdsopt.network.numbers import parse_number
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.spec import Entry, place_of
from wdsopt.problem.terms.base import Scope, Tally, Term

_SAME = 1e-9


class Changes(Term):
    """The count of the decisions that differ from those of `plan`. It has no slope."""

    KEYS = ("term", "name", "weight", "plan")

    def __init__(self, kind: str, entry: Entry, scope: Scope) -> None:
        super().__init__(kind, entry, scope)
        if not (plan := entry.mapping("plan")):
            raise entry.error("term", "changes needs the plan that they are from; `replan` gives it")
        decisions, self.plan = scope.decisions, np.full(len(scope.decisions), np.nan)
        for name, text in plan.items():
            with Faults.at(place_of(plan, name)):
                for k in _still_decided(decisions, name):
                    labels = decisions.variables[k].labels
                    self.plan[k] = labels.index(text) if text in labels else parse_number(text, name)
        self.plan[~decisions.in_force] = np.nan

    @property
    def never_negative(self) -> bool:
        return self.weight >= 0

    def cases_read(self) -> Iterable[int]:
        return ()

    def differ(self, values: Floats | Bools, variables: Ints | slice = slice(None)) -> Bools:
        return np.asarray(np.abs(values - self.plan[variables]) > _SAME)

    def evaluate(self, tally: Tally) -> float:
        return float(self.differ(tally.values).sum())


def _still_decided(decisions: Decisions, name: str) -> list[int]:
    """A decision may have been removed since the plan was made, or its period shortened."""
    try:
        return decisions.matching(name)
    except InputError:
        return []
