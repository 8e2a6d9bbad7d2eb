"""Changes to which elements a model has, made in its text so that every other line stays as it is."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from wdsopt.errors import InputError
from wdsopt.inp.document import SECTIONS, Row
from wdsopt.inp.editor import Editor, number
from wdsopt.inp.ids import id_uses
from wdsopt.inp.operation import rule_rows
from wdsopt.network.drawing import path_of
from wdsopt.network.edits import unused_id
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network

Ids: TypeAlias = Mapping[str, Container[str]]  # of the nodes, and of the links
_OF_ANY_LENGTH = ("TAGS", "LEAKAGE", "REACTIONS", "ROUGHNESS")  # what holds for both parts of a pipe that is split


class PipeCut(NamedTuple):
    """A pipe is cut at a share of its length. Its second part runs from the new junction to the old end."""

    pipe: int
    share: float
    junction: str
    second: str
    elevation: float | None = None  # in feet; by default between those of the ends


def lines_about(editor: Editor, ids: Ids, sections: tuple[str, ...] = SECTIONS) -> Iterator[tuple[str, Row, list[int]]]:
    """Yield each line that names any of these elements: its section, and the fields that do."""
    for section in sections:
        for row, fields in id_uses(editor.document, [section]):
            if named := [field for field, noun in fields.items() if row[1][field] in ids.get(noun, ())]:
                yield section, row, named


def remove(editor: Editor, ids: Ids, without_trace: Ids) -> None:
    """Take out these elements with all their data, as comments or `without_trace`. No rule may name them."""
    for section, row, fields in lines_about(editor, ids):
        tokens = row[1]
        if section == "LABELS":  # it only loses its anchor
            editor.rewrite_from(row, 3, [])
        elif section == "REPORT" and len(fields) < len(tokens) - 1:
            editor.rewrite_from(row, 1, [token for field, token in enumerate(tokens) if field and field not in fields])
        elif any(tokens[field] in named for field in fields for named in without_trace.values()):
            editor.delete(row)
        else:
            editor.comment_out(row)


def remove_controls(editor: Editor, link: str) -> None:
    """Comment out the simple controls that act on a link."""
    if not (own := list(lines_about(editor, {"link": {link}}, ("CONTROLS",)))):
        raise InputError(f"no control acts on a link {link}; `show controls` lists them")
    for _, row, _ in own:
        editor.comment_out(row)


def remove_rule(editor: Editor, name: str) -> None:
    within, found = False, False
    for part, row in rule_rows(editor.document):
        if within := row[1][1:2] == [name] if part == "RULE" else within:
            editor.comment_out(row)
            found = True
    if not found:
        raise InputError(f"there is no rule {name}; `show controls` lists them")


def copy_data(editor: Editor, link: str, other: str, sections: tuple[str, ...]) -> None:
    """Give another link the lines that one has in some sections."""
    for section, (_, tokens), fields in list(lines_about(editor, {"link": {link}}, sections)):
        editor.add(section, *(other if field in fields else token for field, token in enumerate(tokens)))


def row_of(editor: Editor, section: str, name: str) -> Row:
    return next(row for row in editor.document[section] if row[1][0] == name)


def split(editor: Editor, network: Network, cut: PipeCut) -> None:
    """The first part keeps the pipe's ID, status, minor loss and controls."""
    links, nodes, units = network.links, network.nodes, network.units
    name, ends = links.ids[cut.pipe], [links.start[cut.pipe], links.end[cut.pipe]]
    grounded = [node for node in ends if nodes.kind[node] != NodeKind.RESERVOIR] or ends  # a head is no elevation
    between = (1 - cut.share) * nodes.elevation[grounded[0]] + cut.share * nodes.elevation[grounded[-1]]
    elevation = between if cut.elevation is None else cut.elevation
    editor.add("JUNCTIONS", cut.junction, number(round(elevation * units.length.factor, 6)), "0")

    length, row = links.length[cut.pipe] * units.length.factor, row_of(editor, "PIPES", name)
    bore = links.diameter[cut.pipe] * units.diameter.factor, links.roughness[cut.pipe] * network.roughness_unit.factor
    editor.set(row, 2, cut.junction)
    editor.set(row, 3, number(cut.share * length))
    sizes = map(number, ((1 - cut.share) * length, *bore))
    editor.add("PIPES", cut.second, cut.junction, nodes.ids[ends[1]], *sizes, "0", "Open")
    copy_data(editor, name, cut.second, _OF_ANY_LENGTH)

    if np.isfinite(path := path_of(network, cut.pipe)).all():
        along = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        place = (np.interp(cut.share * along[-1], along, axis) for axis in path.T)
        editor.add("COORDINATES", cut.junction, *map(number, place))
        vertices = [row for row in editor.document["VERTICES"] if row[1][0] == name]
        for vertex, distance in zip(vertices, along[1:], strict=False):
            if distance > cut.share * along[-1]:
                editor.set(vertex, 0, cut.second)


def insert_valve(editor: Editor, network: Network, pipe: int, ends: tuple[int, int], at: int, setting: str) -> str:
    """Put a PRV between a pipe and its node `at`, passing water from the first of its `ends` to the second.

    The valve and its own junction get one ID, which is returned.
    """
    links, nodes, units = network.links, network.nodes, network.units
    name = unused_id(f"{links.ids[pipe][:24]}-prv", {*nodes.ids, *links.ids})
    editor.add("JUNCTIONS", name, number(nodes.elevation[at] * units.length.factor), "0")
    editor.set(row_of(editor, "PIPES", links.ids[pipe]), 1 if links.start[pipe] == at else 2, name)
    inlet, outlet = (name, nodes.ids[at]) if at == ends[1] else (nodes.ids[at], name)
    diameter = 1.0 if network.placeholders[pipe] else links.diameter[pipe]
    editor.add("VALVES", name, inlet, outlet, number(diameter * units.diameter.factor), "PRV", setting, "0")
    if np.isfinite(nodes.position[at]).all():
        editor.add("COORDINATES", name, *map(number, nodes.position[at]))
    return name


def take_out_valve(editor: Editor, name: str) -> None:
    """Undo `insert_valve`, except that its lines are left for `remove`."""
    node = next(end for end in row_of(editor, "VALVES", name)[1][1:3] if end != name)
    for _, row, fields in lines_about(editor, {"node": {name}}, ("PIPES",)):
        editor.set(row, fields[0], node)
