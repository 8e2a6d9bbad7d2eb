"""Limits on the dependent variables (equation 24), as rows whose excess must not be positive."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.errors import Faults, InputError, did_you_mean
from wdsopt.hydraulics.derivatives.quantities import KINDS, RESULTS, kind_named
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.network.names import Name, is_exact_name, is_name, parse_name
from wdsopt.network.selection import wildcard
from wdsopt.problem.loadings import Loading, chosen_loadings
from wdsopt.problem.spec import Entry, place_of

KEYS = ("keep", "of", "except", "min", "max", "loadings")
COST = "cost"
SIDES = {"min": -1.0, "max": 1.0}
_Bounds: TypeAlias = dict[tuple[int, str, str], dict[int, float]]  # by loading, kind and side; then by element


class Group(NamedTuple):
    """Rows that read one kind of quantity in one loading."""

    kind: str
    loading: int
    elements: Ints
    span: slice


class Rows:
    """Quantities to be read from the flow solutions, as one vector."""

    def __init__(
        self, network: Network, loadings: Sequence[Loading], parts: Sequence[tuple[str, int, Sequence[int]]]
    ) -> None:
        self._network, self._loadings = network, [loading.name for loading in loadings]
        ends = np.cumsum([0, *(len(elements) for _, _, elements in parts)]).tolist()
        self.groups = [
            Group(kind, loading, np.array(elements, dtype=np.intp), slice(start, stop))
            for (kind, loading, elements), start, stop in zip(parts, ends, ends[1:], strict=False)
        ]
        self.group_of = np.repeat(np.arange(len(parts)), np.diff(ends))

    def __len__(self) -> int:
        return len(self.group_of)

    def quantity(self, row: int) -> Name:
        kind, loading, elements, span = self.groups[self.group_of[row]]
        if kind == COST:
            return Name(COST, "")
        return Name(kind, KINDS[kind].elements(self._network).ids[elements[row - span.start]], self._loadings[loading])

    def name(self, row: int) -> str:
        """With one loading its name is left out."""
        name = self.quantity(row)
        return COST if name.kind == COST else str(name if len(self._loadings) > 1 else name._replace(loading=None))

    def unit(self, row: int) -> str:
        kind = self.groups[self.group_of[row]].kind
        return "" if kind == COST else KINDS[kind].unit(self._network).label


class Limits(Rows):
    """excess = sign * (value - bound), where the sign is -1 for a minimum."""

    def __init__(self, network: Network, loadings: Sequence[Loading], bounds: _Bounds) -> None:
        bounds = {key: table for key, table in sorted(bounds.items()) if table}
        super().__init__(
            network, loadings, [(kind, loading, list(table)) for (loading, kind, _), table in bounds.items()]
        )
        self.bound = np.array([value for table in bounds.values() for value in table.values()], dtype=float)
        self.sign = np.array([SIDES[side] for _, _, side in bounds], dtype=float)[self.group_of]
        self.scale = np.ones(len(self))
        for group in self.groups:
            self.scale[group.span] = _scale(network, loadings, group, self.bound[group.span])

    def side(self, row: int) -> str:
        return "min" if self.sign[row] < 0 else "max"

    @cached_property
    def keys(self) -> list[str]:
        """A name for each row that stays the same when the problem is edited."""
        keys = []
        for kind, loading, elements, span in self.groups:
            side = self.side(span.start)
            if kind == COST:
                keys.append(f"{side} {Name(COST, '')}")
            else:
                ids, at = KINDS[kind].elements(self._network).ids, self._loadings[loading]
                keys += [f"{side} {kind}({ids[element]})@{at}" for element in elements.tolist()]
        return keys

    def matching(self, text: str) -> list[int]:
        """Return the rows that a name or wildcard means; a name without a loading means it in all."""
        if is_exact_name(text):
            return self._rows_of(parse_name(text))
        matches = wildcard("*" if text.lower() == "all" else str(parse_name(text)) if is_name(text) else text)
        names = map(self.quantity, range(len(self)))
        return [
            row
            for row, name in enumerate(names)
            if matches(str(name)) or matches(str(name._replace(loading=None))) or name.kind == text
        ]

    def _rows_of(self, name: Name) -> list[int]:
        element = KINDS[name.kind].elements(self._network).index.get(name.id) if name.kind in KINDS else None
        return [
            span.start + int(row)
            for kind, loading, elements, span in self.groups
            if kind == name.kind and name.loading in (None, self._loadings[loading])
            for row in np.flatnonzero(elements == element)
        ]

    def find(self, text: str) -> list[int]:
        if found := self.matching(text):
            return found
        names = map(self.name, range(min(len(self), 5000)))
        raise InputError(f"there is no limit on {text}{did_you_mean(text, names) or '; `show limits` lists them'}")


def _scale(network: Network, loadings: Sequence[Loading], group: Group, bound: Floats) -> Floats | float:
    """Return an excess that would be serious, so that limits of different kinds can be compared."""
    if group.kind == COST:
        return np.maximum(np.abs(bound), 1e-9) / 3
    kind = KINDS[group.kind]
    if kind.dimension != "flow":
        return (3.0 if kind.dimension == "velocity" else 30.0) * kind.unit(network).factor
    drawn = max(float(np.abs(loadings[group.loading].knowns.demand).sum()), 1e-2) * kind.unit(network).factor
    return np.maximum(np.abs(bound), drawn / 20)


def read_limits(top: Entry, network: Network, loadings: Sequence[Loading], faults: Faults) -> Limits:
    """Where entries overlap the tighter bound holds."""
    bounds: _Bounds = {}
    for item in top.items("limits"):
        with faults.catching(top.place_of_item("limits", item)):
            entry = Entry(item, "a limit", KEYS)
            for key, table in _entry_bounds(entry, network, loadings).items():
                merged, tighter = bounds.setdefault(key, {}), max if key[2] == "min" else min
                merged |= table | {each: tighter(table[each], merged[each]) for each in table.keys() & merged.keys()}
            _check_order(network, bounds)
    return Limits(network, loadings, bounds)


def overridden(
    limits: Limits, top: Entry, network: Network, loadings: Sequence[Loading], decided: Sequence[str], faults: Faults
) -> Limits:
    """Apply the problem's `bounds` that speak of limits rather than of the decisions `decided`."""
    changes = {name: sides for name, sides in top.mapping("bounds").items() if name not in decided}
    if not changes:
        return limits
    bounds: _Bounds = {}
    for kind, loading, elements, span in limits.groups:
        bounds[loading, kind, limits.side(span.start)] = dict(zip(elements.tolist(), limits.bound[span], strict=True))
    for name, sides in changes.items():
        with faults.catching(place_of(changes, name)):
            entry = Entry(sides, f"the bounds of {name}", SIDES)
            for row in limits.find(name):
                kind, loading, elements, span = limits.groups[limits.group_of[row]]
                for side in (side for side in SIDES if side in entry):
                    bounds.setdefault((loading, kind, side), {})[int(elements[row - span.start])] = entry.number(side)
            _check_order(network, bounds)
    return Limits(network, loadings, bounds)


