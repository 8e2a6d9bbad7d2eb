"""How an `optimize` ended: the design, and what limits it or what would mend it."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from wdsopt import deadline
from wdsopt.hydraulics.derivatives.quantities import SWITCHING
from wdsopt.search import advice
from wdsopt.search.state import SearchState
from wdsopt.session.day_check import Day
from wdsopt.session.displays import tables
from wdsopt.session.displays.cases import cases_data, cases_line, has_many
from wdsopt.session.displays.day import caveat, day_data, day_told, period_lines
from wdsopt.session.displays.schedule import own_data, schedule_blocks
from wdsopt.session.displays.screen import (
    decision_table,
    limit_table,
    objective_table,
    standing,
    summary,
)
from wdsopt.session.results import Block, Result, Table, Text, counted, number

_MOST_LISTED = 100_000  # violations


def prices_within(state: SearchState, seconds: float) -> Table | None:
    """A schedule's prices take flow solutions of their own, for which there may be no time left."""
    try:
        with deadline.until(time.time() + seconds if state.problem.decisions.switched else math.inf):
            return tables.prices(state) if state.point.converged else None
    except deadline.OutOfTime:
        return None


def outcome(
    state: SearchState, before: SearchState, seconds: float, setback: str, day: Day | None, prices: Table | None
) -> Result:
    """A `setback` says that the search has gained nothing, and comes before everything else."""
    data = summary(state) | {"starts": state.campaign.starts, "designs": tables.designs(state).records()}
    data |= {"improved": not setback, "cases": cases_data(state), "day": day_data(state, day), "own": own_data(state)}
    if state.point.converged:
        data |= {"prices": prices.records() if prices else [], "bill": tables.bill(state).records()}
        data |= {"violations": limit_table(state, None, state.violated[:_MOST_LISTED], "limit").records()}
    blocks: list[Block] = [Text(setback, "bad")] if setback else []
    return Result(blocks + _blocks(state, before, seconds, day, prices), data, state.feasible)


def _blocks(
    state: SearchState, before: SearchState, seconds: float, day: Day | None, prices: Table | None
) -> list[Block]:
    effort = f"{seconds:.1f} s, {counted(state.flow_solutions - before.flow_solutions, 'flow solution')}"
    blocks: list[Block] = [
        Text(f"{standing(state).capitalize()}{caveat(state, day)} | {effort}", "heading"),
        *day_told(state, day),
        Text(f"Stopped: {state.stopped}."),
    ]
    blocks += [cases_line(state)] if has_many(state) else []
    if not state.point.converged:
        return blocks
    blocks += period_lines(state)
    totals = objective_table(state, before)
    blocks.append(replace(totals, rows=totals.rows[:-2]))
    decisions = state.problem.decisions
    listed = np.flatnonzero(~decisions.switches)
    blocks += schedule_blocks(state, None) if decisions.series else []
    if listed.size and (len(listed) <= 8 or not tables.bill(state).rows):
        # Among a town's pipes, the few that are not left as they are must come first.
        left = (~decisions.smooth & (state.values == 0))[listed] & (len(listed) > 8)
        table = decision_table(state, before, listed[np.argsort(left, kind="stable")].tolist(), with_move=False)
        blocks.append(tables.cut(Table(table.columns[:5], [row[:5] for row in table.rows]), 8, "`show point all`"))
    elif listed.size:
        blocks.append(tables.cut(tables.bill(state), 10, "`show bill`"))
    if (violated := state.violated).size:
        failing = limit_table(state, None, violated[:_MOST_LISTED], "limit that fails")
        blocks.append(tables.cut(failing, 5, "`show violations`"))
        if state.point.unserved:
            return blocks  # the heads of nodes that are cut off say nothing about remedies
        if any(state.problem.limits.locate(row)[0].kind in SWITCHING for row in violated[:_MOST_LISTED].tolist()):
            return blocks  # no pipe or source changes a count of starts
        helps = "; ".join(f"{each.change} ({min(each.share, 1):.0%})" for each in advice.remedies(state))
        blocks.append(
            Text(f"What would remove most of the violation, to first order: {helps or 'nothing found'}.", "bad")
        )
    elif prices is None:
        blocks.append(Text("`show prices` works out what the limits cost.", "note"))
    elif prices.rows:
        name, _, _, price, unit = prices.plain_rows()[0]
        blocks.append(replace(prices, rows=prices.rows[:3], note=""))
        cost, source = number(float(price or 0), 3), advice.binding(state)[1]
        meaning = f"Each {unit or 'unit'} more asked of {name} adds about {cost} to the objective, by {source}."
        more = "`show cases`" if has_many(state) else "`show designs`"
        blocks.append(Text(f"{meaning} More: `show prices`, {more}.", "note"))
    return blocks
