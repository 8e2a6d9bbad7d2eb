"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983) of trigger levels, several zones at a time.

The cost jumps wherever a pump gains or loses a run, so every trial is a true simulation. One changes the levels in some
zones. Each zone's change is judged by the Metropolis rule on that zone's own cost and penalties; those that pass are
simulated together, and are kept if the whole passes too. Some changes go down the reduced gradient, which tells how
the times of switching move, and the others are random and can cross a jump.

Other good designs are tried in the same way, so that each zone takes the best levels that any of them has.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.errors import ConvergenceError
from wdsopt.problem.gradient import reduced_gradient
from wdsopt.problem.model import Problem
from wdsopt.problem.point import evaluate
from wdsopt.search.auto.evaluator import Evaluator
from wdsopt.search.auto.robustness import triggers_hold_nearby
from wdsopt.search.starts import Design, Start
from wdsopt.search.triggers.moves import TriggerMoves
from wdsopt.search.triggers.penalties import TriggerPenalties
from wdsopt.search.triggers.trials import Trial, Trials
from wdsopt.search.triggers.zones import Zones

_TRIALS, _LEAST_TRIALS = 80, 10  # in a stage
_FIRST_LINKS = 4e7  # the most that the first stage solves, and each next twice as many, so that a result comes soon
_COLDEST = 0.0005  # temperatures are in shares of what a zone costs
_BROKEN_AT_FIRST, _BROKEN_AT_LAST = 0.4, 0.05  # the share of the time for which a limit may be broken
_FEW_ZONES = 4  # with more, each limit may be broken less often
_MOST_CHANGED = 0.6  # the share of the zones in one trial
_TO_BROKEN = 0.3  # how much more often the zones with broken limits are chosen, against all
_DOWNHILL = 0.2  # the share of the changes that follow the gradient
_NEARLY = 0.002  # of its scale: a limit that is so near counts in the gradient
_CHECKED = 5  # of a stage's records


@dataclass(frozen=True, eq=False)
class TriggerAnnealing:
    name: ClassVar[str] = "simulated annealing of triggers"
    did: ClassVar[str] = "annealed the trigger levels"

    stages: int
    hottest: float
    donors: tuple[Floats, ...] = ()  # other designs, which are tried once it has cooled
    trials: int = _TRIALS
    stage: int = 0
    factors: Floats | None = None  # of the penalties

    def step(self, problem: Problem, free: Bools, start: Start) -> Start:
        work, random = Evaluator(problem, start), np.random.default_rng([start.seed, self.stage, len(start.methods)])
        best = start.best or work.judged(work.solve(start.values))
        walk = _Walk(work.problem, free & problem.decisions.triggered, start.values, best, self.factors, random)
        if self.stage == max(self.stages - 2, 0) or any(np.array_equal(each, start.values) for each in self.donors):
            for donor in self.donors:
                walk.recombine(donor)
        walk.find_gradient()
        a_trial = len(problem.network.links) * sum(len(each.steps) for each in walk.present.simulations)
        trials = min(max(_FIRST_LINKS * 2**self.stage / max(a_trial, 1), _LEAST_TRIALS), self.trials)
        while walk.count < trials:
            progress = (self.stage + walk.count / trials) / self.stages
            walk.move(self.hottest * min(_COLDEST / self.hottest, 1) ** progress)
            broken = _BROKEN_AT_FIRST * (_BROKEN_AT_LAST / _BROKEN_AT_FIRST) ** progress
            walk.penalties.adapt(walk.present, broken / max(len(walk.zones) / _FEW_ZONES, 1))
        best = _best_confirmed(work, walk.records[::-1][:_CHECKED], best)

        start = work.updated_start()
        start = replace(start, best=best, flow_solutions=start.flow_solutions + walk.trials.flow_solutions)
        if self.stage + 1 == self.stages or (problem.feasibility_only and not best.violation):
            return start.finished(values=np.where(problem.decisions.triggered, best.values, start.values))
        method = replace(self, stage=self.stage + 1, factors=walk.penalties.factors)
        return start.continued(method, values=walk.present.values)


