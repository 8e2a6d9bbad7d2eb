"""When a limit holds in a period: `at` a time of day, or `from` one `to` another."""

from __future__ import annotations

from collections.abc import Mapping

from wdsopt.errors import Faults
from wdsopt.network.units import DAY
from wdsopt.problem.clock import ModelClock, day_and_time
from wdsopt.problem.spec import Entry

KEYS = ("at", "from", "to")


def times_of_limits(top: Entry, clock: ModelClock) -> frozenset[int]:
    """Return a time since the model's start for each that a limit names. Faults are left for read_limits to report."""
    times = set[int]()
    for item in (item for item in top.items("limits") if isinstance(item, Mapping)):
        with Faults().catching():
            entry = Entry(item, "a limit")
            times.update(clock.moment(entry.text(key), key) for key in KEYS if key in entry)
    return frozenset(times)


def windows(entry: Entry, clock: ModelClock, start: int, duration: int) -> list[tuple[int, int]]:
    """Return the first and last second of each time that a limit holds, in a period that begins at `start`.

    The period's first instant is given, so no limit is for that alone.
    """
    if "at" in entry and ("from" in entry or "to" in entry):
        raise entry.error("at", "a limit holds at a time, or from one to another; not both")
    if "at" not in entry and not ("from" in entry and "to" in entry):
        raise entry.error("from" if "from" in entry else "to", "give both from and to, like from 17:00 to 20:00")
    key, found = "at" if "at" in entry else "from", []
    with Faults.at(entry.place_of(key)):
        # One that began before the period may last into it.
        earliest = start - (7 if day_and_time(entry.text(key))[0] else 1) * DAY
        beginnings = clock.moments(entry.text(key), key, earliest, start + duration)
    for begins in beginnings:
        with Faults.at(entry.place_of("to")):
            ends = begins if key == "at" else clock.moment(entry.text("to"), "to", begins + 1)
        if ends < begins:
            raise entry.error("to", f"to {entry.text('to')} is before from {entry.text('from')}")
        if ends > start:
            found.append((max(begins - start, 0), min(ends - start, duration)))
    return found
