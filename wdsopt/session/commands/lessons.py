"""Lessons, and the commands that they are written with."""

from __future__ import annotations

import numpy as np

from wdsopt.errors import InputError
from wdsopt.network.units import is_unit
from wdsopt.problem.spec import named
from wdsopt.search.methods import require_decisions
from wdsopt.search.proposal import proposal_of
from wdsopt.session import examples
from wdsopt.session.amounts import in_own_units
from wdsopt.session.answers import Question
from wdsopt.session.commands.stepping import tried_state
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.replay import converse, run_script
from wdsopt.session.results import CommandResult, Table, Text, number, said, signed
from wdsopt.session.values import decision_named, value_named
from wdsopt.session.words import Arguments, split
from wdsopt.text import lines_of, read_text, write_atomically

_SIGNS = dict.fromkeys(("up", "positive", "rise", "more", "+"), 1) | dict.fromkeys(
    ("down", "negative", "fall", "less", "-"), -1
)
_SIGNS |= dict.fromkeys(("zero", "same", "0"), 0)


@command(
    "lesson [N | NAME | FILE.wds] [copy FILE.wds]",
    "lesson",
    "lesson 1",
    completes="<lesson> <file> copy",
    aliases=("lessons",),
    recorded=False,
    drafts=True,
)
def lesson(session: LiveSession, arguments: Arguments) -> CommandResult:
    """List the lessons, start one, or copy one to edit.

    At any pause or question you may type commands of your own; `quit` leaves the lesson. Without a terminal a
    lesson runs through by itself.
    """
    lessons = examples.lessons()
    force = arguments.flag("force")
    copy = arguments.option("copy")
    if not arguments:
        rows = [
            [*name.split("-", 1), lines_of(read_text(path).text)[0].strip("#\r\n ")] for name, path in lessons.items()
        ]
        table = Table(("n", "lesson", "what it teaches"), rows, "`lesson 1` starts the first")
        return CommandResult([table], {"lessons": table.records()})
    if arguments.words[-1].lower().endswith(".wds"):
        path = arguments.path()
    else:
        known = {key: path for name, path in lessons.items() for key in (*name.split("-", 1), name)}
        path = known[named(" ".join(arguments.remaining()), known, "lesson")]
    if copy is None:
        return run_script(session, path, lesson=True)
    session.may_write(target := arguments.path(copy), force, ".wds")
    write_atomically(target, read_text(path).text)
    return said(f"Copied to {target}; `lesson {target}` runs it.")


@command(
    "say TEXT",
    "say The valley narrows as the multiplier grows.",
    aliases=("echo",),
    recorded=False,
    verbatim=True,
    drafts=True,
)
def say(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Show a paragraph."""
    return said(arguments.rest)


@command("pause", "pause", recorded=False, drafts=True)
def pause(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Wait for Enter, and run any commands typed meanwhile."""
    arguments.done()
    converse(session, "[Enter to go on] ")
    return CommandResult()


@command(
    'ask value NAME [within X] | sign NAME | steepest | move, then "QUESTION"',
    'ask value head(20)@peak within 1 "What is the head at node 20?"',
    'ask sign gradient(diameter(1)) "Does F go up or down as pipe 1 grows?"',
    'ask steepest "Which decision will move most?"',
    'ask move "Choose a move that lowers F."',
    completes="value sign steepest move",
    recorded=False,
    drafts=True,
)
def ask(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Put a question, and check the answer against the live state.

    `value` wants a number, `sign` wants up, down or zero, `steepest` the decision with the largest projected
    gradient, and `move` a point or step as for `try`. An empty answer shows the right one.

    A number may have a unit, like `40 L/s`, and so may `within`, which is an amount or a percentage. Without `within`
    an answer must be within 1%, and a head, a level or a pressure also within 0.1 m of water (0.3 ft, 0.1 psi).
    """
    kind = named(arguments.next("the kind of question"), ("value", "sign", "steepest", "move"), "kind of question")
    within = _within(arguments)
    name = arguments.next("a name") if kind in ("value", "sign") else ""
    question, data = " ".join(arguments.remaining("the question")), session.last_data

    def judged(answer: str | None) -> CommandResult:
        right, truth = _judge(session, kind, name, within, answer, data)
        verdict = "" if answer is None else "Right: " if right else "Not quite: "
        return CommandResult(
            [Text(f"{verdict or 'Answer: '}{truth}.", "plain" if answer is None else "good" if right else "bad")]
        )

    judged(None)  # a question that has no answer is a mistake in the script, to be reported before it is put
    session.frontend.show(said(question, "heading"))
    hint = {
        "value": _number_wanted(session, name, within, data) if kind == "value" else "",
        "sign": "up, down or zero",
        "steepest": "a decision",
        "move": "DECISION=VALUE or theta T",
    }[kind]
    return converse(session, f"[{hint}] ", judged) or judged(None)


def _within(arguments: Arguments) -> str | None:
    """Take `within` with its amount, and with a unit or percent sign that stands apart."""
    words = arguments.words
    for k, word in enumerate(words[:-3]):
        if word.lower().removeprefix("--") == "within" and (words[k + 2] == "%" or is_unit(words[k + 2])):
            words[k + 1 : k + 3] = [words[k + 1] + words[k + 2]]
            break
    return arguments.option("within")


def _number_wanted(session: LiveSession, name: str, within: str | None, data: dict[str, object]) -> str:
    question = Question.about(session.state, name)
    _, near = question.tolerance(float(value_named(session.state, name, data)), within)
    return f"a number{f' in {question.unit}' * bool(question.unit)}, within {near}"


def _judge(
    session: LiveSession, kind: str, name: str, within: str | None, answer: str | None, data: dict[str, object]
) -> tuple[bool, str]:
    state = session.state
    if kind == "steepest":
        require_decisions(state)
        steepest = np.abs(proposal_of(state).steepest)
        k = int(steepest.argmax())
        right = answer is not None and bool(steepest[decision_named(state, answer)] == steepest[k])
        return (
            right,
            f"{state.problem.decisions.names[k]} has the largest projected gradient, {number(steepest[k])} in size",
        )
    if kind == "move":
        ours = f"the search's own move changes it by {signed(proposal_of(state).target.merit - state.merit)}"
        if answer is None:
            return False, f"F is {number(state.merit)} now, and {ours}"
        words, _ = in_own_units("try", split(answer), state.problem.network)
        tried = tried_state(state, Arguments(words, answer, "DECISION=VALUE ... or theta T", session.folder))
        change = tried.merit - state.merit
        return change < 0, f"your move changes F by {signed(change)}; {ours}"
    value = value_named(state, name, data)
    if isinstance(value, str):
        raise InputError(f"{name} is not a number")
    if kind == "sign":
        sign = 0 if abs(value) < 1e-9 else 1 if value > 0 else -1
        return answer is not None and _SIGNS[
            named(answer, _SIGNS, "answer")
        ] == sign, f"{('zero', 'up', 'down')[sign]}, as {name} is {signed(value)}"
    question = Question.about(state, name)
    tolerance, near = question.tolerance(value, within)
    truth = f"{name} is {question.shown(value)}"
    if answer is None:
        return False, truth
    given = question.amount(answer, "the answer")
    right = abs(given - value) <= tolerance
    return right, f"{truth}, and your {question.shown(given)} is {'' if right else 'not '}within {near} of it"
