"""What the benchmarks share: the public models, timing, and the table of goals."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from pathlib import Path

from wdsopt.compiled.library import wait_for_compiler

ROOT = Path(__file__).resolve().parent.parent


def corpus() -> Path:
    folder = Path(os.environ.get("WDSOPT_CORPUS", "nowhere"))
    if not (folder / "networks").is_dir():
        raise SystemExit("set WDSOPT_CORPUS to the folder that holds networks/ and problems/")
    return folder.resolve()


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_of(repeats: int, *works: Callable[[], object]) -> list[float]:
    """Time the works in turn, so that a busy moment of the machine falls on all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [min(column) for column in zip(*rounds, strict=True)]


class Goals:
    """Prints a Markdown table, and remembers whether every goal was met."""

    def __init__(self) -> None:
        wait_for_compiler()
        self.missed = 0
        print("| Work | Measured | Result | Goal | |\n|---|---|---|---|---|")

    def at_most(self, work: str, measured: str, value: float, goal: float, unit: str) -> None:
        self._row(work, measured, f"{value:.3g}{unit}", f"at most {goal:g}{unit}", value <= goal)

    def at_least(self, work: str, measured: str, value: float, goal: float, unit: str) -> None:
        self._row(work, measured, f"{value:.3g}{unit}", f"at least {goal:g}{unit}", value >= goal)

    def ratio(self, work: str, ours: float, peer: float, goal: float) -> None:
        self.at_most(work, f"{ours * 1e3:,.2f} ms against {peer * 1e3:,.2f} ms", ours / peer, goal, "x")

    def _row(self, work: str, measured: str, result: str, goal: str, met: bool) -> None:
        self.missed += not met
        print(f"| {work} | {measured} | {result} | {goal} | {'met' if met else 'MISSED'} |", flush=True)
