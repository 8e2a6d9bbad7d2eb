"""The design as one self-contained page for a client: what to do and its cost, why, the checks, and the basis."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from wdsopt import __version__
from wdsopt.errors import WdsoptError
from wdsopt.formats.figures import Figure
from wdsopt.formats.svg import escaped
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.units import clock
from wdsopt.problem.worst_cases import worst_case
from wdsopt.search.state import SearchState
from wdsopt.session import day_check
from wdsopt.session.displays import (
    fits,
    front,
    operation,
    plots,
    schedule,
    series,
    state_tables,
    tables,
    triggers,
    works,
)
from wdsopt.session.displays.cases import has_many, left_out
from wdsopt.session.displays.day import caveat, day_told, period_lines
from wdsopt.session.displays.fallback import fallback_lines
from wdsopt.session.displays.maps import changes_map, network_map
from wdsopt.session.displays.outcome import how_far_off
from wdsopt.session.displays.page import STYLE, block_html
from wdsopt.session.displays.pressures import pressures_in_full
from wdsopt.session.displays.screen import has_totals, without_empty_columns
from wdsopt.session.displays.standing import census, findings, is_local_optimum, is_optimal, optimality, standing
from wdsopt.session.live import LiveSession
from wdsopt.session.pins import is_pin
from wdsopt.session.restatement import restatement
from wdsopt.session.results import Block, Cell, Table, Text, counted, number
from wdsopt.session.scenarios import Scenario, scenario_of
from wdsopt.session.values import cases_named
from wdsopt.session.words import joined

_Maker: TypeAlias = Callable[[], Block]
_IN_THE_BODY, _MOST_LOGGERS, _MOST_MAPS = 15, 40, 3  # a longer table goes to the appendix
_LONGEST_ENTRY = 240  # characters
_AT_THE_PROMPT = re.compile(r"[^.;:\n]*`[^`]*`[^.\n]*\.?")  # a clause that names a command
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_PAGE_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2026; background: #fff; max-width: 780px; margin: 2em auto }
body { padding: 0 1em } h1 { margin-bottom: .1em; line-height: 1.2 }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccd; font-size: 1.2em; break-after: avoid }
.summary { background: #f3f5f8; border-left: 4px solid #2f7fd6; padding: .5em 1em; margin: 1.2em 0; font-size: 1.07em }
figure, tr { break-inside: avoid } @media print { body { margin: 0; font-size: 11pt } }
"""


def _for_a_client(block: Block) -> Block:
    """Take out what only helps at the prompt."""

    def plain(text: str) -> str:
        return _AT_THE_PROMPT.sub("", text).strip(" ;:\n")

    if isinstance(block, Text):
        return block._replace(text=plain(block.text))
    if isinstance(block, Table):
        return replace(without_empty_columns(block), note=plain(block.note))
    return replace(block, note=plain(block.note)) if isinstance(block, Figure) else block


def _section(title: str, makers: Iterable[_Maker | Block]) -> str:
    """What does not apply to this state is left out, and so is a section of words alone that lead to nothing."""
    parts = []
    for make in makers:
        try:
            parts.append(block_html(_for_a_client(make() if callable(make) else make)))
        except WdsoptError:
            continue
    return f"<h2>{title}</h2>\n" + "\n".join(parts) if any(parts) else ""


def _short(table: Table, where: str = "the appendix has them all") -> Table:
    return tables.cut(table, _IN_THE_BODY, where)


