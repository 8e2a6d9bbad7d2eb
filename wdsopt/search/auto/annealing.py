"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983) of an on/off schedule, in the periods that it serves.

The temperature falls geometrically through the stages. Each stage builds a surrogate of the period beside the schedule
at hand, on which a move costs a thousandth of a simulation or less. It then makes rounds:

    walk        the Metropolis algorithm tries some thousand moves on the surrogate, and keeps a few candidates
    simulate    the candidates and the walk's end get true rollouts
    correct     the surrogate is made to agree with the truth at the walk's end

Only a schedule whose rollout is the best so far becomes a design, and only if it passes the further checks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil
from typing import ClassVar, NamedTuple

import numpy as np

from wdsopt.arrays import Bools, Floats, Ints
from wdsopt.problem.model import Problem
from wdsopt.search.auto.evaluator import Evaluator
from wdsopt.search.auto.robustness import best_confirmed, holds_at_exact_tops
from wdsopt.search.schedules.joint import JointRollouts
from wdsopt.search.schedules.rollout import Ranked
from wdsopt.search.schedules.stations import Stations, station_numbers
from wdsopt.search.schedules.walker import Walker
from wdsopt.search.starts import Design, Start

_COLDEST = 0.005  # temperatures are in what the dearest switch costs in a slot
_MANY = 400  # decisions; with more it begins cooler, as its moves could not rebuild what the heat would melt
_DOUBT = 0.02  # slots of that switch: a candidate may be predicted to cost so much more than the best
_BROKEN_AT_FIRST, _BROKEN_AT_LAST = 0.4, 0.1  # the share of the walks that may end with a given limit broken
_MORE_MARGIN, _MOST_MARGIN = 0.1, 2.0  # in the surrogate's mean errors; the first for a round with no feasible rollout

# Effort is counted in products, of which a link takes about so many in a flow solution.
_A_LINK, _UPKEEP = 330, 20  # the upkeep of a flow solution, in links
_LEAST_MOVES, _LEAST_ROUNDS, _WALKS = 2500, 15, 10
_ROLLOUTS_A_WALK, _SURROGATES_A_STAGE = 2, 3  # a round's moves take as long as so many, and a stage's rounds likewise


class _Effort(NamedTuple):
    rounds: int
    candidates: int  # in a round, where they take about as long as its moves
    moves: float  # likewise

    @classmethod
    def balanced(cls, walker: Walker, links: int, surrogate: int, rollout: float) -> _Effort:
        """`surrogate` and `rollout` are the flow solutions that each takes."""
        a_solution = _A_LINK * (links + _UPKEEP) / walker.products_a_move  # in moves
        moves = max(_LEAST_MOVES, _ROLLOUTS_A_WALK * rollout * a_solution)
        rounds = max(_LEAST_ROUNDS, round(_SURROGATES_A_STAGE * surrogate * a_solution / (2 * moves)))
        return cls(rounds, max(round(moves / (rollout * a_solution)), 1), moves)


@dataclass(frozen=True, eq=False)
class Annealing:
    name: ClassVar[str] = "simulated annealing"
    did: ClassVar[str] = "annealed the schedule"

    periods: tuple[int, ...]
    stages: int
    hottest: float
    donors: tuple[Floats, ...] = ()  # other designs, from which a move may take a station's schedule
    cautious: bool = True  # whether refills get a margin while no rollout is feasible; that costs a little
    stage: int = 0
    factors: Floats | None = None  # on the penalties' weights
    stations: Ints | None = None  # of each switch

    def step(self, problem: Problem, free: Bools, start: Start) -> Start:
        random = np.random.default_rng([start.seed, self.stage, len(start.methods)])
        work, rollouts = Evaluator(problem, start), JointRollouts(problem, self.periods, start.values)
        best = start.best or work.judged(work.solve(start.values))
        stations = station_numbers(rollouts.main) if self.stations is None else self.stations
        walker = Walker(rollouts, Stations(stations), free, self.factors, random)
        if self.donors:
            walker.offer(np.array(self.donors)[:, rollouts.slots.variables] > 0.5)
        best = best_confirmed(work, rollouts.each, self._rounds(rollouts, walker, best), best)

        start = work.updated_start()
        start = replace(start, best=best, flow_solutions=start.flow_solutions + rollouts.flow_solutions)
        if self.stage + 1 == self.stages or (problem.feasibility_only and not best.violation):
            return start.finished(values=rollouts.main.values_with(best.values[rollouts.slots.variables] > 0.5))
        method = replace(self, stage=self.stage + 1, factors=walker.weights.factors, stations=stations)
        return start.continued(method, values=rollouts.main.values_with(walker.on))

    def _rounds(self, rollouts: JointRollouts, walker: Walker, best: Design) -> list[Ranked]:
        """Return the schedules whose rollouts beat that of `best`, the best first."""
        main, built = rollouts.main, rollouts.flow_solutions
        known = np.array([walker.on, best.values[rollouts.slots.variables] > 0.5])
        results = rollouts.periods(known)
        walker.agree_with(results.only(0))
        a_rollout = (rollouts.flow_solutions - built) / len(known)
        effort = _Effort.balanced(walker, len(main.problem.network.links), built, a_rollout)
        missed, violation, objective = main.ranked(known, results)[1].rank
        # A design can be infeasible for a reason that its rollout does not show, such as the fine steps.
        record = missed, violation or best.violation, objective
        found, margin, walks = list[Ranked](), 0.0, ceil(_WALKS / effort.candidates)
        hottest = max(self.hottest * min(_MANY / main.on.size, 1), _COLDEST)
        for count in range(1, effort.rounds + 1):
            progress = (self.stage + count / effort.rounds) / self.stages
            temperature = walker.slot_cost * hottest * (_COLDEST / hottest) ** progress
            broken = _BROKEN_AT_FIRST * (_BROKEN_AT_LAST / _BROKEN_AT_FIRST) ** progress
            ceiling = np.inf if any(record[:2]) else record[2] + _DOUBT * walker.slot_cost
            candidates = []
            for _ in range(effort.candidates):
                for _ in range(walks):
                    walker.walk(temperature, ceil(effort.moves / (walks * effort.candidates)), ceiling, broken)
                candidates += walker.candidate()
            schedules = np.array([*candidates, walker.on])
            results = rollouts.periods(schedules)
            for k, each in enumerate(main.ranked(schedules, results)):
                doubtful = not any(record[:2]) and results.chatters[k].any()
                if each.rank < record and (not doubtful or holds_at_exact_tops(rollouts.each, each.on)):
                    record = each.rank
                    found.append(each)
            margin = min(margin + _MORE_MARGIN, _MOST_MARGIN) if results.violation.all() else 0.0
            walker.margin = margin * progress * self.cautious
            walker.correct(results.only(-1))
        return found[::-1]
