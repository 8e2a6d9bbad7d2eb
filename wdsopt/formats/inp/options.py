"""The [OPTIONS] and [TIMES] sections."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from wdsopt.errors import InputError, did_you_mean
from wdsopt.formats.inp.document import Document, keyword
from wdsopt.network.model import Options, Times
from wdsopt.network.numbers import parse_number, parse_positive, parse_time
from wdsopt.network.units import DAY, HOUR, METRES_PER_FOOT, PER_CFS, Units

_PRESSURE_LABELS = {"PSI": "psi", "KPA": "kPa", "METERS": "m", "BAR": "bar", "FEET": "ft"}
# Options of water quality, of reports and of EPANET's own iteration.
_NOT_USED = (
    *("QUALITY", "DIFFUSIVITY", "TOLERANCE", "MAP", "HYDRAULICS", "UNBALANCED", "TRIALS", "ACCURACY", "DAMPLIMIT"),
    *("HEADERROR", "FLOWCHANGE", "HTOL", "QTOL", "RQTOL", "SEGMENTS", "VERIFY", "PRECISION"),
)
_USED = (
    *("UNITS", "PRESSURE", "HEADLOSS", "SPECIFIC", "VISCOSITY", "PATTERN", "DEMAND", "EMITTER", "MINIMUM"),
    *("REQUIRED", "BACKFLOW", "CHECKFREQ", "MAXCHECK"),
)
_TIME_NAMES = (
    *("Duration", "Hydraulic Timestep", "Rule Timestep", "Pattern Timestep", "Pattern Start", "Report Timestep"),
    *("Report Start", "Start ClockTime"),
)
_TIMES = {
    "DURA": "duration",
    "HYDR": "hydraulic_step",
    "RULE": "rule_step",
    "PATT TIME": "pattern_step",
    "PATT STAR": "pattern_start",
    "REPO TIME": "report_step",
    "REPO STAR": "report_start",
    "STAR": "start_clock",
}


def read_options(document: Document) -> tuple[Units, Options, str]:
    """Return the units, the options, and the ID of the default demand pattern."""
    given: dict[str, Any] = {}
    for line, tokens in document["OPTIONS"]:
        with document.at(line):
            word = tokens[0].upper()
            name = next((o for o in (*_USED, *_NOT_USED) if word.startswith(o[: 5 if o[:4] == "HEAD" else 4])), None)
            if name is None and (slip := did_you_mean(word, _USED)):
                raise InputError(f"unknown option {tokens[0]}{slip}")
            if name is None:
                document.warn(line, f"unknown option {tokens[0]} is kept but not read")
            elif name in _USED and len(tokens) > 1:
                given |= _option(name, tokens)
    for line, tokens in document["DEMANDS"]:
        if is_multiplier(tokens):
            with document.at(line):
                given["demand_multiplier"] = parse_positive(tokens[1], "the demand multiplier")

    units = Units(given.pop("flow", "GPM"), specific_gravity=given.pop("gravity", 1.0))
    units = replace(units, pressure_label=given.pop("pressure", "m" if units.metric else "psi"))
    viscosity = given.pop("viscosity", 1.0)
    if viscosity > 1e-3:
        viscosity *= Options.viscosity
    elif units.metric:
        viscosity /= METRES_PER_FOOT**2
    minimum = given.pop("minimum", 0.0)
    required = given.pop("required", minimum + 0.1)
    if given.get("pressure_driven") and required <= minimum:
        document.fault(document.headings["OPTIONS"], "the required pressure must be above the minimum pressure")
    pattern = given.pop("pattern", "1")
    factor = units.pressure.factor
    options = Options(
        viscosity=viscosity, minimum_pressure=minimum / factor, required_pressure=required / factor, **given
    )
    return units, options, pattern


def is_multiplier(tokens: list[str]) -> bool:
    return len(tokens) == 2 and tokens[0].upper() in ("MULT", "MULTIPLY", "MULTIPLIER")


def _option(name: str, tokens: list[str]) -> dict[str, Any]:
    second, what = tokens[1].upper(), " ".join(tokens[:-1])
    match name:
        case "UNITS":
            return {"flow": "LPS" if second == "SI" else keyword(second, PER_CFS, "flow unit")}
        case "PRESSURE" if second.startswith("EXP"):
            return {"pressure_exponent": _exponent(tokens[-1], what)}
        case "PRESSURE":
            return {"pressure": _PRESSURE_LABELS[keyword(second, _PRESSURE_LABELS, "pressure unit", 3)]}
        case "HEADLOSS":
            return {"headloss": keyword(second, ("H-W", "D-W", "C-M"), "head loss formula")}
        case "PATTERN":
            return {"pattern": tokens[1]}
        case "DEMAND" if second.startswith("MODEL"):
            return {"pressure_driven": keyword(tokens[-1], ("DDA", "PDA"), "demand model") == "PDA"}
        case "DEMAND":
            return {"demand_multiplier": parse_positive(tokens[-1], what, or_zero=True)}
        case "BACKFLOW" | "EMITTER" if name == "BACKFLOW" or second.startswith("BACK"):
            return {"emitter_backflow": keyword(tokens[-1], ("YES", "NO"), "answer") == "YES"}
        case "EMITTER":
            return {"emitter_exponent": _exponent(tokens[-1], what)}
        case "SPECIFIC":
            return {"viscosity" if second.startswith("VISC") else "gravity": parse_positive(tokens[-1], what)}
        case "VISCOSITY":
            return {"viscosity": parse_positive(tokens[1], what)}
        case "CHECKFREQ" | "MAXCHECK":
            return {"check_frequency" if name == "CHECKFREQ" else "max_check": int(parse_number(tokens[1], what))}
    return {name.lower(): parse_positive(tokens[-1], what, or_zero=True)}


def _exponent(word: str, what: str) -> float:
    value = parse_number(word, what)
    if not 0.01 <= value <= 10:
        raise InputError(f"{what} must be between 0.01 and 10, not {word}")
    return value


def read_times(document: Document) -> Times:
    given: dict[str, int] = {}
    for line, tokens in document["TIMES"]:
        stems = [token[:4].upper() for token in tokens]
        name = _TIMES.get(stems[0]) or _TIMES.get(" ".join(stems[:2]))
        value = [token for k, token in enumerate(tokens) if k > 1 or (k == 1 and not token.isalpha())]
        if name and value:
            with document.at(line):
                given[name] = parse_time(" ".join(value[:2]), "the " + name.replace("_", " "))
        elif not name and stems[0] not in ("QUAL", "STAT", "MINI"):
            document.fault(line, f"unknown time {tokens[0]}{did_you_mean(' '.join(tokens[:-1]), _TIME_NAMES)}")
    duration = given.get("duration", 0)
    pattern_step = given.get("pattern_step") or HOUR
    report_step = given.get("report_step", HOUR) or pattern_step
    step = min(given.get("hydraulic_step") or HOUR, pattern_step, report_step)
    report_start = given.get("report_start", 0)
    return Times(
        duration=duration,
        hydraulic_step=step,
        pattern_step=pattern_step,
        pattern_start=given.get("pattern_start", 0),
        report_step=report_step,
        report_start=report_start if report_start <= duration else 0,
        rule_step=min(given.get("rule_step") or max(step // 10, 1), step),
        start_clock=given.get("start_clock", 0) % DAY,
    )
