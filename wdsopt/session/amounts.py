"""Units in a command, as in `keep pressure min 40 psi`. They are converted before the command reads its words."""

from __future__ import annotations

import re
from collections.abc import Sequence

from wdsopt.network.amounts import converted, is_amount, subject_of, unit_of
from wdsopt.network.model import Network
from wdsopt.network.names import is_name
from wdsopt.network.selection import COMPARISONS
from wdsopt.session.results import number
from wdsopt.session.words import Quoted

_BEFORE_A_VALUE = ("min", "max", "step", "start", "within", "!=", *COMPARISONS)
_ASSIGNED = re.compile(r"(.*?)(<=|>=|[<>=])([^<>=()]+)")


def in_own_units(command: str, words: Sequence[str], network: Network) -> tuple[list[str], list[str]]:
    """Return the words with each amount as a plain number, and what was converted. An ID like 10m is left alone."""
    out, told, subject, waiting = list[str](), list[str](), "diameter" * (command == "catalog"), list(words)

    def plain(amount: str, kind: str) -> str:
        if not (text := converted(amount, kind, network)):
            return amount
        unit = unit_of(kind, amount.lstrip("+-.0123456789 "), network)[1]
        if not amount.lower().endswith(unit.label.lower()):
            told.append(f"{amount} is {number(float(text), 5)} {unit.label}")
        return text

    while waiting:
        word, last = waiting.pop(0), out[-1].lower().removeprefix("--") if out else ""
        found = (
            None
            if isinstance(word, Quoted) or (is_name(word) and "=" not in word.rpartition(")")[2])
            else _ASSIGNED.fullmatch(word)
        )
        key, relation, value = found.groups() if found else ("", "", word)
        own = subject_of(key or last) or subject
        is_value = bool(found) or last in _BEFORE_A_VALUE or (bool(subject_of(last)) and command != "catalog")
        is_value |= command == "bound" and len(out) == 2
        if is_value and own and not isinstance(word, Quoted):
            if waiting and is_amount(f"{value} {waiting[0]}") and not (found and _is_id(waiting[0], network)):
                value += f" {waiting.pop(0)}"
            word = (plain(key, own) if command == "catalog" else key) + relation + plain(value, own)
        subject = subject_of(word) or subject
        out.append(word)
    return out, told


def _is_id(word: str, network: Network) -> bool:
    return word in network.nodes.index or word in network.links.index
