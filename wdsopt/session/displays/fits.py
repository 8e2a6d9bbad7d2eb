"""Measured beside computed."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Bools, Floats, grouped
from wdsopt.errors import InputError, did_you_mean
from wdsopt.formats.figures import GREY, INK, SERIES, Figure, curve, marks
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.model import Network
from wdsopt.network.names import Name
from wdsopt.network.units import HOUR
from wdsopt.problem.terms.fit import Fit
from wdsopt.search.least_squares import fit_of
from wdsopt.search.state import SearchState
from wdsopt.session.results import Cell, Table, headed, number

_FAR_SHARE, _FAR_FEET = 0.25, 10.0  # of a pressure, and at least, by which a reading is beyond any model's error


def far_from_the_model(state: SearchState) -> list[str]:
    """Return a warning if readings lie so far from the model's values that a unit, a quantity or an ID may be wrong."""
    found = []
    for fit in (term for term in state.problem.terms if isinstance(term, Fit) and state.point.converged):
        computed, rows = fit.computed(state.point.tally), np.arange(len(fit.rows))
        for kind, places, elements in fit.rows.by_kind(rows):
            for element, among in grouped(elements):
                measured, own = fit.measured[places[among]], computed[places[among]]
                if (far := measured[_are_far(measured, own, kind, element, fit.network)]).size:
                    name, unit = (
                        Name(kind, KINDS[kind].elements(fit.network).ids[element]),
                        KINDS[kind].unit(fit.network),
                    )
                    some = f" in {far.size:,} of {measured.size:,} readings" * (far.size < measured.size)
                    found.append((name, f"{name} is {_span(far)} {unit.label}{some}, and the model gives {_span(own)}"))
    if not found:
        return []
    others = f"; so too {listed([str(name) for name, _ in found[1:]], 3)}" * (len(found) > 1)
    return [f"far from the model: {found[0][1]}{others}; check the unit, the quantity and the ID"]


def _span(values: Floats) -> str:
    return " to ".join(dict.fromkeys(number(float(end), 3) for end in (values.min(), values.max())))


def _are_far(measured: Floats, computed: Floats, kind: str, element: int, network: Network) -> Bools:
    """A reading is held against all that the model gives there, since a pump may switch at another hour."""
    low, high, unit = computed.min(), computed.max(), KINDS[kind].unit(network).factor
    if kind in ("pressure", "head", "level"):
        datum = network.nodes.elevation[element] * unit * (kind == "head")
        margin = max(_FAR_SHARE * abs(high - datum), _FAR_FEET * unit)
        beyond = np.maximum(low - measured, measured - high)
        return np.asarray(beyond > (margin if np.median(beyond) > margin else 2 * margin))  # a few may be a real event
    # Flows and losses vary by whole factors in a model that is not yet fitted, and a small one tells nothing.
    peak, small = np.abs(computed).max(), unit * (0.03 if KINDS[kind].dimension == "flow" else 1.0)  # about 1 L/s
    if peak > small and 0 < np.abs(measured).max() < peak / 10:
        return np.ones(len(measured), dtype=bool)
    return np.asarray((measured < low - 1.5 * peak - small) | (measured > high + 1.5 * peak + small))


def logger_table(state: SearchState, before: SearchState | None = None) -> Table:
    """The worst first."""
    state.require_solution()
    fit, rows = fit_of(state), list[list[Cell]]()
    errors = [fit.computed(each.point.tally) - fit.measured for each in (before, state) if each]
    for logger in fit.loggers:
        spreads = [float(np.sqrt(np.mean(error[logger.rows] ** 2))) for error in errors]
        unit, last = fit.rows.unit(int(logger.rows[0])), errors[-1][logger.rows]
        rows.append([str(logger.name), unit, len(logger.rows), *spreads, float(last.mean())])
    order = np.argsort([-np.mean((errors[-1] / fit.sigma)[logger.rows] ** 2) for logger in fit.loggers], kind="stable")
    columns = ("logger", "unit", "readings", *(("rms before", "rms after") if before else ("rms",)), "mean")
    return Table(columns, [rows[k] for k in order], "mean: of computed less measured; `plot fit ID` draws one in time")


def fit_figures(state: SearchState, words: list[str]) -> Figure | dict[str, Figure]:
    """The words name loggers, by ID or in full, or all of them; or else one quantity."""
    loggers = fit_of(state).loggers
    spellings = [(each.name.id, str(each.name._replace(loading=None)), str(each.name), "all") for each in loggers]
    chosen = [k for k, names in enumerate(spellings) if set(words) & set(names)]
    known = [name for names in spellings for name in names]
    if not chosen and len(words) < 2 and not (words and loggers and not words[0].isalpha()):
        return measured_against_computed(state, *words)
    for word in (word for word in words if word not in known):
        raise InputError(f"there is no logger {word}{did_you_mean(word, known) or '; `show loggers` lists them'}")
    figures = {str(loggers[k].name): logger_in_time(state, k) for k in chosen}
    return figures if len(figures) > 1 else logger_in_time(state, chosen[0])


def logger_in_time(state: SearchState, logger: int) -> Figure:
    state.require_solution()
    fit = fit_of(state)
    name, rows, times = fit.loggers[logger]
    layers = [
        curve(times / HOUR, fit.computed(state.point.tally)[rows], INK, "*", "computed"),
        marks(times / HOUR, fit.measured[rows], SERIES[1], "o", "measured"),
    ]
    return Figure(str(name), layers, "hours", headed(name.kind, fit.rows.unit(int(rows[0]))))


def measured_against_computed(state: SearchState, kind: str | None = None) -> Figure:
    state.require_solution()
    fit = fit_of(state)
    kinds = np.array([group.kind for group in fit.rows.groups for _ in group.elements])
    present = list(dict.fromkeys(kinds.tolist()))
    kind = kind or max(present, key=lambda each: (kinds == each).sum())
    if kind not in present:
        raise InputError(f"no {kind} was measured; there are {', '.join(present)}")
    measured = fit.measured[kinds == kind]
    computed = fit.computed(state.point.tally)[kinds == kind]
    ends = [float(end(np.append(measured, computed))) for end in (np.min, np.max)]
    unit = fit.rows.unit(int(np.argmax(kinds == kind)))
    others = ", ".join(f"`plot fit {each}`" for each in present if each != kind)
    others = ", ".join([others] * bool(others) + ["`plot fit all` for each logger in time"] * bool(fit.loggers))
    layers = [curve(ends, ends, GREY, ".", "equal"), marks(measured, computed, INK, "o", kind)]
    return Figure(
        "Measured against computed",
        layers,
        headed("measured", unit),
        headed("computed", unit),
        note=others and f"Also {others}.",
    )
