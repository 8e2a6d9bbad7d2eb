"""A master plan for ky4: python -m benchmarks.master_plan [--seconds S] [--seeds N] [--alone]

EPANET judges the export of each year. Unless the plan is `--alone`, it stands beside the best plan that builds all in
the first year, and beside a genetic algorithm. EPANET would take seconds for each of that one's plans, with their 300
fires, so it is given wdsopt's own simulator; and as plans drawn evenly would rebuild the town, a first population in
which anything from few to all of the pipes get work.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from epanet import toolkit as en

from benchmarks.common import ROOT, Goals, corpus
from benchmarks.genetic import generations, on_each_core
from benchmarks.schedules import gigabytes, optimized
from tests.support.epanet import Epanet
from tests.support.pumping import customers, day_in, of_type
from wdsopt import Session
from wdsopt.problem.point import evaluate

PSI, FEET = 0.02, 0.005  # by which EPANET may differ
POPULATION = 40


def stated() -> dict:
    spec = yaml.safe_load((ROOT / "benchmarks/problems/ky4-master-plan.yaml").read_text())
    return spec | {"network": str(corpus() / "networks/ky4.inp")}


def judged(path: Path, spec: dict) -> tuple[float, float, int]:
    """Return a year's cost of energy for a day, the most by which any limit is missed, and the fires that were run."""
    (_, peak, fire), misses = spec["loadings"], []
    with Epanet(path) as epanet:
        nodes, tanks, project = customers(epanet), of_type(epanet, "tank"), epanet.project

        def run(loading: str, hours: int = 24, since: int = 0) -> float:
            day = day_in(epanet, nodes, hours)()
            assert day.times[-1] == hours * 3600
            during, misses[:] = day.times >= since * 3600, [*misses, day.made - 0.005]
            lowest, gain = (
                dict(zip(tanks, each, strict=True))
                for each in (day.levels.min(axis=0), np.diff(day.levels[[0, -1]], axis=0)[0])
            )
            for limit in (each for each in spec["limits"] if loading in each.get("loadings", [loading])):
                if limit["keep"] == "pressure":
                    misses.append(limit["min"] - day.pressures[during].min() - PSI)
                elif limit["keep"] == "level":
                    misses.extend(least - lowest[tank] - FEET for tank, least in limit["min"].items())
                else:
                    misses.extend(limit["min"] - gain[tank] - FEET for tank in limit["of"] if tank in gain)
            return day.cost

        cost = run("day")
        epanet.set_demand_factor(epanet.demand_factor * peak["demand_factor"])
        run("peak")
        begins = int(fire["time"].partition(":")[0])
        ends, factors = begins + fire["hours"], en.doubleArray(24)
        for hour in range(24):
            factors[hour] = float(begins <= hour <= ends)
        en.addpattern(project, "fire")
        en.setpattern(project, en.getpatternindex(project, "fire"), factors, 24)
        hydrants = [epanet.nodes[name] for name in fire["each_fire"]["of"] if name in epanet.nodes]
        for node in hydrants:
            en.adddemand(project, node, fire["each_fire"]["flow"] / epanet.demand_factor, "fire", "")
            run("fire", ends, begins)
            en.deletedemand(project, node, en.getnumdemands(project, node))
    return cost, max(misses), len(hydrants)


def confirmed(problem: Path, result: dict, spec: dict) -> bool:
    """Export each year of a result. EPANET must keep the limits there, and agree on the present value of the energy."""
    start = {name: value for name, value in result["decisions"].items() if value != "leave"}
    problem.write_text(yaml.safe_dump(spec | {"start": start}))
    session, stages, energy, holds = Session(problem), spec["stages"], 0.0, result["feasible"]
    years = stages["years"]
    for year, until in zip(years, [*years[1:], stages["until"]], strict=True):
        session.run(f"export {problem.with_suffix('.inp')} year {year} --force")
        cost, miss, fires = judged(problem.with_suffix(".inp"), spec)
        energy += 365 * cost * sum((1 + stages["interest"]) ** (years[0] - k - 1) for k in range(year, until))
        holds = holds and miss <= 0
        print(f"  {year}: {fires} fires, {'holds' if miss <= 0 else f'MISSES by {miss:.3g}'}", file=sys.stderr)
    return holds and abs(energy / result["terms"]["energy"] - 1) < 1e-3


class Plans:
    """The problem as a genetic algorithm sees it: a whole number for each decision."""

    def __init__(self, path: Path) -> None:
        self._problem = Session(path)._live.state.problem
        self.options = {str(each.name): each.choices for each in self._problem.decisions.variables}

    def evaluate(self, choices: list[int]) -> tuple[float, np.ndarray]:
        values = np.array([options[k] for options, k in zip(self.options.values(), choices, strict=True)])
        point = evaluate(self._problem, values)
        return min(point.objective, 1e12), np.array([min(point.violation(1e-3), 1e12)])

    def first_population(self, seed: int) -> np.ndarray:
        random, counts = np.random.default_rng(seed), np.array([len(each) for each in self.options.values()])
        drawn, busy = (
            random.integers(counts, size=(POPULATION, len(counts))),
            np.geomspace(0.02, 1, POPULATION)[:, None],
        )
        of_old_pipes = np.array([name.startswith("rehabilitation") for name in self.options])
        years = self._problem.decisions.is_year
        drawn[(of_old_pipes & (random.random(drawn.shape) > busy)) | (years & (random.random(drawn.shape) < busy))] = 0
        return drawn


def genetic(path: Path, seconds: float, seed: int) -> tuple[float, int]:
    plans = Plans(path)
    costs = [aims[:, 0] for aims, _ in generations(plans, seconds, seed, first=plans.first_population(seed))]
    return min(map(min, costs)), sum(map(len, costs))


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--alone", action="store_true")
    arguments, spec, goals = parser.parse_args(), stated(), Goals()
    at_once = spec | {"design": [entry | {"years": spec["stages"]["years"][:1]} for entry in spec["design"]]}
    runs = [(f"in stages, seed {seed}", spec, seed) for seed in range(arguments.seeds)]
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "plan.yaml")
        for name, own, seed in runs + [("all in the first year", at_once, 0)] * (not arguments.alone):
            problem.write_text(yaml.safe_dump(own))
            result = optimized(problem, arguments.seconds, seed)
            spent = " + ".join(f"{row['spent']:,.0f}" for row in result["stages"][:-1])
            told = f"{result['objective']:,.0f}, of which capital {result['capital_cost']:,.0f}; spends {spent}"
            goals.at_least(f"EPANET confirms the plan {name}", told, confirmed(problem, result, own), 1, "")
        goals.at_most("Memory", "the search and its workers", max(gigabytes), 1.5, " GB")
        if not arguments.alone:
            problem.write_text(yaml.safe_dump(spec))
            costs, counts = zip(*on_each_core(genetic, problem, arguments.seconds), strict=True)
            best = "none feasible" if min(costs) == np.inf else f"{min(costs):,.0f}"
            print(f"\nThe genetic algorithm: {best}, after {sum(counts):,} plans.")
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
