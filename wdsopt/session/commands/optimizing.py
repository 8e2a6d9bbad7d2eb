"""Commands that let the search run on its own."""

from __future__ import annotations

import os
import time
from dataclasses import replace

import numpy as np

from wdsopt import ceilings
from wdsopt.errors import InputError
from wdsopt.formats.figures import INK, Figure, curve, marks
from wdsopt.network.numbers import parse_positive
from wdsopt.problem.rows import COST
from wdsopt.problem.spec import Entry, named
from wdsopt.search.advice import beyond_any_design
from wdsopt.search.interventions import with_problem
from wdsopt.search.methods import require_decisions
from wdsopt.search.state import SearchState
from wdsopt.session import day_check
from wdsopt.session.commands.files import export_network
from wdsopt.session.displays.outcome import outcome, prices_within
from wdsopt.session.live import Session
from wdsopt.session.registry import command
from wdsopt.session.results import Cell, Result, Table, Text
from wdsopt.session.searching import automatic, setback_of, stepwise
from wdsopt.session.words import Arguments

DEFAULT_SECONDS = 60.0
_LATEST = 1.08  # of the seconds allowed
_DAY_LEEWAY = 0.5  # seconds


def _workers(arguments: Arguments) -> int:
    usable = getattr(os, "sched_getaffinity", None)
    workers = arguments.count("workers") or min(len(usable(0)) if usable else os.cpu_count() or 1, ceilings.WORKERS)
    if workers > ceilings.WORKERS:
        raise InputError(f"workers must be {ceilings.WORKERS} or fewer")
    return workers


@command(
    "optimize [method auto|1973] [seconds S] [starts N] [seed N] [workers N] [out FILE.inp]",
    "optimize",
    "optimize seconds 10 workers 2",
    "optimize starts 20 seed 3",
    "optimize method 1973",
    completes="method auto 1973 seconds starts seed workers out",
    aliases=("optimise",),
)
def optimize(session: Session, arguments: Arguments) -> Result:
    """Search for the best design, and say what limits it.

    The automatic method relaxes the sizes, returns to the catalog, improves there and starts again, for 60
    seconds or until it has stopped improving. Ctrl-C keeps the best design so far; held decisions stay put, and
    another `optimize` goes on from there. With `starts` in place of `seconds` the result is the same for any
    number of workers. A recording holds that budget, or `stages` or `steps` for a shorter run.

    Of many cases it works on those that bind, and calls a design feasible only when all of them hold. If the
    model has tanks and the problem has no period, it ends by simulating the design, and says what fails then.
    """
    start, began = session.state, time.monotonic()
    require_decisions(start)
    method = named(arguments.option("method") or "auto", ("auto", "1973", "least-squares"), "method")
    starts = arguments.count("starts")
    stages = arguments.count("stages", 0)
    count = arguments.count("steps")
    workers = _workers(arguments)
    given = arguments.option("seconds")
    seconds = DEFAULT_SECONDS if starts is stages is count is None else np.inf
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
    seconds -= day_check.time_needed(start, seconds) + (time.monotonic() - began)
    if hopeless := beyond_any_design(start):
        state, replay, interrupted = replace(start, stopped=hopeless), ["optimize", "stages", "0"], False
    elif method == "auto":
        from wdsopt.search.auto.optimizer import Budget

        state, replay, interrupted = automatic(session, start, Budget(seconds, starts, stages), workers)
    else:
        state, replay, interrupted = stepwise(session, start, method, seconds, count)

    setback = "The search did not start." if hopeless else setback_of(state, start)
    day = day_check.within(state, max(ends - time.monotonic(), 0) + _DAY_LEEWAY)
    prices = prices_within(state, began + _LATEST * (ends - began) + _DAY_LEEWAY - time.monotonic())
    result = outcome(state, session.state, time.monotonic() - began, setback, day, prices, session.front.height)
    result = replace(result, interrupted=interrupted, replay=replay)
    session.commit(state)
    if target:
        result.replay = (*replay, "out", target.absolute())
        try:
            result.blocks += export_network(state, target, None, checked=False)
        except InputError as error:  # the search's result must outlive a full disk
            session.front.warn(f"{error}; `export` writes the design elsewhere")
            result.ok = False
    return result


@command(
    "sweep LOW HIGH [points N] [first N] [starts N] [workers N]",
    "sweep 60000 160000 points 3 starts 1",
    completes="points first starts workers",
)
def sweep(session: Session, arguments: Arguments) -> Result:
    """Optimize under each of a range of cost budgets: the curve of cost against performance.

    The objective should be a measure of performance. The present state stays; the designs become the named
    points budget-1, budget-2 and so on. Ctrl-C or a kill keeps the finished ones; a recording then holds
    `first N`, which stops after that many.
    """
    from wdsopt.search.auto.optimizer import Budget

    state = session.state
    require_decisions(state)
    count = arguments.count("points", 2) or 6
    first = arguments.count("first")
    budget = Budget(starts=arguments.count("starts") or 4)
    workers = _workers(arguments)
    low, high = (
        parse_positive(arguments.next(f"the {end} budget"), "a budget", or_zero=True) for end in ("lowest", "highest")
    )
    arguments.done()
    if low >= high or count > 1000:
        raise InputError("a sweep goes from a lower budget to a higher one, in 1,000 points at most")
    others = [
        item for item in Entry(state.problem.spec, "").items("limits") if Entry(item, "").text("keep").lower() != COST
    ]
    budgets, found, interrupted = np.linspace(low, high, count).tolist(), dict[str, SearchState](), False

    def so_far() -> list[str]:
        return f"sweep {low!r} {high!r} points {count} first {len(found)} starts {budget.starts}".split()

    try:
        for k, most in enumerate(budgets[:first], 1):
            problem = state.problem.with_spec(limits=[*others, {"keep": COST, "max": repr(most)}])
            state, _, interrupted = automatic(session, with_problem(state, problem), budget, workers, journalled=False)
            if interrupted:
                break
            session.timeline, found[f"budget-{k}"] = session.timeline.marked(f"budget-{k}", state), state
            session.checkpoint(session.timeline, so_far())
    except KeyboardInterrupt:
        interrupted = True
    if not found:
        raise KeyboardInterrupt
    result = _swept(found, budgets)
    if interrupted:
        result.blocks.append(
            Text(f"Interrupted; the {len(found)} of {count} points that were finished are kept.", "bad")
        )
        return replace(result, interrupted=True, replay=so_far())
    return result


def _swept(found: dict[str, SearchState], budgets: list[float]) -> Result:
    terms, rows = next(iter(found.values())).problem.terms, list[list[Cell]]()
    for (name, state), most in zip(found.items(), budgets, strict=False):
        measures = [state.point.parts.get(term.name) for term in terms]
        rows.append([name, most, state.point.capital_cost, *measures, "yes" if state.feasible else "no"])
    table = Table(("point", "budget", "cost", *(term.name for term in terms), "feasible"), rows)
    feasible = [each.point for each in found.values() if each.feasible]
    x = [point.capital_cost for point in feasible]
    y = [point.parts[terms[0].name] for point in feasible]
    figure = Figure("Cost against performance", [curve(x, y, INK), marks(x, y, INK, "o")], "cost", terms[0].name)
    return Result([figure, table] if x else [table], {"sweep": table.records()})
