"""The simulation of a period with the decisions of one point."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby, pairwise
from typing import NamedTuple, cast

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints, offsets
from wdsopt.hydraulics.derivatives.jacobian import Columns
from wdsopt.hydraulics.derivatives.quantities import KINDS
from wdsopt.hydraulics.period.adjoint import Chain, Drift
from wdsopt.hydraulics.period.patterns import demands_at
from wdsopt.hydraulics.period.simulator import PeriodModel, Simulator
from wdsopt.hydraulics.period.state import States, Steps
from wdsopt.hydraulics.period.trajectory import Trajectory
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import KnownColumns, KnownField, Knowns, NewtonSettings, Switching
from wdsopt.network.elements import Status
from wdsopt.network.model import Network
from wdsopt.problem import building
from wdsopt.problem.batch import Batch
from wdsopt.problem.decided_period import decided_period
from wdsopt.problem.decisions.base import Effect
from wdsopt.problem.decisions.chain_rule import Acting
from wdsopt.problem.decisions.vector import Decisions
from wdsopt.problem.drawn import Drawn
from wdsopt.problem.history import switching_of
from wdsopt.problem.loadings import Loading
from wdsopt.problem.trigger_controls import TriggerControls

_DERIVATIVES_AT_ONCE = 1_000_000  # steps of a batch, times decisions


def _acting_in_steps(
    network: Network, first: Knowns, decisions: Decisions, values: Floats, loading: int, steps: Steps
) -> list[Acting]:
    """Return the decisions' effects in some steps. A trigger level acts in those that it ends."""
    acting = _acting_in_time(network, first, decisions, values, loading, steps.time)
    feet = 1 / network.units.length.factor
    for place in np.flatnonzero(steps.decision >= 0).tolist():
        tank, decision = np.array([network.tanks[steps.ended_by[place]].node]), steps.decision[place : place + 1]
        effect = Effect("trigger", tank, decision, feet * values[decision], np.array([feet]))
        acting.append(Acting(slice(place, place + 1), [effect]))
    return acting


