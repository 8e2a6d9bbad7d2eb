"""Where each lane of a beam stands in one station's automaton."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Ints
from wdsopt.search.schedules.stations import Station
from wdsopt.search.schedules.switching import State, automaton, mode_of, starts_of


class Duties:
    """States are numbered anew in each slot. Modes keep their numbers."""

    def __init__(self, station: Station) -> None:
        rules = station.rules
        self.automaton = automaton(len(station.switches), rules)
        self._remembers = rules.starts < np.inf or max(rules.run, rules.rest, rules.stride) > 1
        self._modes: dict[tuple[int, ...], int] = {}
        self.restart()

    def restart(self) -> None:
        self._states: list[State] = [self.automaton.first]
        self.of_lane = np.zeros(1, dtype=np.intp)

    def onward(self, slot: int) -> Ints:
        """Return each lane's next state for each count of pumps, or -1 where the rules forbid that count."""
        numbers, table = dict[State, int](), np.full((len(self._states), self.automaton.pumps + 1), -1)
        for old in np.unique(self.of_lane).tolist():
            for count in range(self.automaton.pumps + 1):
                if state := self.automaton.after(slot, self._states[old], count):
                    table[old, count] = numbers.setdefault(state, len(numbers))
        self._states = list(numbers)
        self._starts = np.array([starts_of(state[0]) for state in numbers], dtype=np.intp)
        modes = [mode_of(state[0]) if self._remembers else () for state in numbers]
        self._mode = np.array([self._modes.setdefault(mode, len(self._modes)) for mode in modes], dtype=np.intp)
        return table[self.of_lane]

    @property
    def starts(self) -> Ints:
        """Those that each lane has used."""
        return self._starts[self.of_lane]

    @property
    def mode(self) -> Ints:
        return self._mode[self.of_lane]
