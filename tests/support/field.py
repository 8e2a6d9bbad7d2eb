"""Field measurements that EPANET computes from hidden roughness groups."""

import numpy as np

from tests.support.epanet import Epanet


def _hide_roughness(epanet, count, random):
    """Group the pipes by size, and give each group a roughness."""
    pipes = [name for name in epanet.links if epanet.link(name, "length")]
    pipes.sort(key=lambda name: epanet.link(name, "diameter"))
    groups = {f"g{k}": part.tolist() for k, part in enumerate(np.array_split(pipes, count))}
    truth = {name: random.uniform(80, 140) for name in groups}
    for name, members in groups.items():
        for pipe in members:
            epanet.set_link(pipe, "roughness", truth[name])
    return groups, truth


def _varied(groups):
    return [f"- {{vary: roughness, of: {members}, group: {name}, start: 110}}" for name, members in groups.items()]


def hidden_groups(path, count, factors, sensors, noise=0.0, seed=0):
    """Return a problem file's text, the true roughness by group, the pipes by group, and the measurements.

    `noise` is the standard deviation of a pressure, in the file's unit.
    """
    random = np.random.default_rng(0)
    with Epanet(path, 1e-7) as epanet:
        groups, truth = _hide_roughness(epanet, count, random)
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
    lines += _varied(groups)
    lines += ["objective:", "- term: fit", "  measurements:"]
    lines += [
        f"  - {{loading: {k}, quantity: pressure, id: '{node}', value: {value}, sigma: {noise or 0.01}}}"
        for k, node, value in rows
    ]
    return "\n".join(lines), truth, groups, rows


def logged_day(path, count, sensors, seed=0, step=3600):
    """Return the text of a problem without its measurements, the true roughness by group, and each node's pressures."""
    random = np.random.default_rng(seed)
    with Epanet(path, 1e-7) as epanet:
        groups, truth = _hide_roughness(epanet, count, random)
        nodes = random.choice(epanet.junctions, sensors, replace=False).tolist()
        epanet.set_time("duration", 24 * 3600)
        epanet.set_time("reportstep", step)
        rows = epanet.series(lambda: [epanet.node(node, "pressure") for node in nodes])
    pressures = np.array([rows[time] for time in range(0, 24 * 3600, step)])
    return (
        "\n".join([f"network: {path}", "design:", *_varied(groups)]),
        truth,
        dict(zip(nodes, pressures.T, strict=True)),
    )


def logger_file(readings, step=3600):
    lines = [
        f"2026-05-31 {k * step // 3600:02}:{k * step // 60 % 60:02}," + ",".join(f"{value:.4f}" for value in row)
        for k, row in enumerate(zip(*readings.values(), strict=True))
    ]
    return "\n".join(["time," + ",".join(f"pressure({node})" for node in readings), *lines])
