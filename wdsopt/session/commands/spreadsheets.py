"""Commands that read price lists, tariffs and measurements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from wdsopt.errors import InputError
from wdsopt.formats.sheets import tariffs
from wdsopt.formats.sheets.measurements import CHOICES as MEASUREMENT_CHOICES
from wdsopt.formats.sheets.measurements import read_measurements
from wdsopt.formats.sheets.moments import ORDERS, AmbiguousDates
from wdsopt.formats.sheets.prices import CHOICES, doubtful_sizes, read_prices
from wdsopt.formats.sheets.table import Source
from wdsopt.network.numbers import parse_number
from wdsopt.problem.spec import Entry, named
from wdsopt.session.commands.common import moved
from wdsopt.session.commands.steering import respecified
from wdsopt.session.live import Session
from wdsopt.session.registry import command
from wdsopt.session.results import Result, Table, headed
from wdsopt.session.words import Arguments


def is_spreadsheet(word: str) -> bool:
    return word.lower().endswith((".csv", ".xlsx", ".xlsm", ".tsv", ".txt", ".dat", ".cal"))


def spreadsheet(session: Session, arguments: Arguments, choices: Sequence[str]) -> Source:
    """Take a file's name, and after it any choice of its sheet or columns."""
    words = arguments.words
    after = next((k + 1 for k, word in enumerate(words) if is_spreadsheet(word)), len(words))
    arguments.words = words[:after]
    path, arguments.words = arguments.path(), words[after:]
    chosen: dict[str, str] = {}
    while arguments:  # in order, since a heading may be another column's name
        word, equals, value = arguments.next("").removeprefix("--").partition("=")
        key = named(word, choices, "column or choice")
        chosen[key] = value if equals else arguments.next(f"the {key}'s name")
    return Source(path, session.encoding, chosen)


@command(
    "catalog NAME FILE [cost HEADING] [sheet NAME] | catalog NAME SIZE=COST ...",
    "catalog sizes 12=35 18=60 24=95",
    completes="<file>",
    aliases=("catalogue",),
    measures=True,
)
def catalog(session: Session, arguments: Arguments) -> Result:
    """Read a price list, or type one.

    The file, CSV or .xlsx, has the columns diameter and cost, per unit of length, and may have roughness. Units
    in it, like "Diameter (mm)", are converted. `cost "2026 price"` chooses a column by its heading or number, as
    do `diameter` and `roughness`. A size 0 at no cost means "not built". A file alone is named `sizes`.
    """
    state, network, words = session.state, session.state.problem.network, arguments.words
    unnamed = len(words) == 1 or (words and is_spreadsheet(words[0]) and words[1].partition("=")[0] in CHOICES)
    name = "sizes" if unnamed else arguments.next("the catalog's name")
    rows: list[Any]
    warnings: Sequence[object]
    if arguments and all("=" in word for word in arguments.words) and not is_spreadsheet(arguments.words[0]):
        rows = [{"diameter": size, "cost": cost} for size, cost in arguments.pairs()]
        warnings = doubtful_sizes([parse_number(row["diameter"], "diameter") for row in rows], network)
    else:
        rows, warnings = read_prices(spreadsheet(session, arguments, CHOICES), network)
    for warning in warnings:
        session.front.warn(str(warning))
    session.commit(respecified(state, catalogs={**Entry(state.problem.spec, "").mapping("catalogs"), name: rows}))
    columns = (
        headed("diameter", network.units.diameter.label),
        f"cost (per {network.units.length.label})",
        "roughness",
    )
    sizes = [[parse_number(row[key], key) if key in row else None for key in CHOICES[:3]] for row in rows]
    unbuilt = 'size 0 is "not built": pipes sized from this list may be left out, unless `vary` says optional=false'
    table = Table(columns, sizes, unbuilt * any(not size[0] for size in sizes))
    return Result([table], {"catalog": table.records()})


@command(
    "tariff TIME=PRICE ... | tariff FILE [price HEADING] [sheet NAME] | tariff none",
    "tariff 7:00=0.20 23:00=0.08",
    completes="<file> none",
)
def tariff(session: Session, arguments: Arguments) -> Result:
    """Give the price of a kWh by the time of day, in place of the model's own prices.

    Each price holds from its time until the next, for every pump. A file, CSV or .xlsx, has a column of times and one
    of prices. Simulations and exported models have the tariff too. `tariff none` returns to the model's prices.
    """
    prices: dict[str, str] = {}
    if arguments and any(map(is_spreadsheet, arguments.words)):
        prices, warnings = tariffs.read_tariff_file(spreadsheet(session, arguments, tariffs.CHOICES))
        for warning in warnings:
            session.front.warn(str(warning))
    elif not arguments.flag("none"):
        if not any("=" in word for word in arguments.words):
            raise arguments.mistake("give times with their prices, or a file")
        pairs = arguments.pairs()
        if len(prices := dict(pairs)) < len(pairs):
            raise InputError("a time is given twice")
    arguments.done()
    return moved(session, respecified(session.state, tariff=prices))


@command(
    "measurements FILE [COLUMN HEADING ...] [sheet NAME] [dates ORDER] [start DATE] [missing CODES] [except IDS]",
    "measurements field.csv",
    completes=f"<file> {' '.join((*MEASUREMENT_CHOICES, *ORDERS))}",
)
def measurements(session: Session, arguments: Arguments) -> Result:
    """Make the misfit to field measurements the objective.

    A file of loggers, CSV or .xlsx, has a column of times and one for each logger, headed like `head(12)` or by a
    bare ID. Or it has a row for each measurement, with the columns id and value, and maybe quantity, time, loading,
    sigma and unit. Or it is one of EPANET's calibration files (.dat). Readings in time are fitted through a period,
    which is added if there is none.

    Gaps and error codes are left out; `missing -1,255` names more codes, and `except 12,J7` leaves out loggers.
    `dates` is day-first or month-first, and `start` is the date of the model's time zero. `sigma 0.3` or
    `sigma pressure=0.3,flow=5` gives the loggers' accuracy.
    """
    problem, source = session.state.problem, spreadsheet(session, arguments, MEASUREMENT_CHOICES)
    try:
        rows, loadings, warnings = read_measurements(source, problem.network, problem.spec)
    except AmbiguousDates as error:
        if session.front.interactive:
            session.front.warn(str(error).partition(";")[0])
        answer = (session.front.ask("Which comes first? [day/month] ") or "").strip().lower()
        if not (order := next((order for order in ORDERS if answer and order.startswith(answer)), None)):
            raise
        source = replace(source, chosen={**source.chosen, "dates": order})
        rows, loadings, warnings = read_measurements(source, problem.network, problem.spec)
        arguments.recorded += ["dates", order]
    for warning in warnings:
        session.front.warn(str(warning))
    added = (
        {} if loadings in (Entry(problem.spec, "").items("loadings"), [{"name": "base"}]) else {"loadings": loadings}
    )
    return moved(session, respecified(session.state, objective=[{"term": "fit", "measurements": rows}], **added))
