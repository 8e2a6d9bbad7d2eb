"""Tariffs: the price of a kWh from each time of day on, as suppliers and power markets list it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from wdsopt import ceilings
from wdsopt.errors import Fault, Faults, InputError
from wdsopt.formats.sheets.cells import number_text
from wdsopt.formats.sheets.grids import Grid, Line
from wdsopt.formats.sheets.headings import Column, Heading
from wdsopt.formats.sheets.table import UNIT_NAMES, Form, Record, Source, Table, read_grids, read_table
from wdsopt.formats.sheets.tariff_times import INTERVALS, STARTS, is_end, starts_of
from wdsopt.network.units import DAY, clock

CHOICES = ("from", "to", "price", "unit", "sheet")
_TIMES = ("time", "times", "timestamp", "datetime", "hour", "hours", "hr", "zeit", "uhrzeit", "stunde", "heure", "hora")
_PRICES = ("price", "tariff", "rate", "cost")
_MARKET_PRICES = ("lmp", "lbmp", "rrp", "spp", "mcp", "settlement point price")  # which are always of a MWh
_PARTS_OF_A_PRICE = ("congestion", "loss", "losses", "system energy", "standing", "type", "status", "name", "band")
_COLUMNS = (
    Column("unit", (*UNIT_NAMES, "price unit", "price units", "currency", "currency unit"), repeats=True),
    Column("price", _PRICES, (*_PRICES, "prices", "preis", "prix", "precio"), True, True, last_hints=("value", "spot")),
    Column("from", ("from", "time", "start", "hour"), required=True),
    Column("to", (), repeats=True),
    Column("interval", ("interval", "delivery interval", "opr interval", "quarter"), repeats=True),
)
_KWH_IN = {"k": 1.0, "m": 1e3, "g": 1e6, "kilo": 1.0, "mega": 1e3}
_ENERGY = r"(k|m|g|kilo|mega)[ -]?(?:w\.?\s?h(?:rs?)?|watt[ -]?hours?)(?![a-z])"
_HUNDREDTHS = r"(?<![a-z])(?:p|pence|c|ct|cts|cents?|ore|rp|rappen|gr)(?![a-z$])|\N{CENT SIGN}|[\xf6\xf8]re\b"
_PER = r"\s*(?:/|_|\bper\b|\bpro\b|\bje\b)[\s_]*"
_DEAR = 3  # for a kWh, in the large currencies; any price of a MWh, or in cents, is above it
_HOUR_HEADING = re.compile(r"(?:he|hb|h|hr|hour)?[ _]?\d\d?(?::\d\d)?(?:\s*-\s*\d\d?(?::\d\d)?)?", re.IGNORECASE)


class Tariff(NamedTuple):
    """`how` says in words whatever was not read simply as it stands."""

    prices: dict[str, str]
    how: list[str]
    warnings: tuple[Fault, ...]


class _Unit(NamedTuple):
    """What a text says of a price's unit: the kWh that it is for, and whether it is in cents or pence."""

    kwh: float | None = None
    in_cents: bool = False


def _rank(column: Column, heading: Heading) -> float | None:
    """Of the times, a start is better than an end, and local time better than UTC."""
    is_price = heading.has(*_PRICES, *_MARKET_PRICES) or _unit(heading.unit).kwh is not None
    if column.key == "price":
        if heading.has(*_PARTS_OF_A_PRICE) and not heading.has("system price"):
            return 3 if is_price and heading.has(*_PARTS_OF_A_PRICE[:4]) else None
        if heading.has("period", "time", "area", "zone") and not heading.unit:
            return None
        rank = 0.5 if heading.has(*_MARKET_PRICES) else column.rank(heading)
        return 1.5 if rank is None and re.search(_PER + _ENERGY, heading.unit) else rank
    if column.key not in ("from", "to") or (is_price and not heading.has("period", "time")):
        return column.rank(heading) if column.key not in ("from", "to") else None
    rank = _time_rank(column, heading)
    return None if rank is None else rank + 10 * heading.in_utc


def _time_rank(column: Column, heading: Heading) -> float | None:
    is_date = heading.has("date", "day", "dt") and not heading.has(*_TIMES)
    if heading.has("flag", "zone", "type"):
        return None
    if column.key == "to":
        return 1 if is_end(heading) and not is_date else None
    if is_end(heading):
        return 6 if is_date else 4
    if column.rank(heading) == 0:
        return 0
    if is_date:
        return 7
    return 1 if heading.has(*STARTS) else 2 if heading.has(*_TIMES) else 3 if heading.has(*INTERVALS) else None


