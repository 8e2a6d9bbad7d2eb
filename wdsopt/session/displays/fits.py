"""Measured beside computed."""

from __future__ import annotations

import numpy as np

from wdsopt.errors import InputError, did_you_mean
from wdsopt.formats.figures import GREY, INK, SERIES, Figure, curve, marks
from wdsopt.network.units import HOUR
from wdsopt.search.least_squares import fit_of
from wdsopt.search.state import SearchState
from wdsopt.session.results import Cell, Table, headed


def logger_table(state: SearchState, before: SearchState | None = None) -> Table:
    """The worst first."""
    state.require_solution()
    fit, rows = fit_of(state), list[list[Cell]]()
    errors = [each.point.read(fit.rows).values - fit.measured for each in (before, state) if each]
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


def logger_in_time(state: SearchState, number: int) -> Figure:
    state.require_solution()
    fit = fit_of(state)
    name, rows, times = fit.loggers[number]
    layers = [
        curve(times / HOUR, state.point.read(fit.rows).values[rows], INK, "*", "computed"),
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
    computed = state.point.read(fit.rows).values[kinds == kind]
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
