"""Limits on the dependent variables (equation 24), as rows whose excess must not be positive."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import NamedTuple, TypeAlias

import numpy as np

from wdsopt.arrays import Floats, Ints, runs
from wdsopt.errors import Faults, InputError, did_you_mean
from wdsopt.hydraulics.derivatives.quantities import KINDS, OF_A_PERIOD, RESULTS, SWITCHING, kind_named
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.network.names import Name, is_exact_name, is_name, parse_name
from wdsopt.network.selection import wildcard
from wdsopt.network.units import HOUR, METRES_PER_FOOT, clock
from wdsopt.problem import limit_times
from wdsopt.problem.cases import Cases
from wdsopt.problem.clock import ModelClock
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.loadings import Loading, chosen_loadings
from wdsopt.problem.own_controls import own_steps
from wdsopt.problem.rows import COST, Group, Rows
from wdsopt.problem.spec import Entry, place_of
from wdsopt.problem.tank_levels import level_of, tank_named

KEYS = ("keep", "of", "except", "min", "max", "loadings", *limit_times.KEYS)
SIDES = {"min": -1.0, "max": 1.0}
SERIOUS_HEAD, _SERIOUS_VELOCITY = 30.0, 3.0  # the scales of head and velocity limits, in ft and ft/s
_LEVEL_LEEWAY = 0.001 / METRES_PER_FOOT  # steps end on whole seconds, in which a level moves by up to about this
_SERIOUS_SWITCHING = 1.0  # the scale of a limit on starts, or on hours of running or rest
_ALL = slice(None)
_OF_PERIODS = {"refill": "a refill", "drawn": "what is drawn in a day"}
OWN = "own"  # as a bound: the worst that the file's own controls give
_TIME_TO_RECOVER = HOUR  # before a period that continues a day must have its tanks above their least levels again


class _Key(NamedTuple):
    loading: int
    kind: str
    side: str
    window: tuple[int, ...] = ()  # its first and last second, if a limit holds for a part of a period


# Then by element. Loadings share their tables, so a table is never changed in place.
_Bounds: TypeAlias = dict[_Key, Mapping[int, float]]


class Limits(Rows):
    """excess = sign * (value - bound), where the sign is -1 for a minimum. An excess within `leeway` is none."""

    def __init__(self, network: Network, cases: Cases, groups: Sequence[Group], bounds: Sequence[Floats]) -> None:
        super().__init__(network, cases, groups)
        self._bounds, self._ids = bounds, dict[int, list[str]]()
        self.bound = _by_row(groups, bounds)
        self.sign = _by_row(groups, [group.sign for group in groups])
        self.scale = _by_row(groups, list(map(self._scale, groups, bounds)))
        in_time = [group.kind == "level" and group.cases.start >= cases.steady for group in groups]
        self.leeway = _by_row(groups, [_LEVEL_LEEWAY * network.units.length.factor * each for each in in_time])

    def _scale(self, group: Group, bound: Floats) -> Floats | float:
        """Return an excess that would be serious, so that limits of different kinds can be compared."""
        if group.kind == COST:
            return np.maximum(np.abs(bound), 1e-9) / 3
        if group.kind in SWITCHING:
            return _SERIOUS_SWITCHING
        kind = KINDS[group.kind]
        factor = kind.unit(self.network).factor
        if kind.dimension == "volume":
            return np.maximum(np.abs(bound), factor)
        if kind.dimension != "flow":
            return (_SERIOUS_VELOCITY if kind.dimension == "velocity" else SERIOUS_HEAD) * factor
        demand = self.cases.loadings[self.loading_of(group)].knowns.demand
        return np.maximum(np.abs(bound), max(float(np.abs(demand).sum()), 1e-2) * factor / 20)

    def in_cases(self, parts: Sequence[range]) -> tuple[Limits, Ints]:
        """Return the limits of some cases or slots, in order, each with rows of its own; and each one's row here."""
        groups, numbers = [], []
        starts, stops = np.array([(part.start, part.stop) for part in parts]).T
        for k, group in enumerate(self.groups):
            start, stop = (0, len(self.cases)) if group.kind == COST else (group.cases.start, group.cases.stop)
            own = parts[stops.searchsorted(start, side="right") : starts.searchsorted(stop)]
            for part in own[:1] if group.kind == COST else own:
                groups.append(group._replace(cases=range(max(part.start, start), min(part.stop, stop))))
                numbers.append(k)
        limits = Limits(self.network, self.cases, groups, [self._bounds[k] for k in numbers])
        return limits, runs(self.starts[numbers], np.diff(limits.starts))

    def only(self, rows: Ints) -> Limits:
        """Return these limits alone, in the order that they have here."""
        kept = [(group, span, rows[(rows >= span.start) & (rows < span.stop)]) for group, span in self.spans()]
        kept = [(group, span, np.sort(own)) for group, span, own in kept if own.size]
        groups = [group._replace(elements=group.elements[own - span.start]) for group, span, own in kept]
        return Limits(self.network, self.cases, groups, [self.bound[own] for _, _, own in kept])

    def tighter(self, amounts: Floats) -> Limits:
        bound = self.bound - self.sign * amounts
        return Limits(self.network, self.cases, self.groups, [bound[span] for _, span in self.spans()])

    def joined_by(self, groups: Sequence[Group], bounds: Sequence[Floats]) -> Limits:
        return Limits(self.network, self.cases, [*self.groups, *groups], [*self._bounds, *bounds])

    def tolerated(self, tolerance: Floats | float, rows: Ints | slice = _ALL) -> Floats | float:
        """Return the excess that still counts as meeting each limit."""
        return np.maximum(self.leeway[rows], tolerance) if self.cases.periods else tolerance

    def side(self, row: int) -> str:
        return _side(self.locate(row)[0])

    def heading(self, group: Group) -> tuple[str, str, str]:
        """Return a name for a group that stays the same when the problem is edited."""
        if group.kind == COST:
            return _side(group), group.kind, ""
        times = "-".join(dict.fromkeys(map(clock, self.window(group))))
        return _side(group), group.kind, self.cases.loadings[self.loading_of(group)].name + f"[{times}]" * bool(times)

    def window(self, group: Group) -> tuple[int, ...]:
        """Return the first and last second of a limit that holds for a part of a period."""
        whole = self.cases.of(self.loading_of(group))
        if group.cases == whole or group.kind in (COST, *OF_A_PERIOD) or whole.start < self.cases.steady:
            return ()
        return group.cases[0] - whole.start, group.cases[-1] - whole.start

    def ids(self, group: Group) -> list[str]:
        if id(group.elements) not in self._ids:
            ids = ("",) if group.kind == COST else KINDS[group.kind].elements(self.network).ids
            self._ids[id(group.elements)] = [ids[element] for element in group.elements.tolist()]
        return self._ids[id(group.elements)]

    def keys(self) -> Iterator[str]:
        """Yield the names of the rows, with their sides, a line each and a group at a time."""
        for group in self.groups:
            side, kind, loading = self.heading(group)
            before, after = f"{side} {kind}(", ")" if kind == COST else f")@{loading}"
            yield before + f"{after}\n{before}".join(self.ids(group)) + after

    def rows_in(self, other: Limits) -> Ints:
        """Return the row that each limit has in an edited problem, or -1."""
        theirs = {other.heading(group): (group, span) for group, span in other.spans()}
        rows, places = np.full(len(self), -1), dict[tuple[int, int], Ints]()
        for group, span in self.spans():
            if (same := theirs.get(self.heading(group))) is not None:
                if (pair := (id(group.elements), id(same[0].elements))) not in places:
                    place = {name: k for k, name in enumerate(other.ids(same[0]))}
                    places[pair] = np.array([place.get(name, -1) for name in self.ids(group)])
                rows[span] = np.where(places[pair] < 0, -1, same[1].start + places[pair])
        return rows

    def matching(self, text: str) -> list[int]:
        """Return the rows that a name or wildcard means; a name without a loading means it in all."""
        if is_exact_name(text):
            return self._rows_named(parse_name(text))
        matches = wildcard("*" if text.lower() == "all" else str(parse_name(text)) if is_name(text) else text)
        rows = []
        for group, span in self.spans():
            _, kind, loading = self.heading(group)
            for row, element in enumerate(self.ids(group), span.start):
                if kind == text or matches(f"{kind}({element})") or matches(f"{kind}({element})@{loading}"):
                    rows.append(row)
        return rows

    def _rows_named(self, name: Name) -> list[int]:
        element = KINDS[name.kind].elements(self.network).index.get(name.id) if name.kind in KINDS else None
        return [
            span.start + int(row)
            for group, span in self.spans()
            if group.kind == name.kind
            and name.loading in (None, self.heading(group)[2], self.cases.loadings[self.loading_of(group)].name)
            for row in np.flatnonzero(group.elements == element)
        ]

    def find(self, text: str) -> list[int]:
        if found := self.matching(text):
            return found
        if is_name(text) and text.endswith("]") and self.matching(whole := text.rpartition("[")[0]):
            raise InputError(f"a limit is one for all the cases of its loading; write {whole}")
        names = map(self.name, range(min(len(self), 5000)))
        raise InputError(f"there is no limit on {text}{did_you_mean(text, names) or '; `show limits` lists them'}")


