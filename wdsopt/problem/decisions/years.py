"""The year of each piece of work in a plan with stages: one more decision for each, after all the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.steady.variables import Knowns
from wdsopt.network.names import Name
from wdsopt.problem.decisions.base import Block, Effect, Variable
from wdsopt.problem.stages import Stages


class Years(Block):
    """A value is the number of a stage, from 0. A loading has the works of the stages that have `begun` by its year."""

    def __init__(
        self, stages: Stages, works: Mapping[int, tuple[Name, Floats]], loadings: Sequence[int | None]
    ) -> None:
        """`works` has, by their places in the vector, the decisions' names and the stages that each may be in."""
        self.kind, self.stages, self.works = "year", stages, np.array(list(works), dtype=np.intp)
        self.elements = self.owner = np.zeros(0, dtype=np.intp)
        self.begun = [stages.begun_by(year) for year in loadings]
        self.discounts = np.array([stages.discount(year) for year in stages.years])
        self.variables, taken, labels = [], set[str](), tuple(map(str, stages.years))
        for work, allowed in works.values():
            name = Name(f"{work.kind}-year" if work.id in taken else "year", work.id)
            self.variables.append(Variable(name, "", allowed[0], allowed[-1], allowed[0], allowed, labels))
            taken.add(work.id)
        self.names = [variable.name for variable in self.variables]

    def effects(self, values: Floats, knowns: Knowns) -> list[Effect]:
        return []
