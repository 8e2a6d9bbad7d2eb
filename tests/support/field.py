"""Field measurements that EPANET computes from hidden roughness groups."""

import numpy as np

from tests.support.epanet import Epanet


def hidden_groups(path, count, factors, sensors, noise=0.0, seed=0):
    """Return a problem file's text, the true roughness by group, the pipes by group, and the measurements.

    `noise` is the standard deviation of a pressure, in the file's unit.
    """
    random = np.random.default_rng(0)
    with Epanet(path, 1e-7) as epanet:
        pipes = sorted(
            (name for name in epanet.links if epanet.link(name, "length")),
            key=lambda name: epanet.link(name, "diameter"),
        )
        groups = {f"g{k}": part.tolist() for k, part in enumerate(np.array_split(pipes, count))}
        truth = {name: random.uniform(80, 140) for name in groups}
        for name, members in groups.items():
            for pipe in members:
                epanet.set_link(pipe, "roughness", truth[name])
        nodes, rows, errors = random.choice(epanet.junctions, sensors, replace=False), [], np.random.default_rng(seed)
        for k, factor in enumerate(factors):
            epanet.set_demand_factor(factor)
            epanet.solve()
            rows += [(f"test{k}", str(node), epanet.node(node, "pressure") + noise * errors.normal()) for node in nodes]
    lines = [
        f"network: {path}",
        "loadings:",
        *(f"- {{name: test{k}, demand_factor: {f}}}" for k, f in enumerate(factors)),
        "design:",
    ]
    lines += [f"- {{vary: roughness, of: {members}, group: {name}, start: 110}}" for name, members in groups.items()]
    lines += ["objective:", "- term: fit", "  measurements:"]
    lines += [
        f"  - {{loading: {k}, quantity: pressure, id: '{node}', value: {value}, sigma: {noise or 0.01}}}"
        for k, node, value in rows
    ]
    return "\n".join(lines), truth, groups, rows
