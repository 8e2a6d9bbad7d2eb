"""How a plan runs the town, beside the model's own controls, and how much demand it has to spare."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

from wdsopt import deadline
from wdsopt.hydraulics.derivatives.quantities import Seeds
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.hydraulics.period.energy import Pumps
from wdsopt.hydraulics.pressures import PressureRange
from wdsopt.network.units import HOUR, METRES_PER_FOOT
from wdsopt.problem.history import switching_of
from wdsopt.problem.point import Point
from wdsopt.search.baseline import own_controls_at
from wdsopt.search.margin import Margin, Side, margin_of
from wdsopt.search.state import SearchState
from wdsopt.session.digits import fixed, measure, total, written
from wdsopt.session.displays.schedule import end_levels, operated, own_line, schedule_blocks
from wdsopt.session.displays.triggers import periods_with_triggers, trigger_strips
from wdsopt.session.results import Block, Cell, Table, Text, counted, headed

_NOTICED = 0.5 / METRES_PER_FOOT  # a pressure beyond those of the own controls, in feet
_OURS, _OWN = "this plan", "own controls"


class PeriodFigures(NamedTuple):
    """What one period gives. The pressures are the customers'."""

    cost: float
    energy: float  # kWh
    starts: int  # of all pumps
    end_levels: dict[str, float]
    pressures: PressureRange

    def data(self) -> dict[str, Any]:
        low, high = self.pressures.extremes(customers=True) or (None, None)
        extremes = {"lowest_pressure": low and low.pressure, "highest_pressure": high and high.pressure}
        return {
            "cost": self.cost,
            "energy": self.energy,
            "starts": self.starts,
            "end_levels": self.end_levels,
            **extremes,
        }


def _figures(point: Point, loading: int) -> PeriodFigures:
    problem, simulation = point.problem, point.solutions.simulation(loading)
    pumps, pressures, lengths = Pumps(problem.network), PressureRange(problem.network), simulation.steps.length
    cost, kilowatts = 0.0, []
    for batch, steps in zip(simulation.batches, simulation.steps, strict=True):
        pressures.take(batch.solution, batch.cases)
        kilowatts.append(pumps.power(batch.solution).kilowatts.sum(axis=1))
        for term in (term for term in problem.terms if term.operating and loading in term.shares):
            cost += float(steps.length @ term.in_cases(batch.cases, batch.solution, Seeds())) / HOUR
    counts, lasting = simulation.period.first.switching or {}, max(len(lengths) - 1, 1)
    running = zip(pumps.link.tolist(), simulation.running(pumps.link)[:lasting].T, strict=True)
    starts = sum((counts.get(link) or switching_of(on, lengths[:lasting], False)).starts for link, on in running)
    return PeriodFigures(
        cost, float(lengths @ np.concatenate(kilowatts)) / HOUR, int(starts), end_levels(point, loading), pressures
    )


def _both(state: SearchState, loading: int) -> dict[str, PeriodFigures]:
    state.require_solution()
    if (key := f"operation {loading}") not in state.cache:
        own = None if state.problem.decisions.own_controls else own_controls_at(state)
        name = _OURS if state.problem.decisions.operations and not state.problem.decisions.own_controls else _OWN
        state.cache[key] = {name: _figures(state.point, loading)} | (
            {_OWN: _figures(own.point, loading)} if own else {}
        )
    found: dict[str, PeriodFigures] = state.cache[key]
    return found


def operation_table(state: SearchState, loading: int) -> Table:
    """A column for the plan, and one for the own controls."""
    units, both = state.problem.network.units, {name: each.data() for name, each in _both(state, loading).items()}

    def row(label: str, values: list[float | None], decimals: int) -> list[Cell]:
        return [label, *(None if value is None else written(value, fixed(value, decimals)) for value in values)]

    labels = {"cost": ("cost", 2), "energy": ("energy (kWh)", 0), "starts": ("starts of all pumps", 0)}
    labels |= {
        f"{side}_pressure": (headed(f"{side} pressure", units.pressure.label), 2) for side in ("lowest", "highest")
    }
    rows = [row(label, [each[key] for each in both.values()], decimals) for key, (label, decimals) in labels.items()]
    for tank in next(iter(both.values()))["end_levels"]:
        rows.append(
            row(
                headed(f"end level of {tank}", units.length.label),
                [each["end_levels"][tank] for each in both.values()],
                2,
            )
        )
    return Table(
        (f"in {state.problem.loadings[loading].name}", *both),
        rows,
        " ".join(line.text for line in pressure_warnings(state, loading)),
    )


