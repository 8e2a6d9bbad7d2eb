"""The sections that describe nodes: junctions, reservoirs, tanks, demands, emitters and coordinates."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from wdsopt.arrays import Floats
from wdsopt.errors import InputError
from wdsopt.inp.document import Document, Row
from wdsopt.inp.options import is_multiplier
from wdsopt.inp.tables import Tables
from wdsopt.network.elements import NO_PATTERN, Demands, NodeKind, Nodes, Tank
from wdsopt.network.model import Options
from wdsopt.network.numbers import parse_number, parse_positive
from wdsopt.network.units import Units


def read_nodes(document: Document, units: Units, options: Options, tables: Tables) -> tuple[Nodes, tuple[Tank, ...]]:
    junctions = document["JUNCTIONS"]
    sources = sorted(document.complete("RESERVOIRS", "ID, head") + document.complete("TANKS", "ID, elevation"))
    rows = junctions + sources
    index = document.unique(rows, "node")
    kind = np.zeros(len(rows), dtype=np.intp)
    elevation = document.numbers(rows, 1, "the elevation or head of node {}") / units.length.factor
    head = np.full(len(rows), np.nan)
    head_pattern = np.full(len(rows), NO_PATTERN, dtype=np.intp)
    tanks = []
    for node, (line, tokens) in enumerate(sources, len(junctions)):
        kind[node], head[node] = NodeKind.RESERVOIR, elevation[node]
        with document.at(line):
            if len(tokens) == 3:
                head_pattern[node] = tables.pattern(tokens[2])
            elif len(tokens) > 3:
                level, tank = _tank(node, tokens, units, tables)
                head[node] += level
                if tank.diameter > 0:
                    kind[node] = NodeKind.TANK
                    tanks.append(tank)

    emitter = np.zeros(len(rows) + 1)
    emitters = document.complete("EMITTERS", "ID, coefficient")
    coefficients = document.numbers(emitters, 1, "the emitter coefficient of {}", "not negative")
    emitter[document.references(emitters, 0, index, "node")] = coefficients
    emitter = emitter[:-1] * (kind == NodeKind.JUNCTION)
    emitter *= units.emitter_pressure.factor**options.emitter_exponent / units.flow.factor

    ids = tuple(tokens[0] for _, tokens in rows)
    position = _positions(document, index, len(rows))
    tags = read_tags(document, "NODE", index)
    return Nodes(ids, kind, elevation, head, head_pattern, emitter, position, tags=tags), tuple(tanks)


def _tank(node: int, tokens: list[str], units: Units, tables: Tables) -> tuple[float, Tank]:
    name = tokens[0]
    if len(tokens) < 6:
        raise InputError(f"tank {name} needs elevation, initial level, minimum level, maximum level and diameter")
    level, lowest, highest, diameter = (
        parse_positive(word, f"the {what} of tank {name}", or_zero=True) / units.length.factor
        for word, what in zip(tokens[2:6], ("initial level", "minimum level", "maximum level", "diameter"), strict=True)
    )
    if diameter > 0 and not lowest <= level <= highest:
        raise InputError(f"tank {name}: the initial level {tokens[2]} must lie between {tokens[3]} and {tokens[4]}")
    if 0 < diameter < 1e-6:
        raise InputError(f"tank {name}: the diameter {tokens[5]} holds no water")
    curve = None
    if len(tokens) > 7 and tokens[7] not in ("*", ""):
        curve = tables.curve(tokens[7], units.length.factor, units.volume.factor)
        if len(curve.x) < 2 or any(b < a for a, b in pairwise(curve.y)):
            raise InputError(f"tank {name}: the volumes of curve {curve.id} must rise with the level")
        if lowest < curve.x[0] - 1e-6 or highest > curve.x[-1] + 1e-6:
            raise InputError(f"tank {name}: curve {curve.id} must cover the levels {tokens[3]} to {tokens[4]}")
    overflow = len(tokens) > 8 and tokens[8].upper().startswith("YES")
    return level, Tank(node, lowest, highest, diameter, curve, overflow)


def _positions(document: Document, index: dict[str, int], count: int) -> Floats:
    position = np.full((count, 2), np.nan)
    for node, point in read_points(document, "COORDINATES", index):
        position[node] = point
    return position


def read_points(document: Document, section: str, index: dict[str, int]) -> list[tuple[int, tuple[float, float]]]:
    points = []
    for element, (line, tokens) in document.known(section, 0, index, 3):
        try:
            points.append((element, (parse_number(tokens[1], "x"), parse_number(tokens[2], "y"))))
        except InputError as error:
            document.warn(line, f"{error}; the point is not used")
    return points


def read_tags(document: Document, noun: str, index: dict[str, int]) -> dict[int, str]:
    rows = [tokens for _, tokens in document["TAGS"] if len(tokens) > 2 and tokens[0].upper() == noun]
    return {index[tokens[1]]: tokens[2] for tokens in rows if tokens[1] in index}


def demand_rows(document: Document, nodes: Nodes) -> tuple[list[Row], list[Row]]:
    """Return the lines of [JUNCTIONS] and of [DEMANDS] that count: a junction's in the second replace its own."""
    listed = [row for row in document.complete("DEMANDS", "ID, demand") if not is_multiplier(row[1])]
    named = document.references(listed, 0, nodes.index, "node").tolist()
    replaced = set(named)
    own = [row for node, row in enumerate(document["JUNCTIONS"]) if node not in replaced]
    return own, [row for node, row in zip(named, listed, strict=True) if 0 <= node < len(document["JUNCTIONS"])]


def read_demands(document: Document, nodes: Nodes, units: Units, tables: Tables, default_pattern: str) -> Demands:
    default = tables.pattern_index.get(default_pattern, NO_PATTERN)
    sections = list(zip(demand_rows(document, nodes), (2, 1), strict=True))
    return Demands(
        np.concatenate([document.references(rows, 0, nodes.index, "node") for rows, _ in sections]),
        np.concatenate([document.numbers(rows, at, "the demand of junction {}") for rows, at in sections])
        / units.flow.factor,
        np.concatenate(
            [document.references(rows, at + 1, tables.pattern_index, "pattern", default) for rows, at in sections]
        ),
    )
