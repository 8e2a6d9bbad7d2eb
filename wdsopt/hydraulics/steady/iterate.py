"""One iteration of Newton's method on the node equations (3), with the flows carried along.

This is the gradient form of Todini and Pilati. Each iteration replaces every law by its tangent at the
present flow and solves equation 6 for the correction to the heads; the new flows then balance exactly.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.hydraulics.steady import statuses
from wdsopt.hydraulics.steady.friction import PipeLoss
from wdsopt.hydraulics.steady.laws import Laws
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.linear_model import Inputs, LinearModel
from wdsopt.hydraulics.steady.regime import Regime
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns

_NONE = np.zeros(0, dtype=np.intp)


class Iterate:
    """The heads, flows and statuses that Newton's method improves."""

    def __init__(
        self, layout: Layout, knowns: Knowns, start: FlowSolution | None, pipe_loss: PipeLoss | None = None
    ) -> None:
        self.layout, self.laws = layout, Laws(layout, knowns, pipe_loss)
        self.flips: Counter[int] = Counter()
        status = self.laws.commanded
        if start is None:
            self.flow = self.laws.first_flows()
            highest = layout.by_case(np.where(knowns.head_known, knowns.head, -np.inf)).max(axis=1)
            self.head = highest.repeat(layout.node_count // layout.cases)
        else:
            self.flow, self.head = start.branch_flow.copy(), start.head.copy()
            if layout.has_statuses:
                same = (status == start.commanded) & (knowns.setting == start.knowns.setting)
                status = np.where(same, start.status, status)
            self._restart(start.status, status)
            if len(layout.outflows):
                self.flow[layout.link_count :] = self._outflows_at_heads()
        np.copyto(self.head, knowns.head, where=knowns.head_known)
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
            first = len(regime.known)
            missing = self.laws.targets[regime.valves] - self.head[regime.regulated]
            head[first : first + len(missing)] = missing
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

    def advance(self, bordered: Bools, damping: float = 1.0) -> Floats:
        """Make one Newton iteration; return the relative change in each case's flows.

        In the cases that are `bordered`, the flows of active valves are solved for with the heads. In the others
        they lag an iteration behind, as in EPANET.
        """
        layout, laws, regime = self.layout, self.laws, self.regime
        conductance, implied = laws.linearized(self.flow, self.head, regime)
        model = LinearModel(laws, regime, self.flow, conductance)
        inputs = self.inputs(implied)
        lagging, moved = regime.valves, 0.0
        if model.borders:
            lagged = self.valve_flows()
            if solving := bool(laws.knowns.swaps or np.count_nonzero(bordered)):
                lags = ~bordered[layout.case_of(lagging)] & (not laws.knowns.swaps)
                lagging, lagged = lagging[lags], lagged[lags]
            implied[lagging] = np.maximum(lagged, 0.0)
            if solving:
                unknowns, moved = self._solve_borders(model, inputs)
                unknowns[: len(lags)][lags] = 0
                inputs = model.with_borders(inputs, unknowns)
        correction, flow = model.respond(inputs)
        if lagging.size:
            flow[lagging] = lagged
        if damping < 1:
            correction, flow = damping * correction, self.flow + damping * (flow - self.flow)
        self.head += correction
        at_bounds = self._keep_in_range(flow, conductance)
        change = np.abs(flow - self.flow)
        if regime.dry.size:
            change[regime.dry] = 0  # what still circles in a shut-off block means nothing, and is slow to die away
        self.flow = flow
        relative = layout.sum_by_case(change) / np.maximum(layout.sum_by_case(np.abs(flow)), 1e-2)
        return relative / damping + moved + at_bounds if damping < 1 or moved or len(layout.outflows) else relative

    def _solve_borders(self, model: LinearModel, inputs: Inputs) -> tuple[Floats, float]:
        """Find the bordering unknowns and move the freed knowns; also return how far those moved."""
        knowns, valves = self.laws.knowns, len(self.regime.valves)
        wanted = [swap.value - (self.head[swap.fixed_element] if swap.fixed == "head" else 0) for swap in knowns.swaps]
        unknowns = model.border_unknowns(inputs, np.append(np.zeros(valves), wanted))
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

    def _keep_in_range(self, flow: Floats, conductance: Floats) -> Floats | float:
        """Keep flows where their laws hold; return 1 for a case in which an outflow has reached or left a bound."""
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
        return np.asarray(layout.by_case(pinned != (conductance[layout.link_count :] == 0)).any(axis=1), dtype=float)

    def _revised(self, rule: Callable[[Laws, Ints, Floats, Floats], None], before: Ints, cases: Bools) -> Ints:
        """Return the statuses after a rule has been applied to some of the cases."""
        if not (count := np.count_nonzero(cases)):
            return before
        status = before.copy()
        rule(self.laws, status, self.head, self.flow)
        if count < len(cases):
            links = (status != before).nonzero()[0]
            spared = links[~cases[self.layout.case_of(links)]]
            status[spared] = before[spared]
        return status

    def revise(self, cases: Bools, thoroughly: Bools, singly: bool = False) -> Ints:
        """Revise the pressure valves of some cases, and `thoroughly` all links; return the cases that changed.

        `singly` changes one link only, that which has changed least so far.
        """
        status = before = self.regime.status
        changed = _NONE
        if self.layout.regulators.size:
            status = self._revised(statuses.revise_pressure_valves, status, cases)
        if (status := self._revised(statuses.revise_links, status, thoroughly)) is before:
            return changed
        links = (status != before).nonzero()[0]
        if not singly:
            return self._adopt(statuses.solvable_regime(self.laws, status, before)) if links.size else changed
        for link in sorted(links.tolist(), key=lambda link: self.flips[link]):
            one = before.copy()
            one[link] = status[link]
            if (changed := self._adopt(statuses.solvable_regime(self.laws, one, before))).size:
                break
        return changed

    def _adopt(self, regime: Regime) -> Ints:
        links = (regime.status != self.regime.status).nonzero()[0]
        self.flips.update(links.tolist())
        self.regime = regime
        return self.layout.case_of(links)

    def obey_pressure_controls(self, cases: Bools) -> Ints:
        """Carry out the controls that watch a junction in these cases; return those in which something changed."""
        knowns, tolerance = self.laws.knowns, statuses.HEAD_TOLERANCE
        per_case = len(self.layout.pressure_controls) // self.layout.cases
        due = [
            control.action
            for case in cases.nonzero()[0].tolist()
            for control in self.layout.pressure_controls[case * per_case : (case + 1) * per_case]
            if (self.head[control.node] - control.value) * (1 if control.trigger == "above" else -1) >= -tolerance
            and control.action.link not in knowns.locked
        ]
        if not due:
            return _NONE
        commanded, setting = knowns.status.copy(), knowns.setting.copy()
        for action in due:
            action.apply(self.layout.network.links.kind, commanded, setting)
        changed = (commanded != knowns.status) | (setting != knowns.setting)
        if changed.any():
            self.laws = Laws(self.layout, replace(knowns, status=commanded, setting=setting), self.laws.pipe_loss)
            status = np.where(changed, self.laws.commanded, self.regime.status)
            self._restart(self.regime.status, status)
            self._adopt(statuses.solvable_regime(self.laws, status, status))
        return self.layout.case_of(changed.nonzero()[0])

    def solution(self, solved: Bools, iterations: Ints, residuals: list[float]) -> FlowSolution:
        layout, regime = self.layout, self.regime
        if regime.valves.size:
            self.flow[regime.valves] = self.valve_flows()
        flow = self.flow[: layout.link_count].copy()
        flow[regime.closed] = flow[regime.dry] = 0
        demand = self.laws.demand.copy()
        if len(layout.outflows):
            demand += np.bincount(layout.outflows.node, self.flow[layout.link_count :], layout.node_count)
        demand[regime.known] = -layout.link_outflow(flow)[regime.known]
        failed_alone = layout.cases == 1 and not solved[0]
        return FlowSolution(
            knowns=self.laws.knowns,
            head=self.head,
            flow=flow,
            demand=demand,
            status=regime.status,
            cut_off=regime.cut_off,
            solved=solved,
            iterations_of=iterations,
            branch_flow=self.flow,
            commanded=self.laws.commanded,
            residuals=tuple(residuals),
            unsettled=tuple(link for link, count in self.flips.most_common() if count > 3) if failed_alone else (),
        )