def _summary(state: SearchState) -> list[Text]:
    day, problem = day_check.of(state), state.problem
    lines = [Text(works.headline(state), "heading")] if len(state.values) and state.point.converged else []
    verdict = f"{standing(state).capitalize()}{caveat(state, day)}."
    if state.feasible and len(problem.limits):
        names = listed([each.name for each in problem.loadings])
        verdict += f" Flow solutions meet every limit in {counted(len(state.point.solutions.cases), 'case')}: {names}."
    lines.append(Text(verdict, "good" if state.feasible and not caveat(state, day) else "bad"))
    lines += fallback_lines(state)
    if is_optimal(state):
        lines.append(Text(f"It is {optimality(state).removeprefix(', ')}: every other choice is proven no better."))
    elif is_local_optimum(state):
        lines.append(Text("It is a local optimum: no single change does better and keeps the limits."))
    # A design that fails through the day is not ready for a client, so the command that mends it stays.
    return [*lines, *schedule.own_line(state), *day_told(state, day), *period_lines(state), *list(findings(state))[:3]]


def _plan(state: SearchState, changes: Table) -> list[_Maker | Block]:
    makers: list[_Maker | Block] = []
    if changes.rows:
        makers += [_short(changes), *works.downgrades(state), partial(changes_map, state)]
    for k in schedule.scheduled(state.problem):
        makers += [partial(schedule.strips, state, None, k), partial(schedule.timetable, state, k)]
    for k in triggers.periods_with_triggers(state.problem)[:1]:
        makers += [] if state.problem.decisions.own_controls else [partial(triggers.trigger_table, state)]
        makers += [partial(triggers.level_figure, state, k, tank) for tank in triggers.watched_tanks(state.problem)]
    for k in schedule.operated(state.problem) if state.point.converged else ():
        makers += [
            partial(operation.operation_table, state, k),
            operation.margin_line(state, k, operation.margin_within(state, k)),
        ]
    return makers


def _front(session: LiveSession) -> list[_Maker | Block]:
    swept = session.timeline.swept
    if not (swept and swept.front.members and swept.is_of(session.state)):
        return []
    return [front.front_figure(swept, session.state), front.landmarks(swept)]


def _limits(state: SearchState) -> list[_Maker | Block]:
    if not (len(state.problem.limits) and state.point.converged):
        return []
    if state.violated.size:
        failing = tables.TABLES["violations"](state, cases_named(state, None))
        return [
            Text(f"These limits are not met. {how_far_off(state)}"),
            _short(Table(failing.columns[:4], [row[:4] for row in failing.rows]), "the worst"),
        ]
    if (prices := tables.prices(state)).rows:
        told = "These limits shape the design."
        if any(row["price"] for row in prices.records()):
            told += " A price is about what one unit more would add to the objective."
        return [Text(told), _short(replace(prices, note=""), "the dearest")]
    return [Text("These limits have the least to spare."), state_tables.tightest_table(state, 5)]


def _tank_figure(scenario: Scenario) -> Figure:
    return series.tank_figure(scenario, scenario.record(), [])


def _checks(session: LiveSession) -> list[_Maker | Block]:
    state = session.state
    problem, every = state.problem, cases_named(state, None)
    solved = [case for each in every if (case := worst_case(state.point, each)) not in state.point.unsolved]
    makers: list[_Maker | Block] = [*pressures_in_full(state, _IN_THE_BODY)]
    makers += [lambda: _short(tables.TABLES["cases"](state, every), "the tightest")] * has_many(state)
    for name, ids in left_out(state).items():
        makers.append(
            Text(f"Loading {name} leaves out {listed(ids, 30)}, as no design could serve every customer then.")
        )
    makers += [partial(network_map, state, case, "pressure") for case in solved[:_MOST_MAPS]]
    last = [session.scenario] if session.scenario and session.scenario.point is state.point else []
    scenarios = [scenario_of(state, problem.loadings[k].name) for k in problem.cases.periods] or last
    return makers + [partial(_tank_figure, scenario) for scenario in scenarios]


def _measurements(state: SearchState) -> list[_Maker | Block]:
    loggers = range(min(len(state.problem.fit.loggers), _MOST_LOGGERS)) if state.problem.fit else ()
    makers: list[_Maker | Block] = [partial(fits.logger_table, state), partial(fits.measured_against_computed, state)]
    makers.append(lambda: _short(tables.residuals(state), "the largest"))
    return makers + [partial(fits.logger_in_time, state, logger) for logger in loggers]


