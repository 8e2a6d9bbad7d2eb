"""Tariffs: the price of a kWh from each time of day on, as suppliers and power markets list it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from statistics import median
from typing import NamedTuple

from wdsopt import ceilings
from wdsopt.errors import Fault, Faults, InputError
from wdsopt.formats.sheets.cells import number_text
from wdsopt.formats.sheets.grids import Grid, Line
from wdsopt.formats.sheets.headings import CURRENCY, Column, Heading
from wdsopt.formats.sheets.table import UNIT_NAMES, Form, Record, SheetTable, Source, read_grids, read_table
from wdsopt.formats.sheets.tariff_times import INTERVALS, NUMBERED, STARTS, Starts, is_end, starts_of
from wdsopt.network.numbers import parse_time
from wdsopt.problem.clock import WEEKDAYS, day_and_time
from wdsopt.problem.tariff import weekdays_in

CHOICES = ("from", "to", "day", "price", "unit", "sheet")
_TIMES = ("time", "times", "timestamp", "datetime", "hour", "hours", "hr", "zeit", "uhrzeit", "stunde", "heure", "hora")
_PRICES = ("price", "tariff", "rate", "cost")
_MARKET_PRICES = ("lmp", "lbmp", "rrp", "spp", "mcp", "settlement point price")  # which are always of a MWh
_PARTS_OF_A_PRICE = ("congestion", "loss", "losses", "system energy", "standing")
_ABOUT_A_PRICE = ("type", "status", "name", "band", "period", "time", "times", "hours", "area", "zone")
_PRICE_HINTS = (*_PRICES, "prices", "preis", "prix", "precio")
_PRICE = Column("price", _PRICES, _PRICE_HINTS, numeric=True, required=True, last_hints=("value", "spot"))
_FROM = Column("from", ("from", "time", "start", "hour"), required=True)
_COLUMNS = (
    Column("unit", (*UNIT_NAMES, "price unit", "price units"), repeats=True),
    Column("currency", ("currency", "currency unit"), repeats=True),
    _PRICE,
    _FROM,
    Column("to", (), repeats=True),
    Column("interval", ("interval", "delivery interval", "opr interval", "quarter"), repeats=True),
    Column(
        "day",
        ("day", "days", "weekday", "day of week", "day type"),
        ("date", "datum", "day", "days", "dt"),
        repeats=True,
    ),
)
_KWH_IN = {"k": 1.0, "m": 1e3, "kilo": 1.0, "mega": 1e3}
_ENERGY = r"(k|m|kilo|mega)[ -]?(?:w\.?\s?h(?:rs?)?|watt[ -]?hours?)(?![a-z])"
_PER = r"\s*(?:/|_|\bper\b|\bpro\b|\bje\b)[\s_]*"
# A letter by itself stands for pence or cents only as a unit, and not in `Tariff C`.
_HUNDREDTHS = rf"(?<![a-z])(?:pence|cts?|cents?|[o\xf6\xf8]re|rappen|[pc](?={_PER}{_ENERGY}))(?![a-z])|^[pc]$|\xa2"
_BLOCKS = r"base|peak|off.?peak|min|max|average"  # whose prices a market lists below those of the hours
_SEVERAL = 0.0  # stands for the kWh of a text that names several units
_DEAR = 3  # for a kWh, in the large currencies; any price of a MWh, or in cents, is above it
_HOUR_HEADING = re.compile(r"(?:he|hb|h|hr|hour)?[ _]?\d\d?(?::\d\d)?(?:\s*-\s*\d\d?(?::\d\d)?)?", re.IGNORECASE)


class TariffRead(NamedTuple):
    """`how` says in words whatever was not read simply as it stands."""

    prices: dict[str, str]
    how: list[str]
    warnings: tuple[Fault, ...]


class _Time(IntEnum):
    """The kinds of column that can say when a price begins, the best first."""

    PLAIN = 0
    START = 1
    TIME = 2
    INTERVAL = 3
    END = 4
    DATE = 5
    END_DATE = 6


class _Unit(NamedTuple):
    """What a text says of a price's unit: the kWh that it is for, and whether it is in cents or pence."""

    kwh: float | None = None
    in_cents: bool = False


