"""The words for a result that is no answer of the search: a fallback, or one that was cut short."""

from __future__ import annotations

from wdsopt.search import baseline
from wdsopt.search.interventions import with_schedules
from wdsopt.search.starts import NONE_FEASIBLE, PROVEN
from wdsopt.search.state import SearchState
from wdsopt.session.digits import total
from wdsopt.session.results import Text, counted

OUT_OF_TIME = "the time allowed is used up"
_NAMES = {
    baseline.START: "the design that the search started from",
    baseline.MODEL: "the model as it stands",
    baseline.OWN_CONTROLS: "the model's own controls",
    baseline.LARGEST_SIZES: "every size at its largest",
    baseline.UNFINISHED: "an unfinished design",
}
_SENTENCES = {
    baseline.START: "The search did not improve on the design that it started from.",
    baseline.MODEL: "The search did not improve on the model as it stands, so that is kept.",
    baseline.OWN_CONTROLS: "The search did not improve on the model's own controls, so they are kept.",
    baseline.LARGEST_SIZES: "The search did not improve on its fallback, which has every size at its largest.",
    baseline.UNFINISHED: "The search did not get past its fallback: it was cut short, and this design is unfinished.",
}


def fallback_lines(state: SearchState) -> list[Text]:
    """Say that the point is a fallback, and why; nothing if it is none."""
    if state.fallback not in _SENTENCES:
        return []
    why = f" {_best_schedule(state)}" if state.fallback == baseline.OWN_CONTROLS else ""
    advice = " Give it more seconds." * (state.stopped == OUT_OF_TIME)
    return [Text(f"{_SENTENCES[state.fallback]}{why}{advice}", "bad")]


def _best_schedule(state: SearchState) -> str:
    best, noun = with_schedules(state), "schedule" if state.problem.decisions.series else "set of triggers"
    if state.stopped == NONE_FEASIBLE:
        return "No schedule keeps the limits."
    if not best.point.converged:
        return f"No {noun} that it found has a flow solution."
    if best.feasible:
        which = "The optimal" if state.stopped == PROVEN else "Its best"
        return f"{which} {noun} gives {total(best.point.objective)}, against {total(state.point.objective)}."
    fault = f"breaks {counted(len(best.violated), 'limit')}" if best.violated.size else "leaves demand unserved"
    return f"Its best {noun} {fault}{'' if state.feasible else ', and is further from feasible'}."


def label(state: SearchState) -> str:
    """Return what stands beside the name of a file that holds this point, unless it is a feasible answer."""
    labels = ["infeasible"] * (bool(len(state.values)) and not state.point.meets_limits(state.settings.tolerance))
    if state.fallback in _NAMES:
        labels.append(f"a fallback: {_NAMES[state.fallback]}")
    elif state.problem.decisions.own_controls:
        labels.append(_NAMES[baseline.OWN_CONTROLS])
    return f" ({'; '.join(labels)})" if labels else ""
