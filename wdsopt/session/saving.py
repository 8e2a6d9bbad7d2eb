"""Saving the present problem as a file that opens again."""

from __future__ import annotations

import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wdsopt import ceilings
from wdsopt.errors import InputError
from wdsopt.formats.problem_file import open_problem, problem_text
from wdsopt.formats.yaml_data import Included, count_values, included_text
from wdsopt.problem.spec import key_form
from wdsopt.search.state import SearchState
from wdsopt.text import has_text, numbered_names, write_atomically


def save_problem(state: SearchState, path: Path) -> list[str]:
    """Write the problem, starting from the present point. Return what there is to say of other files that it uses."""
    spec, notes, beside = _restated(state), list[str](), _FilesBeside(path)
    source = state.problem.original.source
    try:
        if isinstance(spec["network"], str):
            if not has_text(Path(spec["network"]), source.text, source.encoding):
                spec["network"] = str((copy := beside.holding(source.text, ".inp", source.encoding)).resolve())
                why = "The network's own file has changed or is gone"
                notes.append(f"{why}, so it uses {copy}, the network as it was opened.")
            if not source.encoding.startswith("utf") and source.encoding != "cp1252":  # which needs no telling
                spec["encoding"] = source.encoding
        parts = _large_parts(spec)
        while (text := _text_if_short(spec, path.parent)) is None:
            if not parts:
                raise InputError("this problem is too large for a problem file; `save FILE.wdsopt` keeps it")
            holder, key = parts.pop(0)
            file = beside.holding(included_text(holder[key]), f"-{key_form(key)}.json")
            holder[key] = Included(file.name)
            notes.append(f"It is too large for one file, so it takes its {key} from {file}.")
        _require_opening(text, state, path)
        write_atomically(path, text)
    except BaseException:
        beside.remove_new()
        raise
    return notes


class _FilesBeside:
    """The files that a problem file refers to. They are named after it, and written over no other file."""

    def __init__(self, problem: Path) -> None:
        self._problem, self._new = problem, list[Path]()

    def holding(self, text: str, ending: str, encoding: str = "utf-8") -> Path:
        names = numbered_names(self._problem.with_name(self._problem.stem + ending))
        file = next(name for name in names if has_text(name, text, encoding) or not os.path.lexists(name))
        if not os.path.lexists(file):
            write_atomically(file, text)
            self._new.append(file)
        return file

    def remove_new(self) -> None:
        for file in self._new:
            with suppress(OSError):
                file.unlink()


def _restated(state: SearchState) -> dict[str, Any]:
    problem = state.problem.with_spec(start=None) if state.problem.spec.get("start") else state.problem
    decisions = problem.decisions
    values = np.clip(state.values, decisions.lower, decisions.upper)  # a step may pass a bound by a rounding error
    start = {
        decisions.names[k]: decisions.variables[k].shown(values[k]) for k in np.flatnonzero(values != decisions.start)
    }
    return {**problem.spec, "start": start, "search": state.settings.changed}


def _large_parts(spec: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Return the mapping and the key of each part that could go into a file of its own, the largest first."""
    stated = spec.get("objective") or []
    spec["objective"] = terms = [dict(term) for term in (stated if isinstance(stated, list) else [stated])]
    parts = [(term, key) for term in terms for key in term if key_form(key) == "measurements"]
    parts += [(spec, key) for key in spec if key != "objective" and isinstance(spec[key], dict | list)]
    return sorted(parts, key=lambda part: -len(included_text(part[0][part[1]])))


def _text_if_short(spec: dict[str, Any], folder: Path) -> str | None:
    if count_values(spec) + 2 > ceilings.YAML_VALUES:  # two more are the format's key and number
        return None
    text = problem_text(spec, folder)
    return text if len(text.encode("utf-8", "replace")) <= ceilings.YAML_BYTES else None


def _require_opening(text: str, state: SearchState, path: Path) -> None:
    """Open a draft in the same folder, so that "Saved" is never said of a file that `open` would refuse."""
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.yaml")
    try:
        write_atomically(draft, text)
    except InputError as error:
        raise InputError(f"{path}: {error.faults[0].message}") from None
    try:
        open_problem(draft, state.problem.functions)
    except InputError as error:
        raise InputError(
            f"{path} was not written, as it would not open again: {error.faults[0].message}; "
            "`save FILE.wdsopt` keeps the whole session"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
