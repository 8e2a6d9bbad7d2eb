"""What has happened before a period that continues a day, and how starts and spells are counted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.errors import Faults
from wdsopt.hydraulics.steady.variables import Switching
from wdsopt.network.model import Network
from wdsopt.network.numbers import parse_count, parse_positive, parse_time
from wdsopt.network.units import DAY
from wdsopt.problem.spec import Entry, place_of

KEYS = ("running", "resting", "started", "drawn", "spare")


class Past(NamedTuple):
    """Whether a link is on, for how many seconds it has been so, and how often it has started that day."""

    on: bool
    seconds: int
    starts: int
    elapsed: int  # seconds of that day


class History(NamedTuple):
    """Days are counted from the model's start. Starts, and the water that is drawn, are counted for each day."""

    links: Mapping[int, Past]
    drawn: Mapping[int, float]  # ft3, by reservoir
    spare: Mapping[int, float]  # feet, by tank: what is kept above its least level, for errors in the forecast


def read_history(entry: Entry, network: Network, start: int) -> History | None:
    if not any(key in entry for key in KEYS):
        return None
    links, past = network.links, dict[int, Past]()
    for key in ("running", "resting"):
        for name, text in (table := entry.mapping(key)).items():
            with Faults.at(place_of(table, name)):
                if (link := links.find(name)) in past:
                    raise entry.error(key, f"{name} cannot be both running and resting")
                past[link] = Past(key == "running", parse_time(str(text), f"the time of {name}"), 0, start % DAY)
    for name, text in (table := entry.mapping("started")).items():
        with Faults.at(place_of(table, name)):
            if (link := links.find(name)) not in past:
                raise entry.error("started", f"say also whether {name} is running or resting, like running {name}=2:00")
            past[link] = past[link]._replace(starts=parse_count(text, f"the starts of {name}"))

    def amounts(key: str, factor: float) -> dict[int, float]:
        given = entry.numbers_by_id(key, network.nodes)
        with Faults.at(entry.place_of(key)):
            return {node: parse_positive(each, key, or_zero=True) / factor for node, each in given.items()}

    return History(past, amounts("drawn", network.units.volume.factor), amounts("spare", network.units.length.factor))


def switching_of(on: Bools, lengths: Floats | int, repeats: bool, past: Past | None = None) -> Switching:
    """Count the starts and spells of a link that is on or off for so many seconds at a time.

    If the period repeats, its last spell is followed by its first. If not, those two are incomplete and may be short.
    With a `past` the first is complete, and the starts are those of the day that has most.
    """
    times = np.zeros(len(on) + 1)
    times[1:] = lengths
    times = times.cumsum()
    was_on, whole = bool(past.on if past else on[-1] if repeats else on[0]), float(times[-1])
    changes: list[float] = [0.0] * (was_on != bool(on[0])) + times[1:-1][on[1:] != on[:-1]].tolist()
    started = changes[was_on::2]
    starts = len(started)
    if past:
        by_day = Counter(int(time + past.elapsed) // DAY for time in started) + Counter({0: past.starts})
        starts = max(by_day.values(), default=0)
        changes, was_on = [-past.seconds, *changes], not was_on
    elif repeats and changes:
        changes.append(whole + changes[0])
    spells = [end - begins for begins, end in pairwise(changes)]
    return Switching(starts, int(min([whole, *spells[was_on::2]])), int(min([whole, *spells[not was_on :: 2]])))
