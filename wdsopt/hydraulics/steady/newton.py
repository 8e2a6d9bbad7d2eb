"""The flow solution: Newton's iterations until every case has balanced and its statuses stand.

Statuses are revised on EPANET's timetable, since where several sets are consistent the path decides. Each case of a
batch keeps a timetable of its own, and its answer is set aside as it ends, so it takes the path that it would alone.
"""

from __future__ import annotations

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.variables import FlowSolution, NewtonSettings

_LAGGED_ITERATIONS = 8  # with unchanged statuses, before valve flows are solved for with the heads
_PATIENT = 40  # after this many iterations, statuses change one at a time and only at a solution
_DAMPED = 25  # with unchanged statuses, before steps are shortened to break a cycle
_LAST_ITERATIONS = 20  # are run with statuses frozen, so that even a failure has balanced flows
LONGEST_TOGETHER = _DAMPED  # iterations of a batch; the remedies that follow are for a case that is solved alone
_RELUCTANCE = 1.3  # to start cases again, which then need more iterations than they have had
_OVERHEAD = 2000  # links: an iteration's fixed cost, in NumPy's calls, is that of so many


class _Timetable:
    """When each case has its statuses revised."""

    def __init__(self, iterate: Iterate, settings: NewtonSettings) -> None:
        self._iterate, self._options = iterate, iterate.layout.network.options
        self.frozen_from = max(settings.max_iterations - _LAST_ITERATIONS, _PATIENT)
        self.changed_at = np.zeros(iterate.layout.cases, dtype=np.intp)
        self._next_check = self.changed_at + self._options.check_frequency

    def revise(self, iteration: int, running: Bools, balanced: Bools) -> Ints:
        """Return the cases in which a status or a setting has changed."""
        iterate, options, patient = self._iterate, self._options, iteration > _PATIENT
        due = balanced
        if patient:
            if iteration <= self.frozen_from:
                due = due | ((iteration - self.changed_at) % _DAMPED == 0)
            running = due
        elif iteration <= options.max_check:
            due = due | (running & (self._next_check == iteration))
            self._next_check[due] = iteration + options.check_frequency
        changed = iterate.revise(running, due, singly=patient and bool(balanced.all()))
        if iterate.layout.pressure_controls:
            changed = np.append(changed, iterate.obey_pressure_controls(balanced))
        self.changed_at[changed] = iteration
        return changed


class _Ended:
    """The cases that have ended, with the heads and flows that they had then. Iterations carry them along unheeded."""

    def __init__(self, iterate: Iterate) -> None:
        self._iterate, cases = iterate, iterate.layout.cases
        self.running, self.solved = np.ones(cases, dtype=bool), np.zeros(cases, dtype=bool)
        self.iterations = np.zeros(cases, dtype=np.intp)
        self.left, self._wasted = cases, 0
        self._set_aside: list[tuple[Bools, Bools, Floats, Floats]] = []

    def add(self, cases: Bools, solved: Bools, iteration: int) -> None:
        self.running, self.left = self.running & ~cases, self.left - int(np.count_nonzero(cases))
        self.solved[cases], self.iterations[cases] = solved[cases], iteration
        if self.left:
            layout, head, flow = self._iterate.layout, self._iterate.head, self._iterate.flow
            branches = layout.branches_of(cases)
            self._set_aside.append((cases, branches, layout.by_case(head)[cases], flow[branches]))

    def holds_up_the_rest(self, iteration: int) -> bool:
        """Whether carrying the ended cases has cost more than starting the others again by themselves would."""
        layout = self._iterate.layout
        links = layout.link_count // layout.cases
        self._wasted += (layout.cases - self.left) * links
        return iteration >= LONGEST_TOGETHER or self._wasted > _RELUCTANCE * iteration * (self.left * links + _OVERHEAD)

    def solution(self, iteration: int, residuals: list[float]) -> FlowSolution:
        iterate = self._iterate
        for cases, branches, head, flow in self._set_aside:
            iterate.layout.by_case(iterate.head)[cases], iterate.flow[branches] = head, flow
        self.iterations[self.running] = iteration
        return iterate.solution(self.solved, self.iterations, residuals)


def newton(iterate: Iterate, settings: NewtonSettings) -> FlowSolution:
    """A batch may leave its slowest cases unsolved, for the caller to solve again."""
    deadline.check()
    layout, timetable, ended = iterate.layout, _Timetable(iterate, settings), _Ended(iterate)
    residuals, bordered = [], ended.solved.copy()
    for iteration in range(1, settings.max_iterations + 1):
        if iteration > _LAGGED_ITERATIONS:
            deadline.check()
            bordered = ended.running & (iteration - timetable.changed_at > _LAGGED_ITERATIONS)
        cycling = iteration > _DAMPED and iteration - timetable.changed_at[0] > _DAMPED
        change = iterate.advance(bordered, 0.5 if cycling and iteration % 4 else 1.0)
        if settings.trace:
            implied = iterate.laws.linearized(iterate.flow, iterate.head, iterate.regime)[1]
            residuals.append(float(np.abs(iterate.imbalance(implied)).max()))
        ending = ended.running & ~(change > settings.accuracy)  # balanced, or no longer a number
        if layout.has_statuses:
            if iteration > timetable.frozen_from and ending.all():
                break
            ending[timetable.revise(iteration, ended.running, ending)] = False
        if np.count_nonzero(ending):
            ended.add(ending, np.isfinite(change), iteration)
        if not ended.left or (layout.cases > 1 and ended.holds_up_the_rest(iteration)):
            break
    return ended.solution(iteration, residuals)
