"""A period as a linear program, in which a pump may run for any share of a slot.

With V the tanks' volumes, V0 those of the present schedule, and u[o] the share of a slot that option o has:

    V' = V + sum u[o] fill[o] + drift (V - V0)        cost = sum u[o] cost[o] + slope (V - V0)

The multipliers of these balances are the worth of the water, if the rest of the period is run as well as it can be.
A limit may be broken at a high price, so that the program always has a solution. It knows nothing of starts.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from wdsopt import deadline
from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.problem.limits import SERIOUS_HEAD
from wdsopt.search.schedules.forecast import Forecast, TankLimit
from wdsopt.search.schedules.slopes import Slopes

_WASTE = 1e-3  # of the price of lacking water: enough that a tank turns none away without need


class Outlook(NamedTuple):
    """The best way on from some slot. For it and each later one: the volumes, the cost from there, and its slopes."""

    volume: Floats
    cost: Floats
    slope: Floats
    prices: Floats  # of each column of the forecast's excess


class _Room(NamedTuple):
    """Each tank's least and most volume, and whether a limit sets the most. If none does, the tank just shuts."""

    low: Floats
    high: Floats
    limited: Bools


class _Stage(NamedTuple):
    """One slot's part of the program.

    Its columns are V, the water lacking or over at its start, the water turned away, u, and each limit's excess.
    """

    costs: Floats
    bounds: Floats
    fixed_cost: float
    arriving: Floats  # rows that give the volumes as the slot before left them
    leaving: Floats  # and those at its end, with `fixed_fill`
    fixed_fill: Floats
    choosing: Floats  # rows that sum to 1
    keeping: Floats  # rows that are at most `slack`: the limits, and then the water that can be turned away
    slack: Floats


