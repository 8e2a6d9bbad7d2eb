"""The sections that describe links: pipes, pumps, valves and leakage."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from wdsopt.errors import InputError
from wdsopt.inp.document import Document, Row, Sign, keyword
from wdsopt.inp.nodes import read_points, read_tags
from wdsopt.inp.tables import Tables
from wdsopt.network.elements import Curve, LinkKind, Links, NodeKind, Nodes, Pump, Status
from wdsopt.network.model import Options
from wdsopt.network.numbers import parse_number, parse_positive
from wdsopt.network.units import Units

VALVE_KINDS = {kind.name: kind for kind in LinkKind if kind > LinkKind.PUMP}
PUMP_KEYWORDS = ("HEAD", "POWER", "SPEED", "PATTERN")
_DEFAULT_ROUGHNESS = {"H-W": "130", "D-W": "0.0005", "C-M": "0.01"}


def read_links(
    document: Document, nodes: Nodes, units: Units, options: Options, tables: Tables
) -> tuple[Links, tuple[Pump, ...], dict[int, Curve]]:
    pipe_rows = document.complete("PIPES", "ID, start node, end node")
    pump_rows = document.complete("PUMPS", "ID, start node, end node, a HEAD curve or POWER")
    valve_rows = document.complete("VALVES", "ID, start node, end node, diameter, type")
    rows = pipe_rows + pump_rows + valve_rows
    index = document.unique(rows, "link")
    start, end = (document.references(rows, field, nodes.index, "node") for field in (1, 2))
    for link in np.flatnonzero((start == end) & (start >= 0)):
        line, tokens = rows[link]
        document.fault(line, f"link {tokens[0]} starts and ends at node {tokens[1]}")

    vertices: dict[int, list[tuple[float, float]]] = {}
    for element, point in read_points(document, "VERTICES", index):
        vertices.setdefault(element, []).append(point)
    length, diameter, roughness, minor_loss, setting, leak_area, leak_expansion = np.zeros((7, len(rows)))
    links = Links(
        ids=tuple(tokens[0] for _, tokens in rows),
        kind=np.zeros(len(rows), dtype=np.intp),
        start=start,
        end=end,
        length=length,
        diameter=diameter,
        roughness=roughness,
        minor_loss=minor_loss,
        status=np.full(len(rows), Status.OPEN, dtype=np.intp),
        setting=setting,
        leak_area=leak_area,
        leak_expansion=leak_expansion,
        vertices=vertices,
        tags=read_tags(document, "LINK", index),
    )
    _fill_pipes(document, pipe_rows, links, units, options)
    pumps, curves = [], {}
    for number, (line, tokens) in enumerate(pump_rows, len(pipe_rows)):
        links.kind[number] = LinkKind.PUMP
        with document.at(line):
            pump, setting[number] = _pump(number, tokens, units, tables)
            links.status[number] = Status.OPEN if setting[number] else Status.CLOSED
            pumps.append(pump)
    odd = [row for row in pump_rows if len(row[1]) % 2 == 0 and not is_old_pump(row[1])]
    document.warn_of(odd, "the last word of this pump's line has no value after it, and is not read")
    document.warn_of([row for row in valve_rows if len(row[1]) < 6], "this valve has no setting, and takes 0")
    regulated: dict[int, str] = {}
    for number, (line, tokens) in enumerate(valve_rows, len(pipe_rows) + len(pump_rows)):
        with document.at(line):
            if curve := _fill_valve(number, tokens, links, units, tables):
                curves[number] = curve
            _check_regulation(number, links, nodes, regulated)
    return links, tuple(pumps), curves


def _with_defaults(document: Document, rows: list[Row], units: Units, options: Options) -> list[Row]:
    """EPANET 2.3 lets a pipe's line stop short of its length, diameter or roughness."""
    short = [row for row in rows if len(row[1]) < 6]
    if not short:
        return rows
    defaults = [*(("100", "254") if units.metric else ("330", "10")), _DEFAULT_ROUGHNESS[options.headloss]]
    name, given = short[0][1][0], len(short[0][1]) - 3
    taken = [f"{what} {value}" for what, value in zip(("length", "diameter", "roughness"), defaults, strict=True)]
    document.warn_of(
        short,
        f"pipe {name} is incomplete and takes {', '.join(taken[given:])}; EPANET will differ: 2.2 refuses such a "
        "line, and 2.3 takes the defaults of GPM and H-W unless [OPTIONS] comes first",
    )
    return [(line, tokens + defaults[len(tokens) - 3 :]) for line, tokens in rows]


def _fill_pipes(document: Document, rows: list[Row], links: Links, units: Units, options: Options) -> None:
    pipes = slice(len(rows))
    sand = options.headloss == "D-W"
    rows = _with_defaults(document, rows, units, options)
    links.length[pipes] = document.numbers(rows, 3, "the length of pipe {}", "positive") / units.length.factor
    links.diameter[pipes] = document.numbers(rows, 4, "the diameter of pipe {}", "positive") / units.diameter.factor
    sign: Sign = "positive" if options.headloss == "H-W" else "not negative"
    roughness = document.numbers(rows, 5, "the roughness of pipe {}", sign)
    links.roughness[pipes] = roughness / (units.sand_roughness.factor if sand else 1)
    with_loss = []
    for link, (line, tokens) in enumerate(rows):
        word = tokens[7] if len(tokens) > 7 else tokens[-1]
        stated = len(tokens) > 7 or (len(tokens) == 7 and word[:1].isalpha())
        with_loss.append((line, tokens[:6] if stated and len(tokens) == 7 else tokens))
        if stated and word.upper() != "OPEN":
            with document.at(line):
                status = keyword(word, ("OPEN", "CLOSED", "CV"), "pipe status")
                links.kind[link] = LinkKind.CHECK_VALVE if status == "CV" else LinkKind.PIPE
                links.status[link] = Status.CLOSED if status == "CLOSED" else Status.OPEN
    links.minor_loss[pipes] = document.numbers(with_loss, 6, "the minor loss of pipe {}", "not negative")

    leaks = document.complete("LEAKAGE", "ID, area, expansion")
    if leaks:
        leaking = document.references(leaks, 0, links.index, "link")
        for column, field in ((links.leak_area, 1), (links.leak_expansion, 2)):
            column[leaking[leaking >= 0]] = document.numbers(leaks, field, "the leak of {}", "not negative")[
                leaking >= 0
            ]