def _side(group: Group) -> str:
    return "min" if group.sign < 0 else "max"


def _by_row(groups: Sequence[Group], values: Sequence[Floats | float]) -> Floats:
    """Spread each group's values over its rows. If all are the same they take no memory."""
    counts = [len(group.elements) for group in groups]
    distinct = np.unique(np.hstack([np.zeros(0), *{id(each): each for each in values}.values()]))
    if len(distinct) <= 1:
        return np.broadcast_to(distinct.sum(), sum(counts))
    return np.concatenate([np.broadcast_to(each, count) for each, count in zip(values, counts, strict=True)])


def _limits(network: Network, cases: Cases, bounds: _Bounds) -> Limits:
    arrays = {
        key: (np.array(list(table), dtype=np.intp), np.array(list(table.values()), dtype=float))
        for key, table in {id(table): table for table in bounds.values()}.items()
    }
    stated = [(key, *arrays[id(bounds[key])]) for key in sorted(bounds) if bounds[key]]
    groups = []
    for (loading, kind, side, window), elements, _ in stated:
        part = slice(window[0], window[1] + 1) if window else slice(-1, None) if kind in OF_A_PERIOD else _ALL
        groups.append(Group(kind, cases.of(loading)[part], elements, SIDES[side]))
    return Limits(network, cases, groups, [values for _, _, values in stated])


