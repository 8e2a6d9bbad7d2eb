"""All the decisions of a problem as one vector, and the chain rule between it and the knowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.errors import Faults, InputError, did_you_mean
from wdsopt.hydraulics.steady.variables import KnownColumns, KnownField, Knowns
from wdsopt.network.elements import Status
from wdsopt.network.model import Network
from wdsopt.network.names import Name, is_exact_name, is_name, parse_name
from wdsopt.network.numbers import parse_number
from wdsopt.network.selection import wildcard
from wdsopt.problem.catalogs import Catalog
from wdsopt.problem.decisions.base import Block, Context, Effect, Variable, nearest, read_range
from wdsopt.problem.decisions.diameter import Diameter
from wdsopt.problem.decisions.linear import Linear, OnOff
from wdsopt.problem.decisions.rehabilitation import Rehabilitation, pipes_to_twin
from wdsopt.problem.loadings import Loading, chosen_loadings
from wdsopt.problem.spec import Entry, named, place_of

BlockType: TypeAlias = type[Diameter | Linear | OnOff | Rehabilitation]
KINDS: dict[str, BlockType] = {"diameter": Diameter, "rehabilitation": Rehabilitation, "status": OnOff}
KINDS |= dict.fromkeys(
    ("roughness", "head", "level", "demand", "supply", "demand-factor", "setting", "speed", "capacity"), Linear
)
_Claims: TypeAlias = dict[tuple[str, int], dict[int | None, Name]]  # by column and element; then by loading
DESIGN_ONLY = ("diameter", "rehabilitation", "capacity")


def kind_named(word: str) -> str:
    return named({"consumption": "demand", "pump": "status"}.get(word.lower(), word), KINDS, "kind of decision")


class Placed(NamedTuple):
    block: Block
    span: slice  # of its variables in the vector
    loading: int | None  # None for design variables, which act in every loading


class Acting(NamedTuple):
    """Effects, and the places in a batch of the cases that they act in."""

    places: slice
    effects: list[Effect]


class Decisions:
    def __init__(self, blocks: Sequence[Placed], variables: Sequence[Variable]) -> None:
        self.blocks, self.variables = tuple(blocks), tuple(variables)
        self.names = [str(variable.name) for variable in variables]
        self.lower, self.upper = (
            np.array([getattr(v, side) for v in variables], dtype=float) for side in ("lower", "upper")
        )
        self.discrete = np.array([variable.choices is not None for variable in variables], dtype=bool)
        self.smooth = np.array([not variable.labels for variable in variables], dtype=bool)

    def __len__(self) -> int:
        return len(self.variables)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    @cached_property
    def _by_subject(self) -> dict[tuple[str, str], list[int]]:
        found: dict[tuple[str, str], list[int]] = {}
        for k, variable in enumerate(self.variables):
            found.setdefault(variable.name[:2], []).append(k)
        return found

    @cached_property
    def start(self) -> Floats:
        return np.clip([variable.start for variable in self.variables], self.lower, self.upper)

    @cached_property
    def families(self) -> list[tuple[Floats, Ints]]:
        """The discrete variables, gathered by the values that they may take."""
        members: dict[bytes, list[int]] = {}
        for k, variable in enumerate(self.variables):
            if variable.choices is not None:
                members.setdefault(variable.choices.tobytes(), []).append(k)
        return [(np.frombuffer(choices), np.array(indices)) for choices, indices in members.items()]

    def rounded(self, values: Floats) -> Floats:
        """Return the nearest point at which every discrete variable has one of its values."""
        values = np.clip(values, self.lower, self.upper)
        for choices, members in self.families:
            values[members] = choices[np.searchsorted((choices[1:] + choices[:-1]) / 2, values[members])]
        return values

    def matching(self, text: str) -> list[int]:
        """Return the variables that a name or wildcard means; a name without a loading means it in all."""
        if text in self.index:
            return [self.index[text]]
        if is_exact_name(text):
            name = parse_name(text)
            return [
                k for k in self._by_subject.get(name[:2], ()) if name.loading in (None, self.variables[k].name.loading)
            ]
        pattern = "*" if text.lower() == "all" else str(parse_name(text)) if is_name(text) else text
        matches = wildcard(pattern)
        return [
            k
            for k, v in enumerate(self.variables)
            if matches(self.names[k]) or matches(str(v.name._replace(loading=None)))
        ]

    def find(self, text: str) -> list[int]:
        if found := self.matching(text):
            return found
        raise InputError(
            f"{text} is not a decision{did_you_mean(text, self.names[:5000]) or '; `show point` lists them'}"
        )

    def value_from(self, k: int, text: str, between_sizes: bool = False) -> float:
        """Return the value that a variable is given in words, if it may have it."""
        variable, name = self.variables[k], self.names[k]
        word = {"open": "on", "closed": "off", "1": "on", "0": "off", "1.0": "on", "0.0": "off"}.get(text.lower(), text)
        if variable.labels:
            return float(
                variable.labels.index(named(word.replace(":", " "), variable.labels, f"option for {name} named"))
            )
        value = parse_number(text, name)
        if not variable.lower <= value <= variable.upper:
            raise InputError(f"{name} must lie between {variable.lower:g} and {variable.upper:g}; `bound` moves these")
        if variable.choices is None or between_sizes:
            return value
        if abs(nearest(variable.choices, value) - value) > 1e-6:
            above = int(np.searchsorted(variable.choices, value))
            sizes = " and ".join(f"{size:g}" for size in variable.choices[above - 1 : above + 1])
            raise InputError(f"{value:g} is not a size that {name} can have; the nearest are {sizes}")
        return nearest(variable.choices, value)

    def shown(self, values: Floats) -> dict[str, float | str]:
        return {name: v.shown(x) for name, v, x in zip(self.names, self.variables, values, strict=True)}

    def cost(self, values: Floats) -> tuple[Floats, Floats]:
        cost, slope = np.zeros((2, len(values)))
        for block, span, _ in self.blocks:
            cost[span], slope[span] = block.cost(values[span])
        return cost, slope

    @cached_property
    def _by_loading(self) -> dict[int | None, list[Placed]]:
        found: dict[int | None, list[Placed]] = {None: []}
        for placed in self.blocks:
            found.setdefault(placed.loading, []).append(placed)
        return found

    def _acting_in(self, loading: int) -> list[Placed]:
        return self._by_loading[None] + self._by_loading.get(loading, [])

    def effects(self, values: Floats, loading: int, knowns: Knowns) -> list[Effect]:
        return _effects(self._acting_in(loading), values, knowns)

    def acting(self, values: Floats, runs: Sequence[tuple[int, slice, Knowns]]) -> list[Acting]:
        """Return the effects in a batch, given each of its loadings with the places of its cases and its knowns."""
        alike = [placed for placed in self._by_loading[None] if not placed.block.reads_the_loading]
        acting = [Acting(slice(0, runs[-1][1].stop), _effects(alike, values, runs[0][2]))]
        if len(alike) < len(self.blocks):
            for loading, places, knowns in runs:
                own = [
                    each
                    for each in self._acting_in(loading)
                    if each.loading is not None or each.block.reads_the_loading
                ]
                acting.append(Acting(places, _effects(own, values, knowns)))
        return acting

    def prepared(self, loading: int, knowns: Knowns) -> Knowns:
        for placed in self._acting_in(loading):
            knowns = placed.block.prepare(knowns)
        return knowns

    def may_open(self, loading: int, knowns: Knowns, with_twins: bool = False) -> Bools:
        """Return the links that these decisions can build or switch on. Twins count only if asked for."""
        may_open = np.zeros(len(knowns.status), dtype=bool)
        for block, _, _ in self._acting_in(loading):
            if isinstance(block, OnOff):
                may_open[block.elements] = True
            elif block.kind in ("diameter", "rehabilitation", "speed", "capacity"):
                may_open[block.elements] = knowns.status[block.elements] != Status.CLOSED
            if with_twins and isinstance(block, Rehabilitation):
                may_open[block.twins] = knowns.status[block.twins] != Status.CLOSED
        return may_open

    def pull_back(
        self, acting: Sequence[Acting], by_known: Callable[[KnownField], Floats | None], shape: tuple[int, ...]
    ) -> Floats:
        """Turn derivatives by a batch's knowns into derivatives by the decisions.

        `shape` ends with the number of cases, and may begin with a number of functions.
        """
        gradient = np.zeros((*shape, len(self)))
        fields = {effect.field for _, effects in acting for effect in effects}
        columns = {field: by_known(field) for field in fields if field != "status"}
        for places, effects in acting:
            for field, elements, owner, _, slope in effects:
                if field != "status" and (column := columns[field]) is not None:
                    parts = column.reshape(*shape, -1)[..., places, :].take(elements, axis=-1) * slope
                    if len(owner) > 1 and owner[0] == owner[-1]:
                        gradient[..., places, owner[0]] += parts.sum(axis=-1)
                    else:
                        gradient[..., places, owner[0] : owner[-1] + 1] += parts
        return gradient


def _effects(blocks: Sequence[Placed], values: Floats, knowns: Knowns) -> list[Effect]:
    return [
        Effect(field, elements, owner + span.start, value, slope)
        for block, span, _ in blocks
        for field, elements, owner, value, slope in block.effects(values[span], knowns)
    ]


def applied(knowns: Knowns, acting: Sequence[Acting]) -> Knowns:
    fields = {effect.field for _, effects in acting for effect in effects}
    columns = {field: getattr(knowns, field).copy() for field in fields}
    for places, effects in acting:
        for effect in effects:
            columns[effect.field].reshape(knowns.cases, -1)[places, effect.elements] = effect.value
    return replace(knowns, **columns) if columns else knowns


def push_forward(knowns: Knowns, acting: Sequence[Acting], move: Floats) -> KnownColumns:
    """Return the change in a batch's knowns that a small move makes."""
    change: KnownColumns = {}
    for places, effects in acting:
        for field, elements, owner, _, slope in effects:
            if field != "status":
                if field not in change:
                    change[field] = np.zeros(len(getattr(knowns, field)))
                change[field].reshape(knowns.cases, -1)[places, elements] = slope * move[owner]
    return change


