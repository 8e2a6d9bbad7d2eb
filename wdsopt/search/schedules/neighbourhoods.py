"""Which part of a schedule a round of the search frees."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.search.schedules.forecast import Forecast, violation_of
from wdsopt.search.schedules.stations import Station, counts_of, present_options

ALL_AT_ONCE, MOST_OPTIONS = 8, 40  # ways to run the free stations in one slot
_ANY = 0.02  # the weight of a station that shares no tank, or costs nothing
_LEAST_WINDOW, _MOST_WINDOW = 0.35, 0.75  # of the period


def _options(stations: Sequence[Station]) -> float:
    return float(np.prod([len(station.switches) + 1.0 for station in stations]))


def zones_of(stations: Sequence[Station]) -> list[list[Station]]:
    """Gather the stations that fill the same tank. A zone comes before those whose tanks it draws on."""
    if _options(stations) <= ALL_AT_ONCE:
        return [list(stations)]
    by_tank: dict[int, list[list[Station]]] = {}
    for station in stations:
        zones = by_tank.setdefault(int(station.fills.argmax()) if station.fills.size else 0, [[]])
        if zones[-1] and _options([*zones[-1], station]) > MOST_OPTIONS / 2:
            zones.append([])
        zones[-1].append(station)
    drawn = np.append(sum((-station.fills).clip(min=0) for station in stations), 0)
    return [zone for tank in sorted(by_tank, key=lambda tank: drawn[tank]) for zone in by_tank[tank]]


def tanks_of_others(freed: Sequence[Station], stations: Sequence[Station]) -> Bools:
    """Return the tanks that some other station fills far better than these do."""
    own, anyone = (np.max([station.fills for station in each], axis=0) for each in (freed, stations))
    return np.asarray(own.clip(min=0) < anyone / 3)


def zone_to_mend(forecast: Forecast, zones: Sequence[list[Station]], random: np.random.Generator) -> list[Station]:
    """Return a zone that breaks its rules, or else one that helps with a limit that is broken, or else none."""
    if unruly := [zone for zone in zones if not all(station.keeps_rules(forecast.on) for station in zone)]:
        return unruly[0]
    broken = violation_of(forecast.present.excess[0].T)
    if not broken.any():
        return []
    limit = random.choice(len(broken), p=broken / broken.sum())
    helps = np.array([max(station.helps[limit] for station in zone) for zone in zones]) ** 2
    helps += _ANY * (helps.max() or 1) / len(zones)
    return zones[random.choice(len(zones), p=helps / helps.sum())]


def some_stations(stations: Sequence[Station], most: float, random: np.random.Generator) -> list[Station]:
    """Return a few stations that move the same tanks, the dear ones more often, with at `most` so many options."""
    if _options(stations) <= ALL_AT_ONCE:
        return list(stations)
    freed, others, most = list[Station](), list(stations), min(MOST_OPTIONS ** random.uniform(0.3, 1), most)
    while others := [each for each in others if not freed or _options([*freed, each]) <= most]:
        shared = [max((_likeness(each.fills, other.fills) for other in freed), default=1) for each in others]
        weights = (np.array(shared) + _ANY) * [each.cost**0.5 + _ANY for each in others]
        freed.append(others.pop(random.choice(len(others), p=weights / weights.sum())))
    return freed


def _likeness(a: Floats, b: Floats) -> float:
    return float(np.abs(a * b).sum() / (np.sqrt((a * a).sum() * (b * b).sum()) or 1))


def allowed_counts(stations: Sequence[Station]) -> Bools:
    """Return, for each slot, the rows of counts that agree with what is held."""
    counts = counts_of(stations)
    allowed = np.ones((len(stations[0].rules.held), len(counts)), dtype=bool)
    for station, column in zip(stations, counts.T, strict=True):
        for slot, on in enumerate(station.rules.held):
            allowed[slot] &= on is None or column == on * len(station.switches)
    return allowed


def perhaps_in_a_window(on: Bools, stations: Sequence[Station], random: np.random.Generator) -> Bools:
    """The more options there are, the more often the present counts stay outside a window, which may wrap round."""
    counts, allowed = counts_of(stations), allowed_counts(stations)
    if random.random() >= np.log2(len(counts)) / np.log2(MOST_OPTIONS):
        return allowed
    first, share = random.integers(len(on)), random.uniform(_LEAST_WINDOW, _MOST_WINDOW)
    inside = (np.arange(len(on)) - first) % len(on) < share * len(on)
    present = np.arange(len(counts)) == present_options(on, stations, counts)[:, None]
    return np.asarray(allowed & (inside[:, None] | present))
