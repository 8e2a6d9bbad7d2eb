"""The part of Python in which kernels are written, and how they are called.

A kernel is a function of numbers, arrays and records, each named in its annotations. It may index, slice, fill, copy
and loop over arrays, and call other kernels. It may not make an array, raise, or use a negative index. Numba then
needs nothing of Python at run time, and the same source also runs uncompiled, with the same arithmetic.

A record is a `Struct`, a dataclass or a named tuple. A kernel sees those of its fields that have one of these types.
"""

from __future__ import annotations

import struct
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cache, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from wdsopt.compiled import library

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")

NUMBERS: dict[str, type] = {"float": np.float64, "int": np.int64, "bool": np.bool_}
ARRAYS: dict[str, tuple[type, int]] = {  # the names in wdsopt.arrays, with the type of an item and the dimensions
    "Floats": (np.float64, 1),
    "Ints": (np.int64, 1),
    "Indices": (np.int32, 1),
    "Codes": (np.int8, 1),
    "Bools": (np.bool_, 1),
    "FloatRows": (np.float64, 2),
    "CodeRows": (np.int8, 2),
}
KERNELS: set[Callable[..., Any]] = set()
ENTRIES: dict[Callable[..., Any], str] = {}  # with their names in the machine code
_NO_ARRAY = np.zeros((0, 0))


class Field(NamedTuple):
    """Compiled code finds a record as a table with eight bytes for each field: a number, or an address."""

    name: str
    kind: Any  # a key of NUMBERS or ARRAYS, or the class of a record


def _fields(annotations: Mapping[str, Any], names: Mapping[str, Any]) -> Iterable[Field]:
    for name, annotation in annotations.items():
        text = str(getattr(annotation, "__forward_arg__", annotation))
        if text in NUMBERS or text in ARRAYS:
            yield Field(name, text)
        elif isinstance(kind := names.get(text), type) and getattr(kind, "is_record", False):
            yield Field(name, kind)


@cache
def fields_of(owner: Any) -> tuple[Field, ...]:
    """Return the fields of a record's class, or the arguments of a kernel."""
    annotations = {name: kind for name, kind in owner.__annotations__.items() if name != "return"}
    return tuple(_fields(annotations, vars(sys.modules[owner.__module__])))


Record = TypeVar("Record", bound=type)


def record(kind: Record) -> Record:
    """Let kernels take a dataclass or a named tuple. They may write into its arrays, but not set its numbers."""
    kind.is_record = True  # type: ignore[attr-defined]
    return kind


class Struct:
    """A record that lives long, so its table is kept up to date. A kernel may also set its numbers.

    Until they are set, its numbers are 0 and its arrays empty.
    """

    is_record = True

    def __new__(cls, *_: Any, **__: Any) -> Any:
        made, kind = super().__new__(cls), cast(Any, cls)
        table = _blank_table(kind).copy()
        vars(made).update(_integers=table, _floats=table.view(np.float64), _address=table.ctypes.data)
        return made

    def __setattr__(self, name: str, value: Any) -> None:
        slot, kind = _slots(cast(Any, type(self))).get(name, (0, None))
        if kind in NUMBERS:
            vars(self)["_floats" if kind == "float" else "_integers"][slot] = value
            return
        if kind in ARRAYS:
            value = np.ascontiguousarray(value, ARRAYS[kind][0])
        if kind:
            vars(self)["_integers"][slot] = id(value) if kind in ARRAYS else vars(value)["_address"]
        vars(self)[name] = value

    def __init_subclass__(cls) -> None:
        for slot, (name, kind) in enumerate(fields_of(cast(Any, cls))):
            if kind in NUMBERS:
                setattr(cls, name, _number_at(slot, kind))
            elif kind in ARRAYS:
                setattr(cls, name, _NO_ARRAY)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(f"a {type(self).__name__} holds addresses, so it is made anew rather than copied")


def _number_at(slot: int, kind: str) -> property:
    if kind == "float":
        return property(lambda self: self._floats[slot])
    return property(lambda self: int(self._integers[slot]) if kind == "int" else bool(self._integers[slot]))


@cache
def _slots(kind: Any) -> dict[str, tuple[int, Any]]:
    return {field.name: (slot, field.kind) for slot, field in enumerate(fields_of(kind))}


@cache
def _blank_table(kind: Any) -> Any:
    """Compiled code may read an address before it is needed, so even a field that is never set has a good one."""
    table = np.zeros(len(fields_of(kind)), dtype=np.int64)
    for slot, (_, own) in enumerate(fields_of(kind)):
        if own not in NUMBERS:
            table[slot] = id(_NO_ARRAY) if own in ARRAYS else _blank_table(own).ctypes.data
    return table


_BYTES_HEADER = bytes.__basicsize__ - 1  # where a bytes object's own bytes begin


@cache
def _packer(owner: Any) -> Callable[[Iterable[Any], list[Any]], bytes]:
    """Return a function that makes a table of the fields' values. What it points to is added to a list, to live on."""
    kinds = [field.kind for field in fields_of(owner)]
    pack = struct.Struct("".join("d" if kind == "float" else "q" for kind in kinds)).pack
    items = [ARRAYS[kind][0] if kind in ARRAYS else None for kind in kinds]

    def packed(values: Iterable[Any], alive: list[Any]) -> bytes:
        table = []
        for kind, item, value in zip(kinds, items, values, strict=True):
            if item:
                alive.append(np.ascontiguousarray(value, item))
                table.append(id(alive[-1]))
            elif kind in NUMBERS:
                table.append(value if kind == "float" else int(value))
            elif isinstance(value, Struct):
                table.append(vars(value)["_address"])
            else:
                alive.append(inner := _packer(kind)([getattr(value, name) for name, _ in fields_of(kind)], alive))
                table.append(id(inner) + _BYTES_HEADER)
        return pack(*table)

    return packed


def kernel(function: Function) -> Function:
    """Mark a function that other kernels call."""
    KERNELS.add(function)
    return function


def entry(function: Callable[Arguments, int]) -> Callable[Arguments, int]:
    """Mark a kernel that only Python calls, with its arguments by position. It returns a whole number."""
    name = ENTRIES[function] = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def call(*arguments: Any) -> int:
        if compiled := library.function(name):
            alive: list[Any] = []
            return compiled(_packer(function)(arguments, alive))
        with library.uncompiled(), np.errstate(all="ignore"):
            return int(function(*arguments))  # type: ignore[call-arg]

    return call  # type: ignore[return-value]


def bits_of(number: float) -> int:
    """Return the 64 bits of a float. Compiled, this and `float_of` cost nothing."""
    return int(struct.unpack("q", struct.pack("d", number))[0])


def float_of(bits: int) -> float:
    return float(struct.unpack("d", struct.pack("q", bits))[0])