def read_tariff_file(source: Source) -> Tariff:
    chosen = dict(source.chosen)
    told = _unit(chosen.get("unit", ""))
    if told != _Unit():
        del chosen["unit"]
    # With `to` alone, that column is all there is of the times.
    columns = [each for each in _COLUMNS if each.key != "from" or "from" in chosen or "to" not in chosen]
    form = Form("a tariff", columns, DAY // 60, ceilings.PRICE_LIST_BYTES, _rank)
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
    starts = starts_of(table)
    factors, how, doubts = _factors(table, told, source)
    prices = {
        time: number_text(r.numbers["price"], f)
        for time, r, f in zip(starts.times, table.records, factors, strict=True)
    }
    warnings = (*table.warnings, *starts.warnings, *(Fault(doubt, table.header) for doubt in doubts))
    return Tariff({clock(time): prices[time] for time in sorted(prices)}, [*filter(None, (how, starts.how))], warnings)


def _with_starts(table: Table, source: Source, form: Form, grids: list[Grid]) -> Table:
    """Return the table with its column of starts as well, if it has one."""
    try:
        whole = read_table(source, form, grids)
    except InputError:
        return table
    return whole if (_time_rank(_COLUMNS[2], whole.headings["from"]) or 0) <= 2 else table


def _with_one_clock(table: Table, chosen: Mapping[str, str]) -> Table:
    """An end is of no use beside another end, or in another zone than the start."""
    headings = dict(table.headings)
    if "from" in headings and "to" in headings and "to" not in chosen:
        if is_end(headings["from"]) or headings["from"].in_utc != headings["to"].in_utc:
            del headings["to"]
        elif _time_rank(_COLUMNS[2], headings["from"]) == 3 and not any(
            "-" in r.texts.get("from", "") for r in table.records
        ):
            del headings["from"]  # the name or number of a period, beside its end
    if "from" in chosen and not is_end(headings["from"]) and not _looks_numbered(table.records):
        headings["from"] = headings["from"]._replace(words=f"{headings['from'].words} start")
    records = [r._replace(texts={key: text for key, text in r.texts.items() if key in headings}) for r in table.records]
    return table._replace(headings=headings, records=records)


def _looks_numbered(records: Iterable[Record]) -> bool:
    return all(re.fullmatch(r"\D*\d{1,3}", record.texts.get("from", "")) for record in records)


def _turned(grid: Grid) -> Grid | None:
    """Return a table that has a column for each hour as one with a row for each."""
    for line, cells in grid.head:
        hours = [k for k, cell in enumerate(cells) if _HOUR_HEADING.fullmatch(cell)]
        if len(hours) >= 23 and len(set(map(cells.__getitem__, hours))) == len(hours):
            rows = [(number, row) for number, row in grid.head if number > line and len(row) > hours[-1]]
            if len(rows) > 1:
                message = "there are several rows of prices; a tariff is that of one day and one place, so keep one"
                raise InputError(Fault(message, grid.place(rows[1][0])))
            lines: list[Line] = [each for each in grid.head if each[0] < line]
            for number, row in rows:
                labels = [cell for each in (cells, row) for k, cell in enumerate(each) if k not in hours]
                lines += [(line - 1, [" ".join(labels) + " "]), (line, ["hour", "price"])]
                lines += [(number, [cells[k], row[k]]) for k in hours]
            return replace(grid, lines=lines.__iter__, count=lines.__len__)
    return None


def _unit(text: str, in_a_sentence: bool = False) -> _Unit:
    """In a sentence only a whole unit counts, like `EUR/MWh` or `in pence`: a title may speak of a volume in MWh."""
    text = text.lower()
    if not in_a_sentence:
        energy = re.search(rf"(?<![a-z]){_ENERGY}", text)
        return _Unit(_KWH_IN[energy[1]] if energy else None, re.search(_HUNDREDTHS, text) is not None)
    energies = {found[1] for found in re.finditer(_PER + _ENERGY, text)}
    if len({_KWH_IN[each] for each in energies}) > 1:
        return _Unit(0.0)
    in_cents = re.search(rf"(?:{_HUNDREDTHS}){_PER}{_ENERGY}|\bin (pence|cents)\b", text) is not None
    return _Unit(_KWH_IN[energies.pop()] if energies else None, in_cents)


def _factors(table: Table, told: _Unit, source: Source) -> tuple[list[float], str, list[str]]:
    """Return what turns each price into that of a kWh, that in words, and doubts.

    The unit may stand in the cell, a column of units or the heading, and failing those anywhere around the table.
    """
    heading, faults, doubts = table.headings["price"], Faults(), []
    around = {_unit(text, in_a_sentence=True) for text in table.remarks} - {_Unit()}
    around |= {_unit(text) for text in table.remarks if re.fullmatch(rf"(\W|units?|in|{_ENERGY})+", text.lower())}
    around = (around - {_Unit()}) or {_unit(source.path.stem.replace("-", "_"), in_a_sentence=True)}
    around_kwh = {each.kwh for each in around if each.kwh is not None}
    units = []
    for record in table.records:
        texts = (record.units["price"], record.texts.get("unit", ""), heading.text, heading.unit)
        stated = [told] if told.kwh else [told, *map(_unit, texts)]
        if len(kwh := {each.kwh for each in stated if each.kwh}) > 1:
            faults.add(f"the price {record.texts['price']} is given in two different units; keep one", record.place)
        elif not kwh and (len(around_kwh) > 1 or 0 in around_kwh):
            faults.add("the file speaks of prices per kWh and per MWh; add `unit kWh` or `unit MWh`", table.header)
        elif re.search(r"(/|per )\s*(kw|mw|kva|day|month|m3)\b", " ".join(texts).lower()) and not kwh:
            faults.add("this is no price of energy, per kWh or MWh; choose another like `price HEADING`", table.header)
        in_cents = any(each.in_cents for each in (*stated, *(() if kwh else around)))
        units.append(_Unit(next(iter(kwh or around_kwh), None), in_cents))
    faults.raise_any()

    if heading.has(*_MARKET_PRICES) and not any(each.kwh for each in units):
        units = [each._replace(kwh=1e3) for each in units]
        doubts.append(
            f"{heading.text} has no unit, and is taken per MWh, as in the markets; `unit kWh` would say otherwise"
        )
    factors = [(0.01 if each.in_cents else 1) / (each.kwh or 1) for each in units]
    prices = [abs(record.numbers["price"]) for record in table.records]
    if all(each == _Unit() for each in units) and median(prices) > _DEAR:
        doubts.append(
            f"prices like {median(prices):g} have no unit and are taken per kWh, but look like those of a MWh, or like "
            "cents; add `unit MWh` or `unit c/kWh`"
        )
    per = {1e3: "per MWh", 1e6: "per GWh"}.get(units[0].kwh or 1, "")
    how = " ".join(filter(None, ("in cents or pence" * units[0].in_cents, per)))
    return factors, how and f"the file has them {how}", doubts
