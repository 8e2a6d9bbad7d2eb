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
    with Epanet(path) as epanet:
        pipes, junctions = list(epanet.links), epanet.junctions
        lengths = [epanet.link(pipe, "length") for pipe in pipes]
        drawn = np.array([epanet.node(name, "basedemand") for name in junctions])
        required = np.array([epanet.node(name, "elevation") for name in junctions]) + 30
        designs = list(itertools.product([200, 250, 300], *[PRICES] * (len(pipes) - 1)))
        heads = np.array([epanet.solve().all_nodes("head") for _ in _each_laid(epanet, designs)])
        spare, offered = heads[:, : len(junctions)] - required, drawn @ (epanet.node("Hill") - required)
    costs = np.vectorize(PRICES.get)(designs) @ lengths
    return list(zip(designs, costs, spare.min(axis=1) + 30, spare @ drawn / offered, strict=True))


def _each_laid(epanet, designs):
    """Yield each design once the model has its sizes."""
    laid = dict.fromkeys(epanet.links)
    for sizes in designs:
        for pipe, size in zip(laid, sizes, strict=True):
            if size != laid[pipe]:
                epanet.set_link(pipe, "diameter", size)
                laid[pipe] = size
        yield sizes


def network_resilience(epanet, above):
    """Return Prasad and Park's index of a solved model that has reservoirs and no pumps."""
    spare = needed = 0.0
    for name in epanet.junctions:
        sizes = [epanet.link(pipe, "diameter") for pipe in epanet.pipes_at[name]]
        drawn, least = epanet.node(name, "demand"), epanet.node(name, "elevation") + above
        spare += np.mean(sizes) / max(sizes) * drawn * (epanet.node(name) - least)
        needed += drawn * least
    supplied = -sum(epanet.node(n, "demand") * epanet.node(n) for n in epanet.nodes if n not in epanet.junctions)
    return spare / (supplied - needed)


def unbeaten(designs):
    """Of pairs of a cost and a measure to raise, return those that no other beats, cheapest first."""
    front = []
    for cost, measure in sorted(designs, key=lambda design: (design[0], -design[1])):
        if not front or measure > front[-1][1] + 1e-7:
            front.append((cost, measure))
    return front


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


def lowest_in_each_case(epanet, kind, flow=0.0, nodes=None):
    """Return the lowest pressure with a fire at each junction, or each pipe closed, by the case's ID.

    The model must have no patterns. A pipe whose loss cuts off a customer gives None.
    """
    junctions, found = nodes or epanet.junctions, {}

    def lowest():
        epanet.solve()
        return min(epanet.node(name, "pressure") for name in junctions)

    for name in epanet.junctions if kind == "fire" else epanet.links:
        if kind == "fire":
            usual = epanet.node(name, "basedemand")
            epanet.set_node(name, "basedemand", usual + flow)
            found[name] = lowest()
            epanet.set_node(name, "basedemand", usual)
        else:
            epanet.set_link(name, "initstatus", 0)
            found[name] = pressure if (pressure := lowest()) > -1e5 else None
            epanet.set_link(name, "initstatus", 1)
    return found


def cheapest_in_every_case(path, prices, kind, flow, least):
    """Return the least cost of all designs that keep 30 m as they stand and `least` in every case."""
    with Epanet(path) as epanet:
        pipes = list(epanet.links)
        lengths = [epanet.link(pipe, "length") for pipe in pipes]

        def cost(sizes):
            return sum(prices[size] * length for size, length in zip(sizes, lengths, strict=True))

        junctions = len(epanet.junctions)
        for sizes in _each_laid(epanet, sorted(itertools.product(prices, repeat=len(pipes)), key=cost)):
            if epanet.solve().all_nodes("pressure")[:junctions].min() >= 30:
                lowest = lowest_in_each_case(epanet, kind, flow).values()
                if min(each for each in lowest if each is not None) >= least:
                    return cost(sizes)
    return None
