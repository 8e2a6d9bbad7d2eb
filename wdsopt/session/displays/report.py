"""The design as one self-contained page for a client: what to do and its cost, why, and what was checked."""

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
from wdsopt.problem.worst_cases import worst_case
from wdsopt.search import rule_costs
from wdsopt.search.state import SearchState
from wdsopt.session import day_check
from wdsopt.session.displays import (
    fits,
    front,
    operation,
    plan,
    plots,
    schedule,
    series,
    state_tables,
    tables,
    triggers,
    works,
)
from wdsopt.session.displays.assumptions import assumptions, checks
from wdsopt.session.displays.before_after import BeforeAndAfter
from wdsopt.session.displays.cases import case_count, has_many
from wdsopt.session.displays.day import caveat, day_told, period_lines
from wdsopt.session.displays.fallback import fallback_lines
from wdsopt.session.displays.maps import network_map
from wdsopt.session.displays.outcome import how_far_off
from wdsopt.session.displays.page import STYLE, block_html
from wdsopt.session.displays.plan import Project
from wdsopt.session.displays.pressures import pressures_in_full
from wdsopt.session.displays.reasons import reasons_for, tightest_in_words
from wdsopt.session.displays.screen import has_totals, without_empty_columns
from wdsopt.session.displays.standing import findings, is_local_optimum, is_optimal, optimality, standing
from wdsopt.session.displays.works_map import changes_map
from wdsopt.session.live import LiveSession
from wdsopt.session.pins import is_pin
from wdsopt.session.restatement import restatement
from wdsopt.session.results import Block, Cell, Table, Text, counted, number
from wdsopt.session.scenarios import Scenario, scenario_of
from wdsopt.session.values import cases_named
from wdsopt.session.words import joined

