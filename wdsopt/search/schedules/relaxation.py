"""The linear programming relaxation of a schedule, for its multipliers.

On and off have no gradient. So in the surrogate of the period, each combination c of a station's pumps may have any
share u[c] of a slot:

    V' = base + sum of effect[c] u[c] + slope V        and the u of a station sum to 1

The multiplier of a tank's balance is the worth of its water, if the rest of the period is run as well as it can be. A
limit may be broken at a high price, so that there is always a solution. The relaxation knows nothing of starts.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from wdsopt.arrays import Floats
from wdsopt.search.schedules.rollout import Rollouts
from wdsopt.search.schedules.stations import Stations
from wdsopt.search.schedules.surrogate import Surrogate

_BREAKING = 5.0  # the price of water that is lacking, in times the dearest that is pumped
_SPILLING = 1e-4  # of that price: enough that a tank turns none away without need


def _by_slot(blocks: Iterable[Floats], last_columns: int = 0) -> sparse.coo_array:
    """Return the matrix that applies each slot's coefficients to its own variables. The period's end may have some."""
    return sparse.block_diag([*(sparse.coo_array(each.T) for each in blocks), sparse.coo_array((0, last_columns))])


def multipliers(rollouts: Rollouts, stations: Stations, surrogate: Surrogate) -> tuple[Floats, Floats]:
    """Return those of the volumes at each slot's start and at the end, and those of a rollout's excesses.

    The variables are the volumes, the shares u, the water lacking and spilled, and the limits' excesses.
    """
    tanks, slots = rollouts.tanks, len(rollouts.slots)
    rows, base, effect, slope, opened, _ = surrogate
    base = base + (rollouts.level_controls.are_open(rollouts.present_states)[:-1, None] @ opened)[:, 0]
    count, volumes = len(tanks), (slots + 1) * len(tanks)
    water, cost, flows = np.s_[..., :count], np.s_[..., count], np.s_[..., count + 2 :]

    each, later = sparse.eye_array(volumes), sparse.eye_array(volumes, volumes - count, k=-count)
    balances = [each - later @ _by_slot(slope[water], count), -later @ _by_slot(effect[water]), -each, each]
    shares = _by_slot([1.0 * (stations.of_combination[:, None] == np.arange(len(stations.first)))] * slots)
    given = np.concatenate([tanks.shares(rollouts.first().volume[0]), base[water].ravel(), np.ones(shares.shape[0])])

    # A limit on a tank has a row for each slot's end at which it holds.
    limits = [
        (column, (slot + 1) * count + limit.tank, limit.sign * tanks.range[limit.tank] / limit.scale, limit.share)
        for column, limit in enumerate(rollouts.tank_limits, len(rollouts.rows) + 1)
        for slot in limit.slot_ends(rollouts.slots)
    ]
    column, volume, factor, share = np.array(limits).reshape(-1, 4).T
    of_tanks = sparse.coo_array((factor, (np.arange(len(limits)), volume.astype(int))), (len(limits), volumes))
    excesses = sparse.block_array([[_by_slot(slope[flows], count), _by_slot(effect[flows])], [of_tanks, None]])
    slack, columns = np.append(-base[flows], factor * share), np.append(rows, column).astype(np.intp)

    a_slot = np.ptp(effect[cost], axis=1).max() or 1.0
    filled = (np.ptp(effect[water], axis=1) * tanks.working).sum(axis=1).mean()
    lacking = _BREAKING * a_slot * tanks.working / max(filled, 1e-3 * tanks.working.sum(), 1e-9)
    a_scale = [lacking[each.tank] * each.scale / tanks.range[each.tank] for each in rollouts.tank_limits]
    lacking, breaking = np.tile(lacking, slots + 1), np.full(len(slack), _BREAKING * max([a_slot, *a_scale]))
    costs = [slope[cost].ravel(), np.zeros(count), effect[cost].ravel(), lacking, _SPILLING * lacking, breaking]

    equal = sparse.block_array([balances, [None, shares, None, None]])
    equal = sparse.hstack([equal, sparse.coo_array((len(given), len(slack)))])
    at_most = sparse.hstack([excesses, sparse.coo_array((len(slack), 2 * volumes)), -sparse.eye_array(len(slack))])
    bounds = [(0, 1)] * volumes + [(0, None)] * (equal.shape[1] - volumes)
    found = linprog(np.concatenate(costs) / a_slot, at_most, slack, equal, given, bounds, method="highs-ds")
    if not found.success:
        return np.zeros((slots + 1, count)), np.zeros(len(rollouts.every_row))
    by_volume = a_slot * found.eqlin.marginals[:volumes].reshape(slots + 1, count)
    return by_volume, np.bincount(columns, -a_slot * found.ineqlin.marginals, len(rollouts.every_row)).astype(float)
