"""Names of quantities, the same in commands, tables and JSON: `diameter(1)`, `head(1)@peak`."""

from __future__ import annotations

import re
from typing import NamedTuple

from wdsopt.errors import InputError

# The ID is matched greedily because IDs may hold parentheses and @ themselves.
_NAME = re.compile(r"([A-Za-z][A-Za-z_-]*)\((.+)\)(?:@(.+))?", re.DOTALL)


class Name(NamedTuple):
    kind: str
    id: str
    loading: str | None = None

    def __str__(self) -> str:
        return f"{self.kind}({self.id})" + ("" if self.loading is None else f"@{self.loading}")


def is_exact_name(text: str) -> bool:
    """Whether a text is a name without a wildcard, and so can be looked up."""
    return is_name(text) and "*" not in text and "?" not in text


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text.strip()) is not None


def parse_name(text: str) -> Name:
    found = _NAME.fullmatch(text.strip())
    if found is None:
        raise InputError(f"{text} is not a quantity; write it like diameter(1) or head(1)@peak")
    return Name(found[1].lower(), found[2], found[3])
