"""Units. Networks and flow solutions hold feet, cubic feet and seconds; users see the file's own.

The factors are EPANET's rounded ones, because published designs meet their limits by millimetres.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from wdsopt.errors import InputError
from wdsopt.network.elements import LinkKind

PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "CMH": 101.94,
    "CMD": 2446.6,
    "MLD": 2.4466,
    "CMS": 0.028317,
}
US_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")
METRES_PER_FOOT = 0.3048
PSI_PER_FOOT = 0.4333
KPA_PER_PSI = 6.895
BAR_PER_PSI = 0.068948
KW_PER_HP = 0.7457
CFS_FEET_PER_HP = 8.814
HOUR = 3600
DAY = 24 * HOUR


def clock(seconds: float) -> str:
    """Return a time since the start as h:mm, with seconds only if there are any."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def minute(seconds: float) -> str:
    """Return a time as h:mm, to the nearest minute."""
    return clock(round(seconds / 60) * 60)


class Unit(NamedTuple):
    """A user's unit: shown value = inside value * factor."""

    label: str
    factor: float


NO_UNIT = Unit("", 1.0)


@dataclass(frozen=True)
class Units:
    """The units of one network file. `pressure_label` is psi, m, kPa, bar or ft."""

    flow_label: str = "GPM"
    pressure_label: str = "psi"
    specific_gravity: float = 1.0

    @property
    def metric(self) -> bool:
        return self.flow_label not in US_FLOW_UNITS

    @cached_property
    def flow(self) -> Unit:
        return Unit(self.flow_label, PER_CFS[self.flow_label])

    @cached_property
    def length(self) -> Unit:
        """Also of heads, levels and elevations."""
        return Unit("m", METRES_PER_FOOT) if self.metric else Unit("ft", 1.0)

    @cached_property
    def diameter(self) -> Unit:
        return Unit("mm", 1000 * METRES_PER_FOOT) if self.metric else Unit("in", 12.0)

    @cached_property
    def velocity(self) -> Unit:
        return Unit(f"{self.length.label}/s", self.length.factor)

    @cached_property
    def volume(self) -> Unit:
        return Unit(f"{self.length.label}3", self.length.factor**3)

    @cached_property
    def sand_roughness(self) -> Unit:
        """Of Darcy-Weisbach pipes; the other laws' coefficients have no unit."""
        return Unit("mm" if self.metric else "millift", 1000 * self.length.factor)

    @cached_property
    def power(self) -> Unit:
        """Horsepower inside."""
        return Unit("kW", KW_PER_HP) if self.metric else Unit("hp", 1.0)

    @cached_property
    def pressure(self) -> Unit:
        """Feet of head above the node inside."""
        psi = PSI_PER_FOOT * self.specific_gravity
        metres = METRES_PER_FOOT * self.specific_gravity
        factors = {"psi": psi, "kPa": psi * KPA_PER_PSI, "bar": psi * BAR_PER_PSI, "m": metres, "ft": 1.0}
        return Unit(self.pressure_label, factors[self.pressure_label])

    @cached_property
    def emitter_pressure(self) -> Unit:
        """An emitter's coefficient is its flow at 1 m or 1 psi, whatever unit pressures are shown in."""
        return replace(self, pressure_label="m" if self.metric else "psi").pressure

    def setting(self, kind: int) -> Unit:
        """Of the setting of a link of this kind."""
        if kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV):
            return self.pressure
        return self.flow if kind == LinkKind.FCV else NO_UNIT

    def labels(self) -> dict[str, str]:
        """The `units` object of JSON results."""
        return {
            "flow": self.flow.label,
            "head": self.length.label,
            "length": self.length.label,
            "pressure": self.pressure.label,
            "diameter": self.diameter.label,
            "velocity": self.velocity.label,
        }


_LENGTHS = {"ft": 1.0, "in": 12.0, "millift": 1000.0, "m": METRES_PER_FOOT, "mm": 304.8, "cm": 30.48, "km": 0.0003048}
_LENGTHS |= {"yd": 1 / 3, "mile": 1 / 5280}
_PRESSURES = ("psi", "kPa", "bar", "m", "ft")
_SPELT_ALSO = {
    "ft": ("feet", "foot", "lf", "l.f", "lft", "linft", "'"),
    "in": ("inch", "inches", '"', "''", "\N{DOUBLE PRIME}", "\N{RIGHT DOUBLE QUOTATION MARK}", "\N{PRIME}\N{PRIME}"),
    "m": ("meter", "metre", "meters", "metres", "lm", "mtr", "mh2o"),
    "mm": ("millimeter", "millimetre", "millimeters", "millimetres"),
    "km": ("kilometer", "kilometre"),
    "yd": ("yard",),
    "mile": ("mi",),
    "lps": ("l/s",),
    "lpm": ("l/min",),
    "cmh": ("m3/h", "m3/hr"),
    "cmd": ("m3/d",),
    "cms": ("m3/s",),
    "mld": ("ml/d",),
    "cfs": ("ft3/s",),
    "gpm": ("gal/min",),
    "ft/s": ("fps",),
}
_SPELLINGS = {spelling: unit for unit, spellings in _SPELT_ALSO.items() for spelling in spellings}


def _usual_spelling(label: str) -> str:
    word = label.strip().lower().rstrip(".").replace("\N{SUPERSCRIPT THREE}", "3")
    return _SPELLINGS.get(word, word)


def length_named(label: str) -> str:
    """Return the usual spelling of a unit of length, or nothing if it is not one."""
    return word if (word := _usual_spelling(label)) in _LENGTHS else ""


def is_unit(label: str) -> bool:
    return _usual_spelling(label) in (*_LENGTHS, "ft/s", "m/s", *map(str.lower, (*PER_CFS, *_PRESSURES)))


def is_flow_unit(label: str) -> bool:
    return _usual_spelling(label).upper() in PER_CFS


def conversion(label: str, wanted: Unit, dimension: str, units: Units) -> float:
    """Return what a number in the unit `label` is multiplied by to be in `wanted`; no label means no change."""
    word = _usual_spelling(label)
    if word in ("", wanted.label.lower()):
        return 1.0
    factors = {
        "flow": {name.lower(): factor for name, factor in PER_CFS.items()},
        "velocity": {"ft/s": 1.0, "m/s": METRES_PER_FOOT},
        "pressure": {p.lower(): replace(units, pressure_label=p).pressure.factor for p in _PRESSURES},
    }.get(dimension, _LENGTHS)
    if word not in factors:
        raise InputError(f"'{label}' is not a unit of {dimension}; use one of {', '.join(factors)}")
    return wanted.factor / factors[word]
