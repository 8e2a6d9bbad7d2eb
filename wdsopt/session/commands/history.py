"""Commands that go back, name points and compare them."""

from __future__ import annotations

from dataclasses import replace

from wdsopt.errors import InputError
from wdsopt.inp.document import is_number
from wdsopt.network.numbers import parse_count
from wdsopt.problem.spec import named
from wdsopt.search.interventions import with_own_controls, with_schedules, with_values
from wdsopt.search.state import SearchState
from wdsopt.session.commands.common import moved, row_limit
from wdsopt.session.digits import total, written
from wdsopt.session.displays import front
from wdsopt.session.displays.comparison import comparison
from wdsopt.session.displays.screen import screen
from wdsopt.session.displays.standing import summary
from wdsopt.session.live import LiveSession
from wdsopt.session.pins import is_found_by_search, pin_of
from wdsopt.session.registry import command
from wdsopt.session.results import Cell, CommandResult, Table, Text, said
from wdsopt.session.timeline import Ends
from wdsopt.session.words import Arguments


def _to_other_end(session: LiveSession, ends: Ends, verb: str) -> CommandResult:
    """Swap a search's found and pinned ends. The history gets no new entry, so a recording holds this as a pin."""
    before, end = session.state, ends.found if verb == "undo" else ends.pinned
    session.timeline = session.timeline.ending_at(end, ends)
    lead = "Undone: the pin. This is what the search found." if verb == "undo" else "Redone: the pin."
    return replace(screen(session.state, before, session.frontend.size, [Text(lead, "note")]), replay=pin_of(end))


def _travel(session: LiveSession, arguments: Arguments, verb: str) -> CommandResult:
    timeline, before = session.timeline, session.state
    count = parse_count(arguments.optional() or "1", "the number of commands", 1)
    ends, typed = timeline.entries[timeline.cursor].ends, not session.script_line.place.file
    if ends and typed and count == 1 and timeline.present is (ends.pinned if verb == "undo" else ends.found):
        arguments.done()
        return _to_other_end(session, ends, verb)
    possible = timeline.cursor if verb == "undo" else len(timeline.entries) - 1 - timeline.cursor
    if count > possible:
        raise InputError(f"there is nothing to {verb}" if not possible else f"there are only {possible} to {verb}")
    session.timeline = timeline.moved_to(timeline.cursor + (-count if verb == "undo" else count))
    passed = timeline.entries[min(timeline.cursor, session.timeline.cursor) + 1 :][:count]
    lead = Text(f"{verb.capitalize()}ne: {'; '.join(entry.command for entry in passed)}"[:78], "note")
    return screen(session.state, before, session.frontend.size, [lead])


