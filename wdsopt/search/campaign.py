"""What the automatic search keeps between its stages. Plain values, so that they cross to worker processes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.problem.point import Point

MET = 1e-7  # of a limit's scale
Stage: TypeAlias = Literal["settle", "schedule", "relax", "round", "improve", "done"]


@dataclass(frozen=True, eq=False)
class Design:
    """`violation` is the sum of the limits' scaled excesses: 0 for a design that a flow solution confirms."""

    values: Floats
    objective: float
    violation: float
    multipliers: Floats | None = None  # of a relaxed design: d(objective) / d(excess) of each limit
    relaxed: float = np.inf  # of a catalog design: the objective of the relaxation that it came from
    cases: tuple[int, ...] = ()  # the working set that it was found with, if the search keeps one

    def beats(self, other: Design | None, by: float = 1e-9) -> bool:
        if other is None:
            return True
        if self.violation or other.violation:
            return self.violation < other.violation * (1 - 1e-4)
        return self.objective < other.objective - by * abs(other.objective)


def design_at(point: Point) -> Design:
    if not point.converged:
        return Design(point.values, np.inf, np.inf)
    limits = point.problem.limits
    over = np.where(point.excess > limits.tolerated(0.0), point.excess, 0.0) / limits.scale
    return Design(point.values, point.objective, float(over[over > MET].sum()) + 1e3 * point.unserved)


@dataclass(frozen=True, eq=False)
class Trial:
    """One start, between two of its stages."""

    stage: Stage
    values: Floats
    seed: int = 0
    worth: float = np.inf  # a relaxed objective above this is not worth returning to the catalog
    stiffness: float = 0.005  # of the relaxation's penalty in its first round
    model: Floats | None = None  # a point whose shut check valves stay shut while relaxing
    origin: float = np.inf  # Design.relaxed of the design that this start disturbs
    rounds: int = 0  # of this stage
    multipliers: Floats | None = None
    relaxed: Design | None = None
    best: Design | None = None
    cap: int = 0  # on the number of moves made at once
    misses: int = 0
    watched: tuple[int, ...] = ()  # the keys of limits that a predicted move has broken
    barred: tuple[tuple[int, float], ...] = ()  # moves that promised a gain and failed
    tried: tuple[tuple[int, float], ...] = ()  # the moves that the present repairs began with
    flow_solutions: int = 0
    doubted: tuple[int, ...] = ()  # variables whose predicted help a flow solution has belied
    cases: tuple[int, ...] = ()  # the working set, whose rows the multipliers are of; none means all
    margins: tuple[tuple[int, float], ...] = ()  # limits that fine steps have broken, and how much tighter each is
    ahead: tuple[Stage, ...] = ()  # what it goes on to when it is done: schedules and sizes take turns
    sweeps: bool = False  # whether its scheduling begins with a sweep through the zones
    prices: tuple[tuple[int, float], ...] = ()  # of the refills in that sweep, by row and for a whole scale
    effort: float = 1.0  # of a round of scheduling, as a multiple of the usual
    reach: Floats | None = None  # of each decision's next move while it settles, as a share of its range

    @property
    def keeps_water(self) -> bool:
        """Whether it steers clear of empty tanks. A few starts do not, as the limits may allow one."""
        return self.seed % 8 != 7


@dataclass(frozen=True, eq=False)
class Campaign:
    """The starts so far: distinct good designs, the best first, and the relaxed optima that restarts come from."""

    starts: int = 0
    improved_at: int = 0
    designs: tuple[Design, ...] = ()
    relaxed: tuple[Design, ...] = ()
    trial: Trial | None = None
