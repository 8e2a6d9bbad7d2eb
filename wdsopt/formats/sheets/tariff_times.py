"""When each price of a tariff begins, from times of day, ranges, timestamps, or the numbers of a day's intervals."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from wdsopt.errors import Fault, Faults, InputError
from wdsopt.formats.sheets.headings import Heading
from wdsopt.formats.sheets.stamps import SHORT_DATE, SPREADSHEET_DAYS, Stamp, date_of, split_stamp
from wdsopt.formats.sheets.table import Record, SheetTable
from wdsopt.network.numbers import parse_time
from wdsopt.network.units import DAY, HOUR, clock
from wdsopt.problem.tariff import Tariff, usual_step

STARTS = ("from", "start", "starts", "starting", "begin", "begins", "beginning", "hb", "von", "intervalstarttime")
ENDS = ("to", "until", "end", "ends", "ending", "ended", "he", "bis", "intervalendtime", "settlementdate")
INTERVALS = ("period", "interval", "slot", "sp", "ptu", "isp", "mtu", "quarter", "block")
NUMBERED = re.compile(r"(?P<word>he|hb|h|hr|hour|hour ending|sp|period|interval|q)?[ _]?(?P<n>\d{1,3})", re.IGNORECASE)
_COUNTS = (24, 48, 96, 288)  # of a day's intervals, in the markets
_CLOCK_CHANGES = (23, 25, 46, 50, 92, 100)
_HYPHENED = re.compile(
    r"((?:\S+ )?\d\d?(?::\d\d){0,2} ?(?:[ap]m)?|\d\d?[.h]\d\d|\d{4})-(\d\d?(?:[:.h]?\d\d){0,2} ?(?:[ap]m|h)?)",
    re.IGNORECASE,
)
_DASH = r"\s*(?:[\N{EN DASH}\N{EM DASH}]|\bto\b)\s*|\s+-\s+"
_MINUTE = 60
_ONE_PLACE = "a tariff is that of one place; prices of several days need their dates, or their days of the week"


class Interval(NamedTuple):
    """Seconds since midnight. Either may be unknown."""

    start: int | None
    end: int | None
    date: str = ""
    offset: int | None = None
    days_back: int = 0  # 1 if its date is that of its end, at midnight


class Starts(NamedTuple):
    """`how` says in words how the times were read, if they are not simply those at which the prices begin."""

    labels: list[str]
    how: str
    warnings: list[Fault]


def is_end(heading: Heading) -> bool:
    words = re.findall("[a-z]+", f"{heading.words} {heading.unit}")
    return any(word in ENDS for word in words) and not any(word in STARTS for word in words)


def starts_of(table: SheetTable) -> Starts:
    """Return when the price of each record begins: a time of day, after its date if there are several days."""
    records, key = table.records, "from" if "from" in table.headings else "to"
    heading, faults, warnings = table.headings[key], Faults(), []
    for record in (record for record in records if key not in record.texts):
        faults.add("this row has no time", record.place)
    faults.raise_any()
    says_start = heading.has(*STARTS) or "to" in table.headings.keys() - {key}
    titled = any(re.search(r"\b(hour|interval|period)s?[ -]end", text.lower()) for text in table.remarks)
    ending = key == "to" or is_end(heading) or (titled and not says_start)

    intervals, how = _numbered(table, key, ending, says_start), "the rows are the day's intervals, by number"
    if intervals is None:
        intervals, how = [], ""
        # What follows the hyphen of `2026-05-31 07:00-05:00` is an offset if the other rows have it too.
        tails = {record.texts[key].rpartition("-")[2] for record in records}
        may_be_ranges = len(tails) > 2 or len(tails) == len(records)
        for record in records:
            with faults.catching(record.place):
                end = record.texts.get("to", "") if key == "from" else ""
                intervals.append(_interval(record.texts[key], end, may_be_ranges or " " not in record.texts[key]))
        faults.raise_any()
        is_single = all(each.end is None for each in intervals)
        if is_single and not ending and not says_start and _runs_to_midnight(intervals):
            ending = intervals[-1].start == DAY or intervals[-1].date != intervals[0].date
            taken, other = ("ends", "from") if ending else ("beginnings", "to")
            message = f"the times run to midnight, and are taken as the {taken} of their intervals"
            warnings.append(Fault(f'{message}; {other} "{heading.text}" would say otherwise', table.header))
        if is_single and ending:
            intervals, how = _from_ends(intervals), "each time is the end of its price"
    if heading.in_utc or all(each.offset == 0 for each in intervals):
        warnings.append(Fault("the times are in UTC, and are taken as those of the model's clock", table.header))
    intervals = [
        each._replace(date=each.date or r.texts.get("day", "")) for each, r in zip(intervals, records, strict=True)
    ]
    if len({each.start for each in intervals}) < len(intervals) and len({each.date for each in intervals}) > 1:
        return Starts(_dated(intervals, records), how, warnings)
    times = _checked(intervals, records)
    return Starts(list(map(clock, times)), how, warnings + _missing_rows(times, intervals, table))


def _numbered(table: SheetTable, key: str, ending: bool, says_start: bool) -> list[Interval] | None:
    """Return the intervals if the rows are numbered from 1, as hours 1 to 24 or half hours 1 to 48 are."""
    records, heading = table.records, table.headings[key]
    found = [match for record in records if (match := NUMBERED.fullmatch(record.texts[key]))]
    if len(found) < len(records) or (says_start and not ending):
        return None
    numbers, word = [int(each["n"]) for each in found], (found[0]["word"] or "").lower()
    ending, used, last = ending or word in ("he", "hour ending"), set(numbers), max(numbers)
    counts_intervals = heading.has(*INTERVALS) or word in ("sp", "period", "interval", "q")
    if 0 in used and last + 1 in _COUNTS[1:]:
        numbers, last = [number + 1 for number in numbers], last + 1
    elif 0 in used or word == "hb":  # hours of the clock
        return None if ending else _parts_of_hours(records, [number * HOUR for number in numbers])
    elif used == set(range(1, last + 1)) and last in _CLOCK_CHANGES:
        message = f"a day of {last} intervals lacks some, or is one on which the clocks change; use an ordinary day"
        raise InputError(Fault(message, table.header))
    elif (len(used) < 12 or last < 24) and last <= 24 and not (counts_intervals and len(used) == last):
        return None  # the few hours at which a supplier's price changes
    if last not in _COUNTS:
        message = f"intervals numbered up to {last} do not make a day of 24, 48, 96 or 288; give their times, like 7:00"
        raise InputError(Fault(message, table.header))
    length = DAY // last
    starts = [(number - 1) * length for number in numbers]
    parts = _parts_of_hours(records, starts) if length == HOUR else None
    return parts or [Interval(each, each + length) for each in starts]


def _parts_of_hours(records: Sequence[Record], hours: list[int]) -> list[Interval] | None:
    """Some markets number the hour in one column, and its quarters in another."""
    texts = [record.texts.get("interval", "") for record in records]
    if not all(text.isdecimal() for text in texts) or (parts := max(map(int, texts))) not in (2, 4, 12):
        return None
    length = HOUR // parts
    starts = [hour + (int(text) - 1) * length for hour, text in zip(hours, texts, strict=True)]
    return [Interval(each, each + length) for each in starts]


def _interval(text: str, end: str, may_be_a_range: bool) -> Interval:
    """A hyphen parts a range, unless it is inside a date or before an offset."""
    parts = re.split(_DASH, re.sub(r"\s*\([^()]*\)$", "", text), maxsplit=1)
    if len(parts) == 2 and ":" in parts[1] and not re.search(r"\d[:h]\d|[ap]m$|^\d\d?$", parts[0], re.IGNORECASE):
        parts = [" ".join(parts)]  # a date, a dash and a time
    if may_be_a_range and (found := _HYPHENED.fullmatch(text)):
        parts = [found[1], found[2]]
    if len(parts) == 2 and all(re.fullmatch(r"\d\d?\.[0-5]\d", part) for part in parts):
        parts = [part.replace(".", ":") for part in parts]  # 07.30-23.00
    first, end = _stamp(parts[0]), end or "".join(parts[1:])
    return Interval(
        round(first.seconds or 0), round(_stamp(end).seconds or 0) if end else None, first.date, first.offset
    )


def _stamp(text: str) -> Stamp:
    text = text.strip().removesuffix(" Uhr")
    if re.fullmatch(r"([01]?\d|2[0-4])[0-5]\d", text):
        return Stamp("", int(text[:-2]) * HOUR + int(text[-2:]) * _MINUTE)
    if found := NUMBERED.fullmatch(text.removesuffix("h")):
        return Stamp("", int(found["n"]) * HOUR)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text) and SPREADSHEET_DAYS[0] < (day := float(text.replace(",", "."))):
        return Stamp(text[:5], round(day % 1 * DAY))
    if text.lower() in ("midnight", "noon"):
        return Stamp("", 12 * HOUR * (text.lower() == "noon"))
    if re.fullmatch(r"[\d:]+(\.\d+)? ?([a-z.]+)?", text.lower()) and not re.match(r"\d{8}|\d\d?h\d|.*z$", text.lower()):
        return Stamp("", parse_time(text.removesuffix("h"), "the time of a price"))
    try:
        stamp = split_stamp(text)
        if not SHORT_DATE.fullmatch(stamp.date) and (stamp.date or stamp.seconds is None):
            date_of(stamp.date, True)
    except (ValueError, OverflowError):
        raise InputError(f"write the time {text[:40]} like 7:30, 07:30-23:00 or 2026-05-31 07:30") from None
    return stamp


def _runs_to_midnight(intervals: Sequence[Interval]) -> bool:
    """Whether the times are evenly spaced from one step after midnight to the next midnight, as ends would be."""
    times = [each.start or DAY for each in intervals]
    return len(times) > 3 and times == [DAY // len(times) * (k + 1) for k in range(len(times))]


def _from_ends(intervals: Sequence[Interval]) -> list[Interval]:
    """Each price begins where the one before it ends. In a market's list, all are of one length."""
    ends = [_whole(each.start or 0) or DAY for each in intervals]
    ordered = sorted(set(ends))
    before = dict(zip(ordered, [ordered[-1] % DAY, *ordered[:-1]], strict=True))
    step = usual_step(ordered)
    return [
        each._replace(start=(end - step) % DAY if step else before[end], end=end, days_back=int(not each.start))
        for each, end in zip(intervals, ends, strict=True)
    ]


