"""What the words of a logger's tag say: the quantity and the unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from wdsopt.errors import InputError
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.network.model import Network
from wdsopt.network.units import conversion, is_unit

MEASURED = ("pressure", "head", "level", "flow", "demand", "supply", "velocity", "headloss")
_SPELT_ALSO = {
    "pressure": ("pressures", "pressurehead", "press", "pres", "prs"),
    "head": ("heads", "hgl", "grade", "piezometric", "totalhead", "waterelevation"),
    "level": ("levels", "lvl", "lev", "depth"),
    "flow": ("flows", "flowrate", "flowrates", "flw"),
    "demand": ("demands", "consumption"),
    "velocity": ("velocities", "vel"),
}
QUANTITIES = {word: kind for kind in MEASURED for word in (kind, *_SPELT_ALSO.get(kind, ()))}
# The letters of instruments, as ISA 5.1 has them: PT is a pressure transmitter.
_LETTERS = {
    letter + rest: kind
    for letter, kind in (("p", "pressure"), ("l", "level"), ("f", "flow"))
    for rest in ("", "t", "i", "it")
} | {"q": "flow", "h": "head"}
_PLAIN_WORDS = {
    *("pv", "cv", "val", "value", "values", "reading", "readings", "measured", "measurement", "measurements"),
    *("observed", "logged", "logger", "loggers", "sensor", "gauge", "data", "results", "avg", "average", "mean", "smp"),
    *("node", "nodes", "link", "links", "junction", "junctions", "tank", "tanks", "pipe", "pump", "valve"),
    *("water", "hydraulic", "line", "rate", "in", "at", "of", "all", "are", "unit", "units"),
    *("quantity", "parameter", "type", "analog", "float", "float32", "double", "real", "as"),
}
# Each is a multiple of a unit that the model knows.
_MORE_UNITS = {
    **dict.fromkeys(("mwc", "mwg", "mws", "mca", "mce", "mhd"), ("m", 1.0)),
    **dict.fromkeys(("fth2o", "ftwc"), ("ft", 1.0)),
    **dict.fromkeys(("l/sec", "lit/s", "litres/s", "liters/s"), ("l/s", 1.0)),
    "psig": ("psi", 1.0),
    "barg": ("bar", 1.0),
    "kpag": ("kpa", 1.0),
    "kg/cm2": ("bar", 0.980665),
    "mbar": ("bar", 1e-3),
    "hpa": ("kpa", 0.1),
    "mpa": ("kpa", 1e3),
    "l/h": ("m3/h", 1e-3),
    "usgpm": ("gpm", 1.0),
    "m3h": ("m3/h", 1.0),
    "m3/day": ("m3/d", 1.0),
    "ml/day": ("ml/d", 1.0),
}
_ABOVE_DATUM = dict.fromkeys(("maod", "mod", "masl", "mamsl", "mahd", "mnn"), ("m", 1.0)) | {"ftmsl": ("ft", 1.0)}
_UNITS = _MORE_UNITS | _ABOVE_DATUM
WORD = re.compile(r"[^\W_]+|[%\N{DEGREE SIGN}]")


class Meaning(NamedTuple):
    """What some words say. `unknown` are those that were not understood."""

    quantity: str = ""
    unit: str = ""
    unknown: tuple[str, ...] = ()


def unit_named(text: str) -> str:
    """Return a unit in lower case and without spaces, or nothing if it is none."""
    word = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", text).lower())
    return word if word in _UNITS or is_unit(word) else ""


def factor_of(unit: str, quantity: str, network: Network) -> float:
    """Return what a number in this unit is multiplied by, to be in the model's."""
    known, multiple = _UNITS.get(unit_named(unit), (unit_named(unit) or unit, 1.0))
    return multiple * conversion(known, KINDS[quantity].unit(network), KINDS[quantity].dimension, network.units)


def suits(unit: str, quantity: str, network: Network) -> bool:
    with suppress(InputError):
        return bool(unit and factor_of(unit, quantity, network))
    return False


def is_above_datum(unit: str) -> bool:
    return unit_named(unit) in _ABOVE_DATUM


def meaning_of(text: str, letters: bool = False) -> Meaning:
    """With `letters`, those of instruments count as quantities, like the P of P_J3."""
    text = unicodedata.normalize("NFKC", text[:200]).replace("^", "")
    words = WORD.findall(re.sub(r"(?<=[A-Za-z][a-z]{2})(?=[A-Z][a-z])", " ", text).lower())
    quantity, unit, unknown = "", "in" * bool(re.fullmatch(r"in|.*[(\[]in[)\]]\s*", text.lower())), []
    while words:
        word = words.pop(0)
        for pair in (f"{word}/{words[0]}", word + words[0]) if words else ():
            if pair in QUANTITIES or unit_named(pair):  # head loss, l/s
                word = pair
                del words[0]
                break
        kind = QUANTITIES.get(word) or (_LETTERS.get(word) if letters else None)
        if word in _PLAIN_WORDS:
            continue
        if unit_named(word) and not unit and not (kind and not quantity and "FT" in text):
            unit = word
        elif kind and quantity in ("", kind):
            quantity = kind
        else:
            unknown.append(word)
    return Meaning(quantity, unit, tuple(unknown))


def meanings_in(remarks: Iterable[str]) -> list[Meaning]:
    """Return what titles, footers and the names of sheets say of the readings.

    Among other words a quantity counts only before its unit, and a unit only where it is marked as one. So
    `Mill Head` and `Potters Bar` say nothing.
    """
    found = []
    for part in (part for remark in remarks for part in re.split(r"[,;]|\band\b|\. ", remark[:300])):
        if not (whole := meaning_of(part)).unknown:
            found.append(whole)
            continue
        for marked in re.finditer(r"(?:(\w+)\W*)?(?:[(\[]|\bin\s|\bunits?\W+)\s*([^\s()\[\]]+)", part, re.IGNORECASE):
            if (unit := unit_named(marked[2].rstrip("."))) and unit != "in":
                named = {QUANTITIES[word] for word in WORD.findall(part.lower()) if word in QUANTITIES}
                lone = "".join(named) if len(named) == 1 and named != {"head"} else ""
                found.append(Meaning(meaning_of(marked[1] or "").quantity or lone, unit))
        found += [Meaning("", unit) for unit in re.findall(r"(?<![\d.] )\b(psig?|kpa|gpm|l/s|m3/h)\b", part.lower())]
        found += [Meaning("head")] * ("hgl" in WORD.findall(part.lower()))
    return [each for each in dict.fromkeys(found) if each.quantity or each.unit]
