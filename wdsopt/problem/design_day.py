"""The design's own day, from which a steady loading with a `time` takes its tank levels and its links' states.

It is the simulation of the model that `export` writes. Within a step a tank's volume is V + Q (t - t0), so a time
between two steps needs no step of its own, and the day keeps EPANET's steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.period.adjoint import Drift
from wdsopt.hydraulics.period.simulator import PeriodModel
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import KnownColumns, Knowns, NewtonSettings
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.problem import building
from wdsopt.problem.decisions.chain_rule import Simulated
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.loadings import FromTheDay, Loading, grown_until
from wdsopt.problem.periods import ending_on_a_step
from wdsopt.problem.simulation_result import SimulationResult
from wdsopt.problem.spec import Entry


def own_period(network: Network, loadings: Sequence[Loading], main: int) -> PeriodModel:
    """Return the model under its own demands. It lasts as long as the first period, and steps as that does."""
    period = PeriodModel.of(network)
    for loading in (loadings[main], *loadings):
        if loading.period:
            times = loading.period.network.times
            if "step" in Entry(loading.entry, "a loading"):
                period = period.timed(hydraulic_step=times.hydraulic_step, rule_step=times.rule_step)
            period = period._replace(network=ending_on_a_step(period.network, times.duration))
            return period.timed(duration=max(network.times.duration, times.duration))
    return period


def own_knowns(period: PeriodModel, main: Loading, decisions: Decisions) -> Knowns:
    """Return the first knowns of `own_period`, made ready for the decisions of the main loading.

    If that has a time, a decided demand or head is the one at that time, and its pattern gives the other hours.
    """
    knowns, network = decisions.prepared(decisions.main_loading, period.first), period.network
    if not main.time:
        return knowns
    shares = building.pattern_shares(network, building.unit_demands(network), main.time)
    return replace(knowns, patterns={field: 1 / np.where(share != 0, share, 1.0) for field, share in shares.items()})


def from_the_day(network: Network, loading: Loading, number: int, knowns: Knowns, decisions: Decisions) -> FromTheDay:
    """Return what of a loading the decisions can change through the hours before it. `knowns` are prepared for them."""
    entry = Entry(loading.entry or {}, "a loading")
    if not ((loading.time and network.remembers and len(decisions)) or ("time" in entry and decisions.operations)):
        return FromTheDay()
    given = [*entry.numbers_by_id("heads", network.nodes)]
    given += decisions.controlled(number, ("head", "level"))
    tanks = np.setdiff1d(np.flatnonzero((network.nodes.kind == NodeKind.TANK) & knowns.head_known), given)
    decided = frozenset(decisions.controlled(decisions.main_loading, ("status", "speed", "setting", "triggers")))
    switched = {control.action.link for control in network.controls}
    switched |= {action.link for rule in network.rules for action in (*rule.then, *rule.otherwise)}
    links = np.array(sorted((switched | decided) - knowns.locked), dtype=np.intp)
    return FromTheDay(tanks, links, decided)


class DesignDay:
    """The simulation at one point and in one year, up to the last of `times`."""

    def __init__(
        self,
        solver: FlowSolver,
        loadings: Sequence[Loading],
        decisions: Decisions,
        values: Floats,
        year: int | None,
        times: Sequence[int],
        newton: NewtonSettings,
    ) -> None:
        network = solver.network
        if decisions.years:
            network = grown_until(network, decisions.years.stages, year)
            decisions = decisions.in_stage(decisions.years.stages.begun_by(year))
        main, self._decisions, self._times = decisions.main_loading, decisions, sorted(times)
        period = own_period(network, loadings, main).timed(duration=self._times[-1])
        self.simulation = SimulationResult(
            solver, period, own_knowns(period, loadings[main], decisions), decisions, main, values, newton
        )
        steps = self.simulation.steps
        self._unsolved = steps.time[~np.concatenate([each.solution.solved for each in steps])].tolist()

    def unsolved_by(self, time: int) -> float | None:
        """Return the first time, up to this one, at which there is no flow solution."""
        return next((when for when in self._unsolved if when <= time), None)

    def knowns_of(self, loading: Loading) -> list[Simulated]:
        steps, (tanks, links, _) = self.simulation.steps, loading.from_the_day
        step = steps.step(number := steps.step_at(loading.time))
        levels = steps.tanks.levels(step.volumes_at(0, loading.time))[steps.tanks.node.searchsorted(tanks)]
        heads, knowns = steps.network.nodes.elevation[tanks] + levels, step.solution.knowns
        found = [
            Simulated("head", tanks, heads, partial(self._head_slopes, loading.time, tanks)),
            Simulated("status", links, knowns.status[links].astype(float)),
            Simulated("setting", links, knowns.setting[links], partial(self._setting_slopes, number, links)),
        ]
        return [each for each in found if each.elements.size]

    def heads_by_time(self, drift: Drift) -> dict[int, Floats]:
        """Return how far each cause of a drift has moved each tank's head, at each of the times."""
        return {time: drift.heads_at(self.simulation.steps.step_at(time), time) for time in self._times}

    @cached_property
    def _by_decisions(self) -> dict[int, Floats]:
        return self.heads_by_time(self.simulation.drift())

    def _head_slopes(self, time: int, tanks: Ints) -> Floats:
        return np.asarray(self._by_decisions[time][self.simulation.chain.tanks.searchsorted(tanks)])

    def _setting_slopes(self, step: int, links: Ints) -> Floats:
        """A link that the day's controls decide passes its setting on."""
        own = np.zeros((len(links), len(self.simulation.period.network.links)))
        own[np.arange(len(links)), links] = 1
        columns: KnownColumns = {"setting": own}
        return self._decisions.pull_back(self.simulation.step(step).acting, columns.get, (len(links), 1))[:, 0]
