"""The flow solution: Newton's method on the node equations (3), with the flows carried along.

This is the gradient form of Todini and Pilati. Each iteration replaces every law by its tangent at the
present flow and solves equation 6 for the correction to the heads; the new flows then balance exactly.
Statuses are revised on EPANET's schedule, since where several sets are consistent the path decides.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.hydraulics.derivatives.jacobian import Inputs, Jacobian
from wdsopt.hydraulics.steady import statuses
from wdsopt.hydraulics.steady.friction import PipeLoss
from wdsopt.hydraulics.steady.laws import Laws
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.regime import Regime
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings

_LAGGED_ITERATIONS = 8  # with unchanged statuses, before valve flows are solved for with the heads
_PATIENT = 40  # after this many iterations, statuses change one at a time and only at a solution
_DAMPED = 25  # with unchanged statuses, before steps are shortened to break a cycle
_LAST_ITERATIONS = 20  # are run with statuses frozen, so that even a failure has balanced flows


class Iterate:
    """The heads, flows and statuses that Newton's method improves."""

    def __init__(
        self, layout: Layout, knowns: Knowns, start: FlowSolution | None, pipe_loss: PipeLoss | None = None
    ) -> None:
        self.layout, self.laws = layout, Laws(layout, knowns, pipe_loss)
        self.flips: Counter[int] = Counter()
        status = self.laws.commanded
        if start is None or not start.converged:
            self.flow = self.laws.first_flows()
            self.head = np.full(layout.node_count, knowns.head[knowns.head_known].max())
        else:
            self.flow, self.head = start.branch_flow.copy(), start.head.copy()
            if layout.has_statuses:
                same = (status == start.commanded) & (knowns.setting == start.knowns.setting)
                status = np.where(same, start.status, status)
            self._restart(start.status, status)
            if len(layout.outflows):
                self.flow[layout.link_count :] = self._outflows_at_heads()
        self.head[knowns.head_known] = knowns.head[knowns.head_known]
        self.regime = statuses.solvable_regime(self.laws, status, status)

    def _outflows_at_heads(self) -> Floats:
        return self.layout.outflows.flow_at(self.head, self.laws.outflow_size, self.laws.outflow_most)

    def _restart(self, before: Ints, after: Ints) -> None:
        """The tangent at no flow is a poor model of a link that has just been opened."""
        opened = ((before == statuses.CLOSED) & (after != statuses.CLOSED)).nonzero()[0]
        if opened.size:
            self.flow[opened] = self.laws.first_flows()[opened]

    def inputs(self, implied: Floats) -> Inputs:
        """Return equation 6's right-hand side, for flows implied by the present heads."""
        regime = self.regime
        head = np.zeros(len(regime.fixed))
        if regime.valves.size:
            missing = self.laws.targets(regime.valves, regime.regulated) - self.head[regime.regulated]
            head[len(regime.known) :][: len(missing)] = missing
        if self.laws.knowns.swaps:
            head[: len(regime.known)] = (self.laws.knowns.head - self.head)[regime.known]
        return Inputs(implied, self.laws.demand, head)

    def imbalance(self, flow: Floats) -> Floats:
        """The residuals G of equation 4; a node of known head has none, as its consumption is free."""
        residual: Floats = -(self.layout.incidence_t @ flow) - self.laws.demand
        residual[self.regime.known] = residual[self.regime.stranded] = 0
        return residual

    def valve_flows(self) -> Floats:
        """Return the flows of the active pressure valves that would balance the nodes they regulate."""
        regime = self.regime
        rows, branches, signs = regime.at_regulated
        outflow = (
            np.bincount(rows, signs * self.flow[branches], len(regime.valves)) + self.laws.demand[regime.regulated]
        )
        flows: Floats = self.flow[regime.valves] + regime.valve_sign * outflow
        return flows

    def advance(self, bordered: bool, damping: float = 1.0) -> float:
        """Make one Newton iteration; return the relative change in the flows."""
        laws, regime = self.laws, self.regime
        conductance, implied = laws.linearized(self.flow, self.head, regime)
        jacobian = Jacobian(laws, regime, self.flow, conductance)
        inputs = self.inputs(implied)
        unfinished = 0.0
        lagged = None
        if jacobian.borders and (bordered or laws.knowns.swaps):
            unknowns, unfinished = self.solve_borders(jacobian, inputs)
            inputs = jacobian.with_borders(inputs, unknowns)
        elif regime.valves.size:
            lagged = self.valve_flows()
            implied[regime.valves] = np.maximum(lagged, 0)
        correction, flow = jacobian.respond(inputs)
        if lagged is not None:
            flow[regime.valves] = lagged
        if damping < 1:
            correction, flow = damping * correction, self.flow + damping * (flow - self.flow)
        self.head += correction
        unfinished += self._keep_in_range(flow, conductance)
        change = np.abs(flow - self.flow)
        change[regime.dry] = 0  # what still circles in a shut-off block means nothing, and is slow to die away
        self.flow = flow
        return float(change.sum() / max(np.abs(flow).sum(), 1e-2)) / damping + unfinished

    def solve_borders(self, jacobian: Jacobian, inputs: Inputs) -> tuple[Floats, float]:
        """Find the bordering unknowns and move the freed knowns; also return how far those moved."""
        knowns, valves = self.laws.knowns, len(self.regime.valves)
        wanted = [swap.value - (self.head[swap.fixed_element] if swap.fixed == "head" else 0) for swap in knowns.swaps]
        unknowns = jacobian.border_unknowns(inputs, np.append(np.zeros(valves), wanted))
        moved = 0.0
        for k, swap in enumerate(knowns.swaps, valves):
            column = getattr(knowns, swap.freed).copy()
            value = column[swap.freed_element]
            if swap.freed not in ("head", "demand") and value > 0:
                unknowns[k] = np.clip(unknowns[k], -0.2 * value, 0.25 * value)  # the laws are steep in these
            column[swap.freed_element] += unknowns[k]
            moved += abs(unknowns[k]) / (abs(value) + 1e-3)
            knowns = replace(knowns, **{swap.freed: column})
        if knowns.swaps:
            self.laws = Laws(self.layout, knowns)
        return unknowns, moved

    def _keep_in_range(self, flow: Floats, conductance: Floats) -> float:
        """Keep flows where their laws hold; return 1 if an outflow has reached or left a bound."""
        layout, laws = self.layout, self.laws
        if layout.pumps.powered.size:
            pumps = layout.pumps.links[layout.pumps.powered]
            if (backward := pumps[flow[pumps] < 0]).size:
                backward = backward[self.regime.status[backward] != statuses.CLOSED]
                flow[backward] = np.abs(self.flow[backward]) / 2
        if not len(layout.outflows):
            return 0.0
        outflow = flow[layout.link_count :]
        outflow[:] = layout.outflows.bounded(outflow, self.head, laws.outflow_size, laws.outflow_most)
        pinned = layout.outflows.pinned(outflow, self.head, laws.outflow_most)
        return float((pinned != (conductance[layout.link_count :] == 0)).any())

    def revise(self, links: bool, singly: bool = False) -> bool:
        """Revise the statuses of pressure valves and, if asked, of the other links; return whether any changed."""
        before = self.regime.status
        if not (links or self.layout.regulators.size):
            return False
        status = before.copy()
        statuses.revise_pressure_valves(self.laws, status, self.head, self.flow)
        if links:
            statuses.revise_links(self.laws, status, self.head, self.flow)
        changed = (status != before).nonzero()[0].tolist()
        if not singly:
            return bool(changed) and self._adopt(statuses.solvable_regime(self.laws, status, before))
        for link in sorted(changed, key=lambda link: self.flips[link]):
            one = before.copy()
            one[link] = status[link]
            if self._adopt(statuses.solvable_regime(self.laws, one, before)):
                return True
        return False

    def _adopt(self, regime: Regime) -> bool:
        changed = (regime.status != self.regime.status).nonzero()[0]
        self.flips.update(changed.tolist())
        self.regime = regime
        return bool(changed.size)

    def obey_pressure_controls(self) -> bool:
        """Carry out the controls that watch a junction; return whether any changed something."""
        knowns, tolerance = self.laws.knowns, statuses.HEAD_TOLERANCE
        due = [
            control.action
            for control in self.layout.pressure_controls
            if (self.head[control.node] - control.value) * (1 if control.trigger == "above" else -1) >= -tolerance
            and control.action.link not in knowns.locked
        ]
        if not due:
            return False
        commanded, setting = knowns.status.copy(), knowns.setting.copy()
        for action in due:
            action.apply(self.layout.network.links.kind, commanded, setting)
        changed = (commanded != knowns.status) | (setting != knowns.setting)
        if not changed.any():
            return False
        self.laws = Laws(self.layout, replace(knowns, status=commanded, setting=setting), self.laws.pipe_loss)
        status = np.where(changed, self.laws.commanded, self.regime.status)
        self._restart(self.regime.status, status)
        self._adopt(statuses.solvable_regime(self.laws, status, status))
        return True

    def solution(self, converged: bool, iterations: int, residuals: list[float]) -> FlowSolution:
        layout, regime = self.layout, self.regime
        if regime.valves.size:
            self.flow[regime.valves] = self.valve_flows()
        flow = self.flow[: layout.link_count].copy()
        flow[regime.closed] = flow[regime.dry] = 0
        demand = self.laws.demand.copy()
        if len(layout.outflows):
            demand += np.bincount(layout.outflows.node, self.flow[layout.link_count :], layout.node_count)
        demand[regime.known] = -layout.link_outflow(flow)[regime.known]
        return FlowSolution(
            knowns=self.laws.knowns,
            head=self.head,
            flow=flow,
            demand=demand,
            status=regime.status,
            cut_off=regime.cut_off,
            converged=converged,
            iterations=iterations,
            branch_flow=self.flow,
            commanded=self.laws.commanded,
            residuals=tuple(residuals),
            unsettled=() if converged else tuple(link for link, count in self.flips.most_common() if count > 3),
        )


