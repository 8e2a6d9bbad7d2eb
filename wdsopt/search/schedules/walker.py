"""A random walk among schedules, on a surrogate that true simulations keep correcting.

The correction is additive, as in surrogate-based optimization (Alexandrov, Dennis, Lewis and Torczon 1998): each slot's
base is shifted so that the surrogate gives the true result of the schedule at hand.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.search.schedules import metropolis
from wdsopt.search.schedules.joint import JointRollouts
from wdsopt.search.schedules.metropolis import VOLUMES
from wdsopt.search.schedules.moves import DRAWS_A_MOVE
from wdsopt.search.schedules.rollout import Results
from wdsopt.search.schedules.stations import Stations
from wdsopt.search.schedules.surrogate import outputs
from wdsopt.search.schedules.weights import Weights

_RESERVE, _FREEBOARD = 0.002, 0.01  # of a tank's range: it counts as empty below the one, and as full within the other
_RULES = 3.0  # the bonus for keeping the rules better, in slots of pumping
_USUAL_DRAWS = 12  # random numbers for a move
_KEYS = 2**20
_MEMORY = 0.8  # of the mean error in the last volumes


class Walker:
    """`slot_cost` is what the dearest switch costs in a slot: the scale of the temperatures and the weights."""

    def __init__(
        self,
        rollouts: JointRollouts,
        stations: Stations,
        free: Bools,
        factors: Floats | None,
        random: np.random.Generator,
    ) -> None:
        self._rollouts, self._stations, self._random = rollouts, stations, random
        self._surrogate, self._chain = rollouts.surrogate(stations), metropolis.MarkovChain()
        self._low, self._high = rollouts.room()
        self._limited = np.isfinite(self._high.min(axis=0))
        self._errors = np.zeros(len(rollouts.working))
        self.margin = 0.0  # on the last volumes, in mean errors
        self._lay_out(free)
        self.slot_cost, water = self._costs()
        renewing = bool(rollouts.main.changes)
        self.weights = Weights(water, self.slot_cost, rollouts.flows + 1, self._limited, factors, renewing)
        self._chain.broken, self._chain.bonus = np.zeros(len(self.weights.factors)), _RULES * self.slot_cost

    def _lay_out(self, free: Bools) -> None:
        chain, surrogate, rollouts, slots = self._chain, self._surrogate, self._rollouts, self._rollouts.slots
        chain.schedule = schedule = slots.schedule(rollouts.main.on)
        schedule.free, schedule.station = free[slots.variables].astype(np.int8), self._stations.of_switch
        schedule.stride = np.array([each.table.every // slots.length for each in slots.switches])
        schedule.movable = np.flatnonzero(schedule.free.any(axis=0))
        for term in rollouts.main.changes:
            schedule.plan = np.nan_to_num(term.plan[slots.variables], nan=-1).astype(np.int8)
        schedule.flipped = np.zeros(4 * schedule.on.size, dtype=np.intp)

        width, state = surrogate.base.shape[1], rollouts.first_state()
        chain.effect, chain.slope, chain.opened, chain.overflow = (each.reshape(-1, width) for each in surrogate[2:])
        chain.rows, chain.bit = surrogate.rows.ravel(), self._stations.bit
        chain.watched, chain.opens_at, chain.closes_at = rollouts.watched, rollouts.opens_at, rollouts.closes_at
        chain.path, chain.trial = np.tile(np.append(np.zeros(VOLUMES), state), (2, len(slots) + 1, 1))
        chain.missed, chain.trial_missed = np.zeros((2, len(slots.switches)), dtype=np.intp)
        chain.y, chain.offered = np.zeros(width), np.zeros(len(rollouts.working))
        chain.candidate, chain.candidate_energy = np.zeros_like(schedule.on), np.inf
        kinds = surrogate.kinds(self._stations).ravel()  # or one schedule would be simulated in many guises
        chain.codes, chain.simulated = self._random.integers(_KEYS, size=len(kinds))[kinds], np.zeros(_KEYS, dtype=bool)

    def _costs(self) -> tuple[float, Floats]:
        """Return what the dearest switch costs in a slot, and what it costs to fill each tank at the mean price."""
        effect, stations, working = self._surrogate.effect, self._stations, self._rollouts.working
        present, slots = stations.combinations(self.on)[:, stations.of_switch], np.arange(len(effect))[:, None]
        added = np.abs(effect[slots, present | stations.bit] - effect[slots, present & ~stations.bit])
        cost = added[..., len(working)].mean(axis=0)
        water = (added[..., : len(working)] * working).max(axis=2, initial=0).mean(axis=0)
        dearest = float(cost[self._chain.schedule.movable].max()) or 1.0
        return dearest, working * max(cost.sum(), dearest) / max(water.sum(), 1e-3 * working.sum(), 1e-9)

    @property
    def on(self) -> Bools:
        return np.array(self._chain.schedule.on, dtype=bool)

    @property
    def products_a_move(self) -> int:
        """The multiplications that one evaluation of the surrogate takes, with about as much again for its loops."""
        return int(self._chain.path.size * (len(self._chain.y) + 10))

    def offer(self, donors: Bools) -> None:
        """Let moves take a station's schedule from these."""
        self._chain.schedule.donors = np.vstack(list(donors)).astype(np.int8)

    def agree_with(self, true: Results) -> None:
        """Make the surrogate give the `true` results of the present schedule."""
        chain, surrogate, tanks = self._chain, self._surrogate, len(self._rollouts.working)
        true, on = true.only(np.s_[:-1]), self.on
        combinations = self._stations.combinations(on)
        chain.combination = combinations.ravel()
        chosen = combinations + surrogate.effect.shape[1] * np.arange(len(on))[:, None]
        chain.key = np.bitwise_xor.reduce(chain.codes[chosen.ravel()])
        chain.base, chain.top = surrogate.base + chain.effect[chosen].sum(axis=1), np.ones(true.volume.shape)

        states = np.vstack([chain.path[0, VOLUMES:], np.hstack([true.volume, true.is_open])[:-1]])
        metropolis.predict(chain, states, predicted := np.empty(chain.base.shape))
        error = outputs(true, np.take_along_axis(true.excess, surrogate.rows, axis=1)) - predicted
        # A slot that leaves demand unserved tells that, and nothing else of use.
        served = true.excess[:, self._rollouts.flows, None] <= 0
        error = np.where(served | (np.arange(error.shape[1]) == tanks + 2), error, 0)
        chain.base, chain.top = chain.base + error, chain.top + error[:, :tanks]

        reserve = np.where(served, np.minimum(_RESERVE, true.volume), _RESERVE)
        chain.low = np.where(self._low > 0, self._low, reserve)
        chain.low[-1] += np.minimum(self.margin * self._errors, (chain.top[-1] - chain.low[-1]).clip(min=0) / 2)
        chain.high = np.where(self._limited, self._high, chain.top - _FREEBOARD)

    def walk(self, temperature: float, moves: int, ceiling: float, broken_share: float) -> None:
        """Try some moves, and adapt the weights. A candidate must be predicted to cost less than the `ceiling`."""
        chain = self._chain
        chain.schedule.draws, chain.schedule.drawn = self._random.random(_USUAL_DRAWS * moves + DRAWS_A_MOVE), 0
        chain.weights, chain.ceiling = self.weights.values, ceiling
        metropolis.walk(chain, temperature, moves)
        self.weights.adapt(chain.broken > 0, broken_share)

    def candidate(self) -> list[Bools]:
        """Return the most promising schedule since the last call that has not been returned before, if there is one."""
        chain = self._chain
        if chain.candidate_energy == np.inf:
            return []
        chain.simulated[chain.candidate_key], chain.candidate_energy = True, np.inf
        return [chain.candidate.astype(bool)]

    def correct(self, true: Results) -> None:
        """Take in the true results of the schedule at which the walk has ended."""
        broken = true.excess[:, : self._rollouts.flows].max(axis=1, initial=0) > 0
        self.weights.blame(true.fills, true.chatters | broken)
        predicted = self._chain.path[-1, VOLUMES : VOLUMES + len(self._errors)]
        self._errors = _MEMORY * self._errors + (1 - _MEMORY) * np.abs(predicted - true.volume[-1])
        self.agree_with(true)