def _in_brief(state: SearchState, loading: int) -> Table:
    unit, rows = state.problem.network.units.pressure.label, list[list[Cell]]()
    for name, each in _both(state, loading).items():
        pressures = " to ".join(measure(end.pressure, unit) for end in each.pressures.extremes(customers=True) or ())
        rows.append(
            [
                name,
                written(each.cost, total(each.cost)),
                written(each.energy, fixed(each.energy, 0)),
                each.starts,
                pressures,
            ]
        )
    return Table(("", "cost", "energy (kWh)", "starts", headed("pressures", unit)), rows)


def pressure_warnings(state: SearchState, loading: int) -> list[Text]:
    """Pipes and customers are used to the pressures of the own controls, and may not bear others."""
    both, network, parts = _both(state, loading), state.problem.network, []
    unit = network.units.pressure
    for above, words in ((True, "higher"), (False, "lower")) if len(both) > 1 else ():
        ours, own = (each.pressures.of_each(above) for each in both.values())
        beyond = np.nan_to_num((ours - own) * (1 if above else -1))
        if count := int((beyond > _NOTICED).sum()):
            node = int(beyond.argmax())
            values = " against ".join(measure(each[node] * unit.factor, unit.label) for each in (ours, own))
            parts.append(f"{words} at {counted(count, 'junction')} ({network.nodes.ids[node]}: {values} {unit.label})")
    return [
        Text(f"The pressure passes anything that the own controls gave: it is {', and '.join(parts)}.", "bad")
    ] * bool(parts)


def margin_within(state: SearchState, loading: int, seconds: float = np.inf) -> Margin | None:
    """Raises OutOfTime if it takes longer."""
    if (key := f"margin {loading}") not in state.cache:
        with deadline.until(time.time() + seconds):
            state.cache[key] = margin_of(state.point, loading, state.settings.tolerance)
    margin: Margin | None = state.cache[key]
    return margin


def margin_data(margin: Margin | None) -> dict[str, Any] | None:
    return margin and {name: side._asdict() for name, side in margin._asdict().items()}


def margin_line(state: SearchState, loading: int, margin: Margin | None) -> Text:
    name = state.problem.loadings[loading].name

    def told(side: Side, word: str) -> str:
        return (
            f"{side.share:.1%} {word} demand, then {side.fails}"
            if side.fails
            else f"at least {side.share:.0%} {word} demand"
        )

    if margin is None:
        return Text(f"There is no margin: {name} fails as it stands.", "bad")
    return Text(f"Margin in {name}: {told(margin.more, 'more')}; {told(margin.less, 'less')}.")


def margins_told(state: SearchState) -> list[Text]:
    """Give those that are known already."""
    known = [k for k in operated(state.problem) if f"margin {k}" in state.cache]
    lines = [margin_line(state, k, margin_within(state, k)) for k in known]
    return lines or [Text("`margin` works out how much more and less demand it survives.", "note")]


def operation_data(state: SearchState) -> dict[str, Any]:
    """What the JSON of a search has of a plan, by period."""
    names = {k: state.problem.loadings[k].name for k in operated(state.problem) if state.point.converged}
    keys = {_OURS: "plan", _OWN: "own"}
    return {
        "operation": {
            name: {keys[whose]: each.data() for whose, each in _both(state, k).items()} for k, name in names.items()
        },
        "margins": {name: margin_data(state.cache.get(f"margin {k}")) for k, name in names.items()},
    }


def beside_own_controls(state: SearchState) -> list[Block]:
    """What ends the result of a search."""
    problem, loading = state.problem, state.problem.decisions.main_loading
    separate = [
        problem.loadings[k].name
        for k in sorted({each.loading for each in problem.decisions.series if each.name.loading})
    ]
    each_its_own = f"Each of {listed(separate)} has a schedule of its own, which need not hold in the others."
    return [
        _in_brief(state, loading),
        *own_line(state),
        *pressure_warnings(state, loading),
        *[Text(each_its_own, "bad")] * (len(separate) > 1),
        *margins_told(state),
    ]


def plan_blocks(state: SearchState, before: SearchState | None, room: int) -> list[Block]:
    """Draw the triggers and the schedules in `room` lines."""
    periods, has_schedule = periods_with_triggers(state.problem), bool(state.problem.decisions.series)
    share = room // 2 if has_schedule else room - 1
    charts = [trigger_strips(state, before, periods[0], share)] if periods and state.point.converged else []
    return [
        *charts,
        *(schedule_blocks(state, before, room - share * bool(charts)) if has_schedule else own_line(state)),
    ]
