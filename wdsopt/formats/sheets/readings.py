"""The numbers in a logger's cells, without its gaps and error codes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.errors import MOST_FAULTS, Faults
from wdsopt.formats.sheets.cells import decimal_marks, number_text, read_number, split_cell
from wdsopt.formats.sheets.logger_files import Reading
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.model import Network
from wdsopt.network.names import Name
from wdsopt.network.numbers import parse_number
from wdsopt.network.units import conversion

_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")
_OVERFLOW = re.compile(r"e\+?3\d", re.IGNORECASE)  # like 3.4e+38, the largest that a logger's number can hold
_CODE = re.compile(r"-?9{2,}(\.9*|\.0*)?|-?(6999|7999|32767|32768|65535)|-1|0|-?\d(\.\d*)?e\+\d\d")
_FAR = 5  # times the spread of a logger's other readings


def is_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


def values_of(
    readings: Sequence[Reading], delimiter: str, missing: str, network: Network
) -> tuple[list[str | None], list[str]]:
    """Return each reading in the network's units, or None; and notes on those that were no readings."""
    numbers, factors = _numbers(readings, delimiter, network)
    named_codes = [parse_number(code, "missing") for code in missing.split(",") if code]
    numbers[np.isin(numbers, named_codes)] = np.nan
    loggers: dict[Name, list[int]] = {}
    for k, reading in enumerate(readings):
        loggers.setdefault(reading.logger, []).append(k)
    for logger, places in loggers.items():
        is_code = _codes(numbers[places], is_flow=KINDS[logger.kind].dimension == "flow")
        numbers[np.compress(is_code, places)] = np.nan

    lost, notes = np.isnan(numbers), []
    if codes := Counter(readings[k].text[:12] for k in np.flatnonzero(lost).tolist() if readings[k].text):
        counted = [f"{code} ({count:,})" for code, count in codes.most_common()]
        notes.append(f"left out as error codes: {listed(counted)}")
    if silent := [str(logger) for logger, places in loggers.items() if lost[places].all()]:
        notes.append(f"there is no reading of {listed(silent)}")
    rows = zip(lost.tolist(), numbers.tolist(), factors.tolist(), strict=True)
    return [None if gone else number_text(number, factor) for gone, number, factor in rows], notes


def sigma_of(reading: Reading, delimiter: str, network: Network) -> str:
    if not reading.sigma:
        return ""
    text, unit = split_cell(reading.sigma)
    with Faults.at(reading.place):
        sigma = read_number(text, decimal_marks([text]), delimiter, "sigma")
        return number_text(sigma, _factor(reading, unit, network))


def _numbers(readings: Sequence[Reading], delimiter: str, network: Network) -> tuple[Floats, Floats]:
    """Return each cell's number as it is written, or NaN, and the factor to the network's unit."""
    numeric = [k for k, each in enumerate(readings) if is_number(each.text) and not _OVERFLOW.search(each.text)]
    cells = {k: split_cell(readings[k].text) for k in numeric}
    marks, faults = decimal_marks(text for text, _ in cells.values()), Faults()
    numbers, factors = np.full(len(readings), np.nan), np.ones(len(readings))
    for k, (text, unit) in cells.items():
        with faults.catching(readings[k].place):
            numbers[k] = read_number(text, marks, delimiter, "a reading")
            factors[k] = _factor(readings[k], unit, network)
        if len(faults.found) > MOST_FAULTS:
            break
    faults.raise_any()
    return numbers, factors


def _factor(reading: Reading, unit: str, network: Network) -> float:
    kind = KINDS[reading.logger.kind]
    return conversion(unit or reading.unit, kind.unit(network), kind.dimension, network.units)


def _codes(numbers: Floats, is_flow: bool) -> Bools:
    """A number like -9999, or a pressure of exactly 0, is a code where it lies far from all the logger's others."""
    distinct = np.unique(numbers[np.isfinite(numbers)]).tolist()
    suspects = [each for each in distinct if _CODE.fullmatch(number_text(each))]
    if is_flow:  # which may well stop
        suspects = [each for each in suspects if each not in (0, -1)]
    usual = numbers[np.isfinite(numbers) & ~np.isin(numbers, suspects)]
    if not usual.size:
        return np.isin(numbers, [each for each in suspects if abs(each) > 900])
    low, high = usual.min(), usual.max()
    reach = max(_FAR * (high - low), 0.1 * abs(high))
    least = low - reach if is_flow or low <= 0 else max(low - reach, low / 2)
    return np.isin(numbers, [each for each in suspects if not least <= each <= high + reach])
