"""What a problem's `add` does to the model: elements that are removed, pipes that are split, and new elements.

All of it is done to the model's text, which is then read again. So one reader checks the result, and an export keeps
every line that was not touched.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from wdsopt.errors import NOWHERE, Fault, Faults, InputError, Place, did_you_mean
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.inp import reshaping
from wdsopt.inp.document import Document
from wdsopt.inp.editor import Editor, number
from wdsopt.inp.ids import defined_ids
from wdsopt.inp.reader import network_of
from wdsopt.network.drawing import map_scale
from wdsopt.network.edits import unused_id
from wdsopt.network.model import Network, SourceText
from wdsopt.network.numbers import parse_number
from wdsopt.problem.inline_network import ELEMENT_KEYS, TABLE_KEYS, InpLines, add_element, add_tables
from wdsopt.problem.spec import Entry, key_form, place_of

KEYS = ("remove", "split", *ELEMENT_KEYS, *TABLE_KEYS)  # in the order in which they act
REMOVE_KEYS = ("controls", "rules", "links", "nodes")
SPLIT_KEYS = ("pipe", "junction", "at", "second", "elevation")
_NEW_ROUGHNESS = {"H-W": 130.0, "D-W": 0.0005, "C-M": 0.011}  # inside units
_UNSIZED = "0.0001"
_TO_SCALE = 1.25  # a map whose distances are within this factor of its pipes' lengths is taken to be in their unit


def with_additions(original: Network, top: Entry) -> Network:
    """`add` is one mapping, or a list of them that act in turn."""
    network = original
    for item in top.items("add"):
        with Faults.at(top.place_of_item("add", item)):
            step = Entry(item, "add", KEYS)
            if "remove" in step:
                network = _removed(network, step)
            for cut in step.items("split"):
                with Faults.at(step.place_of_item("split", cut)):
                    network = _split(network, Entry(cut, "a split", SPLIT_KEYS))
            if any(key in step for key in (*ELEMENT_KEYS, *TABLE_KEYS)):
                network = _added(network, step)
    if network.lacks and len(original.nodes):
        raise top.error("add", network.lacks)
    return network


def reread(editor: Editor, before: Network, places: Mapping[str, Place] | None = None, new: bool = True) -> Network:
    """Return the network of an edited text. If they are `new`, the elements that `before` lacks count as planned.

    A fault is given the place of the entry that its line came from, as `places` has it by the line's text.
    """
    source = SourceText(before.source.name, editor.text(), before.source.encoding)
    document = Document(source.name, source.text)
    try:
        network = network_of(document, source, whole=False)
    except InputError as error:
        lines = [document.lines[fault.place.line - 1].strip() for fault in error.faults]
        found = [(places or {}).get(line, NOWHERE) for line in lines]
        raise InputError(*map(Fault, (fault.message for fault in error.faults), found)) from None
    tables: dict[str, Any] = {}
    for name in ("nodes", "links"):
        old, now = getattr(before, name), getattr(network, name)
        planned = [k for k, each in enumerate(now.ids) if old.index.get(each) in old.planned]
        planned += [k for k, each in enumerate(now.ids) if new and each not in old.index]
        tables[name] = replace(now, planned=frozenset(planned))
    return replace(network, warnings=before.warnings, **tables)


def links_going_with(network: Network, nodes: list[str]) -> list[str]:
    """Return the links that end at any of these nodes."""
    links, at = network.links, [network.nodes.find(node) for node in nodes]
    return [links.ids[link] for link in np.flatnonzero(np.isin(links.start, at) | np.isin(links.end, at))]


def _removed(network: Network, step: Entry) -> Network:
    """A node takes its links with it. Controls are named by the links that they act on."""
    entry, editor = Entry(step.get("remove"), "remove", REMOVE_KEYS), Editor(network.source)
    with Faults.at(step.place_of("remove")):
        for link in entry.texts("controls"):
            reshaping.remove_controls(editor, link)
        for rule in entry.texts("rules"):
            reshaping.remove_rule(editor, rule)
        editor = editor.reread()
        links = [network.links.ids[network.links.find(name)] for name in entry.texts("links")]
        ids = {"node": set(entry.texts("nodes")), "link": {*links, *links_going_with(network, entry.texts("nodes"))}}
        for section, (_, tokens), fields in reshaping.lines_about(editor, ids, ("CONTROLS", "RULES")):
            what = "the control" if section == "CONTROLS" else "a rule's line"
            how = f"remove controls {tokens[1]}" if section == "CONTROLS" else "remove rule ID"
            raise InputError(
                f"{tokens[fields[0]]} cannot be removed, as {what} `{' '.join(tokens)}` depends on it; "
                f"`{how}` takes that out"
            )
    planned = {table.noun: {table.ids[k] for k in table.planned} for table in (network.nodes, network.links)}
    reshaping.remove(editor, ids, {noun: planned[noun] & ids[noun] for noun in ids})
    return reread(editor, network)


def pipe_cut(network: Network, entry: Entry) -> reshaping.PipeCut:
    """`at` is a distance from the pipe's start, or a percentage of its length."""
    links, unit, pipe = network.links, network.units.length, network.links.find(entry.text("pipe"))
    name, length = links.ids[pipe], links.length[pipe] * unit.factor
    if not length:
        raise entry.error("pipe", f"link {name} is not a pipe, so it cannot be split")
    at = entry.text("at", "50%")
    share = parse_number(at.rstrip("% "), "at") / (100 if at.endswith("%") else length)
    if not 0 < share < 1:
        raise entry.error("at", f"pipe {name} is {length:g} {unit.label} long, so it cannot be split at {at}")
    junction = entry.text("junction", unused_id(f"{name}-split", network.nodes.index))
    second = entry.text("second", unused_id(f"{name}-b", links.index))
    for key, new, table in (("junction", junction, network.nodes), ("second", second, links)):
        InpLines().add("", entry, new)  # which refuses what cannot stand in a file
        if new in table.index:
            raise entry.error(key, f"there is a {table.noun} {new} already; choose another ID")
    elevation = entry.number("elevation") / unit.factor if "elevation" in entry else None
    return reshaping.PipeCut(pipe, share, junction, second, elevation)


