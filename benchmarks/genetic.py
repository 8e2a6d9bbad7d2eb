"""The peers: pymoo's genetic algorithms, untuned, on whole numbers that stand for each pipe's options."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

CORES, POPULATION = 2, 100


def on_each_core(run: Callable[..., Any], *arguments: Any, seed: int = 0) -> list[Any]:
    """Return what independent populations find. Each gets a seed of its own as its last argument."""
    with ProcessPoolExecutor(CORES, get_context("spawn")) as pool:
        return [each.result() for each in [pool.submit(run, *arguments, CORES * seed + k) for k in range(CORES)]]


def generations(
    judge: Any, seconds: float, seed: int, measure: Callable[[], float] | None = None, first: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the aims of each generation's designs, infinite if a limit is broken, and the seconds so far.

    The first aim is the cost. With a `measure` to raise, which reads the model just solved, the search is NSGA-II.
    The `judge` is like that of judge.py. The `first` population is by default drawn at random.
    """
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling.rnd import IntegerRandomSampling

    last = np.array([len(each) - 1 for each in judge.options.values()])
    problem = Problem(len(last), 2 if measure else 1, 1, xl=0, xu=last, vtype=int)
    whole = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
    size, sampling = (POPULATION, IntegerRandomSampling()) if first is None else (len(first), first)
    search = (NSGA2 if measure else GA)(size, sampling, crossover=SBX(**whole), mutation=PM(**whole))
    search.setup(problem, termination=("n_gen", 10**9), seed=seed)
    began = time.monotonic()
    while time.monotonic() - began < seconds and (designs := search.ask()) is not None:
        rows = []
        for design in designs.get("X"):
            cost, excess = judge.evaluate(design.astype(int).tolist())
            rows.append([cost, *([-measure()] if measure else []), excess.clip(min=0).sum()])
        aims, violations = np.array(rows)[:, :-1], np.array(rows)[:, -1:]
        search.tell(infills=designs.set("F", aims, "G", violations, "H", np.zeros((len(rows), 0))))
        yield np.where(violations == 0, aims, np.inf), time.monotonic() - began
