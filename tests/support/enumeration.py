"""The best of every combination, judged by EPANET: the independent answers to the example problems."""

import itertools
from functools import cache

import numpy as np

from tests.support.epanet import Epanet

PRICES = {100: 45, 150: 68, 200: 98, 250: 135, 300: 180}


@cache
def village_designs(path):
    """Return each design's sizes, cost, lowest pressure and Todini's index above 30 m.

    Pipe 1 carries all the water: under 200 mm it alone loses more head than there is.
    """
    rows = []
    with Epanet(path) as epanet:
        pipes, junctions = list(epanet.links), epanet.junctions
        lengths = [epanet.link(pipe, "length") for pipe in pipes]
        drawn = np.array([epanet.node(name, "basedemand") for name in junctions])
        required = np.array([epanet.node(name, "elevation") for name in junctions]) + 30
        for sizes in itertools.product([200, 250, 300], *[PRICES] * (len(pipes) - 1)):
            for pipe, size in zip(pipes, sizes, strict=True):
                epanet.set_link(pipe, "diameter", size)
            spare = epanet.solve().all_nodes("head")[: len(junctions)] - required
            cost = sum(PRICES[size] * length for size, length in zip(sizes, lengths, strict=True))
            rows.append((sizes, cost, spare.min() + 30, drawn @ spare / (drawn @ (epanet.node("Hill") - required))))
    return rows


def town_operations(path, speeds):
    """Yield the choices that fill the tower at 10 L/s under 2.2 times the demand, each with its cost an hour."""
    with Epanet(path) as epanet:
        epanet.set_demand_factor(2.2)
        epanet.forget_controls()
        for speed, assist, booster in itertools.product(speeds, (0, 1), (0, 1)):
            epanet.set_link("Duty", "initsetting", speed)
            epanet.set_link("Assist", "initstatus", assist)
            epanet.set_link("Booster", "initsetting", booster)
            epanet.set_link("Booster", "initstatus", booster)
            if epanet.solve().link("Riser") >= 10:
                energy = 0.2 * sum(epanet.link(pump, "energy") for pump in ("Duty", "Assist", "Booster"))
                water = -3.6 * (0.05 * epanet.node("Wells", "demand") + 0.11 * epanet.node("Neighbour", "demand"))
                yield energy + water, speed, assist, booster
