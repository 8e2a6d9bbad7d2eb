"""The one way in to flow solutions, of one case or of a batch."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from wdsopt.arrays import Ints
from wdsopt.errors import InputError
from wdsopt.hydraulics.steady.batches import joined_solutions, knowns_of, solutions_of, with_cases
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.layout import Layouts
from wdsopt.hydraulics.steady.linear_model import LinearModel
from wdsopt.hydraulics.steady.newton import LONGEST_TOGETHER, newton
from wdsopt.hydraulics.steady.node_iteration import node_iteration
from wdsopt.hydraulics.steady.skeleton import Skeleton, skeleton_of, worth_reducing
from wdsopt.hydraulics.steady.variables import FlowSolution, Knowns, NewtonSettings, Swap
from wdsopt.network.model import Network

_DEFAULTS = NewtonSettings()
_NO_EFFECT = 1e-7  # just above what leaks through a closed link
_LINKS_AT_ONCE = 24_000  # enough to hide NumPy's cost per call, and few enough to stay in the processor's cache


class FlowSolver:
    """Keeps a network's ordering and symbolic factorization from one solution to the next."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.layouts = Layouts(network)
        self.layout = self.layouts.of(1)
        self.batch_size = max(_LINKS_AT_ONCE // max(len(network.links), len(network.nodes)), 1)

    @cached_property
    def _skeleton(self) -> Skeleton | None:
        return skeleton_of(self.layout)

    def batches(self, cases: Ints) -> list[Ints]:
        """Cut some cases into batches of a bounded size."""
        return [cases[first : first + self.batch_size] for first in range(0, len(cases), self.batch_size)]

    def solve(
        self, knowns: Knowns, start: FlowSolution | None = None, settings: NewtonSettings = _DEFAULTS
    ) -> FlowSolution:
        """Solve equation 3 for each case, from `start` if given. A mix of unknowns without a solution is an error."""
        start = start if start and start.converged else None
        with np.errstate(all="ignore"):
            if knowns.swaps:
                return self._solve_swapped(knowns, start, settings)
            if settings.iteration == "paper":
                if knowns.cases > 1:
                    return self._one_by_one(knowns, start, settings, np.arange(knowns.cases))
                return node_iteration(Iterate(self.layout, knowns, start), settings, warm=start is not None)
            solution = self._together(knowns, start, settings)
            if solution.converged or knowns.cases == 1:
                return solution
            return self._finished(solution, knowns, start, settings)

    def solve_anyhow(self, knowns: Knowns, start: FlowSolution | None, settings: NewtonSettings) -> FlowSolution:
        """Solve from `start`, and from cold those cases that this fails."""
        solution = self.solve(knowns, start, settings)
        if solution.converged or start is None or not start.converged:
            return solution
        if knowns.cases == 1:
            return self.solve(knowns, None, settings)
        failed = np.flatnonzero(~solution.solved)
        return with_cases(solution, failed, self._one_by_one(knowns, None, settings, failed))

    def _together(self, knowns: Knowns, start: FlowSolution | None, settings: NewtonSettings) -> FlowSolution:
        if worth_reducing(self.layout, knowns.cases) and self._skeleton:
            fitting = self._skeleton.fits(knowns)
            if np.count_nonzero(fitting) == knowns.cases:
                return self._skeleton.solve(knowns, start, settings)
            if fitting.any() and worth_reducing(self.layout, 1):  # each must go the way that it would alone
                return self._one_by_one(knowns, start, settings, np.arange(knowns.cases))
        return newton(Iterate(self.layouts.of(knowns.cases), knowns, start), settings)

    def _finished(
        self, solution: FlowSolution, knowns: Knowns, start: FlowSolution | None, settings: NewtonSettings
    ) -> FlowSolution:
        """Solve again the cases that a batch has left: the slow ones in a smaller batch, and the hard ones alone."""
        left = np.flatnonzero(~solution.solved)
        size = 1 << (len(left) - 1).bit_length()  # sizes are few, so that their layouts serve again
        if size < knowns.cases and solution.iterations < LONGEST_TOGETHER:
            again = self._some(knowns, start, settings, np.resize(left, size))
        else:
            again = self._one_by_one(knowns, start, settings, left)
        return with_cases(solution, left, again)

    def _some(self, knowns: Knowns, start: FlowSolution | None, settings: NewtonSettings, cases: Ints) -> FlowSolution:
        return self.solve(knowns_of(knowns, cases), start and solutions_of(start, cases), settings)

    def _one_by_one(
        self, knowns: Knowns, start: FlowSolution | None, settings: NewtonSettings, cases: Ints
    ) -> FlowSolution:
        return joined_solutions([self._some(knowns, start, settings, case) for case in cases[:, None]])

    def _solve_swapped(self, knowns: Knowns, start: FlowSolution | None, settings: NewtonSettings) -> FlowSolution:
        start = self.solve(replace(knowns, swaps=()), start)
        if not start.converged:
            return start
        self._check_swaps(replace(start, knowns=knowns))
        solution = newton(Iterate(self.layout, knowns, start), settings)
        return replace(solution, solved=solution.solved & _swaps_hold(solution))

    def _check_swaps(self, solution: FlowSolution) -> None:
        """Refuse a singular Jacobian, naming the swaps that its null vectors involve."""
        swaps = solution.knowns.swaps
        (matrix,), (reach,) = LinearModel.at(self.layout, solution).schur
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
