"""What a newcomer waits for: python -m benchmarks.first_launch

It begins with an empty cache of machine code, and compiles the simulator once. Python's own bytecode is cached, as
it is after `pip install`.
"""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pexpect

from benchmarks.common import Goals, corpus, seconds

_LOADING = """
import time, wdsopt.api
from wdsopt.compiled import library
began = time.perf_counter()
assert library.is_compiled()
print(time.perf_counter() - began)
"""


def launched(*words: object, **environment: str) -> pexpect.spawn:
    """Return wdsopt in a pseudo-terminal, with its prompt under the first screen."""
    arguments = ["-m", "wdsopt", *map(str, words)]
    child = pexpect.spawn(sys.executable, arguments, env={**os.environ, **environment}, timeout=30)
    child.delaybeforesend = None
    child.expect("wdsopt>")
    return child


def stopping(**environment: str) -> float:
    """Return the longest time from Ctrl-C to the end of a long simulation, at three moments in it."""
    times = []
    with closing(launched(corpus() / "networks/net6.inp", **environment)) as child:
        for delay in (0.3, 0.6, 0.9):
            child.sendline("simulate hours 2000")
            time.sleep(delay)
            child.sendintr()
            times.append(seconds(lambda: child.expect("Interrupted")))
            child.expect("wdsopt>")
        child.sendline("quit")
        child.expect(pexpect.EOF)
    return max(times)


def measure(goals: Goals, cache: Path) -> None:
    began = time.perf_counter()
    with closing(launched()) as child:
        screen = time.perf_counter() - began
        child.sendline("step")
        step = seconds(lambda: child.expect("iteration 1"))
        child.sendline("quit")
        child.expect(pexpect.EOF)
    while not any(cache.glob("*.bin")) and time.perf_counter() - began < 300:
        time.sleep(0.1)
    compiling = time.perf_counter() - began
    goals.at_most("First screen and prompt, from an empty cache", "", screen, 1, " s")
    goals.at_most("The first step on the paper's example", "uncompiled", step, 0.25, " s")
    goals.at_most("From that launch until the code is in the cache", "in the background", compiling, 45, " s")

    loading = statistics.median(float(subprocess.check_output([sys.executable, "-c", _LOADING])) for _ in range(5))
    size = sum(path.stat().st_size for path in cache.glob("*.bin"))
    goals.at_most("Loading the code from the cache, median of 5", f"{size / 1e3:.0f} kB", loading, 0.25, " s")
    for how, environment in (("compiled", {}), ("uncompiled", {"WDSOPT_UNCOMPILED": "1"})):
        goals.at_most("From Ctrl-C to the stop of net6 for 2,000 hours", how, stopping(**environment), 1, " s")


def main() -> int:
    corpus()
    goals = Goals()
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder, "cache")
        os.environ.update(WDSOPT_CACHE=str(cache), WDSOPT_STATE=folder, TERM="xterm")
        os.environ["PROMPT_TOOLKIT_NO_CPR"] = "1"  # no terminal is there to say where its cursor is
        os.environ.update(WDSOPT_UNCOMPILED="", PYTHONDONTWRITEBYTECODE="")
        with closing(launched(WDSOPT_UNCOMPILED="1")) as child:  # for the bytecode
            child.sendline("quit")
            child.expect(pexpect.EOF)
        measure(goals, cache)
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