def _split(network: Network, entry: Entry) -> Network:
    cut, editor = pipe_cut(network, entry), Editor(network.source)
    reshaping.split(editor, network, cut)
    return reread(editor, network, new=cut.pipe in network.links.planned)


def length_per_map_unit(network: Network) -> float:
    """Return what a distance on the map is multiplied by, to be a length in the user's unit."""
    feet = map_scale(network)
    scale = 1.0 if feet is None else feet * network.units.length.factor
    return 1.0 if 1 / _TO_SCALE < scale < _TO_SCALE else scale


def _added(network: Network, step: Entry) -> Network:
    editor, lines, faults = Editor(network.source), InpLines(), Faults()
    taken = {noun: set(names) for noun, names in defined_ids(editor.document).items()}
    places = dict(zip(network.nodes.ids, network.nodes.position.tolist(), strict=True))
    for key in ("curves", "patterns"):
        for name in step.mapping(key):
            with faults.catching(place_of(step.mapping(key), name)):
                _claim(taken, key[:-1], name)
    for section, keys in ELEMENT_KEYS.items():
        for item in step.items(section):
            with faults.catching(step.place_of_item(section, item)):
                entry = Entry(item, f"a {section[:-1]}", keys)
                _claim(taken, "link" if "from" in keys else "node", entry.text("id"))
                if "from" in keys:
                    entry = _completed(entry, section, network, places)
                    entry = _with_own_curves(entry, lines, taken["curve"])
                else:
                    places[entry.text("id")] = [entry.number("x", math.nan), entry.number("y", math.nan)]
                add_element(lines, section, entry)
    with faults.catching(step.place):
        add_tables(lines, step)
    faults.raise_any()
    origins = {}
    for section, rows in lines.rows.items():
        for line, text in rows:
            editor.add_line(section, text)
            origins[text.strip()] = Place(step.place.file, line)
    return reread(editor, network, origins)


def _claim(taken: dict[str, set[str]], noun: str, name: str) -> None:
    if name in taken[noun]:
        raise InputError(f"there is a {noun} {name} already; choose another ID")
    taken[noun].add(name)


def _with(entry: Entry, **values: str) -> Entry:
    data: Any = copy(entry.data)
    for key in [key for key in data if key_form(key) in values]:
        del data[key]
    data.update(values)
    return Entry(data, entry.what)


def _completed(entry: Entry, section: str, network: Network, places: Mapping[str, list[float]]) -> Entry:
    """Give a pipe what it leaves out. Without a diameter it is still to be sized."""
    if "from" not in entry or "to" not in entry:
        raise entry.error("id", f"{section[:-1]} {entry.text('id')} needs both its ends, like from J1 to J2")
    name, ends = entry.text("id"), [entry.text("from"), entry.text("to")]
    for key, node in zip(("from", "to"), ends, strict=True):
        if node not in places:
            hint = did_you_mean(node, list(places)[:20_000]) or "; add it first"
            raise entry.error(key, f"{section[:-1]} {name} ends at {node}, but there is no such node{hint}")
    if section != "pipes":
        return entry
    roughness = number(_NEW_ROUGHNESS[network.options.headloss] * network.roughness_unit.factor)
    entry = _with(entry, diameter=entry.text("diameter", _UNSIZED), roughness=entry.text("roughness", roughness))
    if "length" in entry:
        return entry
    if unplaced := [node for node in ends if math.isnan(sum(places[node]))]:
        raise entry.error("length", f"pipe {name} needs a length, as node {listed(unplaced)} has no coordinates")
    if not (distance := math.dist(*(places[node] for node in ends))):
        raise entry.error("length", f"pipe {name} needs a length, as its ends are at one place on the map")
    return _with(entry, length=f"{distance * length_per_map_unit(network):.6g}")


def _with_own_curves(entry: Entry, lines: InpLines, taken: set[str]) -> Entry:
    """A link's curve may be given as its points, in place of an ID."""
    for key in ("curve", "efficiency"):
        if isinstance(points := entry.get(key), list):
            taken.add(name := unused_id(f"{entry.text('id')[:18]}-{key}", taken))
            with Faults.at(entry.place_of(key)):
                add_tables(lines, Entry({"curves": {name: points}}, entry.what))
            entry = _with(entry, **{key: name})
    return entry
