"""A surrogate model of a period: each slot by a table for each station, and linear in the tanks' volumes.

Let v be the volumes at a slot's start, as shares of the tanks' ranges, and c[s] the combination of pumps that are on at
station s. Let z[k] be the share of the slot for which a level control keeps link k open, and r[j] the water that tank j
refuses because it is full. Then

    y = base + sum of effect[c[s]] + sum of slope[j] v[j] + sum of opened[k] z[k] + sum of overflow[j] r[j]

y holds the volumes at the slot's end, its cost, its peak and the excesses of its tightest limits. Every coefficient is
a finite difference of rollouts through that slot, beside the present schedule.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.search.schedules.rollout import Results, Rollouts
from wdsopt.search.schedules.stations import Stations

_DIFFERENCE = 0.1  # of a tank's range: wide, as the slopes are to serve far from the present volumes
_HAIR = 1e-3  # likewise: a tank that is so far from its top or its bottom is neither full nor empty
_LINKS_AT_ONCE = 500_000  # of the states that are made together
_ALIKE = 1e-4  # of the largest effect
_LEAST_ROWS, _ROWS_A_STATION = 6, 2  # the limits that a slot may keep


class Surrogate(NamedTuple):
    """Each array has an entry for each slot. The last axis of the coefficients is that of y."""

    rows: Ints  # the limits in y, as columns of a rollout's excess; the first is that all demand is served
    base: Floats
    effect: Floats
    slope: Floats
    opened: Floats
    overflow: Floats

    def kinds(self, stations: Stations) -> Ints:
        """Number the combinations of all slots. Those that differ only in which like pumps run share a number."""
        effect = self.effect[..., : self.slope.shape[1] + 1]
        rounded = np.round(effect / (_ALIKE * np.abs(effect).max(axis=(0, 1)) + 1e-300))
        slot, combination = np.indices(effect.shape[:2])
        described = np.dstack([slot, stations.of_combination[combination], rounded]).reshape(slot.size, -1)
        return np.unique(described, axis=0, return_inverse=True)[1].reshape(slot.shape)


def outputs(results: Results, excess: Floats) -> Floats:
    """Return a row like y for each of some slots' results."""
    return np.column_stack([results.volume, results.cost, results.peak, excess])


def surrogate_of(rollouts: Rollouts, stations: Stations) -> Surrogate:
    return surrogates_of(rollouts, stations)[0]