_Maker: TypeAlias = Callable[[], Block]
_IN_THE_BODY, _MOST_LOGGERS, _MOST_MAPS = 15, 40, 3  # a longer table goes to the appendix
_MONEY = ("capital", "energy", "pumping", "water")  # kinds of terms
_LONGEST_ENTRY = 240  # characters
_AT_THE_PROMPT = re.compile(r"[^.;:\n]*`[^`]*`[^.\n]*\.?")  # a clause that names a command
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_PAGE_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2026; background: #fff; max-width: 780px; margin: 2em auto }
body { padding: 0 1em } h1 { margin-bottom: .1em; line-height: 1.2 }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccd; font-size: 1.2em; break-after: avoid }
.summary { background: #f3f5f8; border-left: 4px solid #2f7fd6; padding: .5em 1em; margin: 1.2em 0; font-size: 1.07em }
figure, tr { break-inside: avoid } p.heading { break-after: avoid; margin-top: 1.2em } table { font-size: .88em }
td { vertical-align: top } .names text { paint-order: stroke; stroke: #fff; stroke-width: 3px }
@page { size: A4; margin: 16mm 14mm }
@media print { body { margin: 0; padding: 0; max-width: none; font-size: 10pt; print-color-adjust: exact } }
@media print { figure > svg { max-height: 128mm; width: 100% } h2:first-of-type + figure > svg { max-height: 114mm } }
@media print { body.wdsopt .rows { overflow: visible } body.wdsopt td, body.wdsopt th { padding: .15em .45em } }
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
        names = listed(list(dict.fromkeys(each.name.removesuffix(f"-{each.year}") for each in problem.loadings)))
        verdict += f" Flow solutions meet every limit in {counted(case_count(state), 'case')}: {names}."
    lines.append(Text(verdict, "good" if state.feasible and not caveat(state, day) else "bad"))
    lines += fallback_lines(state)
    if is_optimal(state):
        lines.append(Text(f"It is {optimality(state).removeprefix(', ')}: every other choice is proven no better."))
    elif is_local_optimum(state):
        lines.append(Text("It is a local optimum: no single change does better and keeps the limits."))
    # A design that fails through the day is not ready for a client, so the command that mends it stays.
    return [
        *lines,
        *schedule.own_line(state),
        *day_told(state, day),
        *period_lines(state, not problem.stages),
        *list(findings(state))[:3],
    ]


def _first_of_all(state: SearchState, projects: Sequence[Project]) -> list[Block]:
    """The programme, stage by stage."""
    if not state.problem.decisions.years:
        return []
    blocks: list[Block] = [without_empty_columns(plan.stage_table(state))]
    for year in state.problem.stages.years:
        own = [each.work for each in projects if each.year == year]
        blocks.append(Text(f"{year}: {'; '.join(works.in_phrases(state, own)) or 'nothing is built'}."))
    return blocks


def _projects(session: LiveSession, projects: Sequence[Project]) -> list[_Maker | Block]:
    """A table for each year. Without stages, a long list goes to the appendix."""
    state, blocks = session.state, list[_Maker | Block]()
    shown = projects if state.problem.stages else projects[:_IN_THE_BODY]
    rows, reasons = plan.plan_table(state), reasons_for(state, shown, session.frontend.progress)
    more = f"The dearest {len(shown)} of {len(projects):,}; the appendix has them all." * (len(shown) < len(projects))
    for year in dict.fromkeys(each.year for each in shown):
        own = [[*rows.rows[k][-7:], reasons[k] or None] for k, each in enumerate(shown) if each.year == year]
        blocks += [Text(str(year), "heading")] * (year is not None)
        blocks.append(Table((*rows.columns[-7:], "why it is needed"), own, more))
    return blocks


def _plan(session: LiveSession, projects: Sequence[Project], changes: Table) -> list[_Maker | Block]:
    state, makers = session.state, list[_Maker | Block]()
    if changes.rows:
        makers += [partial(changes_map, state, on_paper=True), *works.downgrades(state)]
    if any(each.spent for each in projects):
        makers += _projects(session, projects)
        makers += [_short(changes)] * (len(projects) < len(changes.rows) and not state.problem.stages)
    elif changes.rows:
        makers.append(_short(changes))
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
    return [Text("These limits have the least to spare."), tightest_in_words(state, 5)]


def _multipliers(state: SearchState) -> list[_Maker | Block]:
    if not (len(state.problem.limits) and state.point.converged):
        return []
    if state.violated.size:
        return [state_tables.limit_table(state, None, state.violated[:_IN_THE_BODY], "limit")]
    if not (prices := tables.prices(state)).rows:
        return []
    told = "These limits shape the design."
    if any(row["price"] for row in prices.records()):
        told += " A price is about what one unit more would add to the objective."
    return [Text(told), _short(replace(prices, note=""), "the dearest")]


def _tank_figure(scenario: Scenario) -> Figure:
    return series.tank_figure(scenario, scenario.record(), [])


def _before_and_after(state: SearchState, projects: Sequence[Project]) -> list[_Maker | Block]:
    compared = BeforeAndAfter(state)
    blocks = (
        [*compared.pressures(), *compared.fires(), *compared.tanks()] if any(each.spent for each in projects) else []
    )
    told = "Before is the same demand without the works, but for the new mains that customers must have."
    return [Text(told, "note"), *blocks] if blocks else []


def _performance(session: LiveSession) -> list[_Maker | Block]:
    state = session.state
    problem, every = state.problem, cases_named(state, None)
    solved = [case for each in every if (case := worst_case(state.point, each)) not in state.point.unsolved]
    makers: list[_Maker | Block] = [*pressures_in_full(state, _IN_THE_BODY)]
    if problem.stages:  # the tanks have been drawn already, and the last year is the hardest
        years = [problem.loadings[problem.cases.loading_of(case)].year or 0 for case in solved]
        last = [case for case, year in zip(solved, years, strict=True) if year == max(years)]
        return makers + [partial(network_map, state, case, "pressure") for case in last[-2:]]
    makers += [partial(network_map, state, case, "pressure") for case in solved[:_MOST_MAPS]]
    simulated = [session.scenario] if session.scenario and session.scenario.point is state.point else []
    scenarios = [scenario_of(state, problem.loadings[k].name) for k in problem.cases.periods] or simulated
    return makers + [partial(_tank_figure, scenario) for scenario in scenarios]


def _tightest_cases(state: SearchState) -> Table:
    return _short(tables.TABLES["cases"](state, cases_named(state, None)), "the tightest")


def _totals(state: SearchState) -> Table:
    """In the user's currency, if all the terms are money."""
    point, terms = state.point, state.problem.terms
    if not (state.problem.currency and all(each.weight == 1 and each.kind in _MONEY for each in terms)):
        return state_tables.totals_table(state, None, False)
    amounts = {**point.parts, "in all": point.objective}
    return Table(list(amounts), [[plan.money_cell(state, amount) for amount in amounts.values()]])


def _measurements(state: SearchState) -> list[_Maker | Block]:
    loggers = range(min(len(state.problem.fit.loggers), _MOST_LOGGERS)) if state.problem.fit else ()
    makers: list[_Maker | Block] = [partial(fits.logger_table, state), partial(fits.measured_against_computed, state)]
    makers.append(lambda: _short(tables.residuals(state), "the largest"))
    return makers + [partial(fits.logger_in_time, state, logger) for logger in loggers]


def _abridged(command: str) -> str:
    return textwrap.shorten(_AT_THE_PROMPT.sub("", command).strip("#; "), _LONGEST_ENTRY, placeholder=" ...")


def _as_stated(state: SearchState) -> list[_Maker | Block]:
    entries = restatement(state.problem).plain_rows()
    weights: list[list[Cell]] = [[each.name, number(each.weight)] for each in state.problem.loadings]
    stated = Table(("stated", "as"), [[section, _abridged(str(command))] for _, section, command in entries])
    return [stated, _short(Table(("loading", "weight"), weights), "the first")]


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
        ("Appendix: every change", [changes] * (len(changes.rows) > _IN_THE_BODY and not state.problem.stages)),
        ("Appendix: the tightest cases", [partial(_tightest_cases, state)] * has_many(state)),
        ("Appendix: multipliers and penalties", _multipliers(state)),
        ("Appendix: the problem as it was stated", _as_stated(state)),
        ("Appendix: the search under way", search),
        ("Appendix: the commands that led here", [Table(("n", "command"), typed)]),
    ]


def report_html(session: LiveSession) -> str:
    state = session.state
    model = Path(state.problem.original.source.name).name
    title, changes = state.problem.title or model, works.changes_table(state)
    costs: list[_Maker | Block] = [works.bill(state), _totals(state)] if has_totals(state) else []
    costs += [partial(plan.rule_table, state)]
    sized = any(each.name.kind == "diameter" for each in state.problem.decisions.variables) and not state.problem.stages
    projects = plan.projects_of(state)
    if not rule_costs.known(state):
        rule_costs.work_out(state, rule_costs.USUAL_SECONDS, session.frontend.progress)
    sections: list[tuple[str, Sequence[_Maker | Block]]] = [
        ("What changes", _plan(session, projects, changes) + [partial(network_map, state, 0, "size")] * sized),
        ("What it costs", costs),
        ("What more money would buy", _front(session)),
        ("Before and after", _before_and_after(state, projects)),
        ("The limits", _limits(state)),
        ("How the network performs", _performance(session)),
        ("Measurements", _measurements(state)),
        ("Assumptions", list(assumptions(state))),
        ("What was checked", list(checks(state, 2 * _IN_THE_BODY))),
        *_appendix(session, changes),
    ]
    answer, *verdict = _summary(state)
    summary = [answer, *_first_of_all(state, projects), *verdict]
    body = [
        f"<h1>{escaped(title)}</h1>",
        block_html(Text(f"From {model}, by wdsopt {__version__}.", "note")),
        f'<div class="summary">{"".join(map(block_html, summary))}</div>',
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
