"""The questions that the paper left open, one setting at a time: python -m benchmarks.methods

Each run is `optimize method 1973` with at most 300 steps, from eight seeded random starts. The table gives
the median excess over the best cost known, with a run that ends infeasible counted as the worst.
"""

from __future__ import annotations

import numpy as np

from benchmarks.common import corpus
from wdsopt import Session

BASE = "max_iterations 300 growth 2"
VARIANTS = {
    "the paper's: steepest, parabola, penalty, sizes at every move": "",
    "growth 10, as in the paper's example": "growth 10",
    "sizes at the end": "sizes at-end",
    "... with a separate beta": "sizes at-end direction separate",
    "... with Fletcher-Reeves": "sizes at-end direction fletcher-reeves",
    "... with quasi-Newton": "sizes at-end direction quasi-newton",
    "... with Fibonacci": "sizes at-end line_search fibonacci",
    "... with Wolfe": "sizes at-end line_search wolfe",
    "... with Powell's multipliers": "sizes at-end limits powell",
    "... with variable exchange": "sizes at-end limits exchange",
    "... with quasi-Newton, Wolfe and Powell": "sizes at-end direction quasi-newton line_search wolfe limits powell",
}
STARTS = 8


def run(file: object, settings: str, seed: int, best: float) -> tuple[float, int]:
    session, random = Session(file), np.random.default_rng(seed)
    for row in session.run("show point all").data["point"]:
        value = random.uniform((row["min"] + row["max"]) / 2, row["max"])
        session.run(f"try {row['decision']} {value}")
        session.run("take")
    before = session.value("flow_solutions")
    session.run(f"set {BASE} {settings}")
    result = session.run("optimize method 1973").data
    return result["objective"] / best - 1 if result["feasible"] else np.inf, result["flow_solutions"] - before


def main() -> None:
    problems = {"paper": ("shamir-1974", 745_743.8), "hanoi": (corpus() / "problems/hanoi.yaml", 6_081_128)}
    print("| Settings |", *(f"{name}: above the best | feasible | flow solutions |" for name in problems))
    print("|---" * (1 + 3 * len(problems)) + "|")
    for name, settings in VARIANTS.items():
        cells = []
        for file, best in problems.values():
            excess, solutions = np.array([run(file, settings, seed, best) for seed in range(STARTS)]).T
            cells += [
                f"{abs(np.median(excess)):.2%}".replace("inf%", "infeasible"),
                f"{np.isfinite(excess).sum()} of {STARTS}",
                f"{np.median(solutions):,.0f}",
            ]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