def _rank(column: Column, heading: Heading) -> float | None:
    if column.key == "price":
        return _price_rank(column, heading)
    if column.key not in ("from", "to"):
        return column.rank(heading)
    if _price_rank(_PRICE, heading) is not None or heading.has("flag", "zone", "type"):
        return None
    rank = _start_rank(heading) if column.key == "from" else 0 if _start_rank(heading) == _Time.END else None
    return None if rank is None else rank + len(_Time) * heading.in_utc  # any local time is better


def _price_rank(column: Column, heading: Heading) -> float | None:
    """A market's price is better than another, and a part of one is the worst."""
    if heading.words.endswith(_ABOUT_A_PRICE):
        return None
    rank = 0.5 if heading.has(*_MARKET_PRICES) else column.rank(heading)
    if rank is None and re.search(_PER + _ENERGY, heading.unit):
        rank = 1.5
    return 3 if rank and heading.has(*_PARTS_OF_A_PRICE) else rank


def _start_rank(heading: Heading) -> _Time | None:
    if heading.has("date", "day", "dt") and not heading.has(*_TIMES):
        return _Time.END_DATE if is_end(heading) else _Time.DATE
    if is_end(heading):
        return _Time.END
    if _FROM.rank(heading) == 0:
        return _Time.PLAIN
    kinds = ((STARTS, _Time.START), (_TIMES, _Time.TIME), (INTERVALS, _Time.INTERVAL))
    return next((kind for words, kind in kinds if heading.has(*words)), None)


def read_tariff_file(source: Source) -> TariffRead:
    chosen = dict(source.chosen)
    told = _unit(chosen.get("unit", ""))
    if told != _Unit():
        del chosen["unit"]
    # With `to` alone, that column is all there is of the times.
    columns = [each for each in _COLUMNS if each.key != "from" or "from" in chosen or "to" not in chosen]
    form = Form("a tariff", columns, ceilings.PRICES, ceilings.PRICE_LIST_BYTES, _rank, index="time")
    grids = read_grids(source, form.most_bytes)
    turned = [each for each in map(_turned, grids) if each]
    table = read_table(replace(source, chosen=chosen), form, turned or grids)
    if "to" in chosen and "from" not in chosen:
        table = _with_starts(table, replace(source, chosen=chosen), replace(form, columns=_COLUMNS), grids)
    table = _with_one_clock(table, chosen)
    faults = Faults()
    for record in (record for record in table.records if "price" not in record.numbers):
        faults.add("this row has no price", record.place)
    faults.raise_any()
    table, starts = _by_days(table)
    factors, how, doubts = _factors(table, told, source)
    prices = {
        label: number_text(record.numbers["price"], factor)
        for label, record, factor in zip(starts.labels, table.records, factors, strict=True)
    }
    warnings = (*table.warnings, *starts.warnings, *(Fault(doubt, table.header) for doubt in doubts))
    days = list(dict.fromkeys(label.rpartition(" ")[0] for label in prices))
    place = {day: k for k, day in enumerate(sorted(days) if days[0][:1].isdigit() else days)}
    in_order = sorted(prices, key=lambda label: (place[label.rpartition(" ")[0]], parse_time(label.rpartition(" ")[2])))
    return TariffRead({label: prices[label] for label in in_order}, [*filter(None, (how, starts.how))], warnings)


