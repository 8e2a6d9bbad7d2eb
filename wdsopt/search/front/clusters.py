"""The best set of moves for a rate of exchange between cost and performance, by dynamic programming.

A move's effects on the flows nearly add up, so each decision could choose alone. Uniformity does not: one pipe of
a main gains nothing by growing unless its neighbours grow too. It joins only the pipes at one junction, so on a
spanning tree the best choice for all of them is exact, from the leaves to the root. The other pipes stay as they are,
and the tree is drawn anew each time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdsopt.arrays import Floats, Ints
from wdsopt.problem.terms.uniformity import NO_PIPE, Junctions

_MOST_AT_A_JUNCTION = 4  # pipes that move; their choices multiply


class Coupling(NamedTuple):
    """What joins the pipes: F has weights . uniformity. `sizes` has a row of each variable's options' diameters."""

    junctions: Junctions
    weights: Floats
    diameter: Floats
    variable_of: Ints  # by link, or -1 if no variable is that pipe's size alone
    sizes: Floats

    def at_junctions(self) -> Ints:
        """Return the variable of each junction's pipes, or -1."""
        return np.where(self.junctions.pipes >= 0, self.variable_of[self.junctions.pipes], -1)


class _Branch(NamedTuple):
    """A junction, the pipe towards the root and the pipes away from it. Each pipe is given by its link."""

    junction: int
    stem: list[int]
    twigs: list[int]


def _forest(coupling: Coupling, random: np.random.Generator) -> list[_Branch]:
    """Return the branches, each after the one that it grows from."""
    pipes, ends = coupling.junctions.pipes.tolist(), coupling.junctions.ends.tolist()
    movable, reached, branches = (coupling.variable_of >= 0).tolist(), [False] * len(pipes), list[_Branch]()
    for root in random.permutation(len(pipes)).tolist():
        waiting = [] if reached[root] else [_Branch(root, [], [])]
        reached[root] = True
        while waiting:
            branches.append(branch := waiting.pop(int(random.random() * len(waiting))))
            for link in pipes[branch.junction]:
                if link == NO_PIPE or not movable[link] or len(branch.stem + branch.twigs) == _MOST_AT_A_JUNCTION:
                    continue
                other = sum(ends[link]) - branch.junction
                if other < 0 or not reached[other]:
                    branch.twigs.append(link)
                    if other >= 0:
                        reached[other] = True
                        waiting.append(_Branch(other, [link], []))
    return branches


def _own_part(coupling: Coupling, branch: _Branch) -> Floats:
    """Return the junction's part of F, with an axis for the stem's options and then for each twig's."""
    moving, total, count, largest = branch.stem + branch.twigs, np.zeros(()), np.zeros(()), np.full((), 1e-30)
    for link in coupling.junctions.pipes[branch.junction].tolist():
        if link in moving:
            size = coupling.sizes[coupling.variable_of[link]].reshape(-1, *[1] * (len(moving) - 1 - moving.index(link)))
        elif link == NO_PIPE:
            break
        else:
            size = coupling.diameter[link]
        total, count, largest = total + size, count + (size > 0), np.maximum(largest, size)
    return np.asarray(coupling.weights[branch.junction] * np.where(count, total / (np.maximum(count, 1) * largest), 1))


def best_options(values: Floats, coupling: Coupling | None, random: np.random.Generator) -> Ints:
    """Return each variable's option, for several tables at once. Option 0 is to stay.

    `values` has the change in F, but for uniformity, by table, variable and option.
    """
    chosen: Ints = values.argmin(axis=2)
    if coupling is None:
        return chosen
    (tables, _, options), variable_of, values = values.shape, coupling.variable_of, values.copy()
    chosen[:, variable_of[variable_of >= 0]] = 0
    branches, best = [branch for branch in _forest(coupling, random) if branch.stem or branch.twigs], list[Ints]()
    for branch in reversed(branches):
        beyond = np.zeros((tables, 1))
        for twig in branch.twigs:
            beyond = (beyond[:, :, None] + values[:, variable_of[twig], None, :]).reshape(tables, -1)
        whole = _own_part(coupling, branch).reshape(1, -1, beyond.shape[1]) + beyond[:, None, :]
        best.append(whole.argmin(axis=2))
        if branch.stem:
            values[:, variable_of[branch.stem[0]]] += whole.min(axis=2)
    every = np.arange(tables)
    for branch, by_stem in zip(branches, reversed(best), strict=True):
        together = by_stem[every, chosen[:, variable_of[branch.stem[0]]] if branch.stem else 0]
        for twig in reversed(branch.twigs):
            together, chosen[:, variable_of[twig]] = np.divmod(together, options)
    return chosen
