"""Commands that step the search, or try a point beside it."""

from __future__ import annotations

from dataclasses import replace

from wdsopt import interrupts
from wdsopt.arrays import Floats
from wdsopt.errors import InputError
from wdsopt.formats.snapshot import Snapshot
from wdsopt.network.numbers import parse_count
from wdsopt.search.interventions import with_schedules, with_values
from wdsopt.search.methods import require_decisions, steps
from wdsopt.search.proposal import proposal_of
from wdsopt.search.state import SearchState
from wdsopt.session.commands.common import moved
from wdsopt.session.displays.comparison import comparison
from wdsopt.session.displays.standing import summary
from wdsopt.session.displays.state_tables import limit_table
from wdsopt.session.displays.triggers import trigger_effects
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.results import CommandResult, Text, counted, number, said
from wdsopt.session.searching import INTERRUPTED
from wdsopt.session.words import Arguments

_BROKEN_SHOWN = 3


def run_steps(session: LiveSession, state: SearchState, count: int | None) -> tuple[SearchState, int, bool]:
    """Return the last whole state, the number of steps to it, and whether Ctrl-C ended them."""
    reached = state, 0
    session.defer_interrupts()
    try:
        with interrupts.allowed():
            for done, after in enumerate(steps(state, count), 1):
                reached = after, done
                if done != count and session.checkpoint_due:
                    session.checkpoint(session.interrupted_at(replace(after, stopped=INTERRUPTED)), ("step", str(done)))
                so_far = f"iteration {after.iteration}: F = {number(after.merit)}"
                session.frontend.progress(so_far, count and done / count)
    except KeyboardInterrupt:
        if not reached[1]:
            raise
        session.tell_finishing()
        return replace(reached[0], stopped=INTERRUPTED), reached[1], True
    return *reached, False


def _stepped(session: LiveSession, count: int | None) -> CommandResult:
    state, done, interrupted = run_steps(session, session.state, count)
    session.keep(session.interrupted_at(state), ("step", str(done)))
    made = state.iteration - session.state.iteration
    lead = state.last_step if made == 1 else counted(made, "step") if made else ""
    result = moved(session, state, *([Text(f"{lead[0].upper()}{lead[1:]}.", "note")] if lead else []))
    return replace(result, interrupted=True, replay=("step", str(done))) if interrupted else result


@command("step [N]", "step", "step 5", aliases=("s",))
def step(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Make the proposed move, or N moves.

    A step is the paper's cycle: flow solutions, multipliers, reduced gradient, projection, line search, move
    and penalty update. After `set method auto` it is one stage of the search that `optimize` runs. With an on/off
    schedule it first makes the switch, or the trade of two intervals, that mends most or saves most.
    """
    count = parse_count(arguments.optional() or "1", "the number of steps", 1)
    arguments.done()
    return _stepped(session, count)


@command("run", "run")
def run(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Step until a stopping rule holds.

    The rules are the paper's three: the projected gradient is zero, the move is too small, or `max_iterations`
    is reached. Ctrl-C stops a run and keeps the last whole step.
    """
    arguments.done()
    return _stepped(session, None)


def values_from(state: SearchState, pairs: list[tuple[str, str]], between_sizes: bool = False) -> Floats:
    decisions, values = state.problem.decisions, state.values.copy()
    for name, text in pairs:
        for k in decisions.find(name):
            values[k] = decisions.value_from(k, text, between_sizes or not state.rounds)
    decisions.require_apart(values)
    return values


def tried_state(state: SearchState, arguments: Arguments) -> SearchState:
    require_decisions(state)
    theta, times = arguments.number("theta"), arguments.number("times")
    if theta is None and times is None and arguments:
        pairs = arguments.pairs()
        state = with_schedules(state, [k for name, _ in pairs for k in state.problem.decisions.find(name)])
        return with_values(state, values_from(state, pairs, between_sizes=True))
    arguments.done()
    state = with_schedules(state)
    proposal = proposal_of(state)
    if theta is None and times is None:
        return with_values(state, proposal.target.point.values)
    if not proposal.line.direction.any():
        raise InputError("the projected gradient is zero here, so there is no direction to go along")
    length = theta if theta is not None else (times or 0.0) * (proposal.target.theta or proposal.found)
    return with_values(state, proposal.line.at(length, state.rounds).point.values)


@command(
    "try [DECISION=VALUE ... | theta T | times K]",
    "try diameter(1)=24 head(1)@peak=150",
    "try theta 0.0005",
    "try times 2",
    completes="<decision> theta times",
    measures=True,
)
def try_(session: LiveSession, arguments: Arguments) -> CommandResult:
    """See another point beside the present one, without moving.

    Give values of your own, a step length theta along the present direction, or a multiple of the proposed
    step. Alone, it tries the proposed move. `take` then moves there and `drop` forgets it.
    """
    state = session.state
    tried = tried_state(state, arguments)
    broken, (width, height) = tried.violated[:_BROKEN_SHOWN], session.frontend.size
    blocks = comparison({"present": state, "tried": tried}, (width, height - 4 - len(broken)))
    blocks[1:1] = trigger_effects(tried, state)
    blocks += [limit_table(tried, None, broken, "violated limit")] if broken.size else []
    session.timeline = replace(session.timeline, tried=Snapshot.of(session.kept(tried)))
    return CommandResult([*blocks, Text("`take` moves there; `drop` forgets it.", "note")], summary(tried))


def _tried(session: LiveSession) -> SearchState:
    if session.timeline.tried is None:
        raise InputError("nothing is being tried; `try` comes first")
    return session.timeline.tried.state


@command("take", "take", aliases=("accept",))
def take(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Move to the point that was tried."""
    return moved(session, _tried(session))


@command("drop", "drop", aliases=("reject",))
def drop(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Forget the point that was tried."""
    _tried(session)
    session.timeline = replace(session.timeline, tried=None)
    return said("Dropped; the present point stands.")