def _whole(end: int) -> int:
    """Some tables end an interval at 6:59 or 6:59:59."""
    return end + -end % (5 * _MINUTE) if -end % (5 * _MINUTE) <= _MINUTE else end


def _checked(intervals: Sequence[Interval], records: Sequence[Record]) -> list[int]:
    """Refuse what is not one day without gaps."""
    faults, by_start = Faults(), dict[int, tuple[Interval, Record]]()
    for interval, record in zip(intervals, records, strict=True):
        start = interval.start or 0
        if start >= DAY or start % _MINUTE or (interval.end or 0) > DAY:
            text = record.texts.get("from") or record.texts["to"]
            faults.add(f"a price has the time of day at which it begins, from 0:00 to 23:59; not {text}", record.place)
        elif by_start.setdefault(start, (interval, record))[1] is not record:
            faults.add(f"there are two prices from {clock(start)}; {_ONE_PLACE}", record.place)
            break
    faults.raise_any()
    times = sorted(by_start)
    for time, following in zip(times, [*times[1:], *times[:1]], strict=True):
        interval, record = by_start[time]
        if interval.end is not None and (following - interval.end) % DAY > _MINUTE:
            faults.add(
                f"this price ends at {clock(interval.end % DAY)}, but the next begins at {clock(following)}",
                record.place,
            )
    faults.raise_any()
    return list(by_start)


