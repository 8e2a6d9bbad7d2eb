"""The session as one self-contained page of HTML."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np

from wdsopt import __version__
from wdsopt.errors import WdsoptError
from wdsopt.formats.figures import SERIES, Figure
from wdsopt.formats.svg import escaped, svg_text
from wdsopt.network.units import clock
from wdsopt.problem.standings import worst_case
from wdsopt.search.state import SearchState
from wdsopt.session import day_check
from wdsopt.session.displays import fits, plots, schedule, series, tables
from wdsopt.session.displays.cases import has_many
from wdsopt.session.displays.day import caveat, day_told, period_lines
from wdsopt.session.displays.maps import network_map
from wdsopt.session.displays.screen import decision_table, objective_table, overview, standing
from wdsopt.session.live import Session
from wdsopt.session.results import Block, Cell, Marked, Strips, Table, Text, number
from wdsopt.session.scenarios import Scenario, scenario_of
from wdsopt.session.statement import statement
from wdsopt.session.values import cases_named
from wdsopt.session.words import joined

_MOST_ROWS, _MOST_LOGGERS = 1000, 40
_STRIP_COLOURS = dict(zip(("level", "tariff", "switch", "setting"), SERIES, strict=False))
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2026; max-width: 780px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccd; font-size: 1.2em }
table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums }
th, td { padding: .15em .8em; text-align: left; white-space: pre-wrap } th { border-bottom: 1px solid #99a }
tr:nth-child(even) { background: #f3f5f8 } .number { text-align: right } .rows { max-height: 32em; overflow: auto }
.note { color: #667 } .bad { color: #c62828 } .good { color: #1b7f4b } figure { margin: 1.2em 0 }
figcaption { font-weight: 600 } .key { margin-right: 1.2em; white-space: nowrap; font-size: 13px }
"""


def _table(table: Table) -> str:
    table = tables.cut(table, _MOST_ROWS, "`export` writes them all")
    numeric = table.numeric_columns()

    def cell(tag: str, column: int, value: object) -> str:
        tone, value = (value.tone, value.value) if isinstance(value, Marked) else ("", value)
        text = number(value) if isinstance(value, int | float) else "" if value is None else str(value)
        return f'<{tag} class="{"number " * numeric[column]}{tone}">{escaped(text)}</{tag}>'

    rows = [*[("th", table.columns)] * any(table.columns), *(("td", row) for row in table.rows)]
    body = "".join(f"<tr>{''.join(cell(tag, k, value) for k, value in enumerate(row))}</tr>" for tag, row in rows)
    return f'<div class="rows"><table>{body}</table></div>' + (_block(Text(table.note, "note")) if table.note else "")


def _figure(figure: Figure) -> str:
    keys = "".join(
        f'<span class="key"><span style="color:{layer.colour}">&#9632;</span> {escaped(layer.label)}</span> '
        for layer in figure.layers
        if layer.label
    )
    return f"<figure><figcaption>{escaped(figure.title)}</figcaption>{svg_text(figure)}<div>{keys}</div></figure>"


def _strips(block: Strips) -> str:
    rows = [f"<tr><th>{escaped(block.title)}</th><th>0:00 to {clock(block.duration)}</th><th></th></tr>"]
    for strip in block.strips:
        heights = [(k, min(max(share, 0.06), 1)) for k, share in enumerate(strip.shares.tolist())]
        bars = "".join(f"M{k} 1v{-height:.2f}h1V1z" for k, height in heights)
        picture = (
            f'<svg width="432" height="18" viewBox="0 0 {len(heights)} 1" preserveAspectRatio="none">'
            f'<path d="{bars}" fill="{_STRIP_COLOURS[strip.kind]}"/></svg>'
        )
        rows.append(f"<tr><td>{escaped(strip.label)}</td><td>{picture}</td><td>{escaped(strip.note)}</td></tr>")
    return f"<table>{''.join(rows)}</table>"