def _acting_in_time(
    network: Network, first: Knowns, decisions: Decisions, values: Floats, loading: int, times: Floats
) -> list[Acting]:
    """The effects of schedules and of patterned nodes vary with time."""
    acting = decisions.acting(values, [(loading, slice(0, len(times)), first)])
    patterned = any(effect.field in ("demand", "head") for part in acting for effect in part.effects)
    intervals = [table.every for table, _ in decisions.timetables(loading)]
    if not (patterned or intervals):
        return acting
    acting, unit, start = [], building.unit_demands(network) if patterned else np.zeros(0), 0
    for _, alike in groupby(times.tolist(), lambda time: time if patterned else [time // each for each in intervals]):
        time, *others = alike
        knowns, places = replace(first, first=first, time=time), slice(start, start + 1 + len(others))
        start = places.stop
        if patterned:
            shares = building.pattern_shares(network, unit, time)
            if first.patterns:
                shares = {field: share * first.patterns[field] for field, share in shares.items()}
            knowns = replace(knowns, demand=demands_at(network, time), patterns=shares)
        acting += [part._replace(places=places) for part in decisions.acting(values, [(loading, places, knowns)])]
    return acting


class LeadIn(NamedTuple):
    """A period up to the time at which its branches begin: where it then stands, and its steps so far."""

    state: States
    steps: list[Steps]
    batches: list[Batch]
    simulator: Simulator


class SimulationResult:
    """The steps of a simulated period. `cases` numbers each: `first_case` plus the second at which it starts.

    `knowns` are the first of the period, as the loading and its decisions have prepared them.
    """

    def __init__(
        self,
        solver: FlowSolver,
        period: PeriodModel,
        knowns: Knowns,
        decisions: Decisions,
        loading: int,
        values: Floats,
        newton: NewtonSettings,
        first_case: int = 0,
        stated: Loading | None = None,
    ) -> None:
        self.loading, self._decisions, self._first_case, self._stated = loading, decisions, first_case, stated
        decided = decided_period(period, knowns, decisions, values, loading, as_rules=newton.whole_seconds)
        duration = period.network.times.duration  # a schedule may be longer
        self.period = decided if decided.network.times.duration == duration else decided.timed(duration=duration)
        self._simulator, self._given, self._knowns = Simulator(solver, self.period, newton), period, knowns
        self._simulator.batch_size = min(self._simulator.batch_size, _DERIVATIVES_AT_ONCE // (len(decisions) + 1) + 1)
        self._triggers: TriggerControls | None = None
        self.own = range(first_case, first_case + duration + 1)  # the cases that it stands for
        self.shared_steps = 0  # of a branch: those that are its period's
        self._simulate(values)

    def _simulate(self, values: Floats, first: States | None = None) -> None:
        self._first, self._values = first or self._simulator.first(), values
        self.steps = Trajectory(self._simulator, self._first.take(np.zeros(1, np.intp)))
        self.chain, self.cases = Chain(self.steps), self._first_case + _seconds(self.steps.time)
        self.batches = self.own_batches = self._batches(self.steps.batches, self.cases)
        # Limits read these totals through the knowns of the last step.
        self.drawn = Drawn(self.steps, self._stated)
        cast(dict[int, float], self.period.first.drawn).update(self.drawn.most)
        cast(dict[int, Switching], self.period.first.switching).update(self._switching())

    def _batches(self, batches: Sequence[Steps], cases: Ints) -> list[Batch]:
        given = self._given.network, self._knowns, self._decisions, self._values, self.loading
        ends = pairwise(offsets([len(steps.time) for steps in batches]).tolist())
        return [
            Batch(self.steps.solver, cases[first:stop], steps.solution, partial(_acting_in_steps, *given, steps))
            for steps, (first, stop) in zip(batches, ends, strict=True)
        ]

    def lead_in(self, time: int) -> LeadIn:
        """Return what there is before the step that begins at this time."""
        state = self._first.take(np.zeros(1, np.intp))
        for _ in self._simulator.advance(state, time):
            pass
        before = [steps.part(0, count) for steps in self.steps if (count := int(steps.time.searchsorted(time)))]
        return LeadIn(state, before, self._batches(before, self.cases), self._simulator)

    def branch(self, lead_in: LeadIn, period: PeriodModel, closed: list[int], own: range) -> SimulationResult:
        """Return the simulation that goes on from a lead-in under another model, with some links `closed`.

        Its derivatives reach back through the lead-in, whose steps keep their cases.
        """
        state, simulator = lead_in.state.take(np.zeros(1, np.intp)), lead_in.simulator.like_this(period)
        begins, other = period.network.times.duration - len(own) + 1, copy(self)
        if state.failed[0]:  # which the period itself reports; the branch still needs steps of its own
            state = state.placed(np.array([begins]), state.volume)
        state.command[0, closed], state.ended[0] = Status.CLOSED, False
        simulator.batch_size = min(simulator.batch_size, len(own) // period.network.times.hydraulic_step + 2)
        vars(other).pop("overdrawn", None)
        other.period, other.own, other.steps = period, own, Trajectory(simulator, state, lead_in.steps)
        count = other.shared_steps = int(other.steps.firsts[len(lead_in.steps)])
        cases = own.start + _seconds(other.steps.time[count:] - begins)
        other.chain, other.cases = Chain(other.steps), np.append(self.cases[:count], cases)
        other.own_batches = self._batches(other.steps.batches[len(lead_in.steps) :], cases)
        other.batches = [*lead_in.batches, *other.own_batches]
        return other

    def give_up_after(self, steps: int) -> None:
        """Make `at_other_triggers` raise a ConvergenceError where the controls switch far more often than here."""
        self._simulator.most_steps = steps

    def at_other_triggers(self, values: Floats) -> SimulationResult:
        """Return the simulation of a point that differs only in its trigger levels, to be read at once.

        The two share their `period`, and so their totals. Its network keeps the levels that it was built with.
        """
        if self._triggers is None:
            when_on = self._decisions.at(values, self.loading, self._knowns, 0)
            self._triggers = TriggerControls(self.period.network, self._decisions.triggers, when_on, self._given)
        other = copy(self)
        vars(other).pop("overdrawn", None)
        other._simulate(values, self._triggers.moved(self._simulator, values))
        return other

    def step(self, step: int) -> Batch:
        return self.batches[self.steps.locate(step)[0]].only(int(self.cases[step]))

    def read(self, kind: str, links: Ints) -> Floats:
        """Return a quantity of some links, with a row for each step."""
        return np.concatenate([KINDS[kind].read_each(self.steps.network, each.solution, links) for each in self.steps])

    def running(self, links: Ints) -> Bools:
        """Return whether some links are switched on, with a row for each step."""
        commanded = [each.solution.by_case(each.solution.commanded)[:, links] for each in self.steps]
        return np.asarray(np.concatenate(commanded) != Status.CLOSED)

    def _switching(self) -> Iterator[tuple[int, Switching]]:
        """Count as controls and triggers have switched. They do not repeat, so the end spells are incomplete."""
        decisions, lasting = self._decisions, max(len(self.steps) - 1, 1)
        for block in (each for each in decisions.operations if self.loading in each.periods):
            if decisions.own_controls or block.kind == "triggers":
                for link, on in zip(block.elements.tolist(), self.running(block.elements)[:lasting].T, strict=True):
                    yield link, switching_of(on, self.steps.length[:lasting], False, block.past(link, self.loading))

    def drift(self) -> Drift:
        """Return the tanks' sensitivities to the decisions."""
        chain = self.chain
        own = np.zeros((len(chain.tanks), len(chain.network.nodes)))
        own[np.arange(len(chain.tanks)), chain.tanks] = 1

        def pulled_back(step: int, by_known: Callable[[KnownField], Floats | None]) -> Floats:
            return self._decisions.pull_back(self.step(step).acting, by_known, (len(chain.tanks), 1))[:, 0]

        def inflow_change(step: int, by_input: Columns) -> Floats:
            wider: KnownColumns = {"tank_diameter": own * chain.inflow_by_diameter[step, :, None]}
            return pulled_back(step, partial(self.step(step).jacobian.by_known, by_input)) + pulled_back(
                step, wider.get
            )

        def trigger_change(step: int) -> Floats:
            ends_it = np.arange(len(self._decisions)) == self.steps.decision[step]
            return np.where(ends_it, 1 / chain.network.units.length.factor, 0.0)

        first: KnownColumns = {"head": own}
        return Drift(chain, pulled_back(0, first.get), inflow_change, trigger_change)

    def step_of(self, case: int) -> int:
        """Return the step that is in force at a case's second."""
        return int(self.cases.searchsorted(case, side="right")) - 1

    @cached_property
    def overdrawn(self) -> list[tuple[int, int]]:
        """For each tank that supplies water that it does not hold: the case in which it first does, and its node."""
        found = sorted((int(self.cases[step]), node) for node, step in self.steps.overdrawn().items())
        return [(case, node) for case, node in found if case in self.own]


def _seconds(times: Floats) -> Ints:
    """Give each step a whole second of its own, also where the times are finer."""
    steps = np.arange(len(times))
    return np.minimum.accumulate((np.ceil(times).astype(np.intp) - steps)[::-1])[::-1] + steps
