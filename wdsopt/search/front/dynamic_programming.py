"""The best set of moves for a weighted sum, by dynamic programming on a spanning tree (Bertelè and Brioschi, 1972).

    minimize the sum over pipes of c(pipe's move) + the sum over junctions of w uniformity(sizes of its pipes)

The moves' costs and effects on the flows, c, nearly add up. Uniformity does not: one pipe of a main gains nothing by
growing unless its neighbours grow too. It joins only the pipes at one junction, so on a tree the best choice is exact,
from the leaves to the root. The pipes outside the tree stay as they are, and each call draws a new tree.
"""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats, Ints, ranks
from wdsopt.problem.terms.measures import Resilience
from wdsopt.problem.terms.uniformity import NO_PIPE, Junctions, uniformity
from wdsopt.search.auto.moves import ImmediateMoves, Moves

_OPTIONS, _MOST_AT_A_JUNCTION = 5, 4  # of a decision: to stay, or a near move; and of moving pipes: options multiply
_DOUBT = 0.003, 0.6  # the least and the greatest share by which an effect on the flows is taken to be worse


def best_sets(moves: Moves, charges: Floats, random: np.random.Generator) -> Ints:
    """For each row of `charges`, which add to the moves' gains, return each decision's move, or -1 for none."""
    point = moves.point
    smooth, gain = point.problem.decisions.smooth[moves.variable], moves.gain
    order = np.argsort(np.where(smooth, np.abs(moves.value - point.values[moves.variable]), gain), kind="stable")
    place, options = ranks(moves.variable[order]) + 1, np.full((len(point.values), _OPTIONS), -1)
    options[moves.variable[order[place < _OPTIONS]], place[place < _OPTIONS]] = order[place < _OPTIONS]
    uniform = [each for each in point.problem.terms if isinstance(each, Resilience) and each.junctions]
    term = uniform[0] if uniform and isinstance(moves, ImmediateMoves) else None
    if term and term.junctions and isinstance(moves, ImmediateMoves):
        move, link, diameter, _ = moves.pipes
        sizing = smooth[move] & (term.junctions.ends[link] >= 0).any(axis=1)
        move, link, diameter = move[sizing], link[sizing], diameter[sizing]
        gain = gain - np.bincount(move, term.uniformity_gain(point.tally, link, diameter)[0], len(gain))
    doubt = np.geomspace(*_DOUBT, len(charges))[random.permutation(len(charges)), None]
    costs = np.column_stack([gain + doubt * np.abs(gain) + charges, np.full(len(charges), np.inf)])[:, options]
    costs[:, :, 0] = 0
    chosen = costs.argmin(axis=2)
    if term and term.junctions:
        present, after = point.solutions[int(point.solutions.cases[0])].knowns.diameter, np.full(len(gain) + 1, np.nan)
        variable, after[move] = np.full(len(present), -1), diameter
        variable[link] = moves.variable[move]
        sizes = np.where(options[variable] >= 0, after[options[variable]], present[:, None])
        tree = _tree(term.junctions, set(link.tolist()), random)
        best = _on_a_tree(tree, term.junctions, term.by_uniformity(point.tally), present, sizes, costs[:, variable])
        chosen[:, variable[link]] = best[:, link]
    return np.asarray(options[np.arange(len(options)), chosen])


def _tree(
    junctions: Junctions, movable: set[int], random: np.random.Generator
) -> list[tuple[int, list[int], list[int]]]:
    """Return each junction after its parent, with the pipe to that, if it has one, and the pipes to its children."""
    pipes, ends, reached, tree = junctions.pipes.tolist(), junctions.ends.tolist(), set[int](), []
    for root in random.permutation(len(pipes)).tolist():
        waiting = [] if root in reached else [(root, list[int](), list[int]())]
        reached.add(root)
        while waiting:
            junction, up, down = waiting.pop(int(random.random() * len(waiting)))
            tree.append((junction, up, down))
            for link in (link for link in pipes[junction] if link in movable and len(up + down) < _MOST_AT_A_JUNCTION):
                if (other := sum(ends[link]) - junction) not in reached:
                    down.append(link)
                    if other >= 0:  # and else it is a source
                        reached.add(other)
                        waiting.append((other, [link], []))
    return tree


def _on_a_tree(
    tree: list[tuple[int, list[int], list[int]]], junctions: Junctions, w: Floats, now: Floats, sizes: Floats, c: Floats
) -> Ints:
    """Return each link's option. `sizes` is by link and option, and `c` by row of charges too."""
    rows, best, chosen = np.arange(len(c)), list[Ints](), np.zeros(c.shape[:2], dtype=np.intp)
    for junction, up, down in reversed(tree):
        grid = dict(zip(up + down, np.ix_(*sizes[up + down]), strict=True))
        there = [grid.get(link, now[link]) for link in junctions.pipes[junction].tolist() if link != NO_PIPE] or [0.0]
        below = np.zeros((len(c), 1))
        for link in down:
            below = (below[:, :, None] + c[:, link, None, :]).reshape(len(c), -1)
        own = w[junction] * uniformity(np.stack(np.broadcast_arrays(*there), axis=-1))
        total = own.reshape(-1, below.shape[1]) + below[:, None, :]
        best.append(total.argmin(axis=2))
        c[:, up] += total.min(axis=2)[:, None]
    for (_, up, down), by_option in zip(tree, reversed(best), strict=True):
        together = by_option[rows, chosen[:, up[0]] if up else 0]
        for link in reversed(down):
            together, chosen[:, link] = np.divmod(together, _OPTIONS)
    return chosen