def read_limits(
    top: Entry, solver: FlowSolver, model: ModelClock, cases: Cases, decisions: Decisions, faults: Faults
) -> Limits:
    """Where entries overlap the tighter bound holds. Then come the problem's `bounds`, except those of decisions."""
    network = solver.network
    bounds = _switching_bounds(network, decisions)
    for item in top.items("limits"):
        with faults.catching(top.place_of_item("limits", item)):
            _tighten(bounds, _entry_bounds(Entry(item, "a limit", KEYS), solver, model, cases.loadings))
            _check_order(network, bounds)
    changes = top.mapping("bounds")
    names = [] if faults.found else [name for name in changes if not decisions.matching(name)]
    limits = _limits(network, cases, bounds if names else {})
    for name in names:
        with faults.catching(place_of(changes, name)):
            _override(bounds, limits, limits.find(name), Entry(changes[name], f"the bounds of {name}", SIDES))
            _check_order(network, bounds)
    for k, loading in enumerate(cases.loadings):
        _continue_a_day(bounds, network, k, loading)
    return _limits(network, cases, bounds)


def _continue_a_day(bounds: _Bounds, network: Network, k: int, loading: Loading) -> None:
    """Make a day's limits on the tanks fit a period that begins in its middle, at levels that are given.

    A tank must end as high as it begins, or as high as the day was to leave it. Its least level has the `spare` added.
    One that begins lower than that has an hour to get there; meanwhile it need only keep its least level, or its first.
    """
    if not (loading.history and loading.period):
        return
    factor, step = network.units.length.factor, loading.period.network.times.report_step
    gained = (loading.knowns.head - network.nodes.head) * factor
    if refills := bounds.get(key := _Key(k, "refill", "min")):
        bounds[key] = {tank: min(max(bound, 0.0), bound - gained[tank]) for tank, bound in refills.items()}
    if least := bounds.get(key := _Key(k, "level", "min")):
        level, spare = (loading.knowns.head - network.nodes.elevation) * factor, loading.history.spare
        wanted = {tank: bound + spare.get(tank, 0.0) * factor for tank, bound in least.items()}
        low = {tank: bound for tank, bound in wanted.items() if level[tank] < bound}
        bounds[key] = {**wanted, **{tank: min(least[tank], level[tank]) for tank in low}}
        window = min(_TIME_TO_RECOVER + -_TIME_TO_RECOVER % step, loading.duration), loading.duration
        _tighten(bounds, {key._replace(window=window): low})