def twinned_pipes(top: Entry, network: Network) -> Ints:
    """Return the pipes that rehabilitation may duplicate. Faults are left for read_decisions to report."""
    pipes = [np.zeros(0, dtype=np.intp)]
    for item in top.items("design"):
        with Faults().catching():
            entry = Entry(item, "a decision")
            if kind_named(entry.text("vary")) == "rehabilitation":
                pipes.append(pipes_to_twin(entry, network))
    return np.unique(np.concatenate(pipes))


def read_decisions(
    top: Entry,
    network: Network,
    twins: Mapping[int, int],
    catalogs: Mapping[str, Catalog | None],
    loadings: Sequence[Loading],
    faults: Faults,
) -> Decisions:
    blocks: list[Placed] = []
    variables: dict[str, Variable] = {}
    decided: _Claims = {}
    for section in ("design", "controls"):
        for item in top.items(section):
            with faults.catching(top.place_of_item(section, item)):
                entry, kind = _entry(item, section)
                for loading in chosen_loadings(entry, loadings) if section == "controls" else [None]:
                    name = None if loading is None else loadings[loading].name
                    block = KINDS[kind](
                        kind, entry, Context(network, catalogs, loadings[loading or 0].knowns, name, twins)
                    )
                    _claim(block, loading, loadings[0].knowns, decided)
                    if repeated := next((name for name in block.names if str(name) in variables), None):
                        raise InputError(f"there are two decisions named {repeated}; rename the group")
                    blocks.append(Placed(block, slice(len(variables), len(variables) + len(block.names)), loading))
                    variables |= {str(variable.name): variable for variable in block.variables}
    return _adjusted(Decisions(blocks, list(variables.values())), top, faults)


