"""`optimize` beside pymoo's genetic algorithm on EPANET: python -m benchmarks.design [--seeds N] [PROBLEM ...]

Both get the seconds of records.yaml on two cores, and EPANET judges both. The genetic algorithm runs as two
independent populations, the better of which counts. A design below the record is kept in benchmarks/designs/.
"""

from __future__ import annotations

import argparse
import csv
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.common import ROOT, corpus
from benchmarks.genetic import CORES, generations, on_each_core
from benchmarks.judge import Judge
from wdsopt import Session


def for_epanet(name: str, folder: Path) -> Path:
    """EPANET 2.3.5 converts an SI pump's kilowatts twice, so such a pump's power is given to it times 0.7457."""
    problem = corpus() / "problems" / f"{name}.yaml"
    source = problem.parent / yaml.safe_load(problem.read_text())["network"]
    session, name = Session(source), problem.stem
    session.run(f"export {folder / name}.inp")
    lines = (folder / f"{name}.inp").read_bytes().split(b"\n")
    for k, line in enumerate(lines):
        if b"POWER" in (words := line.partition(b";")[0].split()) and session.summary()["units"]["length"] == "m":
            lines[k] = b" ".join(words[:4]) + b" %r" % (float(words[4]) * 0.7457)
    (folder / f"{name}.inp").write_bytes(b"\n".join(lines))
    return folder / f"{name}.inp"


def genetic(name: str, network: Path, seconds: float, seed: int) -> tuple[float, int]:
    """Return the cheapest feasible cost that one population finds, and its count of designs solved."""
    costs = np.concatenate([aims for aims, _ in generations(Judge(name, network), seconds, seed)])
    return float(costs.min()), len(costs)


def ours(name: str, judge: Judge, seconds: float, seed: int) -> tuple[float, int, dict[str, float]]:
    words = [corpus() / "problems" / f"{name}.yaml", "--seconds", seconds, "--seed", seed, "--workers", CORES, "--json"]
    result = json.loads(
        subprocess.run([sys.executable, "-m", "wdsopt", "optimize", *map(str, words)], capture_output=True).stdout
    )
    design = {pipe: result["decisions"][f"diameter({pipe})"] for pipe in judge.options}
    cost, slack = judge.confirm(design)
    return cost if slack >= -1e-3 else np.inf, result["flow_solutions"], design


def keep(name: str, judge: Judge, design: dict[str, float]) -> None:
    """Store a design that meets every limit outright, unless a cheaper one is stored."""
    path, (cost, slack) = ROOT / "benchmarks/designs" / f"{name}.csv", judge.confirm(design)
    if path.exists():
        with path.open(newline="") as file:
            if judge.confirm({row["pipe"]: float(row["diameter"]) for row in csv.DictReader(file)})[0] <= cost:
                return
    if slack >= 0:
        path.parent.mkdir(exist_ok=True)
        path.write_text("pipe,diameter\n" + "".join(f"{pipe},{size:g}\n" for pipe, size in design.items()))


def main() -> None:
    records = yaml.safe_load((corpus() / "problems/records.yaml").read_text())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="of wdsopt; the genetic algorithm runs once")
    parser.add_argument("problems", nargs="*", default=list(records), help="like hanoi or every-case/modena-fire")
    options = parser.parse_args()
    every_case = yaml.safe_load((corpus() / "problems/every-case/records.yaml").read_text())
    records |= {f"every-case/{name}": record for name, record in every_case.items()}
    print(
        "| Problem | Seconds | Record | Best | Median | Worst | Seeds at the goal | Flow solutions | GA | "
        "GA's designs |"
    )
    print("|---" * 10 + "|")
    for name in options.problems:
        record, seconds = records[name]["record"], records[name]["seconds"]
        with tempfile.TemporaryDirectory() as folder:
            network = for_epanet(name, Path(folder))
            judge = Judge(name, network)
            runs = [ours(name, judge, seconds, seed) for seed in range(options.seeds)]
            peers = on_each_core(genetic, name, network, seconds)
        for cost, _, design in runs:
            if cost < record - 1.5:
                keep(name, judge, design)
        costs = sorted(cost for cost, _, _ in runs)
        reached = f"{sum(cost < records[name]['reach'] + 0.5 for cost in costs)} of {len(costs)}"
        cells = [
            seconds,
            record,
            costs[0],
            statistics.median(costs),
            costs[-1],
            reached,
            statistics.median(run[1] for run in runs),
        ]
        cells += [min(cost for cost, _ in peers), sum(solved for _, solved in peers)]
        print(
            f"| {name} |",
            " | ".join(c if isinstance(c, str) else "none feasible" if c == np.inf else f"{c:,.0f}" for c in cells),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
