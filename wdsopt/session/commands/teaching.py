"""Commands that open up a step."""

from __future__ import annotations

from dataclasses import replace

from wdsopt.errors import InputError
from wdsopt.network.names import is_name
from wdsopt.problem.spec import named
from wdsopt.search.methods import require_decisions, step
from wdsopt.search.state import SearchState
from wdsopt.session.commands.common import loading_option
from wdsopt.session.displays.matrices import IN_FULL_UP_TO, jacobian_result
from wdsopt.session.displays.phases import PHASES, component, explained
from wdsopt.session.displays.worth import explained_worth, period_meant
from wdsopt.session.live import Session
from wdsopt.session.registry import command
from wdsopt.session.results import Result, Text
from wdsopt.session.values import decision_named, solved_case
from wdsopt.session.words import Arguments

_TOPICS = [phase.name for phase in PHASES]


def _require_phase(state: SearchState, index: int) -> None:
    if index:
        require_decisions(state)
    if index > _TOPICS.index("gradient") and state.settings.method == "auto":
        raise InputError(
            "the automatic search has stages rather than these phases; `set method 1973` to go through them"
        )


@command("phase", "phase", aliases=("next",))
def phase(session: Session, arguments: Arguments) -> Result:
    """Advance one phase of a step, and explain it.

    The eight phases are the Newton iterations, multipliers, reduced gradient, projection, trial point, parabola,
    move and penalty update. The state moves when the last is done, exactly as by `step`.
    """
    state, index = session.state, session.timeline.phase
    _require_phase(state, index)
    result = explained(state, index)
    if index + 1 < len(PHASES):
        session.timeline = replace(session.timeline, phase=index + 1)
    else:
        session.commit(step(state))
        result.blocks.append(Text("The step is made; `show` gives the new state.", "note"))
    return result


@command(
    "explain [PHASE | DECISION | tanks | jacobian | factors | sparsity] [@LOADING]",
    "explain",
    "explain parabola",
    "explain diameter(1)",
    "explain sparsity",
    completes=" ".join(_TOPICS) + " tanks jacobian factors sparsity <decision> <@loading>",
    aliases=("why",),
)
def explain(session: Session, arguments: Arguments) -> Result:
    """Give a phase in plain words, with the paper's equation filled in with the live numbers.

    Alone it explains the phase that `phase` has reached, or else the gradient. A decision's name splits its
    gradient into the direct part and each loading's. `factors` prints J, L and U of a small network; `sparsity`
    draws the fill-in with and without ordering; `jacobian` is the first for a small network, else the second.
    `tanks` gives each tank's multiplier through a period, by the hour: the worth of its water. A scheduled
    status like `status(P1)@day[7:00]` gives what running then costs, against what its water is worth.
    """
    state = session.state
    loading = loading_option(arguments)
    word = arguments.optional()
    if word and is_name(word):
        if state.problem.decisions.switches[variables := state.problem.decisions.find(word)].all():
            from wdsopt.session.displays.running import explained_running  # SciPy's optimizers are slow to import

            return explained_running(state, variables)
        return component(state, decision_named(state, word))
    reached = session.timeline.phase - 1 if session.timeline.phase else 2 * bool(len(state.values))
    topic = named(word, [*_TOPICS, "tanks", "jacobian", "factors", "sparsity"], "topic") if word else _TOPICS[reached]
    if topic == "tanks":
        return explained_worth(state, period_meant(state, loading))
    if topic in _TOPICS:
        _require_phase(state, _TOPICS.index(topic))
        return explained(state, _TOPICS.index(topic))
    small = len(state.problem.network.nodes) <= IN_FULL_UP_TO
    return jacobian_result(state, solved_case(state, loading), topic == "factors" or (topic == "jacobian" and small))
