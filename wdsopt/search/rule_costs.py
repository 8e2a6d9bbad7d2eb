"""What each building rule costs: the saving of a search without it, from the present design.

Dropping a rule only widens the choice, so the search starts feasible. Unless it proves its optimum, the true cost of
the rule may be higher; and if the present design is no optimum, some of the saving may not be the rule's.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.problem.decisions.base import PipeBlock
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.point import Point
from wdsopt.problem.spec import Entry, key_form
from wdsopt.search.interventions import with_problem
from wdsopt.search.starts import PROVEN
from wdsopt.search.state import SearchState

USUAL_SECONDS = 20.0
_STARTS = 8


class RuleCost(NamedTuple):
    amount: float
    proven: bool


_known: WeakKeyDictionary[Point, dict[str, RuleCost]] = WeakKeyDictionary()


def known(state: SearchState) -> Mapping[str, RuleCost]:
    """Return, by the rules' keys, the costs that have been worked out at this point."""
    return _known.get(state.point, {})


def with_rules(state: SearchState, rules: Mapping[str, object]) -> SearchState:
    """Restate the rules. Where they join pipes into one decision or part them, those keep their sizes and years."""
    problem = state.problem.with_spec(buildable=rules, start=None)
    after = with_problem(state, problem)
    if problem.decisions.names == state.problem.decisions.names:
        return after
    values = _by_pipe(state.problem.decisions, state.values, problem.decisions, after.values)
    return after.at(problem.decisions.rounded(values))


def _by_pipe(old: Decisions, values: Floats, new: Decisions, carried: Floats) -> Floats:
    """Pipes that are joined take the value of the one with the largest new size, and its year."""
    carried = carried.copy()
    for (was, before, _), (block, span, _) in zip(old.blocks, new.blocks, strict=True):
        if isinstance(was, PipeBlock):
            laid, owner = (
                was.laid(values[before]),
                dict(zip(block.elements.tolist(), block.owner.tolist(), strict=True)),
            )
            for place in np.lexsort((values[before][was.owner], laid)).tolist():
                source, target = before.start + was.owner[place], span.start + owner[was.elements[place]]
                carried[target] = values[source]
                if new.years:
                    carried[new.year_of[target]] = values[old.year_of[source]]
    return carried


def work_out(state: SearchState, seconds: float, tell: Callable[[str, float], None], starts: int | None = None) -> None:
    """Give each rule an even share of the time that is left. A design that is not feasible has no such costs."""
    from wdsopt.search.auto.multistart import Budget
    from wdsopt.search.auto.optimizer import search
    from wdsopt.search.auto.workers import Parallelism

    rules, ends = state.problem.decisions.rules.in_words(), time.time() + seconds
    stated = {key_form(key): value for key, value in Entry(state.problem.spec, "").mapping("buildable").items()}
    for done, (key, words) in enumerate(rules.items() if state.feasible and len(state.values) else ()):
        if time.time() >= ends:
            return
        tell(f"the cost of the rule: {words}", done / len(rules))
        start = end = with_rules(state, {other: value for other, value in stated.items() if other != key})
        budget = Budget((ends - time.time()) / (len(rules) - done), min(starts or _STARTS, _STARTS))
        with closing(search(start, budget, Parallelism(1))) as states:
            for end in states:  # noqa: B007 - the last one is wanted
                pass
        found = [start.point.objective] * start.feasible
        found += [best.objective] if (best := end.pool.best) and not best.violation else []
        cost = RuleCost(
            max(state.point.objective - min(found, default=np.inf), 0.0), end.stopped == PROVEN == state.stopped
        )
        if end.iteration > start.iteration or cost.amount:
            costs = _known.setdefault(state.point, {})
            costs[key] = max(cost, costs.get(key, cost))
