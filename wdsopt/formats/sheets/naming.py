"""Which quantity of which element a tag stands for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from wdsopt import ceilings
from wdsopt.errors import Fault, Faults, InputError, Place
from wdsopt.formats.sheets.headings import Column
from wdsopt.formats.sheets.table import UNIT_NAMES, Form, Source, read_table
from wdsopt.formats.sheets.tags import MEASURED, QUANTITIES, WORD, Meaning, is_above_datum, meaning_of, suits
from wdsopt.hydraulics.derivatives.quantities import KINDS, RESULTS, kind_named
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.elements import NodeKind
from wdsopt.network.model import Network
from wdsopt.network.names import Name, is_name, parse_name

TAG_WORDS = ("tag", "tagname", "tagpath", "logger", "sensor", "point", "signal", "channel")
_TAGS = Form(
    "a file of tags",
    (
        Column("unit", UNIT_NAMES),
        Column("quantity", ("quantity",), ("quantity", "type", "parameter", "variable")),
        Column("tag", ("tag",), TAG_WORDS, required=True, last_hints=("name", "site", "column", "heading")),
        Column("id", ("id",), ("node", "link", "element", "junction"), required=True, last_hints=("id", "location")),
    ),
    ceilings.TAGS,
    ceilings.PRICE_LIST_BYTES,
    has_numbers=False,
)
# A tag with one of these is of something other than a reading of the quantity that it names.
_NO_READING = re.compile(
    r"sp|set|setpoint|target|min|minimum|max|maximum|total|alarm|limit|status|diff|differential|delta|error|residual"
    r"|model|modell?ed|sim|simulated|computed|calculated|predicted|forecast|static|quality|flag|battery|temp\w*"
)
_MOST_WORDS = 16  # of a tag
_USUAL = {NodeKind.JUNCTION: "pressure", NodeKind.TANK: "level", NodeKind.RESERVOIR: "head"}


class Tag(NamedTuple):
    """What a tag says. One that the user's file maps to nothing has no element."""

    element: str
    quantity: str = ""
    unit: str = ""


def quantity_named(text: str) -> str:
    """Return the quantity in the model's own word for it; nothing for words that name none, like `analog`."""
    meaning = meaning_of(text, letters=True)
    return kind_named(text, RESULTS) if meaning.unknown else meaning.quantity


