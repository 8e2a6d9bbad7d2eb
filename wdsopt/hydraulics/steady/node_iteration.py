"""The paper's own iteration (equations 4 to 12): heads alone, a reused Jacobian, and multipliers alpha.

The paper leaves its rules for alpha to a report. Ours: a node whose correction changes sign without
shrinking much has its alpha halved, one that keeps its sign gets it back, and a step that leaves the
residuals larger is shortened and followed by a fresh Jacobian.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.linear_model import LinearModel
from wdsopt.hydraulics.steady.variables import FlowSolution, NewtonSettings

_HALVINGS = 6


def _invert_laws(iterate: Iterate) -> Floats:
    """Set the flows to those that the heads drive (the f of equation 2); return the conductances."""
    layout, laws, regime = iterate.layout, iterate.laws, iterate.regime
    if len(layout.outflows):
        iterate.flow[layout.link_count :] = layout.outflows.flow_at(iterate.head, laws.outflow_size, laws.outflow_most)
    for _ in range(80):
        conductance, implied = laws.linearized(iterate.flow, iterate.head, regime)
        largest = 2 * np.abs(iterate.flow) + 1e-3
        change = np.clip(implied - iterate.flow, -largest, largest)
        iterate.flow = iterate.flow + change
        if np.abs(change).max() < 1e-10:
            break
    iterate.flow[regime.valves] = iterate.valve_flows()
    return conductance


def node_iteration(iterate: Iterate, settings: NewtonSettings, warm: bool) -> FlowSolution:
    case = np.ones(1, dtype=bool)  # the only one
    if not warm:
        iterate.advance(bordered=case)  # starting heads from a linear network
    residuals: list[float] = []
    alpha = np.full(iterate.layout.node_count, settings.alpha)
    previous, jacobian, age = np.zeros_like(alpha), None, 0
    conductance = _invert_laws(iterate)
    for iteration in range(settings.max_iterations + 1):
        residual = iterate.imbalance(iterate.flow)  # equation 4
        residuals.append(float(np.abs(residual).max()))
        inputs = iterate.inputs(iterate.flow)
        if residuals[-1] <= settings.eps and np.abs(inputs.head).max() < 1e-6:  # equation 5
            if not iterate.revise(case, case).size + iterate.obey_pressure_controls(case).size:
                return iterate.solution(case, np.array([iteration]), residuals)
            iterate.advance(bordered=case)
            jacobian, conductance = None, _invert_laws(iterate)
            continue
        if jacobian is None or age >= settings.reuse:
            jacobian, age = LinearModel(iterate.laws, iterate.regime, iterate.flow, conductance), 0  # equation 7
        age += 1
        correction = jacobian.propagate(inputs)["head"]  # equation 6
        swinging = correction * previous < -0.25 * previous**2
        alpha = np.where(swinging, np.maximum(alpha / 2, 0.5 * settings.alpha), np.minimum(alpha * 1.5, settings.alpha))
        alpha[iterate.regime.fixed] = 1
        previous, head, step = correction, iterate.head, alpha * correction
        for halving in range(_HALVINGS):
            iterate.head = head + step  # equation 12
            conductance = _invert_laws(iterate)
            if np.linalg.norm(iterate.imbalance(iterate.flow)) < np.linalg.norm(residual):
                break
            step, jacobian = correction / 2 ** (halving + 1), None
    return iterate.solution(~case, np.array([settings.max_iterations]), residuals)
