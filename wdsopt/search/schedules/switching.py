"""The limits on starts, runs and rests, as an automaton that is told how many of a station's pumps are on.

Pumps that are alike must not multiply the work, so a search chooses only their number. The automaton's state is
every way in which the pumps could have shared the duty so far. Which pump did what is settled at the end.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from wdsopt.arrays import Bools

_MOST_WAYS = 48  # beyond these, the ways that have used most starts are forgotten


class Rules(NamedTuple):
    """Those of one pump, with times in slots. It may switch at every `stride`; `held` is None where it is free."""

    starts: float
    run: int
    rest: int
    stride: int
    held: tuple[bool | None, ...]

    def shortest(self, on: bool) -> int:
        return self.run if on else self.rest


class History(NamedTuple):
    """All that the rules ask of one pump's past. Its first spell may be short, if the last one joins on to it."""

    starts: int
    first: bool
    on: bool
    age: int  # of the present spell, as far as that matters
    opening: int  # the length of the first spell, or 0 while that lasts


Way: TypeAlias = tuple[History | None, ...]  # None before the first slot
State: TypeAlias = tuple[Way, ...]  # empty if the rules cannot be kept


def _after(rules: Rules, slot: int, past: History | None, on: bool) -> History | None:
    longest = max(rules.run, rules.rest, 1)
    if rules.held[slot] not in (None, on):
        return None
    if past is None:
        return History(0, on, on, 1, int(longest == 1))
    if on == past.on:
        return past._replace(age=min(past.age + 1, longest))
    starts = past.starts + (on and rules.starts < np.inf)
    if slot % rules.stride or starts > rules.starts or (past.opening and past.age < rules.shortest(past.on)):
        return None
    return History(starts, past.first, on, 1, past.opening or past.age)


def _repeats(rules: Rules, past: History) -> bool:
    """Whether the first slot may follow the last."""
    if past.on == past.first:
        return not past.opening or past.age + past.opening >= rules.shortest(past.on)
    long_enough = past.age >= rules.shortest(past.on) and past.opening >= rules.shortest(past.first)
    return long_enough and past.starts + past.first <= rules.starts


def _moves(rules: Rules) -> list[dict[tuple[History | None, bool], History]]:
    """Return, for each slot, the moves of one pump after which it can still keep its rules to the end."""
    moves, reached = [], set[History | None]([None])
    for slot in range(len(rules.held)):
        tried = {(past, on): _after(rules, slot, past, on) for past in reached for on in (False, True)}
        moves.append({move: after for move, after in tried.items() if after})
        reached = set(moves[-1].values())
    alive = set[History | None](past for past in reached if past and _repeats(rules, past))
    for slot in reversed(range(len(moves))):
        moves[slot] = {move: after for move, after in moves[slot].items() if after in alive}
        alive = {past for past, _ in moves[slot]}
    return moves


class Automaton:
    def __init__(self, pumps: int, rules: Rules) -> None:
        self.pumps, self._moves = pumps, _moves(rules)
        self.first: State = ((None,) * pumps,)
        self.after = lru_cache(100_000)(self._after)
        self._sorted_after = lru_cache(100_000)(lambda *move: [_sorted(way) for way in self._ways_after(*move)])

    def _ways_after(self, slot: int, way: Way, count: int) -> Iterator[Way]:
        for running in combinations(range(self.pumps), count):
            after = tuple(self._moves[slot].get((past, pump in running)) for pump, past in enumerate(way))
            if None not in after:
                yield after

    def _after(self, slot: int, state: State, count: int) -> State:
        """The way with the fewest starts comes first."""
        ways = {after for way in state for after in self._sorted_after(slot, way, count)}
        return tuple(sorted(ways, key=lambda way: (starts_of(way), way))[:_MOST_WAYS])

    def accepts(self, counts: Sequence[int]) -> bool:
        state = self.first
        for slot, count in enumerate(counts):
            state = self.after(slot, state, count)
        return bool(state)

    def shared_out(self, counts: Sequence[int]) -> Bools:
        """Return a row for each slot that says which pumps are on. Other things being equal, the first ones are."""
        states = [self.first]
        for slot, count in enumerate(counts):
            states.append(self.after(slot, states[-1], count))
        alive = [set(states[-1])]  # from the last slot back: the ways that can get to the end
        for slot in range(len(counts) - 1, 0, -1):
            alive.append(
                {way for way in states[slot] if alive[-1].intersection(self._sorted_after(slot, way, counts[slot]))}
            )
        way, rows = self.first[0], list[list[bool]]()
        for slot, count in enumerate(counts):
            way = min(
                (each for each in self._ways_after(slot, way, count) if _sorted(each) in alive[-1 - slot]),
                key=starts_of,
            )
            rows.append([bool(past and past.on) for past in way])
        return np.array(rows)


def _sorted(way: Way) -> Way:
    return tuple(sorted(past for past in way if past))


@lru_cache(10_000)
def starts_of(way: Way) -> int:
    return sum(past.starts for past in way if past)


def mode_of(way: Way) -> tuple[int, ...]:
    """Return what, besides their starts, tells the futures of two ways apart."""
    pasts = [past for past in way if past]
    spells = sorted(past.age * (1 if past.on else -1) for past in pasts)
    return sum(past.first for past in pasts), *spells


automaton = lru_cache(16)(Automaton)
