"""Sessions with very many loadings or candidates: python -m benchmarks.loadings"""

from __future__ import annotations

import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import yaml

from benchmarks.common import Goals, corpus, seconds
from wdsopt import Session
from wdsopt.inp.reader import read_inp
from wdsopt.network.selection import base_demands

INCHES = {4: 30, 6: 40, 8: 52, 10: 66, 12: 82, 16: 120, 20: 165, 24: 215}  # our own prices, per foot


def opened(name: str, **sections: object) -> Session:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder, "problem.yaml")
        path.write_text(yaml.safe_dump({"network": str(corpus() / "networks" / f"{name}.inp"), **sections}))
        return Session(path)


def fires(name: str, count: int, flow: float, written_out: bool = True) -> list[dict]:
    """Return `count` fires, at the customers in turn and a little larger each time round."""
    network = read_inp(corpus() / "networks" / f"{name}.inp")
    nodes = [node for node, demand in zip(network.nodes.ids, base_demands(network), strict=True) if demand > 0]
    if not written_out:
        return [{"name": "fire", "each_fire": {"of": nodes[:count], "flow": flow}}]
    return [
        {"name": f"fire{k}", "extra": {nodes[k % len(nodes)]: flow * (1 + 0.01 * (k // len(nodes)))}}
        for k in range(count)
    ]


def modena(count: int) -> Session:
    stated = yaml.safe_load((corpus() / "problems" / "modena.yaml").read_text())
    limits = [{"keep": "pressure", "min": 10}]
    return opened(
        "modena",
        catalogs=stated["catalogs"],
        design=stated["design"],
        limits=limits,
        loadings=fires("modena", count, 30),
    )


def step_time(session: Session) -> float:
    """The first step, with the next proposal and the drawn screen. Unrounded, its line search is alike at any size."""
    session.run("set sizes at-end")
    times = []
    for _ in range(5):
        session.run("show")
        times.append(seconds(lambda: session.run("step").text))
        session.run("undo")
    return min(times)


def peak_gigabytes(written_out: bool) -> float:
    """Open bwsn-2 with a limit at every customer in 1,000 fires and every pipe to be sized, and make one step."""
    session = opened(
        "bwsn-2",
        catalogs={"sizes": [{"diameter": size, "cost": cost} for size, cost in INCHES.items()]},
        loadings=fires("bwsn-2", 1000, 500, written_out),
        design=[{"vary": "diameter", "catalog": "sizes", "of": "diameter<=24"}],
        limits=[{"keep": "pressure", "of": "demand>0", "min": 20}],
    )
    session.run("step")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def rehabilitation(goals: Goals, pressure: float) -> None:
    """The most promising pipes are those whose width does most for the lowest customers, for their length."""
    stated = {
        "catalogs": {"new": [{"diameter": size, "cost": cost} for size, cost in INCHES.items()]},
        "loadings": [{"name": "peak", "demand_factor": 3}],
        "limits": [{"keep": "pressure", "of": "demand>0", "min": pressure}],
    }
    session, promise = opened("ky4", **stated), {}
    pipes = {row["link"]: row for row in session.run("show pipes").data["pipes"] if row["length"]}
    for row in session.run("show violations").data["violations"]:
        for name, slope in session.run(f"sensitivity {row['limit']} to diameter").data["sensitivities"].items():
            pipe = pipes[name.removeprefix("diameter(")[:-1]]
            promise[pipe["link"]] = (
                promise.get(pipe["link"], 0) - row["slack"] * slope * pipe["diameter"] / pipe["length"] ** 0.5
            )
    costs = []
    for chosen in ("all", sorted(promise, key=promise.get, reverse=True)[:50]):
        design = {"vary": "rehabilitation", "of": chosen, "catalog": "new", "roughness": 140}
        design["clean"] = {"cost": 15, "roughness": 130}
        found = opened("ky4", **stated, design=[design]).run("optimize seconds 30 workers 2").data
        costs.append(found["capital_cost"] if found["feasible"] else float("inf"))
    work = f"ky4, demands tripled, {pressure} psi: rehabilitating all pipes, against the 50 most promising"
    goals.at_most(
        work,
        " against ".join(f"{cost:,.0f}" if cost < float("inf") else "no feasible plan" for cost in costs),
        costs[0] / costs[1],
        1,
        "x",
    )


def main() -> int:
    goals, many = Goals(), modena(1000)
    goals.ratio("A step on modena with 1,000 loadings, against 100", step_time(many), step_time(modena(100)), 11)
    for workers in (1, 2):
        session = modena(1000)
        took = seconds(lambda: session.run(f"optimize seconds 3 workers {workers}").text)  # noqa: B023
        goals.at_most(f"`optimize seconds 3 workers {workers}` on the same", "", took, 4.3, " s")
    for written_out, how in ((True, "1,000 loadings"), (False, "a loading of 1,000 fires")):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            goals.at_most(
                f"bwsn-2 with {how}: memory", "", fresh.submit(peak_gigabytes, written_out).result(), 1.5, " GB"
            )
    for pressure in (41, 43):
        rehabilitation(goals, pressure)
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
