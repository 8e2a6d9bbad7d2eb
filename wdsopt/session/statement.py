"""A problem's entries as the commands that would state them, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from wdsopt.errors import InputError, did_you_mean
from wdsopt.hydraulics.diagnosis import listed
from wdsopt.network.names import is_name, parse_name
from wdsopt.problem.spec import Entry, key_form
from wdsopt.search.state import SearchState
from wdsopt.session.results import Cell, Table, counted

SECTIONS = ("loadings", "design", "controls", "limits", "objective")
_LISTS = ("of", "except", "loadings", "closed", "open")
_FLAGS = ("optional", "maximize", "maximise")


def entry_from(words: Sequence[str], keys: Sequence[str], what: str) -> dict[str, Any]:
    """Each key takes the words up to the next key: a list, one value, or a mapping written as a=1 b=2."""
    groups: dict[str, list[str]] = {}
    key = ""
    for word in words:
        name, equals, value = word.partition("=")
        expecting = key and key not in _FLAGS and not groups[key]
        nested = (
            equals
            and key in ("clean", "cost", "weight")
            and key_form(name) in _NESTED[key]
            and all("=" in w for w in groups[key])
        )
        if key_form(name) in keys and not (expecting or nested):
            key = key_form(name)
            groups[key] = [value] if equals else []
        elif key and key not in _FLAGS and (expecting or equals or key in _LISTS):
            groups[key].append(word)
        else:
            raise InputError(
                f"{word} does not fit in {what}{did_you_mean(name, keys) or '; it takes ' + ', '.join(keys)}"
            )
    return {key: _value(key, values) for key, values in groups.items()}


_NESTED = {
    "clean": ("cost", "roughness"),
    "cost": ("coefficient", "exponent"),
    "weight": ("share", "interest", "years"),
}


def _value(key: str, words: list[str]) -> Any:
    if key in _FLAGS:
        return words[0] if words else "true"
    if not words:
        raise InputError(f"{key} needs a value after it")
    if key in _LISTS:
        parts = [part for word in words for part in word.split(",") if part]
        return "all" if parts == ["all"] else parts
    return dict(word.rpartition("=")[::2] for word in words) if all("=" in word for word in words) else words[0]


def subject_from(word: str) -> tuple[str, dict[str, Any]]:
    """`pressure(7)@fire` is short for `pressure of 7 loadings fire`."""
    if not is_name(word):
        return word, {}
    name = parse_name(word)
    return name.kind, {"of": [name.id]} | ({} if name.loading is None else {"loadings": [name.loading]})


def _words(key: str, value: Any) -> str:
    if key == "measurements":
        return counted(len(value), "measurement")
    if isinstance(value, Mapping):
        value = [f"{name}={item}" for name, item in value.items()]
    return f"{key} {listed([str(item) for item in value], 4).replace(', ', ' ') if isinstance(value, list) else value}"


def statement(state: SearchState) -> Table:
    top, rows = Entry(state.problem.spec, ""), list[list[Cell]]()
    for section in SECTIONS:
        for item in top.items(section):
            rows.append([len(rows) + 1, section, " ".join(_words(key, value) for key, value in item.items())])
    rows += [
        [None, "catalogs", f"{name}: {counted(len(sizes), 'size')}"] for name, sizes in top.mapping("catalogs").items()
    ]
    rows += [
        [None, section, _words(name, value)]
        for section in ("bounds", "set")
        for name, value in top.mapping(section).items()
    ]
    return Table(("n", "section", "entry"), rows, "`remove N` takes an entry out" if rows else "nothing is stated yet")
