"""Search states as plain JSON data, for saved sessions and journals.

An archive is five tables whose rows refer to earlier rows by number, so that what states share is stored
once and a journal can append just the new rows. Flow solutions are not stored: a state's are always those of
a cold start, so they come out the same when it is read.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.errors import InputError
from wdsopt.formats.inp.reader import parse_inp
from wdsopt.formats.text import relative_to
from wdsopt.network.model import Network, Source
from wdsopt.problem.model import Problem, build_problem
from wdsopt.problem.terms.custom import TermFunction
from wdsopt.search.auto.records import Campaign, Design, Trial
from wdsopt.search.directions import Memory
from wdsopt.search.exchange import Exchange
from wdsopt.search.penalties import Penalties
from wdsopt.search.settings import FIELDS, read_settings
from wdsopt.search.state import SearchState, Visit, begin

Tables: TypeAlias = dict[str, list[Any]]
TABLES = ("arrays", "networks", "problems", "visits", "states")
_RECORDS = {"memory": Memory, "penalties": Penalties, "campaign": Campaign, "design": Design, "trial": Trial}
_PLAIN = ("iteration", "flow_solutions", "at_sizes", "stopped", "last_step")


def _number(value: float) -> float | str:
    return value if math.isfinite(value) else str(value)


class ArchiveWriter:
    """Paths are written relative to `folder`, where the archive is to be kept."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._numbers: dict[int, tuple[int, object]] = {}  # holds each object too, so that its id stays its own
        self._counts = dict.fromkeys(TABLES, 0)
        self._new: Tables = {table: [] for table in TABLES}

    def take_new_rows(self) -> Tables:
        rows, self._new = self._new, {table: [] for table in TABLES}
        return rows

    def _row(self, table: str, thing: Any, encode: Callable[[Any], object]) -> int:
        if id(thing) not in self._numbers:
            self._new[table].append(encode(thing))
            self._numbers[id(thing)] = self._counts[table], thing
            self._counts[table] += 1
        return self._numbers[id(thing)][0]

    def _array(self, values: Floats) -> int:
        return self._row("arrays", values, lambda _: [_number(value) for value in values.tolist()])

    def _value(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"array": self._array(value)}
        if kind := next((kind for kind, record in _RECORDS.items() if isinstance(value, record)), None):
            return {kind: {field.name: self._value(getattr(value, field.name)) for field in fields(value)}}
        if isinstance(value, tuple):
            return [self._value(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return {"number": str(value)}
        return value.item() if isinstance(value, np.generic) else value

    def _problem(self, problem: Problem) -> dict[str, Any]:
        source = problem.original.source
        network = self._row("networks", problem.original, lambda _: asdict(source) | {"name": Path(source.name).name})
        spec = dict(problem.spec)
        if isinstance(spec["network"], str):
            spec["network"] = relative_to(Path(spec["network"]), self._folder)
        return {
            "network": network,
            "spec": spec,
            "decisions": problem.decisions.names,
            "limits": problem.limits.keys,
        }

    def _visit(self, visit: Visit) -> list[Any]:
        return [self._array(visit.values), _number(visit.objective), _number(visit.penalty), visit.feasible]

    def _state(self, state: SearchState) -> dict[str, Any]:
        runs: list[list[int]] = []
        for number in (self._row("visits", visit, self._visit) for visit in state.trail):
            if runs and runs[-1][1] == number:
                runs[-1][1] += 1
            else:
                runs.append([number, number + 1])
        return {
            "problem": self._row("problems", state.problem, self._problem),
            "values": self._array(state.values),
            "settings": {name: getattr(state.settings, name) for name in FIELDS},
            "held": np.flatnonzero(state.held).tolist(),
            "exchanges": self._value(state.exchanges),
            "trail": runs,
            **{name: self._value(getattr(state, name)) for name in ("penalties", "memory", "campaign", *_PLAIN)},
        }

    def state(self, state: SearchState) -> int:
        return self._row("states", state, self._state)


class ArchiveReader:
    """Damaged data raises KeyError, IndexError, TypeError or ValueError, which the caller reports."""

    def __init__(self, tables: Mapping[str, list[Any]], functions: Mapping[str, TermFunction], folder: Path) -> None:
        self._tables, self._functions, self._folder = tables, functions, folder
        self._read: dict[tuple[str, int], Any] = {}

    def _row(self, table: str, number: int, decode: Callable[[Any], Any]) -> Any:
        if (table, number) not in self._read:
            self._read[table, number] = decode(self._tables[table][number])
        return self._read[table, number]

    def _array(self, number: int) -> Floats:
        values: Floats = self._row("arrays", number, lambda row: np.array([float(value) for value in row]))
        return values

    def _value(self, data: Any) -> Any:
        if isinstance(data, list):
            return tuple(map(self._value, data))
        if not isinstance(data, dict):
            return data
        ((kind, content),) = data.items()
        if kind in ("array", "number"):
            return self._array(content) if kind == "array" else float(content)
        known = {field.name for field in fields(_RECORDS[kind])}
        return _RECORDS[kind](**{name: self._value(value) for name, value in content.items() if name in known})

    def _problem(self, row: dict[str, Any]) -> Problem:
        network: Network = self._row("networks", row["network"], lambda source: parse_inp(Source(**source)))
        spec = dict(row["spec"])
        if isinstance(spec["network"], str):
            spec["network"] = str((self._folder / spec["network"]).resolve())
        problem = build_problem(network, spec, self._functions)
        if (problem.decisions.names, problem.limits.keys) != (row["decisions"], row["limits"]):
            raise InputError("its decisions and limits are not those of its problem")
        return problem

    def _visit(self, row: list[Any]) -> Visit:
        return Visit(self._array(row[0]), float(row[1]), float(row[2]), bool(row[3]))

    def _state(self, row: dict[str, Any]) -> SearchState:
        problem = self._row("problems", row["problem"], self._problem)
        values = self._array(row["values"])
        records = {name: self._value(row[name]) for name in ("penalties", "memory", "campaign")}
        rows = {len(getattr(records["penalties"], field.name)) for field in fields(Penalties)}
        if len(values) != len(problem.decisions) or not np.isfinite(values).all() or rows != {len(problem.limits)}:
            raise ValueError("a point does not fit its problem")
        state = begin(problem, read_settings(row["settings"]), values)
        state.held[row["held"]] = True
        return replace(
            state,
            exchanges=tuple(Exchange(*exchange) for exchange in row["exchanges"]),
            trail=tuple(
                self._row("visits", k, self._visit) for start, stop in row["trail"] for k in range(start, stop)
            ),
            **records,
            **{name: type(getattr(state, name))(row[name]) for name in _PLAIN},
        )

    def state(self, number: int) -> SearchState:
        state: SearchState = self._row("states", number, self._state)
        return state