def _abridged(command: str) -> str:
    return textwrap.shorten(_AT_THE_PROMPT.sub("", command).strip("#; "), _LONGEST_ENTRY, placeholder=" ...")


def _basis(state: SearchState) -> list[_Maker | Block]:
    network, rows = state.problem.prepared.edited, list[list[Cell]]()
    units, law = network.units, {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}
    model = f"The model has {census(network)}. Head loss is by {law[network.options.headloss]}."
    model += f" Flows are in {units.flow.label}, and pressures in {units.pressure.label}."
    for k, loading in enumerate(state.problem.loadings):
        cases = counted(len(state.problem.cases.of(k)), "steady case")
        rows.append(
            [
                loading.name,
                f"a period of {clock(loading.period.network.times.duration)}" if loading.period else cases,
                number(loading.weight),
            ]
        )
    entries = restatement(state.problem).plain_rows()
    stated = Table(("stated", "as"), [[section, _abridged(str(command))] for _, section, command in entries])
    return [Text(model), _short(Table(("loading", "is", "weight"), rows), "the first"), stated]


def _appendix(session: LiveSession, changes: Table) -> list[tuple[str, Sequence[_Maker | Block]]]:
    """The gradient and the line search are of a search under way, and say nothing of a finished design."""
    state = session.state
    pins_matter = any(entry.ends for entry in session.timeline.entries)
    lines = [words[:4] if is_pin(words) else words for words in session.timeline.transcript]
    typed: list[list[Cell]] = [
        [k, joined(word if isinstance(word, str) else word.name for word in words)]
        for k, words in enumerate((each for each in lines if pins_matter or not is_pin(each)), 1)
    ]
    search: list[_Maker | Block] = []
    if state.iteration and not (state.stopped or state.stays_feasible):
        search = [
            partial(state_tables.decision_table, state, None, np.flatnonzero(state.problem.decisions.smooth).tolist())
        ]
        search += [
            partial(plots.progress, state),
            *[partial(plots.line_search, state)] * (state.settings.method == "1973" and plots.is_quick(state)),
        ]
    return [
        ("Appendix: every change", [changes] * (len(changes.rows) > _IN_THE_BODY)),
        ("Appendix: the search under way", search),
        ("Appendix: the commands that led here", [Table(("n", "command"), typed)]),
    ]


def report_html(session: LiveSession) -> str:
    state = session.state
    model = Path(state.problem.original.source.name).name
    title, changes = state.problem.title or model, works.changes_table(state)
    costs: list[_Maker | Block] = (
        [works.bill(state), state_tables.totals_table(state, None, False)] if has_totals(state) else []
    )
    sized = any(each.name.kind == "diameter" for each in state.problem.decisions.variables)
    sections: list[tuple[str, Sequence[_Maker | Block]]] = [
        ("What changes", _plan(state, changes) + [partial(network_map, state, 0, "size")] * sized),
        ("What it costs", costs),
        ("What more money would buy", _front(session)),
        ("The limits", _limits(state)),
        ("How the network performs", _checks(session)),
        ("Measurements", _measurements(state)),
        ("Basis", _basis(state)),
        *_appendix(session, changes),
    ]
    body = [
        f"<h1>{escaped(title)}</h1>",
        block_html(Text(f"From {model}, by wdsopt {__version__}.", "note")),
        f'<div class="summary">{"".join(map(block_html, _summary(state)))}</div>',
        *(_section(*section) for section in sections),
    ]
    policy = f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    head = f'<meta charset="utf-8">{policy}<meta name="viewport" content="width=device-width">'
    head += f"<title>{escaped(title)}</title><style>{_PAGE_STYLE}{STYLE}</style>"
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body class="wdsopt">\n'
        + "\n".join(body)
        + "\n</body></html>\n"
    )
