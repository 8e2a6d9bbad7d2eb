"""Plain data and arrays stored as their difference from an earlier one, so that an edit costs only its own size."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdsopt import ceilings
from wdsopt.arrays import Floats

_READABLE = 64  # numbers; a longer array is stored as its deflated bytes, which are shorter and read many times faster


def patch_between(old: Any, new: Any) -> dict[str, Any]:
    """Return what `patched` needs to turn `old` into `new`, the order of their keys included."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        place, keys, kept = {key: k for k, key in enumerate(old)}, list(new), 0
        while kept < len(keys) and place.get(keys[kept], -1) > (place[keys[kept - 1]] if kept else -1):
            kept += 1
        patch = {
            "drop": sorted(place.keys() - keys[:kept]),
            "edit": {key: patch_between(old[key], new[key]) for key in keys[:kept] if not _same(old[key], new[key])},
            "add": {key: new[key] for key in keys[kept:]},
        }
        return {"mapping": {word: part for word, part in patch.items() if part}}
    if isinstance(old, list) and isinstance(new, list):
        head = _alike(old, new)
        tail = _alike(old[head:][::-1], new[head:][::-1])
        if len(old) == len(new) == head + tail + 1:
            return {"item": [head, patch_between(old[head], new[head])]}
        return {"items": [head, len(old) - tail, new[head : len(new) - tail]]}
    return {"value": new}


def _same(old: Any, new: Any) -> bool:
    """Mappings with their keys in another order are equal, but edits are made in that order."""
    return old is new or (old == new and (not isinstance(old, Mapping) or list(old) == list(new)))


def _alike(old: Sequence[Any], new: Sequence[Any]) -> int:
    pairs = enumerate(zip(old, new, strict=False))
    return next((k for k, (a, b) in pairs if not _same(a, b)), min(len(old), len(new)))


def patched(old: Any, patch: Mapping[str, Any]) -> Any:
    ((kind, change),) = patch.items()
    if kind == "mapping":
        new = dict(old)
        for key in change.get("drop", ()):
            del new[key]
        return (
            new | {key: patched(old[key], edit) for key, edit in change.get("edit", {}).items()} | change.get("add", {})
        )
    if kind == "item":
        return [*old[: change[0]], patched(old[change[0]], change[1]), *old[change[0] + 1 :]]
    return [*old[: change[0]], *change[2], *old[change[1] :]] if kind == "items" else patch["value"]


def number_row(value: float) -> float | str:
    return value if np.isfinite(value) else str(value)


def array_row(values: Floats, like: tuple[int, Floats] | None) -> Any:
    """`like` is the row number and the values of an earlier array that this one may differ little from."""
    if len(values) <= _READABLE:
        return [number_row(value) for value in values.tolist()]
    if like and len(like[1]) == len(values):
        changed = np.flatnonzero(like[1] != values)
        if len(changed) < len(values) / 4:
            return {"like": like[0], "at": changed.tolist(), "values": array_row(values[changed], None)}
    return {"bytes": base64.b64encode(zlib.compress(values.astype("<f8").tobytes(), 1)).decode()}


def array_from(row: Any, earlier: Sequence[Floats]) -> Floats:
    if isinstance(row, list):
        return np.array([float(value) for value in row])
    if "bytes" in row:
        try:
            packed = zlib.decompressobj().decompress(base64.b64decode(row["bytes"], validate=True), ceilings.FILE_BYTES)
        except zlib.error as error:
            raise ValueError(error) from None
        return np.frombuffer(packed, "<f8").astype(float)
    values: Floats = earlier[row["like"]].copy()
    values[row["at"]] = array_from(row["values"], earlier)
    return values
