"""One schedule in all the periods that it must serve, as one system with more tanks and more limits.

The periods stand side by side: each has its own tanks and limits, and their costs add up. A daily quota is one more
tank, which is full when a day begins and from which the source's water is taken.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.problem.model import Problem
from wdsopt.search.schedules.rollout import Results, Rollouts
from wdsopt.search.schedules.stations import Stations
from wdsopt.search.schedules.surrogate import Surrogate, surrogates_of

_EMPTY = 1e-9  # the least that a quota must have left; 0 would mean no limit


class JointRollouts:
    """The volumes are those of each period's tanks, and then the quotas.

    The columns of an excess are the `flows` limits of all periods, then whether demand is unserved, and then the rest.
    """

    def __init__(self, problem: Problem, periods: tuple[int, ...], values: Floats) -> None:
        self.each = [Rollouts(problem, loading, values, periods) for loading in periods]
        self.main, self.slots, tanks = self.each[0], self.each[0].slots, self.each[0].tanks
        self.flows = sum(len(each.rows) for each in self.each)
        quotas = [quota for each in self.each for quota in each.quotas]
        self.working = np.append(np.tile(tanks.working, len(periods)), [quota.volume for quota in quotas])
        self._left, self._new_day = np.array([quota.left for quota in quotas]), np.diff(self.slots.days, prepend=0) > 0
        controls = [each.level_controls for each in self.each]
        self.watched = np.concatenate([each.tank + k * len(tanks) for k, each in enumerate(controls)])
        self.opens_at, self.closes_at = np.hstack([(each.opens_at, each.closes_at) for each in controls])

    @property
    def flow_solutions(self) -> int:
        return sum(each.simulator.flow_solutions for each in self.each)

    def first_state(self) -> Floats:
        """Return the volumes at time zero, and then which of the links that levels control are open."""
        volumes = [each.tanks.shares(each.first().volume)[0] for each in self.each]
        return np.concatenate(
            [*volumes, self._left, *(each.level_controls.are_open(each.first())[0] for each in self.each)]
        )

    def room(self) -> tuple[Floats, Floats]:
        """Return the least and the most volume that the limits allow, with a row for the end of each slot."""
        shape, tanks = (len(self.slots), len(self.working)), len(self.main.tanks)
        low, high = np.zeros(shape), np.full(shape, np.inf)
        low[:, len(self.each) * tanks :] = _EMPTY
        for k, each in enumerate(self.each):
            for limit in each.tank_limits:
                when = np.s_[limit.slot_ends(self.slots), k * tanks + limit.tank]
                if limit.sign < 0:
                    low[when] = np.maximum(low[when], min(limit.share, 1))
                elif limit.share < 1:
                    high[when] = np.minimum(high[when], limit.share)
        return low, high

    def periods(self, schedules: Bools) -> Results:
        """Simulate whole schedules in every period."""
        results = [each.periods(schedules) for each in self.each]
        drawn = np.concatenate([each.drawn for each in results], axis=2)
        left = self._left - drawn.cumsum(axis=1)
        for slot in np.flatnonzero(self._new_day).tolist():
            left[:, slot:] += 1 - left[:, slot - 1 : slot]
        parts = [
            np.split(own.excess, [len(each.rows), len(each.rows) + 1], 2)
            for each, own in zip(self.each, results, strict=True)
        ]
        flows, unserved, tanks = zip(*parts, strict=True)
        return Results(
            volume=np.concatenate([*(each.volume for each in results), left], axis=2),
            is_open=np.concatenate([each.is_open for each in results], axis=2),
            fills=np.concatenate([*(each.fills for each in results), np.zeros(left.shape, dtype=bool)], axis=2),
            chatters=np.any([each.chatters for each in results], axis=0),
            cost=np.sum([each.cost for each in results], axis=0),
            peak=np.sum([each.peak for each in results], axis=0),
            excess=np.concatenate([*flows, np.sum(unserved, axis=0), *tanks, -left], axis=2),
            drawn=drawn,
        )

    def surrogate(self, stations: Stations) -> Surrogate:
        """Return that of the whole system. A tank's level acts only in its own period."""
        tanks, count, slots = len(self.main.tanks), len(self.working), len(self.slots)
        parts = [surrogates_of(each, stations) for each in self.each]
        rows, first_row = [np.full((slots, 1), self.flows)], 0
        for each, (own, _) in zip(self.each, parts, strict=True):
            rows.append(np.where(own.rows[:, 1:] == len(each.rows), self.flows, first_row + own.rows[:, 1:]))
            first_row += len(each.rows)
        all_rows = np.hstack(rows)
        width, links = count + 2 + all_rows.shape[1], len(self.watched)
        shapes = (), (len(stations.of_combination),), (count,), (links,), (count,)
        joint = Surrogate(all_rows, *(np.zeros((slots, *shape, width)) for shape in shapes))

        quota, link, column = len(self.each) * tanks, 0, count + 3
        for k, (own, drawn) in enumerate(parts):
            own_tanks, own_links = slice(k * tanks, (k + 1) * tanks), slice(link, link := link + own.opened.shape[1])
            own_quotas = slice(quota, quota := quota + drawn.base.shape[1])
            own_rows = slice(column, column := column + own.rows.shape[1] - 1)
            causes: tuple[Any, ...] = (
                np.s_[:],
                np.s_[:, :],
                np.s_[:, own_tanks],
                np.s_[:, own_links],
                np.s_[:, own_tanks],
            )
            for whole, cause, part, taken in zip(joint[1:], causes, own[1:], drawn[1:], strict=True):
                whole[cause][..., own_tanks], whole[cause][..., own_quotas] = part[..., :tanks], -taken
                whole[cause][..., count : count + 3] += part[..., tanks : tanks + 3]  # cost, peak and unserved
                whole[cause][..., own_rows] = part[..., tanks + 3 :]
        for quota in range(len(self.each) * tanks, count):
            joint.base[:, quota] += self._new_day
            joint.slope[:, quota, quota] = ~self._new_day
        return joint
