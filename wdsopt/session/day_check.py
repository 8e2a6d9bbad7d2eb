"""Whether a design that was made for steady loadings lasts a day.

A steady loading takes a tank for an endless source, and a search makes use of that. So the design is simulated as
it would be exported, and set beside the original model.
"""

from __future__ import annotations

import time
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wdsopt import deadline
from wdsopt.arrays import Floats, Ints
from wdsopt.errors import WdsoptError
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.period.simulation import TankHistory, add_to_histories, tank_histories
from wdsopt.hydraulics.period.simulator import PeriodModel, Simulator
from wdsopt.hydraulics.pressures import PressureRange
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.network.model import Network
from wdsopt.network.units import DAY
from wdsopt.problem.design import designed_network
from wdsopt.problem.model import Problem
from wdsopt.problem.point import Point
from wdsopt.problem.spec import Entry
from wdsopt.search.state import SearchState

_SHARE_OF_TIME = 0.2  # the share of a search's time that simulating the original may take
_NOTICED = 1e-3  # the least violation reported, as a share of the limit's scale
_DRAWN_DOWN = 0.25  # a tank that ends lower than the original's by this share of its range is reported


class SimulatedDay(NamedTuple):
    """One network's day: its tanks, and for each limit the worst excess and its time."""

    tanks: dict[int, TankHistory]
    excess: Floats
    when: Floats
    unsolved_at: float | None
    pressures: PressureRange


class Day(NamedTuple):
    """What goes wrong with the design and did not with the original. `unchecked` says why, if nothing is known."""

    duration: int
    emptied: dict[int, float] = {}  # noqa: RUF012 - by node, when
    broken: dict[int, tuple[float, float]] = {}  # noqa: RUF012 - by row, the worst first: its excess and when
    unsolved_at: float | None = None
    drawn_down: dict[int, float] = {}  # noqa: RUF012 - by node, the feet that a tank ends below the original's
    original_fails: bool = False
    unchecked: str = ""
    pressures: PressureRange | None = None  # of the design

    @property
    def fails(self) -> bool:
        return bool(self.emptied or self.broken or self.unsolved_at is not None)


_originals: WeakKeyDictionary[Problem, SimulatedDay | None] = WeakKeyDictionary()
_days: WeakKeyDictionary[Point, Day] = WeakKeyDictionary()


def is_needed(problem: Problem) -> bool:
    return bool(problem.network.tanks and len(problem.decisions) and not problem.cases.periods and not problem.fit)


def time_needed(state: SearchState, seconds: float) -> float:
    """Simulate the original, if a search of so many `seconds` can spare the time; return what the design will take."""
    if not is_needed(state.problem) or seconds == np.inf:
        return 0.0
    began = time.time()
    try:
        with deadline.until(began + _SHARE_OF_TIME * seconds + 0.5):
            _originals.pop(state.problem, None)
            _original(state.problem)
    except (deadline.OutOfTime, WdsoptError):
        return 0.0
    return time.time() - began


def within(state: SearchState, seconds: float) -> Day | None:
    if not is_needed(state.problem):
        return None
    try:
        with deadline.until(time.time() + seconds):
            return of(state)
    except deadline.OutOfTime:
        return Day(_duration(state.problem), unchecked="there was no time; `export` or `simulate` will")
    except KeyboardInterrupt:
        return Day(_duration(state.problem), unchecked="that was interrupted; `export` or `simulate` will")


def of(state: SearchState) -> Day | None:
    """Return None where there is nothing to check."""
    if not (is_needed(state.problem) and state.point.converged):
        return None
    if state.point not in _days:
        try:
            _days[state.point] = _compared(state.problem, _simulated(state.problem, designed_network(state.point)))
        except WdsoptError as error:
            _days[state.point] = Day(_duration(state.problem), unchecked=str(error))
    return _days[state.point]


def _duration(problem: Problem) -> int:
    return problem.network.times.duration or DAY


