"""A simulation as a result."""

from __future__ import annotations

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.hydraulics.period.simulation import Simulation
from wdsopt.network.elements import NodeKind
from wdsopt.network.units import clock
from wdsopt.session.displays.tables import cut
from wdsopt.session.results import Block, Cell, Result, Table, Text, counted, headed, number


def tank_levels(record: Simulation) -> dict[str, Floats]:
    network = record.network
    heads = np.array(record.tank_heads).reshape(len(record.times), len(network.tanks))
    return {
        network.nodes.ids[tank.node]: (heads[:, k] - network.nodes.elevation[tank.node]) * network.units.length.factor
        for k, tank in enumerate(network.tanks)
    }


def level_table(record: Simulation) -> Table:
    levels = tank_levels(record)
    columns = ["time", *(headed(f"level of {name}", record.network.units.length.label) for name in levels)]
    return Table(
        columns, list(zip(map(clock, record.times), *(column.tolist() for column in levels.values()), strict=True))
    )


def _pressures(record: Simulation) -> Table:
    nodes, unit = record.network.nodes, record.network.units.pressure
    lowest, highest = ((head - nodes.elevation) * unit.factor for head in (record.lowest_head, record.highest_head))
    served = np.isin(np.arange(len(nodes)), record.network.demands.node[record.network.demands.base > 0])
    among = np.flatnonzero((served if served.any() else nodes.kind == NodeKind.JUNCTION) & np.isfinite(lowest))
    rows: list[list[Cell]] = [
        [nodes.ids[k], float(lowest[k]), clock(record.lowest_at[k]), float(highest[k])]
        for k in among[np.argsort(lowest[among], kind="stable")]
    ]
    return Table(("demand node", headed("lowest pressure", unit.label), "at", "highest"), rows)


def simulation_result(record: Simulation, duration: int, height: int) -> Result:
    network, units, levels = record.network, record.network.units, tank_levels(record)
    names = [network.links.ids[pump.link] for pump in network.pumps]
    flows, powers = (
        np.array(rows).reshape(len(record.times), len(names)).T for rows in (record.pump_flows, record.pump_kilowatts)
    )
    totals = np.column_stack([record.hours_on, record.kilowatt_hours, record.energy_cost]).tolist()
    charge = network.energy.demand_charge * record.peak_kilowatts
    pressures = _pressures(record)
    cost = float(record.energy_cost.sum()) + charge
    findings = sorted(record.findings.values(), key=lambda seen: seen[0])
    data = {
        "converged": not record.unconverged,
        "units": units.labels(),
        "times": record.times,
        "steps": record.steps,
        "tanks": {
            name: {
                "head": (level + network.nodes.elevation[tank.node] * units.length.factor).tolist(),
                "level": level.tolist(),
            }
            for tank, (name, level) in zip(network.tanks, levels.items(), strict=True)
        },
        "pumps": {
            name: {
                "flow": (flow * units.flow.factor).tolist(),
                "power": power.tolist(),
                "hours": hours,
                "energy": energy,
                "cost": spent,
            }
            for name, flow, power, (hours, energy, spent) in zip(names, flows, powers, totals, strict=True)
        },
        "energy": float(record.kilowatt_hours.sum()),
        "cost": cost,
        "lowest_pressures": pressures.records()[:20],
        "unconverged_times": record.unconverged,
        "findings": [{"time": when, **finding._asdict()} for when, finding in findings],
    }
    blocks: list[Block] = [Text(f"Simulated {clock(duration)} in {counted(record.steps, 'flow solution')}", "heading")]
    if record.unconverged:
        blocks = [
            Text(
                f"No flow solution at {clock(record.unconverged[0])}: what follows from then on is not to be trusted.",
                "bad",
            )
        ]
    most = max((height - 13) // 2, 3)
    if levels and record.times:
        rows: list[list[Cell]] = [
            [name, *(float(value) for value in (level[0], level.min(), level.max(), level[-1]))]
            for name, level in levels.items()
        ]
        blocks.append(
            cut(
                Table(("tank", headed("first level", units.length.label), "lowest", "highest", "last"), rows),
                most,
                "`plot tanks`",
            )
        )
    if names:
        pumps = Table(
            ("pump", "hours on", "energy (kWh)", "cost"),
            [[names[k], *totals[k]] for k in np.argsort(-record.kilowatt_hours, kind="stable")],
        )
        note = (
            f"All pumps: {number(float(record.kilowatt_hours.sum()))} kWh, peak {number(record.peak_kilowatts, 4)} "
            f"kW, cost {number(cost)}"
        )
        blocks += [cut(pumps, most, "`export FILE.json simulation`"), Text(note)]
    blocks.append(Table(pressures.columns, pressures.rows[:3]))
    blocks += [Text(f"From {clock(when)}: {finding.message}", "bad") for when, finding in findings[:6]]
    blocks += [Text("The file gives no duration; `simulate hours 24` runs a day.", "note")] if not duration else []
    return Result(blocks, data, not record.unconverged)