def _switching_bounds(network: Network, decisions: Decisions) -> _Bounds:
    bounds: _Bounds = {}
    for block in decisions.operations:
        for kind, side, value in zip(SWITCHING, ("max", "min", "min"), block.rules, strict=True):
            if value != (np.inf if side == "max" else 0):
                links = block.elements[np.argsort(block.owner, kind="stable")].tolist()
                own = dict.fromkeys(links, value * KINDS[kind].unit(network).factor)
                _tighten(bounds, {_Key(loading, kind, side): own for loading in block.periods})
    return bounds


def _tighten(bounds: _Bounds, added: _Bounds) -> None:
    merged: dict[tuple[int, int], Mapping[int, float]] = {}
    for key, new, old in [(key, table, bounds.get(key)) for key, table in added.items()]:
        if old and (id(old), id(new)) not in merged:
            tighter = max if key.side == "min" else min
            both = {each: tighter(new[each], old[each]) for each in new.keys() & old.keys()}
            merged[id(old), id(new)] = {**old, **new, **both}
        bounds[key] = merged[id(old), id(new)] if old else new


def _override(bounds: _Bounds, limits: Limits, rows: Sequence[int], entry: Entry) -> None:
    changes: dict[_Key, dict[int, float]] = {}
    values = {side: entry.number(side) for side in SIDES if side in entry}
    for group, element in map(limits.locate, rows):
        for side, value in values.items():
            changes.setdefault(_Key(limits.loading_of(group), group.kind, side, limits.window(group)), {})[element] = (
                value
            )
    bounds |= {key: {**bounds.get(key, {}), **table} for key, table in changes.items()}


def _entry_bounds(entry: Entry, solver: FlowSolver, model: ModelClock, loadings: Sequence[Loading]) -> _Bounds:
    with Faults.at(entry.place_of("keep")):
        name = kind_named(entry.text("keep"), (*RESULTS, "drawn", COST))
    sides = [side for side in SIDES if side in entry]
    if not sides:
        raise entry.error("keep", f"a limit on {name} needs min or max")
    if name == COST:
        entry.allow(("keep", *SIDES))
        return {_Key(0, COST, side): {0: entry.number(side)} for side in sides}
    if name == "drawn" and "min" in sides:
        raise entry.error("min", "a quota has only a max, like keep drawn of R1 max 12000")
    chosen, bounds = chosen_loadings(entry, loadings), dict[_Key, Mapping[int, float]]()
    in_time = [k for k in chosen if loadings[k].period]
    own = [side for side in sides if str(entry.get(side)).lower() == OWN]
    timed = next((key for key in limit_times.KEYS if key in entry), "")
    of_periods = f"the bound `{OWN}`" if own else "a limit with a time" if timed else _OF_PERIODS.get(name, "")
    if timed and (own or name in OF_A_PERIOD):
        raise entry.error(timed, f"{of_periods if own else _OF_PERIODS[name]} is for a whole period; leave out {timed}")
    if of_periods and (not in_time or ("loadings" in entry and in_time != chosen)):
        raise entry.error("keep", f"{of_periods} is that of a period, like `loading day hours 24`")
    steady = [k for k in chosen if k not in in_time and not of_periods]
    for numbers, moving in ((steady, False), (in_time, True)):
        for side in sides if numbers else ():
            values = _values(entry, side, name, solver.network, moving)
            for k in numbers:
                table = _own(solver, loadings[k], name, side, list(values)) if side in own else values
                whole = 0, loadings[k].duration
                for window in limit_times.windows(entry, model, loadings[k].start, whole[1]) if timed else [whole]:
                    bounds[_Key(k, name, side, () if window == whole else window)] = table
    return bounds


