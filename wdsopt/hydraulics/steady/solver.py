"""The one way in to flow solutions and their Jacobians."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wdsopt.errors import InputError
from wdsopt.hydraulics.derivatives.jacobian import Jacobian
from wdsopt.hydraulics.steady.laws import Laws
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.newton import Iterate, newton
from wdsopt.hydraulics.steady.node_iteration import node_iteration
from wdsopt.hydraulics.steady.regime import regime_of
from wdsopt.hydraulics.steady.skeleton import skeleton_of
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings, Swap
from wdsopt.network.model import Network

_DEFAULTS = NewtonSettings()
_NO_EFFECT = 1e-7  # just above what leaks through a closed link


class FlowSolver:
    """Keeps a network's ordering and symbolic factorization from one solution to the next."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.layout = Layout(network)
        self._skeleton = skeleton_of(self.layout)

    def solve(
        self, knowns: Knowns, start: FlowSolution | None = None, settings: NewtonSettings = _DEFAULTS
    ) -> FlowSolution:
        """Solve equation 3, from `start` if given. A mix of unknowns without a solution is an InputError."""
        with np.errstate(all="ignore"):
            if self._skeleton and settings.iteration == "gradient" and self._skeleton.fits(knowns):
                return self._skeleton.solve(knowns, start, settings)
            if knowns.swaps:
                start = self.solve(replace(knowns, swaps=()), start)
                if not start.converged:
                    return start
                self._check_swaps(replace(start, knowns=knowns))
            iterate = Iterate(self.layout, knowns, start)
            if settings.iteration == "paper" and not knowns.swaps:
                return node_iteration(iterate, settings, warm=start is not None)
            solution = newton(iterate, settings)
        return replace(solution, converged=False) if knowns.swaps and not _swaps_hold(solution) else solution

    def jacobian(self, solution: FlowSolution) -> Jacobian:
        """Return the Jacobian at a solution."""
        laws = Laws(self.layout, solution.knowns)
        regime = regime_of(self.layout, solution.status, solution.knowns.head_known)
        conductance, _ = laws.linearized(solution.branch_flow, solution.head, regime)
        return Jacobian(laws, regime, solution.branch_flow, conductance)

    def _check_swaps(self, solution: FlowSolution) -> None:
        """Refuse a singular Jacobian, naming the swaps that its null vectors involve."""
        swaps = solution.knowns.swaps
        matrix, reach = self.jacobian(solution).schur
        left, sizes, right = np.linalg.svd(matrix / np.maximum(reach, 1e-6))
        if sizes[-1] > _NO_EFFECT:
            return
        singular = sizes <= _NO_EFFECT
        fixed, freed = (np.abs(vectors[-len(swaps) :, singular]).max(axis=1) > 1e-3 for vectors in (left, right.T))
        if fixed.any() and freed.any():
            stuck = [self._name(swap.fixed, swap.fixed_element) for swap, bad in zip(swaps, fixed, strict=True) if bad]
            idle = [self._name(swap.freed, swap.freed_element) for swap, bad in zip(swaps, freed, strict=True) if bad]
            together = " independently" if len(stuck) > 1 else ""
            raise InputError(
                f"this mix of unknowns has no solution: {' and '.join(idle)} cannot move {' and '.join(stuck)}"
                f"{together}; `sensitivity` shows what can"
            )

    def _name(self, field: str, element: int) -> str:
        elements = self.network.nodes if field in ("head", "demand") else self.network.links
        return f"the {field} of {elements.noun} {elements.ids[element]}"


def _swaps_hold(solution: FlowSolution) -> bool:
    def holds(swap: Swap) -> bool:
        return bool(abs(getattr(solution, swap.fixed)[swap.fixed_element] - swap.value) < 1e-4)

    return all(map(holds, solution.knowns.swaps))