def _by_days(table: SheetTable) -> tuple[SheetTable, Starts]:
    """Where the rows name different days of the week, those of each are read as a day's tariff."""
    by_days: dict[str, list[Record]] = {}
    for record in table.records:
        days, time = day_and_time(record.texts.get("from", ""))
        texts = record.texts | {"from": time, "day": days} if time and weekdays_in(days) else record.texts
        by_days.setdefault(texts.get("day", "").lower(), []).append(record._replace(texts=texts))
    if len(by_days) < 2 or not any(map(weekdays_in, by_days)):
        return table, starts_of(table)
    labels, found = list[str](), list[Starts]()
    for days, records in by_days.items():
        if not (numbers := weekdays_in(days)):
            raise InputError(
                Fault(f"write the days of this price like mon-fri or weekend, not '{days[:40]}'", records[0].place)
            )
        found.append(starts_of(table._replace(records=records)))
        words = days if day_and_time(days)[0] else ",".join(WEEKDAYS[number][:3] for number in numbers)
        labels += [f"{words} {label}" for label in found[-1].labels]
    warnings = list(dict.fromkeys(warning for each in found for warning in each.warnings))
    return table._replace(records=[record for records in by_days.values() for record in records]), Starts(
        labels, found[0].how, warnings
    )


def _with_starts(table: SheetTable, source: Source, form: Form, grids: list[Grid]) -> SheetTable:
    """Return the table with its column of starts as well, if it has one."""
    try:
        whole = read_table(source, form, grids)
    except InputError:
        return table
    return whole if _start_rank(whole.headings["from"]) in (_Time.PLAIN, _Time.START, _Time.TIME) else table


def _with_one_clock(table: SheetTable, chosen: Mapping[str, str]) -> SheetTable:
    """Drop a column of times that is of no use beside the other."""
    headings, starts = dict(table.headings), [record.texts.get("from", "") for record in table.records]
    are_numbers = all(map(NUMBERED.fullmatch, starts))
    if "from" in headings and "to" in headings and "to" not in chosen:
        are_names = not any(re.search(r"\d|noon|midnight", text.lower()) for text in starts)  # like Peak
        are_counts = are_numbers and (_start_rank(headings["from"]) == _Time.INTERVAL or "24" in starts)
        if is_end(headings["from"]) or headings["from"].in_utc != headings["to"].in_utc:
            del headings["to"]
        elif are_names or are_counts:
            del headings["from"]
    if "from" in chosen and "from" in headings and not is_end(headings["from"]) and not are_numbers:
        headings["from"] = headings["from"]._replace(words=f"{headings['from'].words} start")
    records = [r._replace(texts={key: text for key, text in r.texts.items() if key in headings}) for r in table.records]
    while len(records) > 24 and re.match(_BLOCKS, records[-1].texts.get("from", "").lower()):
        records.pop()
    return table._replace(headings=headings, records=records)


def _turned(grid: Grid) -> Grid | None:
    """Return a table that has a column for each hour as one with a row for each."""
    for line, cells in grid.head:
        hours = [k for k, cell in enumerate(cells) if _HOUR_HEADING.fullmatch(cell)]
        if len(hours) >= 23 and len(set(map(cells.__getitem__, hours))) == len(hours):
            rows = [(number, row) for number, row in grid.below(line) if len(row) > hours[-1]]
            days = [row[0] if len(rows) > 1 and hours[0] else "" for _, row in rows]
            if len(rows) > 1 and not all(re.search(r"\d[-/.]\d+[-/.]\d", day) or weekdays_in(day) for day in days):
                message = (
                    "there are several rows of prices; a tariff is that of one place, so keep one, or one for each day"
                )
                raise InputError(Fault(message, grid.place(rows[1][0])))
            lines: list[Line] = [each for each in grid.head if each[0] < line]
            for _, row in rows[:1]:
                labels = [cell for each in (cells, row) for k, cell in enumerate(each) if k not in hours]
                lines += [(line - 1, [" ".join(labels) + " "]), (line, ["hour", "price", "day"])]
            lines += [
                (number, [cells[k], row[k], day]) for (number, row), day in zip(rows, days, strict=True) for k in hours
            ]
            return replace(grid, lines=lines.__iter__, count=lines.__len__)
    return None


