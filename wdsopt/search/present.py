"""How the town stands now: as measured, and for the rest as the last plan expected."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from wdsopt.arrays import Bools, Floats
from wdsopt.errors import ConvergenceError
from wdsopt.hydraulics.period.simulator import Simulator
from wdsopt.network.elements import Status
from wdsopt.network.units import DAY
from wdsopt.problem import building
from wdsopt.problem.drawn import days_of, supplies
from wdsopt.problem.history import Past
from wdsopt.problem.own_levels import own_opening
from wdsopt.problem.point import Point


@dataclass
class Measured:
    """What is known of the town at a `time`, in seconds since the model's start. All is in inside units."""

    time: int
    levels: dict[int, float] = field(default_factory=dict)
    on: dict[int, bool] = field(default_factory=dict)
    lasted: dict[int, int] = field(default_factory=dict)  # the seconds for which a link has been as it is
    started: dict[int, int] = field(default_factory=dict)  # that day
    drawn: dict[int, float] = field(default_factory=dict)  # likewise


@dataclass(frozen=True)
class Present:
    """The same, for every tank, reservoir and link that is switched."""

    time: int
    levels: Mapping[int, float]
    links: Mapping[int, Past]
    drawn: Mapping[int, float]


def time_in_plan(elapsed: int, duration: int) -> int:
    """Past its end, a plan is taken at the same time of day."""
    cycle = DAY if duration >= DAY else duration
    return max(elapsed, 0) if elapsed <= duration else elapsed - -(-(elapsed - duration) // cycle) * cycle


def present_of(point: Point, measured: Measured) -> Present:
    """A link that is not as it was planned has just been switched, unless it is known since when."""
    problem = point.problem
    number, network = problem.decisions.main_loading, problem.network
    loading, simulation = problem.loadings[number], point.solutions.simulation(number)
    steps, elapsed = simulation.steps, time_in_plan(measured.time - loading.start, loading.duration)
    levels = steps.tanks.levels(steps.step(steps.step_at(elapsed)).volumes_at(0, elapsed))
    today = days_of(steps.time, loading) == days_of(np.array([elapsed]), loading)
    first_day = bool(today[0]) and loading.history is not None

    switched = [int(link) for block in problem.decisions.operations for link in block.elements]
    switched += sorted(network.controlled_links)
    links, earlier = dict[int, Past](), loading.history.links if loading.history else {}
    for link in dict.fromkeys([*switched, *measured.on]):
        on = simulation.running(np.array([link]))[:, 0]
        wraps = loading.repeats and any(link in each.links for each in problem.decisions.series)
        before = earlier.get(link) or Past(bool(on[-2 if wraps else 0]), DAY, 0, 0)
        past = _as_planned(
            on[steps.time < elapsed], steps.time, today, before._replace(starts=before.starts * first_day), elapsed
        )
        if measured.on.get(link, past.on) != past.on:
            past = Past(not past.on, 0, past.starts + (not past.on), 0)
        links[link] = Past(past.on, measured.lasted.get(link, past.seconds), measured.started.get(link, past.starts), 0)

    seconds = np.clip(elapsed - steps.time, 0, steps.length) * today
    drawn = dict(zip(simulation.drawn.nodes.tolist(), (seconds @ simulation.drawn.supply).tolist(), strict=True))
    for node, volume in loading.history.drawn.items() if loading.history and first_day else ():
        drawn[node] += volume
    planned = dict(zip(steps.tanks.node.tolist(), levels.tolist(), strict=True))
    return Present(measured.time, planned | measured.levels, links, drawn | measured.drawn)


def _as_planned(on: Bools, times: Floats, today: Bools, before: Past, elapsed: int) -> Past:
    """`on` is a link's state in each step so far."""
    changes = np.flatnonzero(on != np.append(before.on, on[:-1])[: len(on)])
    if not changes.size:
        return before._replace(seconds=before.seconds + elapsed)
    return Past(
        bool(on[-1]), elapsed - int(times[changes[-1]]), before.starts + int((on[changes] & today[changes]).sum()), 0
    )


def carried_on(point: Point, now: Present, wait: int) -> Present:
    """Return how the town will stand after a wait, in which no scheduled link is switched."""
    problem = point.problem
    number = problem.decisions.main_loading
    loading, period = problem.loadings[number], point.solutions.simulation(number).period
    scheduled = np.zeros(len(problem.network.links), dtype=bool)
    for series in problem.decisions.series:
        scheduled[series.links] = True
    elapsed, period = (
        now.time - loading.start,
        period._replace(network=building.without_controls(period.network, scheduled)),
    )
    elapsed += DAY * (elapsed < 0)  # the plan's period has no earlier times
    simulator = Simulator(problem.solver, period.timed(duration=elapsed + wait))
    tanks, nodes = simulator.tanks, np.array(list(now.drawn), dtype=np.intp)
    state = simulator.first().placed(
        np.array([elapsed]), tanks.volumes(np.array([now.levels[k] for k in tanks.node.tolist()]))
    )
    for link, past in now.links.items():
        if not past.on:
            state.command[0, link] = Status.CLOSED
        elif state.command[0, link] == Status.CLOSED:
            own_opening(problem.network, link).apply(problem.network.links.kind, state.command[0], state.setting[0])
    links, drawn, same_day = (
        dict(now.links),
        np.array(list(now.drawn.values())),
        now.time // DAY == (now.time + wait) // DAY,
    )
    for steps in simulator.advance(state, elapsed + wait):
        drawn += steps.length @ supplies(steps, nodes)
        for commanded, length in zip(
            steps.solution.by_case(steps.solution.commanded), steps.length.tolist(), strict=True
        ):
            for link, past in links.items():
                on = bool(commanded[link] != Status.CLOSED)
                links[link] = Past(on, past.seconds * (on == past.on) + int(length), past.starts + (on > past.on), 0)
    if state.failed[0]:
        raise ConvergenceError("there is no flow solution with these levels, and the links as they are now")
    return Present(
        now.time + wait,
        dict(zip(tanks.node.tolist(), tanks.levels(state.volume)[0].tolist(), strict=True)),
        {link: past._replace(starts=past.starts * same_day) for link, past in links.items()},
        dict(zip(nodes.tolist(), (drawn * same_day).tolist(), strict=True)),
    )
