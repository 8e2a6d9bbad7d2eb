"""Snapshots as plain JSON data, for saved sessions and journals.

An archive is a few tables whose rows refer to earlier rows by number, so that what states share is stored
once and a journal can append just the new rows. A problem or a long array is stored as its difference from an
earlier one. Format 1 stored both whole, and each state's settings in the state; the reader takes either.
The records within a state are those of schema.py.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.formats.patches import array_from, array_row, number_row, patch_between, patched
from wdsopt.formats.schema import KINDS, decoded, encoded
from wdsopt.formats.snapshot import Recipe, Snapshot, fingerprint_of
from wdsopt.inp.reader import parse_inp
from wdsopt.network.model import SourceText
from wdsopt.problem.terms.custom import TermFunction
from wdsopt.search.exchange import Exchange
from wdsopt.search.front.pareto import Front, Member
from wdsopt.search.settings import FIELDS, read_settings
from wdsopt.search.starts import Pool
from wdsopt.search.state import Visit
from wdsopt.text import relative_to

Tables: TypeAlias = dict[str, list[Any]]
TABLES = (
    "arrays",
    "networks",
    "problems",
    "settings",
    "visits",
    "states",
    "members",
)  # each refers only to those before it
_OF_A_STATE = ("penalties", "memory", "pool")
_OF_A_FRONT = ("starts", "improved_at", "flow_solutions")
_PLAIN = {"iteration": int, "flow_solutions": int, "at_sizes": bool, "stopped": str, "fallback": str, "last_step": str}


class ArchiveWriter:
    """Paths are written relative to `folder`, where the archive is to be kept."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._numbers: dict[Hashable, tuple[int, object]] = {}  # holds each object too, so that its id stays its own
        self._counts = dict.fromkeys(TABLES, 0)
        self._new: Tables = {table: [] for table in TABLES}
        self._last_arrays: dict[str, tuple[int, Floats]] = {}  # of each field
        self._last_problem: tuple[int, dict[str, Any]] | None = None
        self._last_trail: tuple[tuple[Visit, ...], list[list[int]]] = (), []

    def take_new_rows(self) -> Tables:
        rows, self._new = self._new, {table: [] for table in TABLES}
        return rows

    def _row(self, table: str, thing: Any, encode: Callable[[Any], object], key: Hashable = None) -> int:
        """A thing is known again by its `key`, or else by its identity."""
        key = id(thing) if key is None else key
        if key not in self._numbers:
            self._new[table].append(encode(thing))
            self._numbers[key] = self._counts[table], thing
            self._counts[table] += 1
        return self._numbers[key][0]

    def _array(self, values: Floats, field: str) -> int:
        if id(values) not in self._numbers:
            encode = partial(array_row, like=self._last_arrays.get(field))
            number = self._row("arrays", values, encode, hashlib.blake2b(values.tobytes()).digest())
            self._numbers[id(values)], self._last_arrays[field] = (number, values), (number, values)
        return self._numbers[id(values)][0]

    def _value(self, value: Any) -> Any:
        return encoded(value, self._array)

    def _problem(self, recipe: Recipe) -> dict[str, Any]:
        network = self._row("networks", recipe.source, lambda source: asdict(source) | {"name": Path(source.name).name})
        spec, last = dict(recipe.spec), self._last_problem
        if isinstance(spec["network"], str):
            spec["network"] = relative_to(Path(spec["network"]), self._folder)
        self._last_problem = self._counts["problems"], spec
        stated = {"like": last[0], "patch": patch_between(last[1], spec)} if last else {"spec": spec}
        return {"network": network, "fingerprint": recipe.fingerprint, **stated}

    def _visit(self, visit: Visit) -> list[Any]:
        return [self._array(visit.values, "values"), *_figures(visit)]

    def _trail(self, trail: tuple[Visit, ...]) -> list[list[int]]:
        """Return runs of row numbers. A trail only ever grows, so the last one is as a rule the start of this."""
        last, runs = self._last_trail
        if not (last and trail[len(last) - 1 :][:1] and trail[len(last) - 1] is last[-1]):
            last, runs = (), []
        runs = [list(run) for run in runs]
        for number in (self._row("visits", visit, self._visit) for visit in trail[len(last) :]):
            if runs and runs[-1][1] == number:
                runs[-1][1] += 1
            else:
                runs.append([number, number + 1])
        self._last_trail = trail, runs
        return runs

    def _state(self, snapshot: Snapshot) -> dict[str, Any]:
        parts = snapshot.parts
        settings = {name: getattr(parts["settings"], name) for name in FIELDS}
        return {
            "problem": self._row("problems", snapshot.recipe, self._problem),
            "values": self._array(snapshot.values, "values"),
            "figures": snapshot.figures and _figures(snapshot.figures),
            "settings": self._row("settings", settings, dict, tuple(settings.values())),
            "held": np.flatnonzero(parts["held"]).tolist(),
            "trail": self._trail(parts["trail"]),
            **{name: self._value(parts[name]) for name in ("exchanges", *_OF_A_STATE, *_PLAIN)},
        }

    def state(self, snapshot: Snapshot) -> int:
        return self._row("states", snapshot, self._state)

    def _member(self, member: Member) -> list[Any]:
        return [self._array(member.values, "front"), member.cost, member.objective, list(map(float, member.parts))]

    def front(self, front: Front) -> dict[str, Any]:
        members = [self._row("members", member, self._member) for member in front.members]
        return {
            "members": members,
            "cheapest": self._value(front.cheapest),
            **{name: getattr(front, name) for name in _OF_A_FRONT},
        }


