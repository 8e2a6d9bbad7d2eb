"""Commands of the control room: a plan's margin, and a new plan from now."""

from __future__ import annotations

import re
from collections.abc import Iterator

from wdsopt.compiled.library import wait_for_compiler, working_seconds
from wdsopt.errors import InputError
from wdsopt.formats.sheets import last_readings
from wdsopt.network.numbers import parse_count, parse_positive, parse_time
from wdsopt.network.units import DAY, clock
from wdsopt.problem.clock import day_and_time
from wdsopt.problem.model import Problem
from wdsopt.problem.spec import key_form
from wdsopt.problem.tank_levels import level_within, tank_named
from wdsopt.search.present import Measured, present_of
from wdsopt.search.replanning import Request, interval_of, replanned, require_a_plan
from wdsopt.session.commands.common import loading_option
from wdsopt.session.commands.optimizing import searched
from wdsopt.session.commands.spreadsheets import is_spreadsheet, spreadsheet
from wdsopt.session.displays.new_plan import new_plan_result
from wdsopt.session.displays.operation import margin_data, margin_line, margin_within
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.results import CommandResult, Text
from wdsopt.session.values import cases_named
from wdsopt.session.words import Arguments, Quoted

_PART_OF_A_TIME = re.compile(r"[\d:]+|[\d:]*[ap]\.?m\.?", re.IGNORECASE)
_SECONDS, _ERROR = 3.0, "10%"
_LISTS = ("levels", "running", "resting", "started", "drawn", "outage")
_OF_THE_SEARCH = (
    "seconds",
    "starts",
    "stages",
    "steps",
    "unfinished",
    "after",
    "seed",
    "workers",
    "width",
    "cluster",
    "method",
    "out",
    "force",
)


