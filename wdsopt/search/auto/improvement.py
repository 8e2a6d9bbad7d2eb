"""The return to the catalog, and improvement there. Every design kept is confirmed by a true flow solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point, evaluate
from wdsopt.search.auto.fine_steps import at_fine_steps, missed, tightened
from wdsopt.search.auto.moves import Moves, moves_at
from wdsopt.search.auto.plateaus import misleading
from wdsopt.search.auto.program import Care, Program, tightest
from wdsopt.search.auto.screening import promising, screened
from wdsopt.search.auto.working_set import (
    WorkingSet,
    cases_of_keys,
    keys_at,
    tightest_cases,
    tightest_of_each_case,
    watches,
    with_failing,
)
from wdsopt.search.campaign import Design, Trial, design_at

FIRST_RADIUS = 0.25  # of the trust region for continuous decisions, as a share of their ranges
SETTLING_STEPS = 40
_REPAIRS = 3
_ROWS = 400  # the tightest limits, whose responses are worked out
_MOST_BARRED = 4
_MOST_ROUNDS = 60
_BROKEN_NOTED, _BROKEN_KEPT = 20, 60  # limits that a set of moves broke, to be watched from then on
_BOLD_ROUNDS, _BOLD_REPAIRS = 1, 2  # after these, moves that mend are made alone
_CAUTION = 0.1, 0.7  # around the half that is right for one move: moves made together may err more, or less
_PASSED_OVER, _ROUNDS_PASSED_OVER = 0.5, 2
_LINKS_WATCHED, _LEAST_CASES, _MOST_CASES = 80_000, 12, 80  # the cases whose responses are worked out


class Work:
    """Flow solutions for one stage, counted."""

    def __init__(self, problem: Problem, free: Bools, trial: Trial) -> None:
        self.problem, self.free, self.margins = tightened(problem, trial.margins), free, trial.margins
        self._stated = problem
        self._random = np.random.default_rng([trial.seed, trial.rounds])
        self.continuous = free & ~problem.decisions.discrete
        self._barred = () if trial.misses else trial.barred
        self._trial = trial
        self.dear = watches(problem) or bool(screened(problem.decisions, free).any())
        # A later start does without some of the pipes at first, or it would only find the same plan again.
        share = _PASSED_OVER if trial.seed and trial.rounds < _ROUNDS_PASSED_OVER else 0.0
        self._passed_over = np.random.default_rng(trial.seed).random(len(free)) < share
        self.flow_solutions = 0

    def solve(self, values: Floats) -> Point:
        self.flow_solutions += self.problem.case_count
        return evaluate(self.problem, values)

    def judged(self, point: Point, rival: Design | None = None) -> Design:
        """Return the design at a point. If it beats the `rival` it must hold at fine steps, or limits are tightened."""
        design = design_at(point)
        if design.violation or not design.beats(rival) or (fine := at_fine_steps(self._stated)) is None:
            return design
        violation, margins = missed(fine, point)
        self.flow_solutions += fine.case_count
        self.margins += margins
        self.problem = tightened(self._stated, self.margins)
        return replace(design, violation=violation)

    def loosen(self) -> None:
        """Go back to the limits as they were stated."""
        self.problem, self.margins = self._stated, ()

    def _working_set(self, point: Point, watched: tuple[int, ...]) -> WorkingSet:
        if not watches(self.problem):
            return WorkingSet(self.problem, ())
        most = min(max(_LINKS_WATCHED // len(self.problem.network.links), _LEAST_CASES), _MOST_CASES)
        known = [*cases_of_keys(self.problem, watched), *self._trial.cases]
        return WorkingSet(self.problem, known + tightest_cases(point, most) or [0], self._trial.keeps_water)

    def _care(self, point: Point, discrete: Bools) -> Care | None:
        """Where rounds are cheap, many bold tries do better than a few careful ones."""
        if not self.dear:
            return None
        trial = self._trial
        broken = trial.stage == "improve" and trial.best is not None and trial.best.violation > 0
        tried_boldly = trial.rounds >= _BOLD_ROUNDS if broken else trial.misses >= _BOLD_REPAIRS
        mending = tried_boldly and bool(discrete.any() and design_at(point).violation)
        return Care(self._random.uniform(*_CAUTION), mending)

    @staticmethod
    def _rows(
        point: Point, narrowed: Point, working: WorkingSet, watched: tuple[int, ...], moves: int, most: int
    ) -> Ints:
        """Return the limits of the working set whose responses are worked out."""
        keys = np.array(watched, dtype=np.intp)
        if working.cases:  # a pipe's own fire may be far from binding, and yet be what one size less would break
            keys = np.append(keys, keys_at(point, tightest_of_each_case(point)))
        return tightest(narrowed, working.rows_of(keys), moves, most)

    def proposed(self, point: Point, discrete: Bools, watched: tuple[int, ...], cap: int, radius: float) -> Floats:
        """Return the point that the best set of at most `cap` moves is predicted to lead to."""
        return self.program(point, discrete, watched, radius)[0].solve(cap, self._random)

    def program(
        self, point: Point, discrete: Bools, watched: tuple[int, ...], radius: Floats | float
    ) -> tuple[Program, WorkingSet]:
        moves, rows, working = self.predicted(point, discrete, watched, _ROWS)
        left = self.problem.decisions.left_alone(point.values)
        continuous = self.continuous & ~left if left.any() and not design_at(point).violation else self.continuous
        return Program(moves, rows, continuous, radius, self._care(point, discrete)), working

    def predicted(
        self, point: Point, discrete: Bools, watched: tuple[int, ...], most: int
    ) -> tuple[Moves, Ints, WorkingSet]:
        """Return the moves that are worth weighing, and about so many of the tightest limits of their working set."""
        working = self._working_set(point, watched)
        narrowed = working.narrowed(point)
        moves = moves_at(narrowed, discrete)
        self.flow_solutions += (len(moves.solved) + bool(working.cases)) * working.problem.case_count
        for variable, value in self._barred:
            moves.gain[(moves.variable == variable) & (moves.value == value)] = np.inf
        moves.gain[np.isin(moves.variable, self._trial.doubted) & (moves.capital > 0)] = np.inf
        if (many := screened(self.problem.decisions, discrete)).any():
            moves = promising(
                moves, self._rows(point, narrowed, working, watched, 0, most), many, self._passed_over, self._random
            )
        return moves, self._rows(point, narrowed, working, watched, len(moves.gain), most), working

    def settled(self, point: Point) -> Point:
        """Bring the continuous decisions to their best for these sizes, by linear programs in a trust region."""
        radius, fixed = FIRST_RADIUS, np.zeros_like(self.free)
        for _ in range(SETTLING_STEPS if self.continuous.any() and point.converged else 0):
            values = self.proposed(point, fixed, (), 0, radius)
            if (length := float(np.abs(self.shares(values - point.values)).max())) < 1e-7:
                break
            there = self.reached(point, values, length)
            if design_at(there).beats(design_at(point)):
                point = there
            else:
                radius = length / 4
        return point

    def shares(self, move: Floats) -> Floats:
        decisions = self.problem.decisions
        return np.asarray(move / np.maximum(decisions.upper - decisions.lower, 1e-300))

    def reached(self, point: Point, values: Floats, length: float) -> Point:
        """Make a move of the continuous decisions. A curved limit leaves it a little outside, so it is led back."""
        there, fixed = self.solve(values), np.zeros_like(self.free)
        for _ in range(_REPAIRS):
            if not there.converged or design_at(point).violation or not design_at(there).violation:
                break
            if self.problem.cases.periods:  # a way back that also saves would pass the limit of some other hour
                there = self.solve(self.program(there, fixed, (), length)[0].restored())
            else:
                there = self.solve(self.proposed(there, fixed, (), 0, length / 4))
        return there


def return_to_catalog(problem: Problem, free: Bools, trial: Trial) -> Trial:
    work = Work(problem, free, trial)
    discrete, values = free & problem.decisions.discrete, trial.values
    count = int(discrete.sum())
    nearest = np.where(free, problem.decisions.rounded(values), values)
    if (nearest != values).any() and (relaxed := work.solve(values)).converged:
        nearest = work.proposed(relaxed, discrete, (), max(round(0.3 * count), 6), 0.5)
    best = work.judged(point := work.settled(work.solve(nearest)))
    return replace(
        trial,
        stage="improve" if count and point.converged else "done",
        values=point.values,
        best=best,
        margins=work.margins,
        cap=max(round(0.1 * count), 6),
        rounds=0,
        flow_solutions=trial.flow_solutions + work.flow_solutions,
    )


def improve(problem: Problem, free: Bools, trial: Trial) -> Trial:
    """Make one set of moves. A set that just misses the limits is repaired; a few misses halve the cap."""
    work = Work(problem, free, trial)
    point = work.solve(trial.values)
    best = trial.best
    discrete = free & problem.decisions.discrete
    values = work.proposed(point, discrete, trial.watched, max(trial.cap // 2, 2) if trial.misses else trial.cap, 0.5)
    made = tuple((k, float(values[k])) for k in np.flatnonzero((values != point.values) & discrete).tolist())
    count = len(made)
    trial = replace(trial, rounds=trial.rounds + 1, tried=trial.tried if trial.misses else made)
    if best is None or trial.rounds > _MOST_ROUNDS or not (count or trial.misses):
        return replace(trial, stage="done", flow_solutions=trial.flow_solutions + work.flow_solutions)
    there = work.settled(work.solve(values))
    design, trial = work.judged(there, best), replace(trial, margins=work.margins)
    broken = np.flatnonzero(there.excess > 0) if there.converged else np.zeros(0, dtype=np.intp)
    broken = broken[np.argsort(-(there.excess / problem.limits.scale)[broken], kind="stable")[:_BROKEN_NOTED]]
    watched = tuple(dict.fromkeys([*keys_at(there, broken).tolist(), *trial.watched]))[:_BROKEN_KEPT]
    cases = with_failing(trial.cases, there) if watches(problem) else ()
    doubted = (*trial.doubted, *misleading(point, there)) if watches(problem) else ()
    trial = replace(
        trial, watched=watched, cases=cases, doubted=doubted, flow_solutions=trial.flow_solutions + work.flow_solutions
    )
    if design.beats(best):
        finished = problem.feasibility_only and not design.violation
        return replace(
            trial,
            stage="done" if finished else "improve",
            values=design.values,
            best=design,
            misses=0,
            cap=max(trial.cap, count + count // 2 + 1),
        )
    worth_repair = not best.violation and design.objective < best.objective and not there.unserved
    if count and trial.misses < _REPAIRS and worth_repair:
        return replace(trial, values=design.values, misses=trial.misses + 1)
    trial = replace(trial, values=best.values, misses=0)
    if len(trial.tried) > 3:
        return replace(trial, cap=min(trial.cap, len(trial.tried)) // 2)
    barred = trial.barred + trial.tried
    return replace(trial, stage="improve" if len(barred) <= _MOST_BARRED else "done", barred=barred)