def _figures(visit: Visit) -> list[Any]:
    return [number_row(visit.objective), number_row(visit.penalty), bool(visit.feasible)]


class ArchiveReader:
    """Damaged data raises KeyError, IndexError, TypeError or ValueError, which the caller reports."""

    def __init__(self, functions: Mapping[str, TermFunction], folder: Path) -> None:
        self._functions = functions
        self._read: Tables = {table: [] for table in TABLES}
        self._specs: list[dict[str, Any]] = []  # as they were written
        self._resolved = cache(lambda name: str((folder / name).resolve()))

    def add_rows(self, rows: Mapping[str, list[Any]]) -> None:
        decoders: dict[str, Callable[[Any], Any]] = {
            "arrays": partial(array_from, earlier=self._read["arrays"]),
            "networks": self._network,
            "problems": self._problem,
            "settings": read_settings,
            "visits": self._visit,
            "states": self._state,
            "members": self._member,
        }
        for table, decode in decoders.items():
            for row in rows.get(table, ()):
                self._read[table].append(decode(row))

    def state(self, number: int) -> Snapshot:
        snapshot: Snapshot = self._read["states"][number]
        return snapshot

    def _member(self, row: list[Any]) -> Member:
        return Member(self._read["arrays"][row[0]], float(row[1]), float(row[2]), tuple(map(float, row[3])))

    def front(self, row: Mapping[str, Any], decisions: int) -> Front:
        members, cheapest = tuple(self._read["members"][k] for k in row["members"]), self._value(row["cheapest"])
        if not isinstance(cheapest, Pool) or any(len(each.values) != decisions for each in members):
            raise ValueError("a front does not fit its problem")
        return Front(members, cheapest=cheapest, **{name: int(row[name]) for name in _OF_A_FRONT})

    def _value(self, data: Any) -> Any:
        return decoded(data, self._read["arrays"])

    def _network(self, row: dict[str, str]) -> tuple[SourceText, Callable[[], Any]]:
        source = SourceText(**{name: str(text) for name, text in row.items()})
        return source, cache(partial(parse_inp, source, whole=False))

    def _problem(self, row: dict[str, Any]) -> Recipe:
        self._specs.append(row["spec"] if "spec" in row else patched(self._specs[row["like"]], row["patch"]))
        spec = dict(self._specs[-1])
        if isinstance(spec["network"], str):
            spec["network"] = self._resolved(spec["network"])
        fingerprint = row["fingerprint"] if "fingerprint" in row else fingerprint_of(row["decisions"], row["limits"])
        source, network = self._read["networks"][row["network"]]
        return Recipe(source, network, spec, self._functions, fingerprint)

    def _visit(self, row: list[Any]) -> Visit:
        return Visit(self._read["arrays"][row[0]], float(row[1]), float(row[2]), bool(row[3]))

    def _state(self, row: dict[str, Any]) -> Snapshot:
        row = {"fallback": "", "pool": row.get("campaign"), **row}  # as formats 1 and 2 have it
        values, settings, visits = self._read["arrays"][row["values"]], row["settings"], self._read["visits"]
        parts = {name: self._value(row[name]) for name in _OF_A_STATE}
        if not np.isfinite(values).all() or not all(isinstance(parts[name], KINDS[name].type) for name in _OF_A_STATE):
            raise ValueError("a state is not whole")
        parts |= {name: kind(row[name]) for name, kind in _PLAIN.items()}
        parts["settings"] = read_settings(settings) if isinstance(settings, dict) else self._read["settings"][settings]
        parts["held"] = np.zeros(len(values), dtype=bool)
        parts["held"][row["held"]] = True
        parts["exchanges"] = tuple(Exchange(*exchange) for exchange in row["exchanges"])
        parts["trail"] = tuple(visit for start, stop in row["trail"] for visit in visits[start:stop])
        figures = self._visit([row["values"], *row["figures"]]) if row.get("figures") else None
        return Snapshot(self._read["problems"][row["problem"]], values, parts, figures)