def _original(problem: Problem) -> SimulatedDay | None:
    """A model with pipes still to be sized has no day to compare with."""
    if problem not in _originals:
        _originals[problem] = (
            None if problem.prepared.added.placeholders.any() else _simulated(problem, problem.network)
        )
    return _originals[problem]


def _everyday_rows(problem: Problem) -> Ints:
    """Return the limits of the first loading that is no emergency, or else of the first."""

    def is_emergency(k: int) -> bool:
        entry = Entry(problem.loadings[k].entry or {}, "")
        return bool(problem.loadings[k].variation) or any(key in entry for key in ("extra", "demands", "closed"))

    return problem.limits.rows_of(problem.cases.of(min(range(len(problem.loadings)), key=is_emergency)))


def _simulated(problem: Problem, network: Network) -> SimulatedDay:
    limits, rows = problem.limits, set(_everyday_rows(problem).tolist())
    spans = [(group, span) for group, span in limits.spans() if span.start in rows and group.reads_flows]
    worst = np.full(len(limits), -np.inf), np.zeros(len(limits))
    day = SimulatedDay(tank_histories(network, ()), *worst, None, PressureRange(network))
    solver = problem.solver if network is problem.network else FlowSolver(network)
    for batch in Simulator(solver, PeriodModel.of(network).timed(duration=_duration(problem))).to_the_end():
        count = len(batch.time) if batch.solution.converged else int(batch.solution.solved.argmin())
        if count:
            steps = batch.part(0, count)
            day.pressures.take(steps.solution, steps.seconds)
            add_to_histories(network, day.tanks, steps)
            for group, span in spans:
                values = KINDS[group.kind].read_limited(network, steps.solution, group.elements, group.sign)
                excess = group.sign * (values - limits.bound[span])
                worst, when = excess.max(axis=0), steps.time[excess.argmax(axis=0)]
                worse = worst > day.excess[span]
                day.excess[span][worse], day.when[span][worse] = worst[worse], when[worse]
        if count < len(batch.time):
            return day._replace(unsolved_at=float(batch.time[count]))
    return day


def _ran_dry(day: SimulatedDay) -> dict[int, float]:
    """A tank that starts empty and fills at once has not run dry."""
    spells = {node: history.empty for node, history in day.tanks.items()}
    return {node: spell.first for node, spell in spells.items() if spell and (spell.first or spell.seconds)}


def _compared(problem: Problem, design: SimulatedDay) -> Day:
    scale, original = problem.limits.scale, _original(problem)
    dry, broken = _ran_dry(design), design.excess > _NOTICED * scale
    day = Day(_duration(problem), unsolved_at=design.unsolved_at, pressures=design.pressures)
    if original is not None:
        dry_before, broken_before = _ran_dry(original), original.excess > _NOTICED * scale
        shared = dry.keys() & dry_before.keys() or (broken & broken_before).any()
        dry, broken = {node: dry[node] for node in dry if node not in dry_before}, broken & ~broken_before
        day = day._replace(original_fails=bool(shared), drawn_down=_drawn_down(problem.network, design, original))
    rows = sorted(np.flatnonzero(broken).tolist(), key=lambda row: -design.excess[row] / scale[row])
    return day._replace(emptied=dry, broken={row: (design.excess[row], design.when[row]) for row in rows})


def _drawn_down(network: Network, design: SimulatedDay, original: SimulatedDay) -> dict[int, float]:
    if design.unsolved_at is not None or original.unsolved_at is not None:
        return {}
    built = [tank for tank in network.tanks if tank.node in original.tanks and tank.node in design.tanks]
    lower = [(tank, original.tanks[tank.node].heads[-1] - design.tanks[tank.node].heads[-1]) for tank in built]
    return {tank.node: feet for tank, feet in lower if feet > _DRAWN_DOWN * (tank.max_level - tank.min_level)}