def newton(iterate: Iterate, settings: NewtonSettings) -> FlowSolution:
    options, has_statuses = iterate.layout.network.options, iterate.layout.has_statuses
    next_check, steady, residuals = options.check_frequency, 0, []
    frozen_from = max(settings.max_iterations - _LAST_ITERATIONS, _PATIENT)
    for iteration in range(1, settings.max_iterations + 1):
        steady += 1
        damping = 0.5 if steady > _DAMPED and iteration % 4 else 1.0
        change = iterate.advance(steady > _LAGGED_ITERATIONS, damping)
        if settings.trace:
            implied = iterate.laws.linearized(iterate.flow, iterate.head, iterate.regime)[1]
            residuals.append(float(np.abs(iterate.imbalance(implied)).max()))
        if not np.isfinite(change):
            break
        balanced = change <= settings.accuracy
        if not has_statuses:
            changed = False
        elif balanced:
            if iteration > frozen_from:
                return iterate.solution(False, iteration, residuals)
            changed = iterate.revise(True, singly=iteration > _PATIENT)
            changed |= iterate.obey_pressure_controls()
            next_check = iteration + options.check_frequency
        elif iteration <= _PATIENT:
            due = iteration == next_check and iteration <= options.max_check
            next_check += options.check_frequency * due
            changed = iterate.revise(due)
        else:
            changed = steady % _DAMPED == 0 and iteration <= frozen_from and iterate.revise(True)
        if changed:
            steady = 0
        elif balanced:
            return iterate.solution(True, iteration, residuals)
    return iterate.solution(False, iteration, residuals)
