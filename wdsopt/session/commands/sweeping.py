"""The command that sets cost against performance: the whole front, or the best design for each of some budgets."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wdsopt import interrupts
from wdsopt.compiled.library import wait_for_compiler, working_seconds
from wdsopt.errors import InputError
from wdsopt.formats.figures import INK, Figure, curve, marks
from wdsopt.formats.sheets.grids import csv_text
from wdsopt.formats.snapshot import Snapshot
from wdsopt.network.numbers import parse_positive
from wdsopt.problem.model import Problem
from wdsopt.problem.rows import COST
from wdsopt.problem.spec import Entry
from wdsopt.search.advice import beyond_any_design
from wdsopt.search.front.objectives import measures_of
from wdsopt.search.front.pareto import Front
from wdsopt.search.interventions import with_problem, with_schedules
from wdsopt.search.methods import require_decisions
from wdsopt.search.state import SearchState
from wdsopt.session.commands.optimizing import DEFAULT_SECONDS
from wdsopt.session.displays.front import front_result, whole_table
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.results import Cell, CommandResult, Table, Text, counted
from wdsopt.session.searching import automatic
from wdsopt.session.timeline import StoredFront
from wdsopt.session.words import Arguments
from wdsopt.session.worker_options import WorkerOptions
from wdsopt.text import write_atomically

_SECONDS_A_VALUE = 1.5e-6  # to put a front's decisions into JSON, which is part of the time allowed
_BETWEEN_CHECKPOINTS = 0.01  # of the time so far, beyond the usual


@command(
    "sweep [seconds S] [starts N] [seed N] [workers N] [width N] [out FILE.csv] | sweep LOW HIGH [points N] [first N]",
    "sweep 60000 160000 points 3 starts 1",
    "sweep starts 3 workers 1",
    completes="seconds starts seed workers width cluster out points first",
)
def sweep(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Find the front of capital cost against performance: every design that no other beats in both.

    Performance is the objective without its capital cost, like `objective resilience above 20 maximize`. It finds
    both ends and follows the front between them, for 60 seconds or until it finds nothing new. Flow solutions
    confirm every design. Ctrl-C or a kill keeps what was found, and another `sweep` goes on from there. The
    budgets, the workers and a cluster are as for `optimize`.

    The present state stays. `show front` and `plot front` show the result, and `export FILE.csv front` writes it with
    every decision. `goto` and `compare` take `knee`, `front-12`, `cost=5e6` and `resilience=0.4`.

    With LOW and HIGH it optimizes under each of so many budgets, with 4 starts each. The designs become the named
    points budget-1, budget-2 and so on. If that is cut short, a recording holds `first N`.
    """
    wait_for_compiler()
    state = with_schedules(session.state)
    require_decisions(state)
    starts, worker_options = arguments.count("starts", 0), WorkerOptions.parse(session, arguments)
    if seed := arguments.option("seed"):
        state = replace(state, settings=state.settings.with_text("seed", seed))
    given, force, out = arguments.option("seconds"), arguments.flag("force"), arguments.option("out")
    if arguments and not (given or out):
        return _under_budgets(session, arguments, state, starts, worker_options, ["seed", seed] if seed else [])
    arguments.done()
    _require_two_objectives(state.problem)
    if target := arguments.path(out) if out else None:
        session.may_write(target, force, ".csv")
    if hopeless := beyond_any_design(state):
        raise InputError(f"there is no front: {hopeless}")
    seconds = parse_positive(given, "seconds") if given else DEFAULT_SECONDS if starts is None else np.inf
    result = _whole_front(session, state, seconds, starts, worker_options)
    if target and result.ok and (swept := session.timeline.swept):
        write = partial(_write_front, swept, target)
        session.write_out(result, target, write, "`export FILE.csv front` writes it elsewhere")
    return result


def _require_two_objectives(problem: Problem) -> None:
    decisions = problem.decisions
    if not measures_of(problem):
        raise InputError(
            "a front needs a measure of performance to set against the cost; "
            "state one, like `objective resilience above 20 maximize`"
        )
    if not (decisions.cost(decisions.upper)[0] != decisions.cost(decisions.lower)[0]).any():
        raise InputError("a front needs decisions that cost something, like diameters from a catalog")


def _write_front(swept: StoredFront, path: Path) -> list[Text]:
    table = whole_table(swept)
    write_atomically(path, csv_text(table.columns, table.plain_rows()))
    return [Text(f"Wrote {path}.")]


