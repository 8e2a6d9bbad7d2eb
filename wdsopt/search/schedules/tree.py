"""The tree of a period's schedules. A node is a schedule up to some slot, with the simulation's state then."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.period.state import States
from wdsopt.problem.model import Problem
from wdsopt.problem.terms.changes import Changes
from wdsopt.search.schedules.rollout import Results, Rollouts
from wdsopt.search.schedules.slots import Slots


def suits_a_tree(problem: Problem) -> bool:
    """A node holds one period's state, and no sums: neither of earlier starts, nor of what is drawn or changed."""
    shared = any(len(each.table.periods) > 1 for each in problem.decisions.series)
    sums = any(group.kind == "drawn" for group in problem.limits.groups) or any(
        isinstance(term, Changes) for term in problem.terms
    )
    return not (shared or sums or any(each.history for each in problem.loadings))


class PartialSchedules(NamedTuple):
    """Some nodes of one level of the tree."""

    on: Bools  # by node, slot so far and switch
    states: States
    cost: Floats
    peak: Floats  # the charge for the highest power so far

    @classmethod
    def root(cls, rollouts: Rollouts) -> PartialSchedules:
        return cls(rollouts.on[None, :0], rollouts.first(), np.zeros(1), np.zeros(1))

    @property
    def objective(self) -> Floats:
        return self.cost + self.peak

    def take(self, rows: Ints) -> PartialSchedules:
        return PartialSchedules(self.on[rows], self.states.take(rows), self.cost[rows], self.peak[rows])

    def children(self, rollouts: Rollouts, free: Bools) -> tuple[Ints, Bools]:
        """Return the ways to go on for a slot, and their parents. A switch changes only where an interval begins."""
        slot, variables = self.on.shape[1], rollouts.slots.variables
        begins = variables[slot] != variables[slot - 1] if slot else np.ones(variables.shape[1], dtype=bool)
        chosen = free[variables[slot]] & begins
        options = [(False, True) if each else (on,) for each, on in zip(chosen, rollouts.on[slot], strict=True)]
        ways = np.array(list(product(*options)))
        parents, following = np.arange(len(self.on)).repeat(len(ways)), np.tile(ways, (len(self.on), 1))
        following = np.where(begins, following, self.on[parents, -1]) if slot else following
        on = np.concatenate([self.on[parents], following[:, None]], axis=1)
        allowed = _may_keep_rules(rollouts.slots, on)
        return parents[allowed], on[allowed]

    def extended(self, rollouts: Rollouts, parents: Ints, on: Bools) -> tuple[PartialSchedules, Results]:
        """Simulate some children through their slot."""
        nodes = self.take(parents)
        results = rollouts.through(nodes.states, on.shape[1] - 1, on[:, -1])
        return nodes._replace(on=on, cost=nodes.cost + results.cost, peak=np.maximum(nodes.peak, results.peak)), results


def _may_keep_rules(slots: Slots, on: Bools) -> Bools:
    """If the period repeats, its first slot is still to follow, and a whole schedule is followed by itself."""
    starts, run, rest = slots.rules
    closed = np.concatenate([on, on[:, :1]], axis=1) if slots.repeats else on
    broken = (closed[:, 1:] > closed[:, :-1]).sum(axis=1) > starts
    on = np.concatenate([on, on], axis=1) if slots.repeats and on.shape[1] == len(slots) else on
    for length in range(1, max(run.max(), rest.max())):
        changes, shortest = on[:, 1:] != on[:, :-1], np.where(on[:, 1:], run, rest)
        broken |= (changes[:, :-length] & changes[:, length:] & (length < shortest[:, :-length])).any(axis=1)
    return np.asarray(~broken.any(axis=1))
