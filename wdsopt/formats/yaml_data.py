"""YAML as plain data: every scalar is text exactly as typed, and every mapping knows its lines.

The one tag, `!include FILE.json`, stands for the data of a JSON file. That holds what is too large to read as YAML.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from wdsopt import ceilings
from wdsopt.errors import Fault, Faults, InputError, Place
from wdsopt.problem.spec import Located
from wdsopt.text import path_from, read_text

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TABBED = re.compile(r"(?m)^ *\t[ \t]*|(?<=-)\t")
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")
_ID_KEYS = frozenset(
    ("of", "except", "id", "name", "group", "loadings", "loading", "closed", "open", "from", "to", "title")
)
_INCLUDE = "!include"
_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}"
_MOST_INCLUDED = 12 * ceilings.MEASUREMENTS  # values; a measurement has up to five keys, each with its value


class Included(NamedTuple):
    """Stands for data that is in a JSON file, named from the YAML file's folder."""

    file: str


class _Builder:
    """Builds data from the parser's events, so that no tag can construct an object."""

    def __init__(self, name: str, events: Iterator[Any]) -> None:
        self._name, self._events = name, events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._included = 0
        self.faults = Faults()

    def _place(self, event: Any) -> Place:
        return Place(self._name, event.start_mark.line + 1)

    def value(self, event: Any, depth: int = 0) -> Any:
        before, included = self._values, self._included
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(
                    Fault(f"*{event.anchor} refers to nothing; put a wildcard in quotes", self._place(event))
                )
            value, size = self._anchors[event.anchor]
            self._count(size, event)
            return value
        self._count(1, event)
        if depth > ceilings.YAML_DEPTH:
            raise InputError(Fault(f"nested more than {ceilings.YAML_DEPTH} deep", self._place(event)))
        if event.tag == _INCLUDE and isinstance(event, yaml.ScalarEvent):
            with Faults.at(self._place(event)):
                return self._include(path_from(Path(self._name).parent, event.value), depth)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise InputError(
                Fault(f"the tag {event.tag} is not allowed: a problem file is plain data", self._place(event))
            )
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before + self._included - included
        return value

    def _include(self, path: Path, depth: int) -> Any:
        if path.suffix.lower() != ".json":
            raise InputError(f"{_INCLUDE} takes the name of a .json file")
        text = read_text(path).text
        self._included += 1 + sum(map(text.count, (",", '":', "[", "{")))  # before parsing takes the memory
        if self._included > _MOST_INCLUDED:
            raise InputError(f"the files that are included have more than {_MOST_INCLUDED:,} values")
        try:
            return _as_text(json.loads(text, parse_int=str, parse_float=str, parse_constant=str), depth)
        except (ValueError, RecursionError) as error:
            place = Place(str(path), getattr(error, "lineno", 0))
            raise InputError(Fault("not valid JSON: it is damaged, cut short or nested too deep", place)) from None

    def _count(self, values: int, event: Any) -> None:
        self._values += values
        if self._values > ceilings.YAML_VALUES:
            raise InputError(
                Fault(f"more than {ceilings.YAML_VALUES:,} values once aliases are expanded", self._place(event))
            )

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _mapping(self, start: Any, depth: int) -> Located:
        mapping, lines, merged = Located(), dict[str, int](), dict[str, Any]()
        mapping.place, mapping.lines = self._place(start), lines
        for event in self._until(yaml.MappingEndEvent):
            key, value = self.value(event, depth + 1), self.value(next(self._events), depth + 1)
            if not isinstance(key, str):
                self.faults.add("a key must be a single word or name", self._place(event))
            elif key == "<<" and isinstance(value, Mapping):
                merged |= value
            elif key in mapping:
                self.faults.add(f"{key} is given twice, first on line {lines[key]}; keep one", self._place(event))
            else:
                mapping[key], lines[key] = value, self._place(event).line
        mapping.update({key: value for key, value in merged.items() if key not in mapping})
        return mapping


def _as_text(data: Any, depth: int) -> Any:
    """Return JSON's data as YAML's is read, with every scalar a text."""
    if isinstance(data, str):
        return data
    if depth > ceilings.YAML_DEPTH:
        raise RecursionError
    if isinstance(data, dict):
        return {key: _as_text(item, depth + 1) for key, item in data.items()}
    if isinstance(data, list):
        return [_as_text(item, depth + 1) for item in data]
    return "" if data is None else str(data).lower()


def included_text(data: Any) -> str:
    """Return the content of a file for `Included`."""
    return json.dumps(data, separators=(",", ":")) + "\n"


def count_values(data: Any) -> int:
    """Count as the reader does: every key, scalar, list and mapping."""
    if isinstance(data, Mapping):
        return 1 + len(data) + sum(map(count_values, data.values()))
    return 1 + sum(map(count_values, data)) if isinstance(data, list) else 1


def parse_yaml(name: str, text: str) -> Any:
    """YAML forbids indenting by tabs, but editors do it; a tab is taken for the usual width that makes sense."""
    text = re.sub(r"\r*\n|\r", "\n", text.rstrip("\0\x1a")).replace(_NO_BREAK_SPACE, " ")
    failures = []
    for width in (2, 4, 8) if _TABBED.search(text) else (0,):
        try:
            return _parse(name, _without_tabs(text, width))
        except InputError as error:
            failures.append(error)
    raise failures[0]


def _without_tabs(text: str, width: int) -> str:
    return _TABBED.sub(lambda indent: indent[0].expandtabs(width), text)


def _parse(name: str, text: str) -> Any:
    try:
        events = iter(yaml.parse(text, _LOADER))
        builder, documents = _Builder(name, events), []
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(builder.value(next(events)))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        began = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        message = f"not valid YAML: {error.problem}{began}; check the indentation, brackets and quotes"
        raise InputError(Fault(message, Place(name, mark.line + 1 if mark else 0))) from None
    except (yaml.YAMLError, UnicodeError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(
            Fault("holds a control character; if it is text in another code page, give --encoding", Place(name, line))
        ) from None
    builder.faults.raise_any()
    documents = [document for document in documents if document != ""]
    if len(documents) != 1:
        raise InputError(
            Fault("holds several YAML documents; keep one" if documents else "the file is empty", Place(name))
        )
    return documents[0]


def dump_yaml(data: Mapping[str, Any]) -> str:
    """Write numbers bare and IDs in quotes where they look like numbers, so that any YAML reader agrees."""
    text = yaml.dump(
        _typed(data), Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )
    return text.replace(_NO_BREAK_SPACE, "\\_")  # its escape, since the reader takes a bare one for a space


class _Dumper(yaml.SafeDumper):
    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, Included):
            return yaml.ScalarNode(_INCLUDE, data.file, style='"')
        if isinstance(data, str) and not data.isprintable():  # only double quotes allow escapes
            return yaml.ScalarNode("tag:yaml.org,2002:str", data, style='"')
        return super().represent_data(data)


def _typed(value: Any, is_id: bool = False) -> Any:
    if isinstance(value, Mapping):
        return {key: _typed(item, key in _ID_KEYS) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item, is_id) for item in value]
    if not isinstance(value, str) or is_id:
        return value
    if _NUMBER.fullmatch(value) and ("." in value or "e" not in value):  # the number 1e-05 would gain a point
        number = int(value) if value.lstrip("-").isdigit() else float(value)
        return number if str(number) == value else value
    return {"true": True, "false": False}.get(value, value)