def surrogates_of(rollouts: Rollouts, stations: Stations) -> tuple[Surrogate, Surrogate]:
    """Return the surrogate, and one like it whose y is what is drawn of each quota."""
    options, tanks = stations.options(rollouts.on), len(rollouts.tanks)
    at_once = max(_LINKS_AT_ONCE // ((options.shape[1] + tanks) * len(rollouts.problem.network.links)), 1)
    parts = np.split(np.arange(len(options)), range(at_once, len(options), at_once))
    most = _LEAST_ROWS + _ROWS_A_STATION * len(stations.first)
    found = [pair for part in parts for pair in _differences(rollouts, part, options[part], most)]
    width = max(len(slot.rows) for slot, _ in found)
    return _stacked(_padded(slot, width) for slot, _ in found), _stacked(drawn for _, drawn in found)


def _stacked(slots: Iterator[Surrogate]) -> Surrogate:
    return Surrogate._make(map(np.array, zip(*slots, strict=True)))


def _simulated(rollouts: Rollouts, slots: Ints, volume: Floats, on: Bools, is_open: Bools) -> Floats:
    """Return y with every limit on the flows, and then what is drawn.

    All arrays go by slot and trial, and equal trials are made once.
    """
    shape, tanks = np.broadcast_shapes(volume.shape[:2], on.shape[:2], is_open.shape[:2]), rollouts.tanks

    def flat(array: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(array, (*shape, array.shape[2])).reshape(shape[0] * shape[1], array.shape[2])

    slot, volume, on, is_open = map(flat, (slots[:, None, None], volume, on, is_open))
    _, made, same = np.unique(np.hstack([slot, volume, on, is_open]), return_index=True, return_inverse=True, axis=0)
    slot, volume = slot[made, 0], np.where(volume == 1, tanks.most, tanks.least + volume * tanks.working)[made]
    states = rollouts.present_states.take(slot).placed(rollouts.slots.times[slot], volume)
    rollouts.level_controls.command(states, is_open[made])
    results = rollouts.through(states, slot, on[made], endless=True)
    y = outputs(results, np.hstack([results.excess[:, : len(rollouts.rows) + 1], results.drawn]))
    return y[same.ravel()].reshape(*shape, y.shape[1])


def _differences(
    rollouts: Rollouts, slots: Ints, options: Bools, most_rows: int
) -> Iterator[tuple[Surrogate, Surrogate]]:
    """Yield the coefficients of each of some slots. `options` has a row of `on` for each slot and combination."""
    tanks, states, on = len(rollouts.tanks), rollouts.present_states.take(slots), rollouts.on[slots, None]
    volume = rollouts.tanks.shares(states.volume).clip(_HAIR, 1 - _HAIR)[:, None]
    is_open, each_tank = rollouts.level_controls.are_open(states)[:, None], np.eye(tanks, dtype=bool)

    def y(volume: Floats = volume, on: Bools = on, is_open: Bools = is_open) -> Floats:
        return _simulated(rollouts, slots, volume, on, is_open)

    by_option = y(on=options)
    present = by_option[np.arange(len(slots)), (options == on).all(axis=2).argmax(axis=1)][:, None]
    above, below = ((volume + side * _DIFFERENCE * each_tank).clip(_HAIR, 1 - _HAIR) for side in (1, -1))
    slope = (y(above) - y(below)) / (above - below).sum(axis=2, keepdims=True)
    switched = y(is_open=is_open ^ np.eye(is_open.shape[2], dtype=bool)) - present
    opened = np.where(is_open.swapaxes(1, 2), -switched, switched)

    # A full tank is compared with a nearly full one, under the present combinations or else one that fills it.
    filling = np.take_along_axis(options, by_option[..., :tanks].argmax(axis=1)[..., None], axis=1)
    filling = np.where((present[..., :tanks] > volume).swapaxes(1, 2), on, filling)
    when_full = y(np.where(each_tank, 1.0, volume), filling) - y(np.where(each_tank, 1 - _HAIR, volume), filling)
    refused = _HAIR - np.diagonal(when_full, axis1=1, axis2=2)[..., None]
    overflow = when_full / np.where(refused > 2 * _HAIR, refused, np.inf)
    overflow[..., :tanks] = np.where(each_tank, -1, overflow[..., :tanks])

    base, effect = (present - volume @ slope - is_open @ opened)[:, 0], by_option - present
    limits = slice(tanks + 2, tanks + 3 + len(rollouts.rows))
    for k in range(len(slots)):
        changes = [effect[k], slope[k] * -volume[k].T, slope[k] * (1 - volume[k].T), switched[k], when_full[k]]
        rows = _tightest(present[k, 0, limits], np.vstack(changes)[:, limits])[:most_rows]
        kept = np.append(np.arange(tanks + 2), tanks + 2 + rows)
        own = [each[k] for each in (base, effect, slope, opened, overflow)]
        drawn = Surrogate(rows[:0], *(each[..., limits.stop :] for each in own))
        yield Surrogate(rows, *(each[..., kept] for each in own)), drawn


def _tightest(present: Floats, changes: Floats) -> Ints:
    """Return the last limit, which is on supply, the tightest, and those that each change breaks most and first."""
    after = present + changes
    first = np.where(after > 0, changes / np.maximum(-present, 1e-4), -np.inf)
    ranked = np.vstack([present, np.where(after > 0, after, -np.inf), first])
    rows = ranked.argmax(axis=1)[np.isfinite(ranked.max(axis=1))]
    return np.array(list(dict.fromkeys([len(present) - 1, *rows.tolist()])))


def _padded(slot: Surrogate, width: int) -> Surrogate:
    """Repeat a slot's limits, so that all slots have as many."""
    before, repeated = len(slot.base) - len(slot.rows), np.resize(np.arange(len(slot.rows)), width)
    kept = np.append(np.arange(before), before + repeated)
    return Surrogate(slot.rows[repeated], *(each[..., kept] for each in slot[1:]))