def _unit(text: str, in_a_sentence: bool = False) -> _Unit:
    """In a sentence only a whole unit counts, like `EUR/MWh` or `in pence`: a title may speak of a volume in MWh."""
    text = text.lower()
    if not in_a_sentence:
        energy = re.search(_ENERGY, text)
        return _Unit(_KWH_IN[energy[1]] if energy else None, re.search(_HUNDREDTHS, text) is not None)
    energies = {found[1] for found in re.finditer(_PER + _ENERGY, text)}
    if len({_KWH_IN[each] for each in energies}) > 1:
        return _Unit(_SEVERAL)
    in_cents = re.search(rf"(?:{_HUNDREDTHS}){_PER}{_ENERGY}|\bin (pence|cents)\b", text) is not None
    return _Unit(_KWH_IN[energies.pop()] if energies else None, in_cents)


def _around(table: SheetTable, source: Source) -> set[_Unit]:
    """Return the units that are named around the table, or failing that in the file's name."""
    found = {_unit(text, in_a_sentence=True) for text in table.remarks}
    found |= {_unit(text) for text in table.remarks if re.fullmatch(rf"(\W|units?|in|{_ENERGY})+", text.lower())}
    return found - {_Unit()} or {_unit(source.path.stem.replace("-", "_"), in_a_sentence=True)}


def _unit_texts(record: Record, heading: Heading) -> list[str]:
    beside = [record.texts.get(key, "") for key in ("unit", "currency")]
    return [record.units["price"], *beside, heading.text, heading.unit]


def _unit_of(record: Record, heading: Heading, told: _Unit, around: set[_Unit]) -> _Unit:
    """The unit may stand in the cell, a column of units or the heading, and failing those anywhere around the table."""
    texts = _unit_texts(record, heading)
    stated = [told] if told.kwh else [told, *map(_unit, texts)]
    if len(kwh := {each.kwh for each in stated} - {None}) > 1:
        raise InputError(f"the price {record.texts['price']} is given in two different units; keep one")
    if not kwh:
        if re.search(r"(/|per )\s*(kw|mw|kva|day|month|m3)\b", " ".join(texts).lower()):
            raise InputError("this is no price of energy, per kWh or MWh; choose another like `price HEADING`")
        stated += around
        if len(kwh := {each.kwh for each in around} - {None}) > 1 or _SEVERAL in kwh:
            raise InputError("the file speaks of prices per kWh and per MWh; add `unit kWh` or `unit MWh`")
    return _Unit(next(iter(kwh), None), any(each.in_cents for each in stated))


def _factors(table: SheetTable, told: _Unit, source: Source) -> tuple[list[float], str, list[str]]:
    """Return what turns each price into that of a kWh, that in words, and doubts."""
    heading, around, units, doubts = table.headings["price"], _around(table, source), [], []
    for record in table.records:
        with Faults.at(record.place):
            units.append(_unit_of(record, heading, told, around))
    if heading.has(*_MARKET_PRICES) and not any(each.kwh for each in units):
        units = [each._replace(kwh=_KWH_IN["m"]) for each in units]
        doubts.append(f"{heading.text} is taken per MWh, as in the markets; `unit kWh` would say otherwise")
    factors = [(0.01 if each.in_cents else 1) / (each.kwh or 1) for each in units]
    usual = median(abs(record.numbers["price"]) for record in table.records)
    texts = " ".join([*_unit_texts(table.records[0], heading), *table.remarks]).lower()
    is_clear = told != _Unit() or (units[0].kwh and re.search(CURRENCY, texts))  # as 25 yen for a kWh is
    if set(factors) == {1} and usual > _DEAR and not is_clear:
        doubts.append(
            f"prices like {usual:g} are taken for a kWh as they stand, but look like those of a MWh, or like cents; "
            "add `unit MWh`, `unit c/kWh` or `unit kWh`"
        )
    how = ["in cents or pence"] * units[0].in_cents + ["per MWh"] * (units[0].kwh == _KWH_IN["m"])
    return factors, f"the file has them {' '.join(how)}" if how else "", doubts