def _own(solver: FlowSolver, loading: Loading, name: str, side: str, elements: list[int]) -> dict[int, float]:
    """Return each element's lowest or highest value under the file's own controls."""
    trajectory, at = own_steps(solver, loading), np.array(elements, dtype=np.intp)
    if not trajectory.batches[-1].solution.solved[-1]:
        raise InputError(f"under the file's own controls, loading {loading.name} has no flow solution to the end")
    if name == "drawn":
        raise InputError(f"what is drawn has no bound `{OWN}`; `print drawn(ID)` gives the figure")
    values = np.concatenate([KINDS[name].read_each(solver.network, steps.solution, at) for steps in trajectory])
    values = values[-1:] if name in OF_A_PERIOD else values
    return dict(zip(elements, (values.min(axis=0) if side == "min" else values.max(axis=0)).tolist(), strict=True))


def _values(entry: Entry, side: str, name: str, network: Network, in_time: bool) -> dict[int, float]:
    """Return the bound of each element that an entry chooses."""
    table, nodes = KINDS[name].elements(network), network.nodes
    usual, noun = (nodes.of_kind(NodeKind.JUNCTION), "junction") if table is nodes else (network.links.pipes, "pipe")
    if name == "refill" or (name == "level" and in_time):
        usual, noun = nodes.of_kind(NodeKind.TANK), "tank"
    elif name == "drawn":
        usual, noun = nodes.of_kind(NodeKind.RESERVOIR), "reservoir"
    elif name in ("supply", "level"):
        usual, noun = nodes.of_kind(NodeKind.TANK, NodeKind.RESERVOIR), "source"
    everything = np.arange(len(table))
    if not isinstance(entry.get(side), dict):
        chosen = entry.chosen(network, table, usual, noun, None if name in _OF_PERIODS else everything).tolist()
        if name == "level" and entry.text(side).endswith("%"):
            with Faults.at(entry.place_of(side)):
                return {node: _share_as_level(network, nodes.ids[node], entry.text(side)) for node in chosen}
        return dict.fromkeys(chosen, np.nan if entry.text(side).lower() == OWN else entry.number(side))
    kept, given = set(entry.chosen(network, table, everything, table.noun).tolist()), copy(entry.get(side))
    for tank in [tank for tank, text in given.items() if name == "level" and str(text).endswith("%")]:
        with Faults.at(place_of(given, tank)):
            given[tank] = _share_as_level(network, tank, given[tank])
    bounds = Entry({side: given}, entry.what).numbers_by_id(side, table)
    return {element: value for element, value in bounds.items() if element in kept}


def _share_as_level(network: Network, tank: str, share: str) -> float:
    return round(level_of(network, tank_named(network, tank), share) * network.units.length.factor, 10)


def _check_order(network: Network, bounds: _Bounds) -> None:
    checked = set()
    for key, lows in bounds.items():
        kind, highs = key.kind, bounds.get(key._replace(side="max")) if key.side == "min" else None
        if not highs or (id(lows), id(highs)) in checked:
            continue
        checked.add((id(lows), id(highs)))
        for element in lows.keys() & highs.keys():
            if lows[element] > highs[element]:
                bounds |= {other: {} for other, table in bounds.items() if table is highs}  # reported once
                name = COST if kind == COST else Name(kind, KINDS[kind].elements(network).ids[element])
                raise InputError(f"min {lows[element]:g} is above max {highs[element]:g} for {name}")