@command("margin [@LOADING]", "margin", completes="<@loading>")
def margin(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Say how much more and less demand a period survives as it is run now, and what fails first.

    All demands are multiplied alike, up to 50% either way, and the margin is found to 0.1%. Any limit but a refill
    counts as a failure, and so does a tank that runs dry.
    """
    state, name = session.state, loading_option(arguments)
    arguments.done()
    cases, main = state.problem.cases, state.problem.decisions.main_loading
    if not cases.periods:
        raise InputError("a margin is that of a period; add one, like `loading day hours 24`")
    loading = (
        cases.loading_of(cases_named(state, name)[0].start)
        if name
        else main
        if main in cases.periods
        else cases.periods[0]
    )
    cases.period(loading)
    found = margin_within(state, loading)
    note = Text("Refills are left out, as any more demand leaves a tank lower at the end.", "note")
    has_refills = any(group.kind == "refill" for group in state.problem.limits.groups)
    data = {"margins": {state.problem.loadings[loading].name: margin_data(found)}}
    return CommandResult([margin_line(state, loading, found), *[note] * has_refills], data, ok=found is not None)


@command(
    "replan at TIME | FILE [levels ID=LEVEL ...] [running ID ...] [outage ID=FROM-TO] [hours H] [seconds S]",
    "replan at 9:00 levels Tower=4.1 running Duty",
    "replan at 11:00 levels Tower=70% outage Assist=13:00-15:00 hours 48 starts 1",
    completes=f"at <file> {' '.join(_LISTS)} hours error saving seconds starts <id>",
    measures=True,
)
def replan(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Plan the next 24 `hours` from a time of day, starting from the last plan and changing no more than pays.

    `replan at 9:00 levels T1=3.2 T2=60% running P1 P3` gives the measured levels, and the pumps that are on. Without
    `resting` the others are then off, and `running none` says that all are. `running P1=2:30` and `resting P2=0:45`
    say for how long, `started P1=2` how often that day, and `drawn R1=5000` how much of a quota is spent. What is not
    given is as the last plan expected. In place of these, a logger file gives them by its last row. The plan begins
    with the next whole interval. A time may have a day before it, like `sat 9:00`.

    `outage P1=10:00-14:00` takes a link out of service, and `outage P1=none` puts it back. A change must save 0.2% of
    the cost, or else `saving AMOUNT`. Each tank keeps in hand what an `error 10%` in the demand would take in an hour,
    and ends as high as it is now, or as the day was to leave it. The search takes 3 seconds, or a budget as in
    `optimize`. `undo` returns to the last plan.
    """
    wait_for_compiler()
    began, state = working_seconds(), session.state
    require_a_plan(state.problem)
    hours, error, saving = (arguments.option(key) for key in ("hours", "error", "saving"))
    time, lists = _time_typed(arguments), _lists_typed(arguments)
    measured = _measured(session, arguments, time)
    _add_typed(measured, lists, state.problem)
    request = Request(
        measured,
        parse_time(hours or "24", "hours"),
        _share(error or _ERROR),
        None if saving is None else parse_positive(saving, "saving", or_zero=True),
        dict(lists.get("outage", ())),
    )
    start = replanned(state, request)
    result = searched(session, arguments, start, began, _SECONDS, tuple(_recorded(request, state.problem)))
    return new_plan_result(session.state, state, start, measured, result)


def _share(text: str) -> float:
    share = parse_positive(text.rstrip("%"), "error", or_zero=True) / (100 if text.endswith("%") else 1)
    if share > 1:
        raise InputError(f"error is a share of the demand, like 10%; not {text}")
    return share


def _time_typed(arguments: Arguments) -> str | None:
    """A time may take several words, like `day 2 9:30 pm`."""
    words = arguments.words
    if (at := next((k for k, word in enumerate(words) if word.lower().lstrip("-") == "at"), None)) is None:
        return arguments.option("at")
    stop = at + 2
    while _PART_OF_A_TIME.fullmatch("".join(words[stop : stop + 1])):
        stop += 1
    words[at + 1 : stop] = [" ".join(words[at + 1 : stop])] * (at + 1 < len(words))
    return arguments.option("at")


def _lists_typed(arguments: Arguments) -> dict[str, list[tuple[str, str]]]:
    """Take each list of IDs, some of which have values, and leave the other words."""
    lists, others, key = dict[str, list[tuple[str, str]]](), list[str](), ""
    for word in arguments.words:
        keyword = "" if isinstance(word, Quoted) else key_form(word.removeprefix("--"))
        if keyword in _LISTS:
            lists.setdefault(key := keyword, [])
        elif key and keyword not in _OF_THE_SEARCH and not is_spreadsheet(word):
            lists[key].append(word.rpartition("=")[::2] if "=" in word else (str(word), ""))
        else:
            key = ""
            others.append(word)
    arguments.words = others
    if empty := next((name for name, items in lists.items() if not items), None):
        raise arguments.mistake(f"{empty} needs an ID after it")
    return lists


def _measured(session: LiveSession, arguments: Arguments, time: str | None) -> Measured:
    """Take the time, and what a logger file says."""
    problem, words, readings = session.state.problem, arguments.words, None
    if (first := next((k for k, word in enumerate(words) if is_spreadsheet(word)), None)) is not None:
        stop = first + 1
        while key_form("".join(words[stop : stop + 1])) in last_readings.CHOICES:
            stop += 2
        arguments.words = words[first:stop]
        readings = last_readings.read_last_readings(
            spreadsheet(session, arguments, last_readings.CHOICES), problem.network
        )
        arguments.words = [*words[:first], *words[stop:]]
        for warning in readings.warnings:
            session.frontend.warn(str(warning))
    if not (time := time or (readings and readings.time)):
        raise arguments.mistake("say what time it is, or name a logger file")
    if not day_and_time(time)[1]:
        raise InputError(f"give the time of day too, like at {time} 9:00")
    earliest = max(problem.loadings[problem.decisions.main_loading].start - interval_of(problem) + 1, 0)
    measured = Measured(problem.prepared.clock.moment(time, "the present time", earliest))
    if measured.time < earliest:
        raise InputError(f"{time} is before the last plan begins; `undo` returns to an earlier one")
    if readings:
        measured.levels, measured.on = readings.levels, readings.on
        session.state.require_solution()
        expected = present_of(session.state.point, measured).links
        for link, ago in readings.switches.items():
            if ago or readings.seconds > expected[link].seconds:  # without a switch, it is so since the file began
                measured.lasted[link] = ago[0] if ago else readings.seconds
            if readings.seconds >= (today := measured.time % DAY):
                measured.started[link] = sum(each <= today for each in ago[not readings.on[link] :: 2])
    return measured


def _add_typed(measured: Measured, lists: dict[str, list[tuple[str, str]]], problem: Problem) -> None:
    network, links = problem.network, problem.network.links
    for key in (key for key in lists if key not in ("running", "resting")):
        for name in (name for name, text in lists[key] if not text):
            raise InputError(f"{name} needs a value after {key}, like {name}={'10:00-14:00' if key == 'outage' else 2}")
    for name, text in lists.get("levels", ()):
        tank = tank_named(network, name)
        measured.levels[tank.node] = level_within(network, tank, text)
    stated = dict[int, bool]()
    for on, name, text in ((key == "running", *each) for key in ("running", "resting") for each in lists.get(key, ())):
        if name.lower() != "none" or name in links.index:
            if stated.setdefault(link := links.find(name), on) != on:
                raise InputError(f"{name} cannot be both running and resting")
            if measured.on.get(link, on) != on:  # what is typed outranks the logger
                measured.lasted.pop(link, None)
            measured.lasted |= {link: parse_time(text, f"the time of {name}")} if text else {}
    if "running" in lists and "resting" not in lists:
        switched = [
            block.elements.tolist() for block in problem.decisions.operations if block.kind in ("status", "triggers")
        ]
        measured.on = {link: False for own in switched for link in own} | measured.on
    measured.on |= stated
    measured.started |= {
        links.find(name): parse_count(text, f"the starts of {name}") for name, text in lists.get("started", ())
    }
    for name, text in lists.get("drawn", ()):
        measured.drawn[network.nodes.find(name)] = (
            parse_positive(text, "drawn", or_zero=True) / network.units.volume.factor
        )


def _recorded(request: Request, problem: Problem) -> Iterator[str]:
    """A logger file goes on growing, so a recording holds what it said."""
    measured, network = request.measured, problem.network
    nodes, links, units = network.nodes.ids, network.links.ids, network.units

    def state(link: int) -> str:
        return f"{links[link]}={clock(measured.lasted[link]) if link in measured.lasted else ''}"

    yield from ("replan", "at", problem.prepared.clock.words(measured.time), "hours", clock(request.duration))
    lists = {
        "levels": [f"{nodes[node]}={level * units.length.factor:.10g}" for node, level in measured.levels.items()],
        "resting": [state(link) for link, on in measured.on.items() if not on] or ["none"] * bool(measured.on),
        "running": [state(link) for link, on in measured.on.items() if on],
        "started": [f"{links[link]}={count}" for link, count in measured.started.items()],
        "drawn": [f"{nodes[node]}={volume * units.volume.factor:.10g}" for node, volume in measured.drawn.items()],
        "outage": [f"{name}={text}" for name, text in request.outages.items()],
    }
    yield from (word for key, items in lists.items() if items for word in (key, *items))
    yield from ("error", f"{100 * request.error:g}%", *["saving", repr(request.saving)] * (request.saving is not None))
