"""How long the analyst waits: python -m benchmarks.interactive

These goals are about a person's patience, so they are in seconds. Each row also gives the same run's time for
a yardstick, by which to judge another machine.
"""

from __future__ import annotations

import gc
import io
import os
import statistics
import subprocess
import sys
import tempfile
import time

import pexpect

from benchmarks.common import Goals, best_of, corpus, seconds
from tests.support.epanet import Epanet
from wdsopt import Session


def first_screen() -> float:
    """From launch until the prompt stands under the first screen, in a pseudo-terminal."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "WDSOPT_STATE": folder, "TERM": "xterm", "PYTHONDONTWRITEBYTECODE": ""}
        started = time.perf_counter()
        child = pexpect.spawn(sys.executable, ["-m", "wdsopt"], env=environment)
        child.expect("wdsopt>")
        waited = time.perf_counter() - started
        child.close(force=True)
    return waited


def step_times(file: object, count: int) -> list[float]:
    """A step as typed: the move, the next proposal and the drawn screen."""
    session = Session(file)
    print(session.run("show"), file=io.StringIO())  # the first screen, which loads the drawing code
    gc.collect()  # of what importing left, which would otherwise fall on one step
    return [seconds(lambda: session.run("step").text) for _ in range(count)]


def main() -> int:
    goals, networks = Goals(), corpus() / "networks"
    (imports,) = best_of(5, lambda: subprocess.run([sys.executable, "-c", "import scipy.sparse"], check=True))
    launch = statistics.median(first_screen() for _ in range(7))
    goals.at_most("First screen and prompt, median of 7", f"{launch / imports:.1f}x importing SciPy", launch, 1, " s")
    for name, file, goal in (
        ("the paper's example", "shamir-1974", 20),
        ("balerma", corpus() / "problems/balerma.yaml", 100),
    ):
        times = step_times(file, 20)
        measured = f"median {statistics.median(times) * 1e3:.1f} ms"
        goals.at_most(f"A step on {name}, slowest of 20", measured, max(times) * 1e3, goal, " ms")
    session = Session(networks / "bwsn-2.inp")
    goals.at_most("The map of bwsn-2", "", seconds(lambda: session.run("map").text), 1, " s")

    session, found = Session(networks / "ky4.inp"), {}
    took = seconds(lambda: found.update(session.run("fireflow").data["nodes"]))
    with Epanet(networks / "ky4.inp") as epanet:
        (one,) = best_of(5, epanet.solve)
        watched = [
            name for name in epanet.junctions if epanet.node(name, "demand") > 0 and epanet.node(name, "pressure") > 20
        ]
        sample = [name for name in sorted(found)[::20] if found[name]["available"]]
        errors = [
            abs(epanet.lowest_with_draw(name, found[name]["available"], [*watched, name])[0] - 20) for name in sample
        ]
    goals.at_most(
        f"Fire flow at all {len(found)} junctions of ky4",
        f"{took / one / len(found):.1f} EPANET solutions a node",
        took,
        30,
        " s",
    )
    goals.at_most(
        f"... EPANET's lowest pressure at {len(sample)} of them, off 20 psi by", "", max(errors), 0.01, " psi"
    )
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