class Sketch:
    """In each slot one option of each of the `groups` is in force, if it is `allowed`; their effects add up.

    Water that a limit lacks costs `dearer` times the dearest that is pumped.
    """

    def __init__(
        self, forecast: Forecast, slots: Sequence[Slopes], groups: Ints, allowed: Bools, dearer: float
    ) -> None:
        self._forecast, self.slots, self.allowed, tanks = forecast, slots, allowed, forecast.tanks
        self._tanks = len(tanks)
        cost = max(np.ptp(slot.by_option.cost) for slot in slots) or 1.0
        water = np.mean([(np.ptp(slot.by_option.fill, axis=0) * tanks.working).sum() for slot in slots])
        self.water_price = dearer * cost * tanks.working / max(float(water), 1e-3 * tanks.working.sum(), 1e-9)
        self.limit_price = float(max(dearer * cost, (self.water_price * SERIOUS_HEAD / tanks.range).max(initial=0)))
        self._room, self._last_room = self._room_within(False), self._room_within(True)
        member = 1.0 * (np.arange(groups.max() + 1)[:, None] == groups)
        stages = [self._stage(slot, member, row) for slot, row in zip(slots, allowed, strict=True)]
        last, self._last_worth = self._arrival(self._last_room), np.zeros(self._tanks)
        for limit in forecast.tank_limits:
            self._last_worth[limit.tank] -= (limit.price or 0) * limit.sign * tanks.range[limit.tank] / limit.scale
        last.costs[: self._tanks] = -self._last_worth
        self._stages = stages = [*stages, last]
        leaving = [np.zeros((self._tanks, 0)), *(each.leaving for each in stages[:-1]), stages[-1].leaving[:0]]
        self._balances = _diagonal([each.arriving for each in stages]) - _diagonal(leaving)
        self._choosing, self._keeping = (
            _diagonal([each.choosing for each in stages]),
            _diagonal([each.keeping for each in stages]),
        )

    def _share(self, limit: TankLimit) -> float:
        tanks = self._forecast.tanks
        return float(tanks.shares(tanks.volumes(np.full(self._tanks, limit.level)))[limit.tank])

    def _room_within(self, at_end: bool) -> _Room:
        low, high = np.zeros(self._tanks), np.ones(self._tanks)
        for limit in (
            limit for limit in self._forecast.tank_limits if (at_end or not limit.at_end) and limit.price is None
        ):
            bound, tighter = (low, max) if limit.sign < 0 else (high, min)
            bound[limit.tank] = tighter(bound[limit.tank], self._share(limit))
        return _Room(np.minimum(low, high), high, high < 1)

    def _arrival(self, room: _Room) -> _Stage:
        """Return the columns that every stage begins with, and that are all of the last."""
        one, none, nothing = np.eye(self._tanks), np.zeros(self._tanks), np.zeros((0, 3 * self._tanks))
        costs = np.concatenate([none, self.water_price, self.water_price * np.where(room.limited, 1, _WASTE)])
        bounds = np.column_stack(
            [np.concatenate([room.low, none, none]), np.append(room.high, [np.inf] * 2 * self._tanks)]
        )
        return _Stage(costs, bounds, 0.0, np.hstack([one, -one, one]), nothing, none, nothing, nothing, none[:0])

    def _stage(self, slot: Slopes, member: Floats, allowed: Bools) -> _Stage:
        tanks, rows, arrival = self._tanks, len(slot.rows), self._arrival(self._room)
        ends = np.cumsum([tanks, 2 * tanks, tanks, len(allowed), rows]).tolist()
        volume, refused, option, excess = slice(ends[0]), slice(*ends[1:3]), slice(*ends[2:4]), slice(*ends[3:])
        costs, (arriving, leaving), choosing = (
            np.zeros(ends[-1]),
            np.zeros((2, tanks, ends[-1])),
            np.zeros((len(member), ends[-1])),
        )
        bounds, keeping = np.tile([0, np.inf], (ends[-1], 1)), np.zeros((rows + tanks, ends[-1]))
        costs[: ends[1]], bounds[: ends[1]], arriving[:, : ends[1]] = arrival.costs, arrival.bounds, arrival.arriving
        costs[volume], costs[option] = slot.by_volume.cost, slot.by_option.cost
        costs[refused], costs[excess] = _WASTE / 2 * self.water_price, self.limit_price
        bounds[option, 1], bounds[refused, 1] = allowed, np.where(self._room.limited, 0, np.inf)
        leaving[:, volume], leaving[:, option] = np.eye(tanks) + slot.by_volume.fill.T, slot.by_option.fill.T
        leaving[:, refused] = slot.diverted.T - np.eye(tanks)
        choosing[:, option] = member
        keeping[:rows, volume], keeping[:rows, option] = slot.by_volume.excess.T, slot.by_option.excess.T
        keeping[:rows, excess], keeping[rows:, refused] = -np.eye(rows), np.eye(tanks)
        filling = slot.present.fill.clip(min=0)
        keeping[rows:, option] = (filling - (slot.present.fill + slot.by_option.fill).clip(min=0)).T
        fill, cost, over = (each[0] for each in slot.at(np.zeros((1, tanks))))
        return _Stage(costs, bounds, float(cost), arriving, leaving, fill, choosing, keeping, np.append(-over, filling))

    def after(self, slot: int, volume: Floats, option: Ints) -> tuple[Floats, Floats]:
        """Return the volumes that each lane would have at a slot's end, and what it would cost and break on the way."""
        fill, cost, excess = self.slots[slot].predicted(volume, option)
        refused = (volume + fill - 1).clip(min=0) * ~self._room.limited
        volume = volume + fill - refused + np.einsum("nj,jk->nk", refused, self.slots[slot].diverted)
        return volume, cost + self.limit_price * excess.clip(min=0).sum(axis=1)

    def at_end(self, volume: Floats) -> Floats:
        """Return the price of ending with these volumes."""
        low, high, limited = self._last_room
        outside = (low - volume).clip(min=0) + (volume - high).clip(min=0) * limited
        return np.asarray((outside * self.water_price - volume.clip(low, high) * self._last_worth).sum(axis=1))

    def outlook(self, slot: int, volume: Floats) -> Outlook | None:
        deadline.check()
        tanks, past, stages, size = self._tanks, self._stages[:slot], self._stages[slot:], self.limit_price
        column = sum(len(each.costs) for each in past)
        choosing = self._choosing[sum(len(each.choosing) for each in past) :, column:]
        found = linprog(
            np.concatenate([each.costs for each in stages]) / size,
            self._keeping[sum(len(each.slack) for each in past) :, column:],
            np.concatenate([each.slack for each in stages]),
            sparse.vstack([self._balances[slot * tanks :, column:], choosing]),
            np.concatenate([volume, *(each.fixed_fill for each in stages[:-1]), np.ones(choosing.shape[0])]),
            np.vstack([each.bounds for each in stages]),
            method="highs-ds",
            options={"presolve": False},
        )
        if not found.success:
            return None
        ends = np.cumsum([len(each.costs) for each in stages])[:-1]
        parts = list(zip(stages, np.split(found.x, ends), strict=True))
        spent = np.array([each.fixed_cost + each.costs @ x for each, x in parts])
        slope = size * found.eqlin.marginals[: len(stages) * tanks].reshape(len(stages), tanks)
        by_bound = [each[:tanks] for each in np.split(found.lower.marginals + found.upper.marginals, ends)]
        prices = size * self._prices(slot, found.ineqlin.marginals, np.array(by_bound))
        return Outlook(np.array([each.arriving @ x for each, x in parts]), np.cumsum(spent[::-1])[::-1], slope, prices)

    def _prices(self, first: int, by_slack: Floats, by_bound: Floats) -> Floats:
        """A limit on a tank has the multipliers of the bounds that it sets."""
        forecast, prices = self._forecast, np.zeros(len(self._forecast.every_row))
        for slot in self.slots[first:]:
            prices[slot.rows] -= by_slack[: len(slot.rows)]
            by_slack = by_slack[len(slot.rows) + self._tanks :]
        for column, limit in enumerate(forecast.tank_limits, len(forecast.rows) + 1):
            pushes = (-limit.sign * by_bound[:, limit.tank]).clip(min=0)
            within, at_end = (
                bool(np.isclose(self._share(limit), (room.high if limit.sign > 0 else room.low)[limit.tank]))
                for room in (self._room, self._last_room)
            )
            total = pushes[:-1].sum() * (within and not limit.at_end) + pushes[-1] * at_end
            prices[column] = total * limit.scale / forecast.tanks.range[limit.tank]
        return prices


