"""Which moves promised a help that they do not give.

A prediction holds the statuses as they are. Where a wider pipe would only bring a valve into action, it promises
pressure that never comes, and the integer program would build on that promise again and again.
"""

from __future__ import annotations

import numpy as np

from wdsopt.problem.point import Point, evaluate_each
from wdsopt.search.auto.moves import moves_at
from wdsopt.search.auto.working_set import WorkingSet, keys_at, tightest_of_each_case

_KEPT_AT_MOST = 0.4  # of its promise, by a move that misleads
_OF_THE_MISS = 0.25  # and so much of the limit's excess must be its doing


def misleading(point: Point, missed: Point) -> list[int]:
    """Solve each helpful move alone, in the case that `missed` fails worst; return the variables of the false ones."""
    if not (point.converged and missed.converged) or not (worst := tightest_of_each_case(missed, 0.0)[:1]).size:
        return []
    working = WorkingSet(point.problem, missed.readings.cases(worst).tolist())
    before, row = working.narrowed(point), working.rows_of(keys_at(missed, worst))
    moves = moves_at(before, (missed.values != point.values) & point.problem.decisions.discrete)
    promised = -working.problem.limits.sign[row] * moves.changes(working.problem.limits, row)[0][0]
    least = _OF_THE_MISS * missed.excess[worst[0]]
    suspects = np.flatnonzero((moves.value == missed.values[moves.variable]) & (promised > least))
    trials = [
        np.where(np.arange(len(point.values)) == k, missed.values, point.values) for k in moves.variable[suspects]
    ]
    given = np.array([before.excess[row[0]] - there.excess[row[0]] for there in evaluate_each(before, trials)])
    false = (given < _KEPT_AT_MOST * promised[suspects]) & (promised[suspects] - given > least)
    variables: list[int] = moves.variable[suspects[false]].tolist()
    return variables
