"""A beam forward in time: dynamic programming over the tanks' volumes, kept to the most promising lanes.

At each slot every lane may go on with each number of pumps that the rules allow at the free stations. Those are
solved whose cost so far, plus the cost still to come by the sketch, is least. Lanes that arrive with nearly the same
water, and with their pumps in the same state, are merged. The present schedule's lane always goes on. If that one
keeps every limit, the beam is wide only in the slots where many lanes may still beat it.

Merging loses the schedules that keep a limit by a hair, and the best ones do. So a second beam may follow, which
merges next to nothing and steers by what the first has learnt.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, ranks
from wdsopt.search.schedules.duties import Duties
from wdsopt.search.schedules.forecast import Forecast, Passage
from wdsopt.search.schedules.hindsight import Hindsight, Visited
from wdsopt.search.schedules.sketch import Prospects, Sketch
from wdsopt.search.schedules.stations import Station, counts_of, present_options, with_counts

_DOUBT = 5e-5  # of a limit's scale: what the lanes' rough flow solutions may be off by
_BROKEN = 5.0  # times the sketch's price, for a limit that a lane has really broken
_FINEST_CELL = 2e-4  # of a tank's range
_MARGIN = 0.005  # of the present cost: a lane that is expected to cost so much more may yet beat it
_NARROWEST, _WIDEST = 0.25, 2.0  # times the usual width, and times an even share of the lanes that are left


class Effort(NamedTuple):
    """No one choice of the last four suits every network, so each beam draws its own."""

    width: int  # lanes solved in a usual slot
    planes: int  # linear programs in each slot
    strict: bool  # whether a lane that breaks a limit is dropped
    cell: float  # the widest, as a share of a tank's range
    band: float  # lanes whose stored water differs by this share, or that have used other starts, are of another kind
    variety: float  # the share of the beam that is dealt out evenly among the kinds
    start_price: float  # of all a pump's starts at the period's beginning, in slots of pumping

    @classmethod
    def drawn(cls, width: int, planes: int, strict: bool, random: np.random.Generator) -> Effort:
        cell, band = 0.01 * 4 ** random.random(), 0.02 * 5 ** random.random()
        return cls(width, planes, strict, cell, band, random.uniform(0.2, 0.9), random.uniform(0, 3))


class Beam:
    def __init__(
        self,
        forecast: Forecast,
        stations: Sequence[Station],
        sketch: Sketch,
        effort: Effort,
        random: np.random.Generator,
    ) -> None:
        self._forecast, self._stations, self._sketch = forecast, stations, sketch
        self._effort, self._random = effort, random
        self._counts = counts_of(stations)
        self._options = with_counts(forecast.on, stations, self._counts)
        self._present_options = present_options(forecast.on, stations, self._counts)
        self._duties, self._prospects = [Duties(station) for station in stations], Prospects(sketch)
        moved = sum(np.abs(station.fills) for station in stations) * random.uniform(0.3, 1, len(forecast.tanks))
        self._weights = moved / (moved.sum() or 1)
        peak = float(forecast.present.peak[0])  # a lane that has only put its peak off has saved nothing
        self._least_peak = peak - abs(peak) * random.uniform(0, 0.5) if np.isfinite(peak) else 0.0
        self._to_beat = float(forecast.present.cost[0])
        self._hindsight: Hindsight | None = None

    def run(self, wanted: int) -> list[Bools]:
        """Return the best schedules that reach the end, the best first. A second run steers by the first."""
        self._lanes, self._cell = self._forecast.first(), _FINEST_CELL
        self._cost, self._broken, self._peak = np.zeros(1), np.zeros(1), np.full(1, -np.inf)
        self._path, self._is_present = np.zeros((1, 0), dtype=np.int8), np.ones(1, dtype=bool)
        self._visited: list[Visited] = []
        self._width, self._lanes_left = self._effort.width, self._effort.width * len(self._forecast.times) * 3 // 4
        for duties in self._duties:
            duties.restart()
        if not all(map(self._advance, range(len(self._forecast.times)))):
            return []
        before = self._so_far()
        self._add(self._forecast.ended(self._lanes, self._options[0, self._path[:, 0]]))
        if not self._hindsight:
            last_cost = np.where(self._effort.strict & (self._broken > 0), np.inf, self._so_far() - before)
            self._hindsight = Hindsight(self._visited, last_cost, self._prospects, len(self._weights))
        order = np.lexsort((self._cost + self._peak, self._broken))
        if self._effort.strict:
            order = order[(self._cost + self._peak)[order] < self._to_beat + _DOUBT * abs(self._to_beat)]
        return [self._shared_out(path) for path in self._path[order[:wanted]]]

    def _advance(self, slot: int) -> bool:
        """Take the beam through one slot; return whether any lane is left."""
        to_come = self._hindsight.to_come(slot - 1, self._places()) if self._hindsight and slot else None
        onward = [duties.onward(slot)[:, column] for duties, column in zip(self._duties, self._counts.T, strict=True)]
        parent, option = np.nonzero((np.min(onward, axis=0) >= 0) & self._sketch.allowed[slot])
        if not parent.size:
            return False
        self._take(parent, with_lanes=False)
        for duties, states in zip(self._duties, onward, strict=True):
            duties.of_lane = states[parent, option]
        self._path = np.column_stack([self._path, option.astype(np.int8)])
        self._is_present &= option == self._present_options[slot]
        if to_come is None:
            chosen = self._promising(slot, self._forecast.tanks.shares(self._lanes.volume)[parent], option)
        else:
            expected = self._so_far() + to_come[parent]
            chosen = np.argsort(expected, kind="stable")[: min(self._width_for(slot, expected), self._effort.width)]
        chosen = np.union1d(chosen, np.flatnonzero(self._is_present))
        self._take(chosen, with_lanes=False)
        self._lanes_left -= len(chosen)
        self._lanes, before = self._lanes.take(parent[chosen]), self._so_far()
        self._add(self._forecast.through(self._lanes, slot, self._options[slot, option[chosen]]))
        kept = np.flatnonzero(self._broken == 0) if self._effort.strict else np.arange(len(chosen))
        if kept.size:
            self._take(kept)
            going_on, merged_into = self._merged(slot + 1)
            cost = self._so_far() - before[kept]
            self._visited.append(Visited(parent[chosen][kept], cost, self._places(), merged_into, going_on, self._cell))
            self._take(going_on)
        return bool(kept.size)

    def _take(self, rows: Ints, with_lanes: bool = True) -> None:
        self._cost, self._broken, self._peak = self._cost[rows], self._broken[rows], self._peak[rows]
        self._path, self._is_present = self._path[rows], self._is_present[rows]
        if with_lanes:
            self._lanes = self._lanes.take(rows)
        for duties in self._duties:
            duties.of_lane = duties.of_lane[rows]

    def _add(self, passage: Passage) -> None:
        self._cost, self._peak = self._cost + passage.cost, np.maximum(self._peak, passage.peak)
        self._broken = self._broken + np.where(passage.excess > _DOUBT, passage.excess, 0.0).sum(axis=1)

    def _so_far(self) -> Floats:
        peak = np.maximum(self._peak, self._least_peak)
        return np.asarray(self._cost + peak + _BROKEN * self._sketch.limit_price * self._broken)

    def _places(self) -> Floats:
        """Return the lanes' volumes, and then whole numbers for all else that their futures depend on."""
        states = [column for duties in self._duties for column in (duties.mode, duties.starts)]
        commanded = self._lanes.command[:, self._forecast.controlled]
        return np.column_stack([self._forecast.tanks.shares(self._lanes.volume), *states, commanded])

    def _promising(self, slot: int, volume: Floats, option: Ints) -> Ints:
        """Return the children that are worth their flow solutions, from their parents' volumes."""
        width = self._effort.width
        if len(option) <= width:
            return np.arange(len(option))
        volume, cost = self._sketch.after(slot, volume, option)
        for_starts = self._for_starts(slot)
        spent = self._so_far() + cost + for_starts
        ahead, touched = self._prospects.of(slot + 1, volume), np.zeros(len(option), dtype=bool)
        for k in range(self._effort.planes):  # where the planes lie too low, a child looks best; so look there
            leading = np.argsort(np.where(touched, np.inf, spent + ahead), kind="stable")[:width]
            child = self._random.choice(leading) if k % 2 else leading[0]
            touched[child] = True
            if self._prospects.touch(slot + 1, volume[child]):
                ahead = np.maximum(ahead, self._prospects.of(slot + 1, volume, -1))
        expected = spent + ahead - for_starts
        order = self._varied(np.argsort(spent + ahead, kind="stable"), volume)
        return order[np.argsort(self._hopeless(expected[order]), kind="stable")][: self._width_for(slot, expected)]

    def _hopeless(self, expected: Floats) -> Bools:
        return np.asarray(self._effort.strict & (expected > self._to_beat + _MARGIN * abs(self._to_beat)))

    def _width_for(self, slot: int, expected: Floats) -> int:
        """The nearer the end, the better the sketch tells the lanes apart; so the earlier slots may take more."""
        if self._effort.strict:
            most = _WIDEST * self._lanes_left / (len(self._forecast.times) - slot)
            hopeful = int((~self._hopeless(expected)).sum())
            self._width = int(max(min(hopeful, most), _NARROWEST * self._effort.width))
        return self._width

    def _for_starts(self, slot: int) -> Floats:
        """The sketch knows nothing of starts. Those that a lane has used are missed, the more the earlier it is."""
        left, missed = 1 - (slot + 1) / len(self._forecast.times), np.zeros(len(self._cost))
        costs = np.mean([each.by_option.cost for each in self._sketch.slots], axis=0)
        for station, duties, column in zip(self._stations, self._duties, self._counts.T, strict=True):
            a_slot = abs(costs[column == 1].mean() - costs[column == 0].mean())
            used = duties.starts / max(len(station.switches) * station.rules.starts, 1)
            missed += self._effort.start_price * a_slot * left * used
        return missed

    def _varied(self, order: Ints, volume: Floats) -> Ints:
        """The sketch errs alike for lanes of one kind, so the best of each kind move up the order."""
        band, variety = np.floor((volume * self._weights).sum(axis=1) / self._effort.band), self._effort.variety
        columns = np.column_stack([band, self._path[:, -1], *(duties.starts for duties in self._duties)])
        kinds = _numbered(list(columns[order].T))
        overall, in_kind = np.arange(len(order)), ranks(kinds) * (kinds.max() + 1)
        return np.asarray(order[np.argsort(np.minimum(overall / (1 - variety), in_kind / variety), kind="stable")])

    def _merged(self, slot: int) -> tuple[Ints, Ints]:
        """Return the best lane of each cell, and each lane's place among those.

        The cells grow while there are more lanes than the beam can follow.
        """
        volume, states = np.hsplit(self._places(), [len(self._weights)])
        if slot == len(self._forecast.times):
            return np.arange(len(volume)), np.arange(len(volume))
        order = np.argsort(self._so_far() + self._prospects.of(slot, volume), kind="stable")
        volume, state = volume[order], _numbered([*states[order].T, self._is_present[order]])
        shift, widest = self._random.random(volume.shape[1]), _FINEST_CELL if self._hindsight else self._effort.cell
        self._cell = max(self._cell / 2, _FINEST_CELL)
        while True:
            cell = _numbered([state, *np.floor(volume / self._cell + shift).T])
            if cell.max() < self._effort.width / 2 or self._cell >= widest:
                return order[np.unique(cell, return_index=True)[1]], cell[np.argsort(order)]
            self._cell *= 1.5

    def _shared_out(self, path: Ints) -> Bools:
        on = self._forecast.on.copy()
        for station, duties, counts in zip(self._stations, self._duties, self._counts[path].T, strict=True):
            on[:, station.switches] = duties.automaton.shared_out(counts.tolist())
        return on


def _numbered(columns: Sequence[Floats | Ints | Bools]) -> Ints:
    """Give equal rows the same number, from 0 on."""
    number = np.zeros(len(columns[0]), dtype=np.intp)
    for column in (each.astype(np.intp) for each in columns):
        number = np.unique(number * (np.ptp(column) + 1) + (column - column.min()), return_inverse=True)[1]
    return number
