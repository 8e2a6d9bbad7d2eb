"""How many digits a number is written with, for the terminal and the report alike. JSON and CSV keep them all."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Sequence

from wdsopt.session.results import Cell, Marked, Table, Tone, number

_DECIMALS = {"m": 2, "ft": 2, "psi": 2, "m/s": 2, "ft/s": 2, "kPa": 1, "bar": 3}  # about what a gauge can tell
_SIGNIFICANT, _OF_A_TOTAL = 4, 5
_MOST_DECIMALS = 6  # beyond them, powers of ten are easier to read
_UNIT = re.compile(r"(?!length).* \((.+)\)")
_WHOLE_PART = re.compile(r"[-+]?[\d,]+(?=(\.\d+)?(e[-+]\d+)?%?$)")


def decimals_of(size: float, significant: int = _SIGNIFICANT) -> int:
    """Return the decimals that give a number of this size so many digits."""
    return max(significant - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0


def fixed(value: float | None, decimals: int, sign: bool = False) -> str:
    """What rounds to nothing has no sign."""
    if value is None or not abs(value) < 1e13:
        return number(value)
    if decimals > _MOST_DECIMALS:
        return f"{value:{'+' * sign}.2e}" if value else "0"
    value = round(value, decimals) + 0.0
    return f"{value:{'+' if sign and value > 0 else ''},.{decimals}f}"


def total(value: float, like: float | None = None, sign: bool = False) -> str:
    """Write a cost or an objective, with the decimals of a whole that it is `like`, or else its own."""
    size = abs(like) if like and math.isfinite(like) else abs(value)
    return fixed(value, 0 if size >= 1000 and like is None else decimals_of(size, _OF_A_TOTAL), sign)


def measure(value: float, unit: str, like: float | None = None, sign: bool = False) -> str:
    """Write a quantity. If its unit does not say how finely, the size that it is `like` does."""
    if unit in _DECIMALS:
        return fixed(value, _DECIMALS[unit], sign)
    decimals = min(decimals_of(max(abs(like or 0.0), abs(value))), _MOST_DECIMALS)
    return fixed(value, _needed([value], decimals), sign)


def margin(value: float, unit: str, like: float, tolerance: float, sign: bool = False) -> str:
    """Write a slack or a change in one. It reads as none only if it is within the tolerance."""
    text = measure(value, unit, like, sign)
    lost = abs(value) > tolerance and not text.strip("0.")
    return fixed(value, decimals_of(abs(value), 1), sign) if lost else text


def written(value: float | str | None, text: str, tone: Tone = "plain") -> Marked:
    return Marked(value, tone, text)


def scientific(value: float) -> Marked:
    """For a residual or an error, whose power of ten is what matters."""
    return written(value, f"{value:.2e}")


def _needed(values: Sequence[float], most: int) -> int:
    """Sizes and counts are exact with fewer decimals."""
    exact = (k for k in range(most) if all(abs(round(x, k) - x) <= 1e-9 * abs(x) for x in values))
    return next(exact, most)


def _column_decimals(heading: str, values: Sequence[float]) -> int:
    sizes = [abs(value) for value in values if 0 < abs(value) < math.inf]
    if not sizes:
        return 0
    if (unit := _UNIT.fullmatch(heading)) and unit[1] in _DECIMALS:
        return _DECIMALS[unit[1]] + (max(sizes) < 0.1)
    most = decimals_of(max(sizes))
    most += _needed(sizes, most + 2) == most + 1  # a size like 304.8 is not to be rounded
    usual = statistics.median(size for size in sizes if size > 1e-9 * max(sizes))
    return _needed(sizes, max(most, min(decimals_of(usual, 2), most + 2)))


def texts_of(table: Table) -> list[list[str]]:
    """Return the cells as text, column by column. Those of a column share their decimals, unless it is `varied`."""
    return [
        _column(heading, [row[k] for row in table.rows], heading in table.varied)
        for k, heading in enumerate(table.columns)
    ]


def _column(heading: str, cells: Sequence[Cell], varied: bool) -> list[str]:
    plain = [(cell.value if cell.text is None else cell.text) if isinstance(cell, Marked) else cell for cell in cells]
    decimals = _column_decimals(heading, [cell for cell in plain if cell is not None and not isinstance(cell, str)])
    return [
        cell if isinstance(cell, str) else number(cell, _OF_A_TOTAL) if varied else fixed(cell, decimals)
        for cell in plain
    ]


def on_their_points(texts: Sequence[str]) -> list[str]:
    """Pad numbers on the right, so that their decimal points are in line when they are set flush right."""
    tails = [len(text) - found.end() if (found := _WHOLE_PART.match(text)) else None for text in texts]
    longest = max(filter(None, tails), default=0)
    return [text if tail is None else text + " " * (longest - tail) for text, tail in zip(texts, tails, strict=True)]
