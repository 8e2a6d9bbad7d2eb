"""What the automatic search keeps between its stages: designs, a start under way, and the pool of the best designs.

All are plain values, so that they cross to worker processes and can be saved.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Bools, Floats
from wdsopt.memory import give_back_freed_memory
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point

_LINKS_OF_A_TOWN = 1_000_000  # times its cases
MET = 1e-7  # the search's own tolerance on a limit, as a share of the limit's scale
# What a method may prove. The first ends the search; after the second it goes on, for the design that comes nearest.
PROVEN, NONE_FEASIBLE = "the design is proven optimal", "it is proven that no design keeps every limit"


@dataclass(frozen=True, eq=False)
class Design:
    """`violation` is the sum of the limits' scaled excesses: 0 for a design that a flow solution confirms."""

    values: Floats
    objective: float
    violation: float
    multipliers: Floats | None = None  # d(objective) / d(excess) of each limit, if the method gives them
    cases: tuple[int, ...] = ()  # the working set that it was found with, if the search keeps one

    def beats(self, other: Design | None, by: float = 1e-9) -> bool:
        """Feasibility comes first, and then the objective, which must be lower by the share `by`."""
        if other is None:
            return True
        if self.violation or other.violation:
            return self.violation < other.violation * (1 - 1e-4)
        return self.objective < other.objective - by * abs(other.objective)


def design_at(point: Point) -> Design:
    return Design(point.values, point.objective, point.violation(MET * point.problem.limits.scale))


def in_both(first: tuple[int, ...] | None, second: tuple[int, ...] | None) -> tuple[int, ...] | None:
    """Return the limits that are in both sets, where None stands for all."""
    if first is None or second is None:
        return second if first is None else first
    return tuple(sorted(set(first) & set(second)))


class Method(Protocol):
    """A search method with its own state: a frozen dataclass of numbers, text, arrays, designs and tuples of those."""

    name: ClassVar[str]  # on the screen, and in saved sessions
    did: ClassVar[str]  # what a step has done, in words

    def step(self, problem: Problem, free: Bools, start: Start) -> Start:
        """Make one stage, moving only `free` decisions. Return `start.continued(...)` or `start.finished(...)`."""


@dataclass(frozen=True, eq=False)
class Start:
    """One start of the search, between two of its stages. It holds what all methods share."""

    methods: tuple[Method, ...]  # still to run; the first is under way
    values: Floats
    seed: int = 0
    best: Design | None = None
    relaxed: Design | None = None  # the optimum of its relaxation
    cases: tuple[int, ...] = ()  # the working set; none means all cases
    bottomless: bool = True  # whether the working set's tanks are
    margins: tuple[tuple[int, float], ...] = ()  # limits that failed at fine steps, and how much tighter each now is
    proof: str = ""  # PROVEN if no design can beat `best`, or NONE_FEASIBLE
    never_kept: tuple[int, ...] | None = None  # the limits that every design solved so far has broken
    tried_alone: tuple[int, ...] = ()  # those that were searched for without the others
    stages: int = 0
    flow_solutions: int = 0

    @property
    def done(self) -> bool:
        return not self.methods or bool(self.proof)

    def continued(self, method: Method, **changes: Any) -> Start:
        """Return the start with the method under way in its next state."""
        return replace(self, methods=(method, *self.methods[1:]), **changes)

    def finished(self, **changes: Any) -> Start:
        """Return the start with the method under way ended, so that the next one takes over."""
        return replace(self, methods=self.methods[1:], **changes)


def advance(problem: Problem, free: Bools, start: Start) -> Start:
    """Make one stage: a step of the method under way. A start never loses its best design."""
    after = start.methods[0].step(problem, free, start)
    if problem.workload.links > _LINKS_OF_A_TOWN:
        give_back_freed_memory()
    best = start.best if start.best and start.best.beats(after.best) else after.best
    return replace(after, best=best, stages=start.stages + 1)


def completed(problem: Problem, free: Bools, start: Start, stages: float = np.inf) -> Start:
    """Run a start to its end, or until it has made so many stages."""
    while not start.done and start.stages < stages:
        deadline.check()
        start = advance(problem, free, start)
    return start


@dataclass(frozen=True, eq=False)
class Pool:
    """The solution pool: what the starts so far have found. Designs are distinct, and the best comes first."""

    starts: int = 0
    improved_at: int = 0  # the count of starts when the best design last improved
    designs: tuple[Design, ...] = ()
    relaxed: tuple[Design, ...] = ()  # optima of the relaxation
    never_kept: tuple[int, ...] | None = None  # in any start
    tried_alone: tuple[int, ...] = ()
    under_way: Start | None = None  # one without methods was saved by another release, and must begin again
    proof: str = ""  # that of a start
    proof_free: tuple[int, ...] = ()  # the decisions that were free: with others, `proof` and `tried_alone` do not hold
    unfinished: tuple[int, int] | None = None  # Budget.unfinished, if the clock has just cut short the best start

    @property
    def best(self) -> Design | None:
        """The best design known, with that of the start under way."""
        kept, latest = self.designs[0] if self.designs else None, self.under_way.best if self.under_way else None
        return latest if latest and latest.beats(kept) else kept

    @property
    def out_of_reach(self) -> set[int]:
        """The limits that no design was found to keep, even without the other limits."""
        return set(self.tried_alone) & set(self.never_kept or ())
