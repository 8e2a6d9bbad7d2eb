"""Two states side by side."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wdsopt.search.state import SearchState
from wdsopt.session.displays.screen import standing
from wdsopt.session.displays.tables import cut
from wdsopt.session.results import Block, Cell, Table, Text, signed


def _figures(state: SearchState) -> dict[str, float | str]:
    parts = {f"  {name}": value for name, value in state.point.parts.items()}
    worst = {"violated limits": len(state.violated), "worst violation": float(state.point.excess.max(initial=0))}
    return {
        "objective": state.point.objective,
        **parts,
        "penalty": state.penalty,
        "F, with penalty": state.merit,
        **worst,
    }


def comparison(states: Mapping[str, SearchState], height: int | None) -> list[Block]:
    """Return the objective's parts and the decisions that differ, within `height` lines."""
    first, second = states.values()

    def rows(left: Mapping[str, float | str], right: Mapping[str, float | str]) -> list[list[Cell]]:
        found: list[list[Cell]] = []
        for name in {**left, **right}:
            a, b = left.get(name), right.get(name)
            change = b - a if isinstance(a, int | float) and isinstance(b, int | float) else 0
            found.append([name, a, b, signed(change) if change and np.isfinite(change) else ""])
        return found

    decisions = (state.problem.decisions.shown(state.values) for state in (first, second))
    differing = [row for row in rows(*decisions) if row[1] != row[2]]
    table = Table(("", *states, "change"), [*rows(_figures(first), _figures(second)), *differing])
    lines = [Text(f"{name}: {standing(state)}", "good" if state.feasible else "bad") for name, state in states.items()]
    return [cut(table, height and max(height - 6, 12), "`compare ... all` lists every difference"), *lines]