def _entry_bounds(entry: Entry, network: Network, loadings: Sequence[Loading]) -> _Bounds:
    with Faults.at(entry.place_of("keep")):
        name = kind_named(entry.text("keep"), (*RESULTS, COST))
    sides = [side for side in SIDES if side in entry]
    if not sides:
        raise entry.error("keep", f"a limit on {name} needs min or max")
    if name == COST:
        entry.allow(("keep", *SIDES))
        return {(0, COST, side): {0: entry.number(side)} for side in sides}
    table, nodes = KINDS[name].elements(network), network.nodes
    usual, noun = (nodes.of_kind(NodeKind.JUNCTION), "junction") if table is nodes else (network.links.pipes, "pipe")
    if name in ("supply", "level"):
        usual, noun = nodes.of_kind(NodeKind.TANK, NodeKind.RESERVOIR), "source"
    everything = np.arange(len(table))
    bounds: _Bounds = {}
    for side in sides:
        if isinstance(entry.get(side), dict):
            values = entry.numbers_by_id(side, table)
            kept = set(entry.chosen(network, table, everything, table.noun).tolist())
            values = {element: value for element, value in values.items() if element in kept}
        else:
            values = dict.fromkeys(entry.chosen(network, table, usual, noun, everything).tolist(), entry.number(side))
        bounds |= {(loading, name, side): values for loading in chosen_loadings(entry, loadings)}
    return bounds


def _check_order(network: Network, bounds: _Bounds) -> None:
    for (loading, kind, side), lows in bounds.items():
        highs = bounds.get((loading, kind, "max"), {}) if side == "min" else {}
        for element in lows.keys() & highs.keys():
            if lows[element] > (high := highs[element]):
                highs.clear()  # reported once
                name = COST if kind == COST else Name(kind, KINDS[kind].elements(network).ids[element])
                raise InputError(f"min {lows[element]:g} is above max {high:g} for {name}")