def _entry(item: object, section: str) -> tuple[Entry, str]:
    entry = Entry(item, "a decision")
    if "vary" not in entry:
        entry.allow({key for block in KINDS.values() for key in block.KEYS})
    with Faults.at(entry.place_of("vary")):
        kind = kind_named(entry.text("vary"))
    entry.what = f"a {kind} decision"
    entry.allow(key for key in KINDS[kind].KEYS if key != ("loadings" if section == "design" else "cost"))
    if section == "controls" and kind in DESIGN_ONLY:
        raise entry.error("vary", f"a {kind} is the same in every loading; put it under design")
    return entry, kind


def _claim(block: Block, loading: int | None, knowns: Knowns, decided: _Claims) -> None:
    """Refuse a known that two decisions would both set."""
    starts = np.array([variable.start for variable in block.variables])
    for field, elements, owner, _, _ in block.effects(starts, knowns):
        column = "node" if field in ("head", "demand") else field
        for element, k in zip(elements.tolist(), owner.tolist(), strict=True):
            claims = decided.setdefault((column, element), {})
            rival = next(iter(claims.values()), None) if loading is None else claims.get(loading) or claims.get(None)
            if rival:
                raise InputError(f"{block.names[k]} sets what {rival} sets already")
            claims[loading] = block.names[k]


def _adjusted(decisions: Decisions, top: Entry, faults: Faults) -> Decisions:
    """Apply the problem's `bounds` and `start`, which speak of single variables by name."""
    variables = list(decisions.variables)
    for name, bounds in top.mapping("bounds").items():
        with faults.catching(place_of(top.mapping("bounds"), name)):
            for k in decisions.matching(name):
                variables[k] = _bounded(variables[k], Entry(bounds, f"the bounds of {name}", ("min", "max")))
    decisions = Decisions(decisions.blocks, variables)
    for name, value in top.mapping("start").items() if not faults.found else ():
        with faults.catching(place_of(top.mapping("start"), name)):
            for k in decisions.find(name):
                variables[k] = replace(variables[k], start=decisions.value_from(k, str(value), between_sizes=True))
    return Decisions(decisions.blocks, variables)


def _bounded(variable: Variable, entry: Entry) -> Variable:
    if variable.labels:
        raise InputError(f"{variable.name} is a choice among options and has no bounds; `hold` fixes it")
    positive = variable.name.kind in ("diameter", "roughness") and variable.choices is None
    lower, upper, _ = read_range(entry, variable.lower, variable.upper, 1e-9 if positive else -np.inf)
    if variable.offered is None:
        return replace(variable, lower=lower, upper=upper)
    choices = variable.offered[(variable.offered >= lower) & (variable.offered <= upper)]
    if not choices.size:
        raise InputError(f"{variable.name} has no size between {lower:g} and {upper:g}")
    start = nearest(choices, variable.start)
    return replace(variable, lower=float(choices[0]), upper=float(choices[-1]), choices=choices, start=start)