def _block(block: Block) -> str:
    if isinstance(block, Strips):
        return _strips(block)
    if isinstance(block, Text):
        return f'<p class="{block.tone}">{escaped(block.text)}</p>'
    return _figure(block) if isinstance(block, Figure) else _table(block) if block.rows else ""


def _section(title: str, makers: Iterable[Callable[[], Block]]) -> str:
    """What does not apply to this state is left out."""
    parts = []
    for make in makers:
        try:
            parts.append(_block(make()))
        except WdsoptError:
            continue
    return f"<h2>{title}</h2>\n" + "\n".join(parts) if any(parts) else ""


def _tank_figure(scenario: Scenario) -> Figure:
    return series.tank_figure(scenario, scenario.record(), [])


def _schedules(state: SearchState) -> list[Callable[[], Block]]:
    makers: list[Callable[[], Block]] = [partial(Text, *line) for line in schedule.own_line(state)]
    for k in schedule.scheduled(state.problem):
        makers += [partial(schedule.strips, state, None, k), partial(schedule.timetable, state, k)]
    return makers


def report_html(session: Session) -> str:
    state = session.state
    problem, every = state.problem, cases_named(state, None)
    title = problem.title or Path(problem.original.source.name).name
    solved = [case for each in every if (case := worst_case(state.point, each)) not in state.point.unsolved]
    typed: list[list[Cell]] = [
        [k, joined(word if isinstance(word, str) else word.name for word in words)]
        for k, words in enumerate(session.timeline.transcript, 1)
    ]

    def table(name: str) -> Callable[[], Block]:
        return lambda: tables.TABLES[name](state, every)

    maps = [("pressure", k) for k in solved[:4]] + [("size", k) for k in solved[:1]]
    pictures: list[Callable[[], Block]] = [lambda: plots.progress(state)] * bool(state.trail)
    pictures += [lambda: plots.line_search(state)] * bool(
        len(state.values) and state.settings.method == "1973" and not state.stopped
    )
    pictures += [lambda: fits.measured_against_computed(state)]
    loggers = range(min(len(problem.fit.loggers), _MOST_LOGGERS)) if problem.fit else ()
    pictures += [partial(fits.logger_in_time, state, logger) for logger in loggers]
    last = [session.scenario] if session.scenario and session.scenario.point is state.point else []
    scenarios = [scenario_of(state, problem.loadings[k].name) for k in problem.cases.periods] or last
    pictures += [partial(_tank_figure, scenario) for scenario in scenarios]
    day = day_check.of(state)
    outcome = (
        f"{standing(state).capitalize()}{caveat(state, day)} at iteration {state.iteration}."
        + f" Stopped: {state.stopped}." * bool(state.stopped)
    )
    sections = [
        f"<h1>{escaped(title)}</h1>",
        _block(Text(outcome, "good" if state.feasible and not caveat(state, day) else "bad")),
        *map(_block, [*day_told(state, day), *period_lines(state)]),
        "<h2>Problem</h2>",
        *map(_block, [*overview(state), Table(("section", "entry"), [row[1:] for row in statement(state).rows])]),
        _section(
            "Costs", [lambda: objective_table(state, None), table("bill")] if solved and len(state.values) else []
        ),
        _section("Schedule", _schedules(state)),
        _section(
            "Decisions", [partial(decision_table, state, None, np.flatnonzero(~problem.decisions.switches).tolist())]
        ),
        _section("Limits", [table("violations"), table("prices")]),
        _section("Cases", [table("cases")] * has_many(state)),
        _section("Measurements", [table("loggers"), table("residuals")]),
        _section("Maps", [partial(network_map, state, k, by) for by, k in maps]),
        _section("Plots", pictures),
        _section("Commands", [lambda: Table(("n", "command"), typed)]),
        _block(Text(f"Written by wdsopt {__version__}.", "note")),
    ]
    policy = f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    head = (
        f'<meta charset="utf-8">{policy}<meta name="viewport" '
        f'content="width=device-width"><title>{escaped(title)}</title>'
    )
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head>\n<body>\n'
        + "\n".join(sections)
        + "\n</body></html>\n"
    )
