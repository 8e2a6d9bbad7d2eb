"""A number with a unit after it, like 40 psi, in the units of the network."""

from __future__ import annotations

import re

from wdsopt.errors import InputError
from wdsopt.network.model import Network
from wdsopt.network.names import is_name, parse_name
from wdsopt.network.units import Unit, conversion, is_flow_unit, is_unit

_AMOUNT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?([A-Za-z]\S*)")
_WORDS = {  # the kinds of quantity, and the keys that bring one
    "pressure": ("pressure", "above"),
    "length": (
        *("head", "heads", "level", "levels", "refill", "elevation", "length", "headloss", "tank-diameter", "against"),
        *("triggers", "on-level", "off-level", "deadband", "spare", "min-level", "max-level", "height"),
    ),
    "diameter": ("diameter", "size"),
    "flow": ("flow", "demand", "demands", "supply", "extra", "each-fire"),
    "velocity": ("velocity",),
    "roughness": ("roughness",),
    "setting": ("setting", "settings"),
}
_SUBJECTS = {word: subject for subject, words in _WORDS.items() for word in words}


def subject_of(word: str) -> str:
    """Return the kind of quantity that a key or a name like head(5) is about, or nothing."""
    return _SUBJECTS.get((parse_name(word).kind if is_name(word) else word).lower().replace("_", "-"), "")


def is_amount(text: str) -> bool:
    found = _AMOUNT.fullmatch(text)
    return found is not None and is_unit(found[2])


def unit_of(subject: str, label: str, network: Network) -> tuple[str, Unit]:
    """A valve's setting is a flow or a pressure, as its own `label` shows."""
    if subject == "setting":
        subject = "flow" if is_flow_unit(label) else "pressure"
    unit: Unit = network.roughness_unit if subject == "roughness" else getattr(network.units, subject)
    return subject, unit


def converted(text: str, subject: str, network: Network) -> str:
    """Return the number in the network's own unit; or nothing, if the text is no amount of a known subject."""
    found = _AMOUNT.fullmatch(text)
    if not (found and subject and is_unit(found[2])):
        return ""
    dimension, unit = unit_of(subject, found[2], network)
    if not unit.label:
        raise InputError(f"this model's {subject} has no unit; leave out {found[2]}")
    dimension = "length" if dimension in ("diameter", "roughness") else dimension
    return f"{float(found[1]) * conversion(found[2], unit, dimension, network.units):.10g}"