def _diagonal(blocks: Sequence[Floats]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(block) for block in blocks]))


class Prospects:
    """The cost still to come from a slot, as the highest of some planes that touch it from below (Benders' cuts)."""

    def __init__(self, sketch: Sketch) -> None:
        self._sketch = sketch
        self._planes: list[list[tuple[float, Floats]]] = [[] for _ in range(len(sketch.slots) + 1)]

    def of(self, slot: int, volume: Floats, first: int = 0) -> Floats:
        """Return it for each row of volumes, by the planes from the `first` on."""
        if slot == len(self._sketch.slots):
            return self._sketch.at_end(volume)
        heights = [height + (volume * slope).sum(axis=1) for height, slope in self._planes[slot][first:]]
        return np.asarray(np.max(heights, axis=0)) if heights else np.zeros(len(volume))

    def touch(self, slot: int, volume: Floats) -> bool:
        """Add the plane at these volumes, and those on the best way on from there. Return whether there was one."""
        if slot == len(self._sketch.slots) or (outlook := self._sketch.outlook(slot, volume)) is None:
            return False
        for k, (there, cost, slope) in enumerate(zip(*outlook[:3], strict=True), slot):
            recent = self._planes[k][-3:]
            if k == slot or not any(np.abs(slope - old).sum() <= 1e-6 * np.abs(old).sum() for _, old in recent):
                self._planes[k].append((cost - float((there * slope).sum()), slope))
        return True
