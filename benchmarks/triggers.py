"""Trigger levels for whole towns, against CMA-ES: python -m benchmarks.triggers [--seeds N] [--no-peer] [PROBLEM ...]

The problems are those of problems/towns in the corpus. EPANET runs each exported model in every loading. The peer is
Hansen's CMA-ES on EPANET, with the same rules, first levels, precision and deadbands, for the same time on two cores.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
import warnings
from itertools import groupby
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import yaml
from epanet import toolkit as en

from benchmarks.common import Goals, corpus
from benchmarks.schedules import STRICT, gigabytes, optimized
from tests.support.epanet import Epanet
from tests.support.pumping import customers, of_type
from wdsopt import Session
from wdsopt.formats.problem_file import open_problem

_VOLUME_A_SECOND = {en.GPM: 1 / 448.831, en.LPS: 1e-3}
_SWITCHED_OFF = 2  # as EPANET gives a pump's state
_SIGMA, _PENALTY = 0.1, 0.1  # of a tank's range; and of the first cost, for a unit of violation
_MOST_STEPS = 20_000


class Days:
    """An exported model in EPANET, with the loadings and limits of its problem."""

    def __init__(self, spec: dict, path: Path, accuracy: float = 1e-6) -> None:
        self.spec, self.epanet = spec, Epanet(path, accuracy)
        epanet, project = self.epanet, self.epanet.project
        self.tanks, self.pumps, self.factor = of_type(epanet, "tank"), of_type(epanet, "pump"), epanet.demand_factor
        self.customers = np.array([epanet.nodes[name] - 1 for name in customers(epanet)])
        pattern = int(en.getoption(project, en.GLOBALPATTERN))
        self.prices = [en.getpatternvalue(project, pattern, k + 1) for k in range(en.getpatternlen(project, pattern))]
        self.shift, self.step = (en.gettimeparam(project, each) for each in (en.PATTERNSTART, en.PATTERNSTEP))

    def judged(self) -> tuple[float, float]:
        """Return the cost of the first loading, and the sum of the violations in all."""
        days = [self._day(loading) for loading in self.spec["loadings"]]
        return days[0][0], sum(violation for _, violation in days)

    def _day(self, loading: dict) -> tuple[float, float]:
        epanet, times, rows, pressures = self.epanet, [], [], []
        epanet.set_time("duration", 3600 * loading["hours"])
        epanet.set_demand_factor(self.factor * loading.get("demand_factor", 1))
        for now in epanet.times():
            times.append(now)
            pressures.append(epanet.all_nodes("pressure")[self.customers])
            of_tanks = [epanet.node(tank, what) for what in ("head", "tankvolume", "demand") for tank in self.tanks]
            rows.append(
                [epanet.link(pump, what) for what in ("energy", "pump_state") for pump in self.pumps] + of_tanks
            )
            if len(times) > _MOST_STEPS:
                return np.inf, np.inf
        ends = np.cumsum([len(self.pumps)] * 2 + [len(self.tanks)] * 2)
        power, states, heads, volumes, inflows = np.hsplit(np.array(rows), ends)
        seconds = np.diff(times, append=times[-1])
        prices = np.take(self.prices, (np.array(times) + self.shift) // self.step, mode="wrap")
        levels = heads - [epanet.node(tank, "elevation") for tank in self.tanks]

        working = [epanet.node(tank, "maxvolume") - epanet.node(tank, "minvolume") for tank in self.tanks]
        made = (
            volumes[-1] - volumes[0] - seconds @ inflows * _VOLUME_A_SECOND[en.getflowunits(epanet.project)]
        ) / working
        violation = made[made > STRICT[2]].sum() + (times[-1] < 3600 * loading["hours"])
        for on in (states[:-1] != _SWITCHED_OFF).T:
            violation += max(sum(state for state, _ in list(groupby(on))[1:]) - self.spec["design"][0]["starts"], 0)
        values = {"pressure": np.array(pressures), "level": levels, "refill": levels[-1:] - levels[0]}
        for limit in (
            each for each in self.spec["limits"] if loading["name"] in each.get("loadings", [loading["name"]])
        ):
            for side, sign in ((side, sign) for side, sign in (("min", -1), ("max", 1)) if side in limit):
                bound = limit[side]
                bound = [bound.get(tank, sign * np.inf) for tank in self.tanks] if isinstance(bound, dict) else bound
                excess = (sign * (values[limit["keep"]] - bound)).max(axis=0) - STRICT[limit["keep"] != "pressure"]
                violation += excess.clip(min=0).max() if limit["keep"] == "pressure" else excess.clip(min=0).sum()
        return float(seconds * prices @ power.sum(axis=1)) / 3600, float(violation)


_days: Days


def _open(spec: dict, path: Path) -> None:
    global _days
    _days = Days(spec, path, accuracy=1e-4)


def _judged(levels: np.ndarray) -> tuple[float, float]:
    """The export has a rule for each level, in this order, and the level is each one's last premise."""
    project = _days.epanet.project
    for rule, level in enumerate(levels.tolist(), 1):
        en.setpremisevalue(project, rule, en.getrule(project, rule)[0], level)
    return _days.judged()