def _whole_front(
    session: LiveSession, state: SearchState, seconds: float, starts: int | None, worker_options: WorkerOptions
) -> CommandResult:
    from wdsopt.search.auto.multistart import Budget
    from wdsopt.search.front.sweep import is_exhausted, sweep

    began, snapshot, earlier = working_seconds(), Snapshot.of(state), session.timeline.swept
    first = front = earlier.front if earlier and earlier.is_of(state) else Front()
    written, written_at, interrupted = front, began, False
    with worker_options.pool(state, counted=starts is not None) as (parallelism, width):
        budget = Budget(seconds, starts, width=width)

        def spent() -> list[str]:
            return f"sweep seed {state.settings.seed} starts {front.starts - first.starts} width {width}".split()

        session.defer_interrupts()
        try:
            with closing(sweep(state, first, budget, parallelism)) as fronts, interrupts.allowed():
                for front in fronts:
                    now = working_seconds()
                    due = session.checkpoint_due and now - written_at > _BETWEEN_CHECKPOINTS * (now - began)
                    if front.members is not written.members and due:
                        session.checkpoint(replace(session.timeline, swept=StoredFront(snapshot, front)), spent())
                        written, written_at = front, now
                    share = max((now - began) / seconds, (front.starts - first.starts) / (starts or np.inf))
                    session.frontend.progress(
                        f"start {front.starts + 1}, {counted(len(front.members), 'design')}", share
                    )
                    if now - began + _SECONDS_A_VALUE * len(front.members) * len(state.values) > seconds:
                        break
        except KeyboardInterrupt:
            interrupted = True
            session.tell_finishing()
    session.timeline = replace(session.timeline, swept=(swept := StoredFront(snapshot, front)))
    session.keep(session.timeline, spent())
    if interrupted or is_exhausted(front, budget):
        why = "interrupted" if interrupted else f"no new design in the last {front.starts - front.improved_at} starts"
    else:
        why = (
            "the budget of starts is used up"
            if front.starts - first.starts == starts
            else "the time allowed is used up"
        )
    result = front_result(swept, working_seconds() - began, front.flow_solutions - first.flow_solutions, why)
    return replace(result, interrupted=interrupted, replay=spent())


def _under_budgets(
    session: LiveSession,
    arguments: Arguments,
    state: SearchState,
    starts: int | None,
    worker_options: WorkerOptions,
    seed: list[str],
) -> CommandResult:
    from wdsopt.search.auto.multistart import Budget

    count, first, starts = arguments.count("points", 2) or 6, arguments.count("first"), starts or 4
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
        words = f"sweep {low!r} {high!r} points {count} first {len(found)} starts {starts}".split()
        return [*words, *seed, *(["width", str(worker_options.width)] if worker_options.width else [])]

    with worker_options.pool(state, counted=True) as (parallelism, width):
        for k, most in enumerate(budgets[:first], 1):
            problem = state.problem.with_spec(limits=[*others, {"keep": COST, "max": repr(most)}])
            budget = Budget(starts=starts, width=width)
            state, _, interrupted = automatic(
                session, with_problem(state, problem), budget, parallelism, journalled=False
            )
            if interrupted:
                break
            session.timeline, found[f"budget-{k}"] = session.timeline.marked(f"budget-{k}", state), state
            session.checkpoint(session.timeline, so_far())
    if not found:
        raise KeyboardInterrupt
    result = _swept(found, budgets)
    if interrupted:
        told = f"Interrupted; the {len(found)} of {count} points that were finished are kept."
        result.blocks.append(Text(told, "bad"))
    return replace(result, interrupted=interrupted, replay=so_far() if interrupted or worker_options.address else None)


def _swept(found: dict[str, SearchState], budgets: list[float]) -> CommandResult:
    terms, rows = next(iter(found.values())).problem.terms, list[list[Cell]]()
    for (name, state), most in zip(found.items(), budgets, strict=False):
        measures = [state.point.parts.get(term.name) for term in terms]
        rows.append([name, most, state.point.capital_cost, *measures, "yes" if state.feasible else "no"])
    table = Table(("point", "budget", "cost", *(term.name for term in terms), "feasible"), rows)
    feasible = [each.point for each in found.values() if each.feasible]
    x = [point.capital_cost for point in feasible]
    y = [point.parts[terms[0].name] for point in feasible]
    figure = Figure("Cost against performance", [curve(x, y, INK), marks(x, y, INK, "o")], "cost", terms[0].name)
    return CommandResult([figure, table] if x else [table], {"sweep": table.records()})