@command("undo [N]", "undo", "undo 3", drafts=True)
def undo(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Take back the last command that changed the state, or the last N.

    At a pinned point that a replayed search has missed, `undo` at the prompt first gives what the search found.
    """
    return _travel(session, arguments, "undo")


@command("redo [N]", "redo", drafts=True)
def redo(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Do again what `undo` took back."""
    return _travel(session, arguments, "redo")


@command("history [all | top N]", "history", completes="all top", drafts=True)
def history(session: LiveSession, arguments: Arguments) -> CommandResult:
    """List the commands that changed the state, with the objective after each."""
    timeline = session.timeline
    most = row_limit(session, arguments)
    rows = list[list[Cell]]()
    for k, (typed, snapshot, ends) in enumerate(timeline.entries):
        names = [name for name, marked in timeline.marks.items() if marked is snapshot]
        if ends:
            names.append("pinned" if snapshot is ends.pinned else "found")
        if k == timeline.cursor:
            names.append("now")
        _, objective, penalty, feasible = snapshot.visit
        rows.append(
            [
                k,
                typed,
                written(objective, total(objective)),
                written(penalty, total(penalty, objective)),
                "yes" if feasible else "no",
                ", ".join(names),
            ]
        )
    table = Table(("n", "command", "objective", "penalty", "feasible", "name"), rows)
    notes = [f"the last {most} of {len(rows)}: `history all`"] if most and len(rows) > most else []
    notes += [f"named points: {', '.join(timeline.marks)}"] if timeline.marks else []
    shown = Table(table.columns, rows[-(most or len(rows)) :], "\n".join(notes))
    return CommandResult([shown], {"history": table.records(), "marks": list(timeline.marks)})


def _last_ends(session: LiveSession) -> Ends | None:
    timeline = session.timeline
    return next((entry.ends for entry in timeline.entries[timeline.cursor :: -1] if entry.ends), None)


def point_names(session: LiveSession) -> list[str]:
    designs = [f"design-{k}" for k in range(1, len(session.state.pool.designs) + 1)]
    return [
        *session.timeline.marks,
        *designs,
        "now",
        "start",
        *["own-controls", "schedule"] * bool(session.state.problem.decisions.operations),
        *["triggers"] * bool(session.state.problem.decisions.triggers),
        *["knee"] * bool(session.timeline.swept),
        *["found"] * bool(_last_ends(session)),
        *(["tried"] if session.timeline.tried else []),
    ]


def _name(arguments: Arguments) -> str:
    """`cost 5e6` is one name, cost=5e6."""
    name = arguments.next("the point's name")
    return f"{name}={arguments.next('')}" if len(arguments.words) == 1 and is_number(arguments.words[0]) else name


def _point(session: LiveSession, word: str) -> SearchState:
    timeline, state = session.timeline, session.state
    if word not in timeline.marks and word.isdecimal() and int(word[:9]) < len(timeline.entries):
        return timeline.entries[int(word)].snapshot.state
    if word not in timeline.marks and front.is_on_a_front(word):
        return front.design_named(front.last_front(session), word)
    name = named(word, point_names(session), "point named")
    if name in timeline.marks:
        return timeline.marks[name].state
    if name.startswith("design-"):
        return with_values(with_schedules(state), state.pool.designs[int(name[7:]) - 1].values)
    if name in ("own-controls", "schedule", "triggers"):
        return with_own_controls(state) if name == "own-controls" else with_schedules(state)
    if name == "found" and (ends := _last_ends(session)):
        return ends.found.state
    if name == "start":
        source = state.problem.original.source
        return next(each.snapshot for each in timeline.entries if each.snapshot.recipe.source is source).state
    return timeline.tried.state if name == "tried" and timeline.tried else state


@command("mark NAME", "mark before-the-run", aliases=("name",), drafts=True)
def mark(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Name the present state, to return to it or compare with it."""
    name = arguments.next("a name")
    session.timeline = session.timeline.marked(name, session.state)
    return said(f"This state is now named {name}.")


@command("goto POINT", "goto start", "goto 0", completes="<point>", aliases=("return",), drafts=True)
def goto(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Return to a named state, a design that `optimize` kept, or a number of `history`.

    The problem, the settings and the multipliers return too. `undo` comes back from there.

    On the front that `sweep` found, `cost 5e6` is the best design within that cost, and `resilience 0.4` or
    `performance 0.4` the cheapest that reaches it. `knee` and `front-12` are others.

    `own-controls` lets the model's own controls run the links, and `schedule` or `triggers` puts ours in force.
    `found` is where the last search ended that missed its `pin`.
    """
    name, timeline = _name(arguments), session.timeline
    try:
        state = _point(session, name)
    except InputError as error:
        if not (session.script_line.pinned and is_found_by_search(name, timeline)):
            raise
        session.frontend.warn(f"{error}; the pin below it gives the design")
        state = timeline.swept.snapshot.state if timeline.swept and front.is_on_a_front(name) else session.state
    return moved(session, state)


@command("compare POINT [POINT] [all]", "compare start", "compare 0 now all", completes="<point> all")
def compare(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Say what differs between two points and what that costs; the second is the present one unless named."""
    size = None if arguments.flag("all") else session.frontend.size
    first, second = arguments.next("a point's name"), arguments.optional() or "now"
    states = {}
    for label, name in ((first, first), (second + " " * (first == second), second)):
        try:
            states[label] = _point(session, name)
        except InputError as error:
            replaying = session.script_line.place.file and session.ended_elsewhere
            if not (replaying and is_found_by_search(name, session.timeline)):
                raise
            return said(f"A search has ended elsewhere, and so {error}.", "bad")
    return CommandResult(
        comparison(states, size), {"points": {name.strip(): summary(state) for name, state in states.items()}}
    )