def _best_confirmed(work: Evaluator, found: list[Floats], best: Design) -> Design:
    """Any feasible levels are better than none, even such as hold in this one simulation only."""
    for values in found:
        with suppress(ConvergenceError):
            point = work.solve(values)
            design = work.judged(point, best)
            if design.beats(best):
                if design.violation or triggers_hold_nearby(point):
                    return design
                best = design if best.violation else best
    return best


class _Walk:
    """`records` are the levels that beat the best design, each better than the one before."""

    def __init__(
        self,
        problem: Problem,
        free: Bools,
        values: Floats,
        best: Design,
        factors: Floats | None,
        random: np.random.Generator,
    ) -> None:
        self._problem, self._free, self._random = problem, free, random
        self.zones, self.trials = Zones(problem), Trials(problem, values)
        self._moves = TriggerMoves(problem, self.zones, free, random)
        self._slope: Floats = np.zeros(len(values))
        self._go_to(self.trials.whole(values))
        self.penalties = TriggerPenalties(problem, self.zones, self.present, factors)
        self.count, self.records, self._record = 0, list[Floats](), (best.violation, best.objective)

    def _go_to(self, trial: Trial) -> None:
        self.present = trial
        self._moves.beside(trial.simulations)

    def find_gradient(self) -> None:
        point, scale = evaluate(self._problem, self.present.values), self._problem.limits.scale
        if point.converged:
            self._slope = reduced_gradient(
                point, self.penalties.slopes / scale * (point.excess > -_NEARLY * scale)
            ).total

    def move(self, temperature: float) -> None:
        random, values, size = self._random, self.present.values, self.penalties.size
        often, broken = (
            np.sqrt(size) * self._moves.movable,
            (self.penalties.of_zones(self.present) > 0) & self._moves.movable,
        )
        often = often / often.sum() + _TO_BROKEN * broken / max(broken.sum(), 1)
        count = max(round(_MOST_CHANGED * random.random() * self._moves.movable.sum()), 1)
        zones = random.choice(len(often), count, replace=False, p=often / often.sum())
        for zone in zones.tolist():
            values = self._moves.changed(values, zone, self._slope if random.random() < _DOWNHILL else None)
        self._try(values, zones, temperature * size * random.exponential(size=len(size)))

    def recombine(self, donor: Floats) -> None:
        values = np.where(self._free, donor, self.present.values)
        if (zones := np.unique(self.zones.of_variable[values != self.present.values])).size:
            self._try(values, zones, np.zeros(len(self.zones)))

    def _try(self, values: Floats, zones: Ints, allowed: Floats) -> None:
        """Try changes in some zones, each of which is `allowed` to raise the energy so much."""
        penalties, present = self.penalties, self.present
        trial, passes = self._simulated(values, penalties.energy(present) + allowed[zones].min())
        if len(zones) > 1 and np.isfinite(trial.objective):
            rise = penalties.energies(trial) - penalties.energies(present)
            passed = zones[rise[zones] < allowed[zones]]
            passed = passed[np.argsort((rise / penalties.size)[passed], kind="stable")]
            for some in (passed, passed[: len(passed) // 2]) if len(passed) < len(zones) else ():
                if some.size:
                    ceiling = penalties.energy(trial) if passes else penalties.energy(present) + allowed[some].max()
                    together = np.where(np.isin(self.zones.of_variable, some), values, present.values)
                    if (result := self._simulated(together, ceiling))[1]:
                        trial, passes = result
                if passes:
                    break
        if passes:
            self._go_to(trial)

    def _simulated(self, values: Floats, ceiling: float) -> tuple[Trial, bool]:
        """Return a trial, and whether its energy is below the ceiling. It ends once it can be neither that nor best."""
        self.count += 1
        for trial in self.trials.in_parts(values):
            passes = self.penalties.energy(trial) < ceiling
            is_best = (trial.violation, trial.objective) < self._record and trial.objective < np.inf
            if not (passes or is_best):
                return trial, False
        if is_best:
            self._record = trial.violation, trial.objective
            self.records.append(values)
        return trial, passes
