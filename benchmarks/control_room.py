"""A week of c-town with a new plan every hour: python -m benchmarks.control_room [--days N] [--seed N]

EPANET is the real town. Each district's demand differs from the forecast by an error that wanders between -10% and
10%. Every hour the tanks' levels are read, `replan` is run, and its first hour is carried out. The same week is also
lived under the model's own controls, and under triggers that were optimized once.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from epanet import toolkit as en

from benchmarks.common import Goals, corpus
from tests.support.epanet import Epanet
from tests.support.pumping import of_type
from wdsopt import Session

ERROR, _MEMORY = 0.1, 0.8  # the largest error; and how much of one hour's lasts into the next
HOUR = 3600


class Week(NamedTuple):
    bill: float
    above_reserve: float  # the least of any tank at any time, in m
    stored: float  # the change in all tanks, in m3
    most_starts: int  # of a pump in a day


def with_errors(epanet: Epanet, seed: int) -> None:
    project, random = epanet.project, np.random.default_rng(seed)
    tariff = int(en.getoption(project, en.GLOBALPATTERN))
    for pattern in (k for k in range(1, en.getcount(project, en.PATCOUNT) + 1) if k != tariff):
        error = random.uniform(-ERROR, ERROR)
        for hour in range(1, en.getpatternlen(project, pattern) + 1):
            error = np.clip(_MEMORY * error + random.normal(0, ERROR / 2), -ERROR, ERROR)
            en.setpatternvalue(project, pattern, hour, en.getpatternvalue(project, pattern, hour) * (1 + error))


def lived(path: Path, spec: dict, days: int, seed: int, operator: Callable[[Epanet, int], None] | None = None) -> Week:
    """The `operator` is called at each whole hour, before the flows of that hour are solved."""
    reserves = next(each["min"] for each in spec["limits"] if each["keep"] == "level")
    with Epanet(path) as epanet:
        project, pumps, tariff = (
            epanet.project,
            of_type(epanet, "pump"),
            int(en.getoption(epanet.project, en.GLOBALPATTERN)),
        )
        with_errors(epanet, seed)
        epanet.set_time("duration", days * 24 * HOUR)
        for k in range(en.getcount(project, en.CONTROLCOUNT), 0, -1) if operator else ():
            if en.getcontrol(project, k)[1] in map(epanet.links.get, pumps):
                en.deletecontrol(project, k)
        epanet.solve()
        now, bill, lowest, first = 0, 0.0, np.inf, sum(epanet.node(tank, "tankvolume") for tank in reserves)
        starts, were_on = np.zeros((days + 1, len(pumps)), dtype=int), None
        while True:
            if operator and now % HOUR == 0 and now < days * 24 * HOUR:
                operator(epanet, now)
            epanet.solve_now()
            lowest = min(lowest, *(epanet.level(tank) - reserve for tank, reserve in reserves.items()))
            on = np.array([epanet.link(pump, "setting") > 0 and epanet.link(pump, "pump_state") != 2 for pump in pumps])
            starts[now // (24 * HOUR)] += on > (on if were_on is None else were_on)
            rate = sum(epanet.link(pump, "energy") for pump in pumps) * en.getpatternvalue(
                project, tariff, now // HOUR % 24 + 1
            )
            if not (length := en.nextH(project)):
                break
            now, bill, were_on = now + length, bill + rate * length / HOUR, on
        return Week(bill, lowest, sum(epanet.node(tank, "tankvolume") for tank in reserves) - first, int(starts.max()))


class Operator:
    """It types what the town's instruments show, and switches the pumps as the plan says."""

    def __init__(self, session: Session, options: str) -> None:
        self.session, self.options, self.seconds, self.changes, self.infeasible = session, options, [], [], 0

    def __call__(self, epanet: Epanet, now: int) -> None:
        levels = " ".join(f"{tank}={epanet.level(tank):.2f}" for tank in of_type(epanet, "tank"))
        valve = "running V2 resting none" if epanet.link("V2", "status") else "resting V2"
        began = time.perf_counter()
        result = self.session.run(f"replan at {now // HOUR % 24}:00 levels {levels} {valve} {self.options}").data
        self.seconds.append(time.perf_counter() - began)
        self.changes.append(len(result["plan"]["changes"]))
        self.infeasible += not result["feasible"]
        for pump, on in result["plan"]["on"].items():
            epanet.set_link(pump, "status", on)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=60, help="for the triggers, and half that for the first plan")
    parser.add_argument("--replan", default="", help="further words for replan")
    options, stated = parser.parse_args(), corpus() / "problems/towns/c-town-triggers.yaml"
    spec = yaml.safe_load(stated.read_text())
    with tempfile.TemporaryDirectory() as folder:
        own, triggers, problem = (Path(folder, name) for name in ("own.inp", "triggers.inp", "schedule.yaml"))
        session = Session(stated)
        for line in (f"optimize seconds {options.seconds}", f"export {triggers}", "goto own-controls", f"export {own}"):
            session.run(line)
        hourly = {"vary": "status", "of": "all", "every": "1:00", "starts": spec["design"][0]["starts"]}
        changed = {
            "network": str(stated.parent / spec["network"]),
            "loadings": spec["loadings"][:1],
            "design": [hourly],
        }
        problem.write_text(yaml.safe_dump(spec | changed))
        operator = Operator(Session(problem), options.replan)
        operator.session.run(f"optimize seconds {options.seconds / 2}")
        weeks = {
            "The model's own controls": lived(own, spec, options.days, options.seed),
            "Fixed triggers": lived(triggers, spec, options.days, options.seed),
            "A new plan every hour": lived(own, spec, options.days, options.seed, operator),
        }
    usual, _, planned = weeks.values()
    print(
        "| Run by | Bill | Saving | Least above a reserve (m) | Stored (m3) | Most starts in a day |\n"
        + "|---" * 6
        + "|"
    )
    for name, (bill, above, stored, starts) in weeks.items():
        print(f"| {name} | {bill:,.2f} | {1 - bill / usual.bill:.1%} | {above:.2f} | {stored:+,.0f} | {starts} |")
    count, changes = len(operator.seconds), np.median(operator.changes)
    print(f"\nOf {count} plans, {operator.infeasible} were not feasible. The median one had {changes:g} changes.\n")
    goals = Goals()
    goals.at_most(
        "The slowest new plan", f"the mean is {np.mean(operator.seconds):.1f} s", max(operator.seconds), 5, " s"
    )
    goals.at_least("The least that a tank is above its reserve", "", planned.above_reserve, 0, " m")
    goals.at_most("The bill against the own controls'", "", planned.bill / usual.bill, 1, "x")
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
