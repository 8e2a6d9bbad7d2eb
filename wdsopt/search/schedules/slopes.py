"""What each slot of a period does, to first order: by the option in force, and by the tanks' volumes.

Volumes are shares of the tanks' ranges. Every coefficient is from flow solutions beside the present schedule.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.period.state import States
from wdsopt.search.schedules.forecast import Forecast

_NUDGE = 0.08  # of a tank's range: wide, as the slopes are to serve far from the present volumes
_NEARLY_FULL = 0.99
_MOST_ROWS = 8  # limits on the flows, in each slot


class Response(NamedTuple):
    """What one slot gives: for one lane, or with a row for each option, tank or lane."""

    fill: Floats
    cost: Floats
    excess: Floats


class Slopes(NamedTuple):
    volume: Floats
    present: Response
    by_option: Response  # less the present
    by_volume: Response
    rows: Ints  # the columns of the forecast's excess that are watched here
    diverted: Floats  # for each tank, what the others gain from the water that it turns away when it is full

    def at(self, volume: Floats) -> Response:
        """Return what the present option gives from each row of volumes."""
        moved = volume - self.volume
        parts = zip(self.present, self.by_volume, strict=True)
        return Response(*(present + np.einsum("nj,j...->n...", moved, slope) for present, slope in parts))

    def predicted(self, volume: Floats, option: Ints) -> Response:
        return Response(*(own + by[option] for own, by in zip(self.at(volume), self.by_option, strict=True)))


def slopes_of(forecast: Forecast, options: Bools) -> list[Slopes]:
    """`options` has, for each slot, the rows of `on` that may take the present one's place."""
    present = forecast.present_lanes
    (slots, count, _), tanks = options.shape, len(forecast.tanks)
    true = forecast.tanks.shares(present.volume)
    volume = true[:-1].clip(_NUDGE, 1 - _NUDGE)
    nudges = np.vstack([np.zeros((1 + count, tanks)), _NUDGE * np.eye(tanks), -_NUDGE * np.eye(tanks)])
    chosen, up, down = slice(1, 1 + count), slice(1 + count, 1 + count + tanks), slice(1 + count + tanks, None)
    on = np.repeat(forecast.on[:, None], len(nudges), axis=1)
    on[:, chosen] = options
    slot = np.arange(slots).repeat(len(nudges))
    before = (volume[:, None] + nudges).reshape(len(slot), tanks)
    lanes = _placed(forecast, present, slot, before)
    passage = forecast.through(lanes, slot, on.reshape(len(slot), -1), endless=True)
    fills = (forecast.tanks.shares(lanes.volume) - before).reshape(slots, len(nudges), tanks)
    costs, excesses = passage.cost.reshape(slots, -1), passage.excess.reshape(slots, len(nudges), -1)
    filling = np.where(fills[:, 0] > 0, 0, fills[:, : 1 + count].argmax(axis=1))
    diverted = _diverted(forecast, present, volume, np.take_along_axis(on, filling[..., None], axis=1))
    found = []
    for k in range(slots):
        rows = _telling_rows(excesses[k, :, : len(forecast.rows) + 1], count)
        parts = fills[k], costs[k], excesses[k][:, rows]
        by_option = Response(*(each[chosen] - each[0] for each in parts))
        by_volume = Response(*((each[up] - each[down]) / (2 * _NUDGE) for each in parts))
        found.append(Slopes(volume[k], Response(*(each[0] for each in parts)), by_option, by_volume, rows, diverted[k]))
    if forecast.present.excess[0, :, len(forecast.rows)].any():  # a lane with dry tanks is nothing to go by
        return found
    return [_through(slot, true[k], true[k + 1]) for k, slot in enumerate(found)]


def _through(slot: Slopes, before: Floats, after: Floats) -> Slopes:
    """Shift a slot's fills so that the present schedule comes out as it truly does."""
    reached = before + slot.at(before[None]).fill[0]
    refused = (reached - 1).clip(min=0)
    missed = after - (reached - refused + refused @ slot.diverted)
    return slot._replace(present=slot.present._replace(fill=slot.present.fill + np.where(refused > 0, 0, missed)))


def _placed(forecast: Forecast, present: States, slots: Ints, shares: Floats) -> States:
    return present.take(slots).placed(forecast.times[slots], forecast.tanks.least + shares * forecast.tanks.working)


def _diverted(forecast: Forecast, present: States, volume: Floats, on: Bools) -> Floats:
    """Compare each tank when full and when nearly so. `on` has a row that fills it, for each slot and tank."""
    (slots, tanks), working = volume.shape, forecast.tanks.working
    slot, tank, full = np.indices((slots, tanks, 2)).reshape(3, 2 * volume.size)
    volume = volume[slot]
    volume[np.arange(len(tank)), tank] = np.where(full, 1, _NEARLY_FULL)
    inflows = forecast.inflows(_placed(forecast, present, slot, volume), slot, on[slot, tank])
    gained = np.diff(inflows.reshape(slots, tanks, 2, tanks), axis=2)[:, :, 0]
    refused, elsewhere = -np.diagonal(gained, axis1=1, axis2=2)[..., None], gained.clip(min=0) * (1 - np.eye(tanks))
    shares = elsewhere / np.maximum(np.maximum(refused, elsewhere.sum(axis=2, keepdims=True)), 1e-9) * (refused > 0)
    return np.asarray(shares * working[:, None] / working)


def _telling_rows(excess: Floats, options: int) -> Ints:
    """Return the limit that each option breaks most, and the first that each tank would as it rose or fell."""
    far = excess[0] + (excess[1 + options :] - excess[0]) / _NUDGE
    soonest = np.where(far > 0, (far - excess[0]) / np.maximum(-excess[0], 1e-4), -np.inf)
    broken = np.where(excess[: 1 + options] > 0, excess[: 1 + options], -np.inf)
    ranked = np.vstack([broken[:1], soonest, broken[1:]])
    rows = ranked.argmax(axis=1)[np.isfinite(ranked.max(axis=1))]
    return np.array(list(dict.fromkeys(rows.tolist()))[:_MOST_ROWS], dtype=np.intp)
