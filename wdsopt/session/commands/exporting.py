"""Commands that write the design for others: as an EPANET model, a table or a report."""

from __future__ import annotations

import json
from pathlib import Path

from wdsopt.formats.sheets.grids import csv_text
from wdsopt.inp.export import exported
from wdsopt.problem.design import designed_network, period_network
from wdsopt.search.state import SearchState
from wdsopt.session.commands.common import loading_option
from wdsopt.session.commands.emergencies import criticality_asked
from wdsopt.session.commands.showing import TABLE_WORDS, table_from
from wdsopt.session.commands.simulating import record_of, scenario_asked, series_asked
from wdsopt.session.displays.criticality import criticality_result, criticality_table
from wdsopt.session.displays.day import day_lines
from wdsopt.session.displays.exports import controls_left_out, patterns_lost, set_aside, times_changed
from wdsopt.session.displays.fallback import label
from wdsopt.session.displays.front import front_data, last_front, whole_table
from wdsopt.session.displays.simulation import level_table, simulation_result
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.results import Block, CommandResult, Text, counted, said, strict
from wdsopt.session.values import cases_named, solved_case
from wdsopt.session.words import Arguments
from wdsopt.text import write_atomically

_ANALYSES = ("simulation", "series", "criticality", "result")


def export_network(state: SearchState, path: Path, loading: str | None, checked: bool = True) -> list[Block]:
    """If `checked`, it also says whether the design lasts a day."""
    case = None if loading is None else solved_case(state, loading)
    whole_period = case is not None and case >= state.problem.cases.steady and len(cases_named(state, loading)[0]) > 1
    if case is not None and whole_period:
        network, same_steps = period_network(state.point, state.problem.cases.loading_of(case))
    else:
        network, same_steps = designed_network(state.point, case), True
    content, notes, refusals = exported(network, str(path))
    write_atomically(path, content)
    if removed := len([each for each in state.problem.network.controls if each not in network.controls]):
        how = f", with {counted(removed, 'control')} on decided links commented out"
    else:
        how = ""
    if (
        case is not None
        and not whole_period
        and (name := state.problem.cases.name(case)) != loading
        and name.endswith("]")
    ):
        how += f": the case {name}"
    if refusals:
        outcome = Text(f"Saved {path}{label(state)}{how}, but EPANET will refuse it: {'; '.join(refusals)}.", "bad")
    else:
        outcome = Text(f"Wrote {path}{label(state)}{how}.")
    notes = [
        *times_changed(state, network, same_steps),
        *patterns_lost(state, network),
        *set_aside(state, network),
        *controls_left_out(state, case),
        *notes,
    ]
    return [outcome, *(Text(note, "note") for note in notes), *(day_lines(state) if checked and case is None else ())]


@command(
    "export FILE.inp [@LOADING] | export FILE.csv|FILE.json [TABLE ...] [--force]",
    "export design.inp",
    "export peak.inp @peak",
    "export low.csv nodes where pressure < 60",
    completes=f"<file> {TABLE_WORDS} {' '.join(_ANALYSES)} <@loading>",
    measures=True,
)
def export(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Write the present design as an EPANET model, or a table as CSV or JSON.

    The model is the original text with only the changed fields rewritten. It has the design and the first
    loading's controls; with @LOADING it is that loading alone, with a duration of 0: its worst case, or the case named
    like `@fire[40]`. With a period's name it is that whole period. A schedule becomes timed controls.

    A table is any of `show`'s, with its filters; or
    `simulation`; or `series` with its quantities; or `criticality`; or `front`, with every decision;
    or `result` for the JSON or the last table of
    the previous command.
    """
    force, state, words = arguments.flag("force"), session.state, arguments.words
    at = next((k for k, word in enumerate(words) if word.lower().endswith((".inp", ".csv", ".json"))), None)
    if at is None:
        raise arguments.mistake("the file's name must end in .inp, .csv or .json")
    if at == len(words) - 1 and at and words[0].lower() in [*TABLE_WORDS.split(), *_ANALYSES]:
        words, at = [words[-1], *words[:-1]], 0
    arguments.words = words[: at + 1]
    path = arguments.path()
    arguments.words = words[at + 1 :] or ([] if words[at].lower().endswith(".inp") else ["nodes"])
    if path.suffix.lower() == ".inp":
        loading = loading_option(arguments)
        arguments.done()
        session.may_write(path, force, ".inp")
        return CommandResult(export_network(state, path, loading))
    if arguments.flag("simulation"):
        record = record_of(session, scenario := scenario_asked(session, arguments, or_last=True))
        table, data = level_table(record), simulation_result(scenario, record, 24).data
    elif arguments.flag("series"):
        found_series = series_asked(session, arguments)
        table, data = found_series.table(), found_series.data()
    elif arguments.flag("criticality"):
        found = criticality_asked(session, arguments, loading_option(arguments), or_last=True)
        table, data = criticality_table(found), criticality_result(found, None).data
    elif [word.lower() for word in arguments.words] == ["front"] and arguments.next(""):
        table, data = whole_table(swept := last_front(session)), front_data(swept)
    elif arguments.flag("result"):
        table, data = session.last_table, session.last_data
    else:
        name, table = table_from(session, arguments)
        data = {"units": state.problem.network.units.labels(), name: table.records()}
    arguments.done()
    session.may_write(path, force, path.suffix.lower())
    if path.suffix.lower() == ".csv":
        write_atomically(path, csv_text(table.columns, table.plain_rows()))
    else:
        write_atomically(path, json.dumps(strict(data), indent=1) + "\n")
    return said(f"Wrote {path}.")


@command("report FILE.html [--force]", "report report.html", completes="<file>")
def report(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Write one self-contained page: what changes and what it costs, the limits, the checks, and the basis.

    For a PDF, open the page in a browser and print it.
    """
    from wdsopt.session.displays.report import report_html

    force = arguments.flag("force")
    path = arguments.path()
    session.may_write(path, force, ".html", ".htm")
    write_atomically(path, report_html(session))
    return said(f"Wrote {path}{label(session.state) if session.state.fallback else ''}.")