class Namer:
    """A bare ID stands for a junction's pressure, a tank's level or a link's flow, unless something says otherwise."""

    def __init__(self, network: Network, source: Source) -> None:
        self.network, self._found = network, dict[str, Tag | None]()
        self._both, self._numbered, self._unsure = dict[str, None](), dict[str, None](), dict[str, None]()
        self._mapped: dict[str, Tag] = {}
        if source.tags:
            self._read_tags(Source(source.tags, source.encoding))

    def _read_tags(self, source: Source) -> None:
        faults = Faults()
        for place, texts, _, _ in read_table(source, _TAGS).records:
            with faults.catching(place):
                if "tag" not in texts:
                    raise InputError("this row has no tag")
                element, quantity = texts.get("id", "").strip("-"), texts.get("quantity", "")
                if is_name(element) and not self.knows(element):
                    quantity, element, _ = parse_name(element)
                tag = Tag(element, quantity_named(quantity) if element else "", texts.get("unit", ""))
                if element:
                    self.name(tag)
                if self._mapped.setdefault(texts["tag"].casefold(), tag) != tag:
                    raise InputError(f"the tag {texts['tag']} is given twice; keep one")
        self._both.clear()
        faults.raise_any()

    def knows(self, element: str) -> bool:
        return element in self.network.nodes.index or element in self.network.links.index

    @cached_property
    def _by_lower_case(self) -> dict[str, str]:
        """IDs that differ only in case are left out."""
        found: dict[str, str] = {}
        for each in (*self.network.nodes.ids, *self.network.links.ids):
            found[each.lower()] = each if found.get(each.lower(), each) == each else ""
        return found

    def tag(self, text: str) -> Tag | None:
        """Read `12`, `head(12) [m]`, `Pressure 12 (psi)`, `P_12`, `North/12/Pressure`, or a tag of the user's file."""
        if text not in self._found:
            self._found[text] = self._tag(text) if text else None
        return self._found[text]

    def _tag(self, text: str) -> Tag | None:
        if text.casefold() in self._mapped:
            return self._mapped[text.casefold()]
        if self.knows(text):
            return Tag(text)
        if is_name(text) and (name := parse_name(text)).kind in QUANTITIES and self.knows(name.id):
            return Tag(name.id, QUANTITIES[name.kind])
        _, tag = max(self._readings(unicodedata.normalize("NFKC", text)), default=((), None))
        if tag and tag.element.isdigit() and re.match(r"[PLF]I?[TI][\W_]\d", text):
            self._numbered[text] = None
        return tag

    def _readings(self, text: str) -> Iterator[tuple[tuple[int, ...], Tag]]:
        """Yield each way to read a tag as an ID with words around it, and how likely that is."""
        words = list(WORD.finditer(text))[:_MOST_WORDS]
        for start, end in ((first.start(), last.end()) for k, first in enumerate(words) for last in words[k:]):
            part, before, after = text[start:end], text[:start], text[end:]
            mapped = self._mapped.get(part.casefold())
            element = part if self.knows(part) else self._by_lower_case.get(part.lower(), "")
            if not (mapped or (element and (element == part or before or after))):
                continue
            meaning = meaning_of(f"{before} | {after}", letters=True)
            if meaning.unknown and not _is_a_prefix(meaning, before, part):
                continue
            if mapped:
                tag = Tag(mapped.element, mapped.quantity or meaning.quantity, mapped.unit or meaning.unit)
            elif meaning.quantity and element not in KINDS[meaning.quantity].elements(self.network).index:
                continue
            else:
                tag = Tag(element, meaning.quantity, meaning.unit)
            yield (bool(mapped), element == part, -len(meaning.unknown), len(part), start), tag

    def logger(self, tag: Tag, *remarks: Sequence[Meaning]) -> tuple[Name, str]:
        """Return a tag's logger and unit. What it leaves open is taken from the first of the remarks that says it."""
        quantity, unit = tag.quantity, tag.unit
        for said in remarks:
            fitting = {each.quantity for each in said if each.quantity and self._fits(tag, each)}
            quantity = quantity or (fitting.pop() if len(fitting) == 1 else "")
        if not quantity and not unit and tag.element in self.network.links.index:  # it may be a node's ID too
            units = [each.unit for said in remarks for each in said if each.unit]
            quantity = "flow" if units and all(suits(each, "flow", self.network) for each in units) else ""
        name = self.name(Tag(tag.element, quantity, unit))
        for said in remarks:
            unit = unit or self._unit_among(said, name)
        is_head = is_above_datum(unit) and name.kind in ("pressure", "level")
        return name._replace(kind="head") if is_head else name, unit

    def _unit_among(self, said: Sequence[Meaning], name: Name) -> str:
        suited = [each for each in said if suits(each.unit, name.kind, self.network)]
        units = [each.unit for each in suited if each.quantity == name.kind]
        units = units or [each.unit for each in suited if not each.quantity]
        if len(set(units)) > 1:
            self._unsure[f"{name} is read in {units[0]}, but {max(set(units) - {units[0]})} is named too"] = None
        return units[0] if units else ""

    def _fits(self, tag: Tag, said: Meaning) -> bool:
        """A table of pressures may well have the level of a tank among them, and the other way round."""
        nodes = self.network.nodes
        if tag.element not in KINDS[said.quantity].elements(self.network).index:
            return False
        if tag.unit and not suits(tag.unit, said.quantity, self.network):
            return False
        if said.quantity == "level" or (said.quantity == "pressure" and not said.unit):
            return _USUAL[NodeKind(nodes.kind[nodes.find(tag.element)])] == said.quantity
        return True

    def name(self, tag: Tag) -> Name:
        nodes, links = self.network.nodes, self.network.links
        element, quantity, is_flow = tag.element, tag.quantity, suits(tag.unit, "flow", self.network)
        if not quantity and element in links.index and (element not in nodes.index or is_flow):
            quantity = "velocity" if suits(tag.unit, "velocity", self.network) else "flow"
        elif not quantity:
            kind = NodeKind(nodes.kind[nodes.find(element)])
            quantity = ("demand" if kind == NodeKind.JUNCTION else "supply") if is_flow else _USUAL[kind]
            if element in links.index and not tag.unit:
                self._both[element] = None
        KINDS[quantity].elements(self.network).find(element)
        return Name(quantity, element)

    def warnings(self, place: Place) -> list[Fault]:
        messages = [f"{unsure}; `unit NAME` says which" for unsure in list(self._unsure)[:1]]
        if self._both:
            messages.append(
                f"{listed(list(self._both))} is read as a node, but names a link too; write flow(ID) for that"
            )
        if self._numbered:
            tags = listed(list(self._numbered))
            messages.append(f"the number in {tags} is taken for an ID of the model; `tags FILE` maps tags otherwise")
        return [Fault(message, place) for message in messages]


def _is_a_prefix(meaning: Meaning, before: str, element: str) -> bool:
    """Whether the unknown words of a tag only say where it is kept, as a site's name or a path does."""
    leading = WORD.findall(before.lower())
    if not set(meaning.unknown) <= set(meaning_of(before, letters=True).unknown):
        return False
    if any(_NO_READING.fullmatch(word) or word in MEASURED for word in meaning.unknown) or not leading:
        return False
    is_path = before.endswith(("/", "\\", "]", "."))
    if element.isdigit() and not (is_path and meaning.quantity):  # Spare 1 is not node 1
        return False
    return is_path or (bool(meaning.quantity) and leading[0] in meaning.unknown)
