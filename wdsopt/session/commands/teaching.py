"""Commands that open up a step."""

from __future__ import annotations

from dataclasses import replace

from wdsopt.errors import InputError, did_you_mean
from wdsopt.network.names import is_name
from wdsopt.network.numbers import parse_positive
from wdsopt.problem.rows import COST, SIZES
from wdsopt.problem.spec import named
from wdsopt.search.interventions import with_schedules
from wdsopt.search.methods import require_decisions, step
from wdsopt.search.state import SearchState
from wdsopt.session.commands.common import loading_option
from wdsopt.session.displays.matrices import IN_FULL_UP_TO, jacobian_result
from wdsopt.session.displays.phases import PHASES, explained
from wdsopt.session.displays.schedule import plan_noun
from wdsopt.session.displays.worth import explained_worth, period_meant
from wdsopt.session.live import LiveSession
from wdsopt.session.registry import command
from wdsopt.session.results import CommandResult, Text
from wdsopt.session.values import decision_named, solved_case
from wdsopt.session.words import Arguments

_TOPICS = [phase.name for phase in PHASES]
_CONFLICT_SECONDS = 20


def _require_phase(state: SearchState, index: int) -> None:
    if index:
        require_decisions(state)
    if index > _TOPICS.index("gradient") and state.settings.method == "auto":
        raise InputError(
            "the automatic search has stages rather than these phases; `set method 1973` to go through them"
        )


@command("phase", "phase", aliases=("next",))
def phase(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Advance one phase of a step, and explain it.

    The eight phases are the Newton iterations, multipliers, reduced gradient, projection, trial point, parabola,
    move and penalty update. The state moves when the last is done, exactly as by `step`.
    """
    state, index = with_schedules(session.state), session.timeline.phase
    _require_phase(state, index)
    result = explained(state, index)
    if index + 1 < len(PHASES):
        session.timeline = replace(session.timeline, phase=index + 1)
    else:
        session.commit(step(state))
        result.blocks.append(Text("The step is made; `show` gives the new state.", "note"))
    return result


def _has_failed(state: SearchState) -> bool:
    """Whether `optimize` has looked for a design and found none that meets the limits."""
    designs = state.pool.designs
    return bool(designs and designs[0].violation and state.pool.starts and state.violated.size)


def _conflict(session: LiveSession, first: int | None, seconds: float) -> CommandResult:
    from wdsopt.session.displays.conflict import conflict_result  # SciPy's optimizers are slow to import

    require_decisions(session.state)
    return conflict_result(with_schedules(session.state), first, seconds, session.frontend.progress)


def _named(session: LiveSession, word: str, seconds: float) -> CommandResult:
    """A name may be both a decision's and a limit's; the decision is then meant."""
    from wdsopt.session.displays.running import explained_running
    from wdsopt.session.displays.why import why_decision, why_limit

    state = with_schedules(session.state)
    decisions, limits = state.problem.decisions, state.problem.limits
    if variables := decisions.matching(word):
        return (
            explained_running(state, variables)
            if decisions.switches[variables].all()
            else why_decision(state, decision_named(state, word))
        )
    whole = word.rpartition("[")[0] if word.endswith("]") else word
    if not (rows := limits.matching(whole)):
        known = [*decisions.names[:3000], *map(limits.name, range(min(len(limits), 3000)))]
        hint = did_you_mean(word, known) or f"; `sensitivity {word}` ranks what it depends on"
        raise InputError(f"{word} is not a decision or a limit{hint}")
    row = max(rows, key=lambda row: state.point.excess[row] / limits.scale[row])
    result = why_limit(state, row)
    if row in state.violated and _has_failed(state):
        conflict = _conflict(session, row, seconds)
        return CommandResult([*result.blocks, *conflict.blocks], result.data | conflict.data)
    return result


@command(
    "explain [DECISION | LIMIT | conflict [seconds S] | PHASE | tanks | jacobian | factors | sparsity] [@LOADING]",
    "explain",
    "explain diameter(1)",
    "explain head(20)@peak",
    "explain conflict",
    "explain parabola",
    "explain sparsity",
    completes=" ".join(_TOPICS) + " conflict tanks jacobian factors sparsity <decision> <limit> <@loading>",
    aliases=("why",),
)
def explain(session: LiveSession, arguments: Arguments) -> CommandResult:
    """Say why: of a decision's value, a limit, a problem without a design, or a phase of the step.

    For a decision it solves one size smaller and one larger, and says what each saves or costs, and which limit it
    breaks or relieves, in which case. Then it splits the gradient into its parts. A scheduled status like
    `status(P1)@day[7:00]` gives what running then costs, against what its water is worth. For a trigger like
    `on-level(P1)@7:00` it gives what 10 cm either way saves, and what stops it. For a limit it gives the
    price, and the cheapest ways to gain slack. `conflict` searches, for up to 20 s, for a small set of limits that
    cannot be met together.

    A phase is given in plain words, with the paper's equation filled in with the live numbers. `factors` prints J, L
    and U of a small network; `sparsity` draws the fill-in with and without ordering; `jacobian` is the first for a
    small network, else the second. `tanks` gives each tank's multiplier through a period: the worth of its water.

    Alone it explains the phase that `phase` has reached; the conflict, if `optimize` failed; or else the gradient.
    """
    result = _explained(session, arguments)
    if session.state.problem.decisions.own_controls:
        noun = plan_noun(session.state.problem)
        result.blocks.insert(0, Text(f"This is of the {noun}, not of the model's own controls, which are in force."))
    return result


def _explained(session: LiveSession, arguments: Arguments) -> CommandResult:
    state, loading = with_schedules(session.state), loading_option(arguments)
    seconds = parse_positive(arguments.option("seconds") or _CONFLICT_SECONDS, "seconds")
    word = arguments.optional()
    arguments.done()
    if word and (is_name(word) or (word in (COST, SIZES) and state.problem.limits.matching(word))):
        return _named(session, word + (f"@{loading}" if loading and "@" not in word else ""), seconds)
    if not (word or session.timeline.phase) and _has_failed(state):
        result = _conflict(session, None, seconds)
        return replace(result, data={"phase": "gradient"} | result.data)
    reached = session.timeline.phase - 1 if session.timeline.phase else 2 * bool(len(state.values))
    topic = (
        named(word, [*_TOPICS, "conflict", "tanks", "jacobian", "factors", "sparsity"], "topic")
        if word
        else _TOPICS[reached]
    )
    if topic == "conflict":
        return _conflict(session, None, seconds)
    if topic == "tanks":
        return explained_worth(state, period_meant(state, loading), session.frontend.height)
    if topic in _TOPICS:
        _require_phase(state, _TOPICS.index(topic))
        return explained(state, _TOPICS.index(topic))
    small = len(state.problem.network.nodes) <= IN_FULL_UP_TO
    return jacobian_result(state, solved_case(state, loading), topic == "factors" or (topic == "jacobian" and small))
