"""Commands that let the search run on its own."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wdsopt import deadline, interrupts
from wdsopt.compiled.library import wait_for_compiler, working_seconds
from wdsopt.network.numbers import parse_positive
from wdsopt.problem.spec import named
from wdsopt.search import rule_costs
from wdsopt.search.advice import beyond_any_design
from wdsopt.search.baseline import baseline, no_worse
from wdsopt.search.interventions import with_schedules
from wdsopt.search.methods import require_decisions
from wdsopt.search.state import SearchState
from wdsopt.session import day_check
from wdsopt.session.commands.exporting import export_network
from wdsopt.session.displays.operation import margin_within
from wdsopt.session.displays.outcome import outcome, prices_within
from wdsopt.session.displays.schedule import operated
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.results import CommandResult, Text
from wdsopt.session.searching import automatic, fallback_of, stepwise
from wdsopt.session.words import Arguments
from wdsopt.session.worker_options import WorkerOptions

DEFAULT_SECONDS = 60.0
_LATEST = 1.08  # the prices must be ready by this multiple of the seconds allowed
_MARGIN_LEEWAY = 1.0  # extra seconds for the margin of a plan
_FOR_RULES, _MOST_FOR_RULES = 0.15, 120.0  # a share of the time, and seconds, to find what the building rules cost
_DAY_LEEWAY = 0.5  # extra seconds for the check of the day and for the prices


@command(
    "optimize [method auto|1973] [seconds S] [starts N] [seed N] [workers N] [width N] [out FILE.inp]",
    "optimize",
    "optimize seconds 10 workers 2",
    "optimize starts 20 seed 3",
    "optimize method 1973",
    completes="method auto 1973 seconds starts seed workers width cluster out",
    aliases=("optimise",),
)
def optimize(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Search for the best design, and say what limits it.

    The automatic method relaxes the sizes, returns to the catalog, improves there and starts again, for 60
    seconds or until it has stopped improving. Ctrl-C keeps the best design so far; held decisions stay put, and
    another `optimize` goes on from there. With `starts` in place of `seconds` the result is the same for any
    number of workers. A recording holds that budget, with `stages`, `unfinished` or `steps` for what was cut short.

    It never ends worse than the present point, the model as it stands or, in place of a schedule, the model's own
    controls. If it finds nothing better it keeps the best of these, and labels the result a fallback.

    `width` is how many starts may run at once, and is part of what decides the result. By the clock it grows with
    the workers, and is recorded; with `starts` it is 8 unless given. `cluster ADDRESS` runs them on a Dask scheduler.

    Of many cases it works on those that bind, and calls a design feasible only when all of them hold. If the
    model has tanks and the problem has no period, it ends by simulating the design, and says what fails then.
    With `buildable` rules, the last part of the time goes to finding what each costs.
    """
    wait_for_compiler()
    return searched(session, arguments, session.state, working_seconds(), DEFAULT_SECONDS, ("optimize",))


def searched(
    session: LiveSession, arguments: Arguments, before: SearchState, began: float, usual: float, words: Sequence[str]
) -> CommandResult:
    """Search from a state, within the budget of the arguments or else the `usual` seconds, and go to the result.

    `words` are those that the command is recorded with, before its budget.
    """
    start = with_schedules(before)
    require_decisions(start)
    method = named(arguments.option("method") or "auto", ("auto", "1973", "least-squares"), "method")
    starts = arguments.count("starts")
    stages = arguments.count("stages", 0)
    count = arguments.count("steps", 0)
    unfinished = (further, arguments.count("after") or 1) if (further := arguments.count("unfinished")) else None
    worker_options = WorkerOptions.parse(session, arguments)
    given = arguments.option("seconds")
    seconds = usual if starts is stages is count is None else np.inf
    seconds = parse_positive(given, "seconds") if given else seconds
    if seed := arguments.option("seed"):
        start = replace(start, settings=start.settings.with_text("seed", seed))
    force, out = arguments.flag("force"), arguments.option("out")
    arguments.done()
    if target := arguments.path(out) if out else None:
        session.may_write(target, force, ".inp")
    plain_fit = start.problem.fit and not start.problem.decisions.discrete.any() and not len(start.problem.limits)
    if method == "auto" and plain_fit:
        method = "least-squares"
    ends = began + seconds
    known = baseline(start)
    for_rules = min(_FOR_RULES * seconds, _MOST_FOR_RULES) * bool(start.problem.decisions.rules.in_words())
    seconds -= day_check.time_needed(start, seconds) + (working_seconds() - began) + for_rules
    if hopeless := beyond_any_design(start):
        state, replay, interrupted = replace(start, stopped=hopeless), [*words, "stages", "0"], False
    elif method == "auto" and count != 0:
        from wdsopt.search.auto.multistart import Budget

        with worker_options.pool(start, counted=starts is not None) as (parallelism, width):
            state, replay, interrupted = automatic(
                session, start, Budget(seconds, starts, stages, width, unfinished), parallelism, known, command=words
            )
    else:
        state, replay, interrupted = stepwise(session, start, method, seconds, count, words)

    state = no_worse(replace(state, fallback=fallback_of(state, start)), known)
    session.keep(session.interrupted_at(state), replay)
    day = prices = None
    try:
        with interrupts.allowed():
            day = day_check.within(state, max(ends - working_seconds(), 0) + _DAY_LEEWAY)
        with interrupts.allowed(), suppress(deadline.OutOfTime):
            for loading in operated(state.problem) if state.point.converged else ():
                margin_within(state, loading, began + _LATEST * (ends - began) + _MARGIN_LEEWAY - working_seconds())
        with interrupts.allowed():
            spare = min(ends - working_seconds(), _MOST_FOR_RULES) if ends < np.inf else rule_costs.USUAL_SECONDS
            rule_costs.work_out(state, 0 if interrupted else spare, session.frontend.progress, starts)
        with interrupts.allowed():
            prices = prices_within(state, began + _LATEST * (ends - began) + _DAY_LEEWAY - working_seconds())
    except KeyboardInterrupt:
        session.tell_finishing()
        day, interrupted = day or day_check.within(state, 0), True  # which says that the day is not checked
    elapsed, written = working_seconds() - began, CommandResult(replay=replay)
    write_design(session, state, written, target)
    result = outcome(state, before, elapsed, day, prices, session.frontend.height)
    result.blocks[:1] = [Text("The search did not start.", "bad")] if hopeless else result.blocks[:1]
    session.commit(state)
    return CommandResult(
        result.blocks + written.blocks, result.data, result.ok and written.ok, interrupted, replay=written.replay
    )


def write_design(session: LiveSession, state: SearchState, result: CommandResult, target: Path | None) -> None:
    """Write a design to the file of `out`, if there is one, and add to the result how that went."""
    if target:
        write = partial(export_network, state, target, None, checked=False)
        session.write_out(result, target, write, "`export` writes the design elsewhere")