def _dates(intervals: Sequence[Interval], records: Sequence[Record]) -> list[date]:
    """Of the two orders of day and month, that is meant which gives the fewer days."""
    found, fault = list[list[date]](), None
    for day_first in (True, False):
        dates = []
        for interval, record in zip(intervals, records, strict=True):
            try:
                dates.append(date_of(split_stamp(interval.date).date, day_first))
            except (ValueError, OverflowError):
                fault = Fault(f"write the date of this price like 2026-05-31, not '{interval.date[:40]}'", record.place)
                break
        found += [dates] * (len(dates) == len(records))
    if fault and not found:
        raise InputError(fault)
    return min(found, key=lambda dates: max(dates) - min(dates))


def _dated(intervals: Sequence[Interval], records: Sequence[Record]) -> list[str]:
    """Refuse gaps. All times are taken in the zone of the first, so that summer time makes none."""
    dates, zone = _dates(intervals, records), intervals[0].offset or 0
    first = min(dates) - timedelta(days=1)
    times = [
        ((day - first).days - each.days_back) * DAY
        + (each.start or 0)
        + (zone - each.offset if each.offset is not None else 0)
        for day, each in zip(dates, intervals, strict=True)
    ]
    label, order = Tariff({}, first_date=first).label, sorted(range(len(times)), key=times.__getitem__)
    step = usual_step(sorted(set(times)))
    for one, other in pairwise(order):
        start, end = intervals[one].start or 0, intervals[one].end
        length = step if end is None else (_whole(end) - start - 1) % DAY + 1
        if times[one] == times[other]:
            raise InputError(
                Fault(
                    f"there are two prices from {label(times[one])}; a tariff is that of one place",
                    records[other].place,
                )
            )
        if length and times[one] + length < times[other]:
            message = f"there is a gap in the prices, from {label(times[one] + length)} to {label(times[other])}"
            raise InputError(Fault(message, records[other].place))
    return list(map(label, times))


def _missing_rows(times: list[int], intervals: Sequence[Interval], table: SheetTable) -> list[Fault]:
    ordered = sorted(times)
    if not (step := usual_step(ordered)) or all(each.end is not None for each in intervals):
        return []
    gaps = [first for first, second in pairwise([*ordered, ordered[0] + DAY]) if second - first > step]
    return [
        Fault(f"there is no row for {clock((each + step) % DAY)}, so the price before holds on", table.header)
        for each in gaps[:1]
    ]
