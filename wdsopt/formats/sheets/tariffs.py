"""Tariffs: the price of a kWh from each time of day on."""

from __future__ import annotations

import re

from wdsopt import ceilings
from wdsopt.errors import Fault, Faults, InputError
from wdsopt.formats.sheets.cells import number_text
from wdsopt.formats.sheets.headings import Column
from wdsopt.formats.sheets.table import Form, Record, Source, read_table
from wdsopt.network.numbers import parse_time
from wdsopt.network.units import DAY, clock
from wdsopt.problem.tariff import time_of_day

CHOICES = ("from", "to", "price", "sheet")
_COLUMNS = (
    Column(
        "from", ("from", "time", "start", "hour"), ("from", "time", "start", "hour", "hours", "period"), required=True
    ),
    Column("to", ("to", "until", "end", "end time", "time to")),
    Column(
        "price", ("price", "tariff", "rate", "cost"), ("price", "tariff", "rate", "cost"), numeric=True, required=True
    ),
)
_FORM = Form("a tariff", _COLUMNS, DAY // 60, ceilings.PRICE_LIST_BYTES)
_DATE = re.compile(r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[ T]+")
_RANGE = re.compile(r"\s*(?:[-\N{EN DASH}]|\bto\b)\s*")


def read_tariff_file(source: Source) -> tuple[dict[str, str], tuple[Fault, ...]]:
    """Return the prices by time of day, and what reading them warns of."""
    table, faults = read_table(source, _FORM), Faults()
    prices, ends = dict[int, str](), dict[int, tuple[int, Record]]()
    for record in table.records:
        with faults.catching(record.place):
            for key in (key for key in ("from", "price") if key not in record.texts):
                raise InputError(f"this row has no {'time' if key == 'from' else key}")
            begins, *until = _RANGE.split(_DATE.sub("", record.texts["from"]), maxsplit=1)
            if (time := time_of_day(begins)) in prices:
                raise InputError(f"there are two prices from {clock(time)}; a tariff is that of one day")
            unit = record.units["price"] or table.headings["price"].unit
            prices[time] = number_text(record.numbers["price"], 1e-3 if "mwh" in unit else 1)
            if end := record.texts.get("to", "".join(until)):
                ends[time] = parse_time(_DATE.sub("", end), "the end of a price") % DAY, record
    times = sorted(prices)
    for time, following in zip(times, [*times[1:], *times[:1]], strict=True) if not faults.found else ():
        if time in ends and (following - ends[time][0]) % DAY > 60:  # some tables end at 6:59
            gap = f"this price ends at {clock(ends[time][0])}, but the next begins at {clock(following)}"
            faults.add(gap, ends[time][1].place)
    faults.raise_any()
    return {clock(time): prices[time] for time in times}, table.warnings
