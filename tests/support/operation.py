"""A small town under a two-rate tariff, and its exported days as EPANET lives them."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from tests.support.epanet import Epanet
from tests.support.pumping import day_in, of_type
from tests.support.stations import LEVELS, station
from wdsopt import Session

ONE = station(LEVELS).replace("k 50 40", "k 70 42").replace("6 14 0", "6 24 0").replace("800 200", "800 250")
TWO = ONE.replace("k 70 42", "k 40 42") + "\n[PUMPS]\nQ R A HEAD k\n[ENERGY]\nPump Q Efficiency e\n"
DAY = (
    *("tariff 6:00=0.3 21:00=0.1", "loading day hours 24", "objective energy"),
    *("keep pressure of B C min 20", "keep level min 1", "keep refill min 0"),
)


def operating(path, *lines):
    session = Session(path)
    for line in (*DAY, *lines):
        session.run(line)
    return session


class Run(NamedTuple):
    """A row for each step. `on` and `supply` go by ID."""

    times: np.ndarray
    levels: np.ndarray
    pressures: np.ndarray
    cost: float
    on: dict
    supply: np.ndarray

    def spells(self, link):
        """Return whether it is on, and for how many seconds, in each spell."""
        steps = zip(self.on[link], np.diff(self.times), strict=False)
        return [(on, sum(seconds for _, seconds in spell)) for on, spell in groupby(steps, lambda step: step[0])]

    def starts(self, link):
        return sum(on for on, _ in self.spells(link)[1:])

    def level_at(self, hours):
        return float(np.interp(hours * 3600, self.times, self.levels))

    def holds(self):
        return self.pressures.min() >= 20 and self.levels.min() >= 0.999


def run_of(path, hours=24, factor=1):
    with Epanet(path) as epanet:
        epanet.set_demand_factor(epanet.demand_factor * factor)
        day, links = day_in(epanet, "BC", hours)(), [*of_type(epanet, "pump"), "V"]
        rows = epanet.series(lambda: [-epanet.node("R", "demand"), *(epanet.link(each, "status") for each in links)])
        supply, *states = np.array(list(rows.values())).T
    on = {link: (state > 0).tolist() for link, state in zip(links, states, strict=True)}
    return Run(day.times, day.levels[:, 0], day.pressures, day.cost, on, supply)


def exported(session, folder, loading="", **how):
    session.run(f"export {folder / 'out.inp'} {loading} --force")
    return run_of(folder / "out.inp", **how)