def is_old_pump(tokens: list[str]) -> bool:
    """EPANET 1 gave a pump's power, or its curve's numbers, on the pump's own line."""
    return not tokens[3][:1].isalpha()


def _pump(link: int, tokens: list[str], units: Units, tables: Tables) -> tuple[Pump, float]:
    name, pump, speed = tokens[0], Pump(link), 1.0
    if is_old_pump(tokens):
        pump = _old_pump(
            pump, name, [parse_positive(w, f"a number of pump {name}", or_zero=True) for w in tokens[3:]], units
        )
    else:
        for word, value in zip(tokens[3::2], tokens[4::2], strict=False):
            match keyword(word, PUMP_KEYWORDS, "pump keyword"):
                case "HEAD":
                    pump = replace(pump, head_curve=tables.curve(value, units.flow.factor, units.length.factor))
                case "POWER":
                    pump = replace(pump, power=parse_positive(value, f"the power of pump {name}") / units.power.factor)
                case "SPEED":
                    speed = parse_positive(value, f"the speed of pump {name}", or_zero=True)
                case _:
                    pump = replace(pump, speed_pattern=tables.pattern(value))
    curve = pump.head_curve
    if pump.power:
        return replace(pump, head_curve=None), speed
    if curve is None:
        raise InputError(f"pump {name} needs a HEAD curve or a POWER")
    if any(b >= a for a, b in pairwise(curve.y)) or curve.y[0] <= 0 or curve.x[-1] <= 0:
        raise InputError(f"pump {name}: the heads of curve {curve.id} must be positive and fall as the flow rises")
    return pump, speed


def _old_pump(pump: Pump, name: str, numbers: list[float], units: Units) -> Pump:
    if len(numbers) == 1:
        return replace(pump, power=numbers[0] / units.power.factor)
    if len(numbers) == 2:
        heads, flows = [numbers[0]], [numbers[1]]
    elif len(numbers) >= 5 and 0 < numbers[2] < numbers[4]:
        heads, flows = [numbers[0], numbers[1], numbers[3]], [0.0, numbers[2], numbers[4]]
    else:
        raise InputError(f"pump {name} needs a power; or a head and a flow; or h0 h1 q1 h2 q2 with q1 below q2")
    curve = Curve(name, tuple(q / units.flow.factor for q in flows), tuple(h / units.length.factor for h in heads))
    return replace(pump, head_curve=curve)


def _fill_valve(link: int, tokens: list[str], links: Links, units: Units, tables: Tables) -> Curve | None:
    name = tokens[0]
    kind = links.kind[link] = VALVE_KINDS[keyword(tokens[4], VALVE_KINDS, "valve type")]
    links.diameter[link] = parse_positive(tokens[3], f"the diameter of valve {name}") / units.diameter.factor
    if len(tokens) > 6:
        links.minor_loss[link] = parse_positive(tokens[6] or "0", f"the minor loss of valve {name}", or_zero=True)
    if kind == LinkKind.GPV:
        if len(tokens) < 6:
            raise InputError(f"valve {name} needs the ID of its curve of head loss")
        curve = tables.curve(tokens[5], units.flow.factor, units.length.factor)
        if len(curve.x) > 1:
            return curve
        if curve.x[0] <= 0:
            raise InputError(f"valve {name}: curve {curve.id} needs a point with some flow")
        return Curve(curve.id, (0.0, *curve.x), (0.0, *curve.y))  # no flow loses no head
    links.status[link] = Status.ACTIVE
    if len(tokens) > 5:
        links.setting[link] = parse_number(tokens[5], f"the setting of valve {name}") / units.setting(kind).factor
    return tables.curve(tokens[7], 1, 1) if kind == LinkKind.PCV and len(tokens) > 7 else None


def _check_regulation(link: int, links: Links, nodes: Nodes, regulated: dict[int, str]) -> None:
    if links.kind[link] not in (LinkKind.PRV, LinkKind.PSV):
        return
    node = int(links.end[link] if links.kind[link] == LinkKind.PRV else links.start[link])
    name = links.ids[link]
    if node >= 0 and nodes.kind[node] != NodeKind.JUNCTION:
        raise InputError(
            f"valve {name} cannot regulate {nodes.ids[node]}, whose head is fixed; put a pipe between them"
        )
    if NodeKind.TANK in (nodes.kind[links.start[link]], nodes.kind[links.end[link]]) and node >= 0:
        raise InputError(f"valve {name} cannot be joined straight to a tank; put a pipe between them")
    if node >= 0 and regulated.setdefault(node, name) != name:
        raise InputError(
            f"valves {regulated[node]} and {name} both regulate {nodes.ids[node]}; put a pipe between them"
        )