def cma_es(path: Path, spec: dict, start: Path, seconds: float, seed: int) -> tuple[float, int]:
    """Return the least cost that keeps the limits, and the count of designs. It restarts with twice the population."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    decisions = open_problem(path).decisions
    order = np.concatenate([side for each in decisions.triggers for side in (each.on, each.off)])
    span, best, count, size = decisions.upper - decisions.lower, np.inf, 0, 4 + int(3 * np.log(len(decisions)))
    with Pool(2, _open, (spec, start)) as pool:
        weight, ends = _PENALTY * pool.apply(_judged, (decisions.start[order],))[0], time.perf_counter() + seconds
        while time.perf_counter() < ends:
            options = {"bounds": [0, 1], "popsize": size + size % 2, "seed": 1 + seed + count, "verbose": -9}
            search, size = (
                cma.CMAEvolutionStrategy((decisions.start - decisions.lower) / span, _SIGMA, options),
                2 * size,
            )
            while not search.stop() and time.perf_counter() < ends:
                points = search.ask()
                designs = [decisions.rounded(decisions.lower + span * each)[order] for each in points]
                results = pool.map(_judged, designs, chunksize=len(designs) // 2)
                search.tell(points, [min(cost + weight * violation, 1e12) for cost, violation in results])
                best, count = min([best, *(cost for cost, violation in results if not violation)]), count + len(points)
    return best, count


def row(name: str, seconds: float, seeds: int, with_peer: bool, folder: Path) -> list[str]:
    path, own, start, found = corpus() / f"problems/towns/{name}.yaml", *(folder / f"{k}.inp" for k in range(3))
    spec, session = yaml.safe_load(path.read_text()), Session(path)
    for line in (f"export {start}", "goto own-controls", f"export {own}"):
        session.run(line)
    cells = [name, f"{seconds:g}", f"{Days(spec, own).judged()[0]:,.2f}"]
    for seed in range(seeds):
        found.unlink(missing_ok=True)
        result = optimized(path, seconds, seed, "--out", found)
        cost, violation = Days(spec, found).judged()
        cells.append(f"{cost:,.2f}" + " (not confirmed)" * bool(violation or not result["feasible"]))
    if with_peer:
        cost, count = cma_es(path, spec, start, seconds, 0)
        cells.append(f"{cost:,.2f}" if cost < np.inf else "none feasible")
        cells.append(f"{count:,}")
    return cells


def main() -> int:
    records = yaml.safe_load((corpus() / "problems/towns/records.yaml").read_text())
    seconds = {name: each["seconds"] for name, each in records.items() if name.endswith("-triggers")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("problems", nargs="*", default=list(seconds))
    options = parser.parse_args()
    columns = ["Problem", "Seconds", "Own controls", *(f"Seed {k}" for k in range(options.seeds))]
    columns += ["CMA-ES", "Its designs"] * (not options.no_peer)
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for name in options.problems:
        with tempfile.TemporaryDirectory() as folder:
            cells = row(name, seconds[name], options.seeds, not options.no_peer, Path(folder))
        print("|", " | ".join(cells), "|", flush=True)
    goals = Goals()
    if gigabytes:
        goals.at_most("The most memory of a search with its workers", "", max(gigabytes), 1.5, " GB")
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
