"""How a town stands at the last row of a logger file: its tanks' levels, and which links are running."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wdsopt.errors import Fault, Faults, InputError, Place
from wdsopt.formats.sheets.logger_files import read_logger_file
from wdsopt.formats.sheets.moments import ORDERS, SECONDS_IN, Calendar, has_year, times_of, unwrapped
from wdsopt.formats.sheets.naming import Namer, Tag
from wdsopt.formats.sheets.readings import values_of
from wdsopt.formats.sheets.table import Source
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.elements import LinkKind
from wdsopt.network.model import Network
from wdsopt.network.names import Name
from wdsopt.network.units import DAY, HOUR, clock
from wdsopt.problem.spec import named
from wdsopt.problem.tank_levels import level_within, tank_named

CHOICES = ("tags", "sheet", "dates", "missing", "good", "unit", "time_unit")
_OF_A_STATE = re.compile(r"(?<![a-z])(status|state|running|run|on[/_ -]?off)(?![a-z])", re.IGNORECASE)
_STATES = dict.fromkeys(("on", "open", "running", "run", "true", "yes"), "1")
_STATES |= dict.fromkeys(("off", "closed", "stopped", "stop", "false", "no"), "0")
_STALE = HOUR // 2  # a logger whose last reading is older than this has none of now
_STOPPED = 0.05  # of its largest flow: a meter shows a little even then


class LastReadings(NamedTuple):
    """`switches` has the seconds ago at which each link has changed, the latest first."""

    time: str  # of day, after the date if the file has that
    levels: dict[int, float]  # in feet, by node
    on: dict[int, bool]
    switches: dict[int, list[int]]
    seconds: int  # that the file goes back
    warnings: list[Fault]


class _NamerOfStates(Namer):
    """A link's state is read as a flow of 1 or 0."""

    def _tag(self, text: str) -> Tag | None:
        link = _OF_A_STATE.sub("", text).strip(" ()[]_-.:/")
        if text not in self.network.links.index and link != text and link in self.network.links.index:
            return Tag(link, "flow")
        return super()._tag(text)


def read_last_readings(source: Source, network: Network) -> LastReadings:
    file, chosen = read_logger_file(source, network, _NamerOfStates), source.chosen
    for series in file.series:
        series.texts[:] = [_STATES.get(text.lower(), text) for text in series.texts]
    order = named(chosen["dates"], ORDERS, "order of dates named") if "dates" in chosen else ""
    unit = named(chosen["time_unit"], SECONDS_IN, "unit of time named") if "time_unit" in chosen else ""
    by_the_clock = replace(network, times=replace(network.times, start_clock=0))
    times = times_of(list({each.column: None for each in file.series}), Calendar(by_the_clock, unit, order))
    values = values_of(file, chosen, network, find_codes=False).texts

    readings: dict[Name, list[tuple[int, float, Place]]] = {}
    for series in file.series:
        rows = [k for k, time in enumerate(series.times) if time]
        seconds = [times.seconds[series.column][series.times[k]] for k in rows]
        for k, time in zip(rows, seconds if times.zero else unwrapped(seconds), strict=True):
            if (text := values[series][k]) is not None:
                readings.setdefault(series.logger._replace(loading=None), []).append(
                    (time, float(text), series.place(k))
                )
    tanks = {network.nodes.ids[tank.node] for tank in network.tanks}
    links = {network.links.ids[k] for k in np.flatnonzero(network.links.kind >= LinkKind.PUMP)}
    links |= {network.links.ids[each.action.link] for each in network.controls}
    wanted = {"level": tanks, "head": tanks, "flow": links}
    readings = {
        name: sorted(own, key=lambda each: each[0])
        for name, own in readings.items()
        if name.id in wanted.get(name.kind, ())
    }
    if not readings:
        raise InputError(
            Fault("no reading has a time, and is of a tank's level or of a pump's state or flow", file.header)
        )

    now = max(own[-1][0] for own in readings.values())
    last = times.zero and times.zero.moment + timedelta(seconds=now)
    day = f"{last.date()} " if last and has_year(last) else ""
    found = LastReadings(
        f"{day}{clock(now % DAY // 60 * 60)}",
        {},
        {},
        {},
        now - min(own[0][0] for own in readings.values()),
        [*file.warnings, *times.warnings],
    )
    if stale := [name for name, own in readings.items() if now - own[-1][0] > _STALE]:
        found.warnings.append(Fault(f"there is no recent reading of {listed(list(map(str, stale)))}", file.header))
    for name in (name for name in readings if name not in stale):
        if name.kind == "flow":
            _add_state(found, network.links.index[name.id], readings[name], now)
            continue
        tank, (_, value, place) = tank_named(network, name.id), readings[name][-1]
        value -= (name.kind == "head") * network.nodes.elevation[tank.node] * network.units.length.factor
        with Faults.at(place):
            found.levels[tank.node] = level_within(network, tank, str(value))
    return found


def _add_state(found: LastReadings, link: int, readings: list[tuple[int, float, Place]], now: int) -> None:
    least = _STOPPED * max(abs(value) for _, value, _ in readings)
    states = [(time, abs(value) > least) for time, value, _ in readings]
    found.on[link] = states[-1][1]
    found.switches[link] = [now - time for (_, was), (time, on) in pairwise(states) if on != was][::-1]
