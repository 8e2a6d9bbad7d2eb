"""The headings, the order of the sections and the length of the lines, as EPANET needs them."""

from __future__ import annotations

import textwrap

from wdsopt.inp.document import LINK_SECTIONS, NODE_SECTIONS, SECTIONS, Document, tokens_of
from wdsopt.inp.editor import Editor
from wdsopt.inp.ids import id_uses
from wdsopt.text import lines_of

_MOST_BYTES = 1020  # EPANET takes what comes after these for a new line
_WRAP = 200  # letters, each of four bytes at most


def mend_headings(editor: Editor) -> list[str]:
    """Spell the headings out, and comment out what is in no section of EPANET's; return those sections' names."""
    document = editor.document
    unknown = [section for section in document.headings if section not in SECTIONS]
    for line, section in document.parts:
        row = line, tokens_of(document.lines[line - 1])
        if section in unknown or (section == "LEAKAGE" and not document[section]):  # 2.2 refuses even an empty one
            editor.comment_out(row)
        elif not row[1][0].upper().startswith(f"[{section}]"):
            editor.rewrite_from(row, 0, [f"[{section}]"])
    for row in (row for section in {"", *unknown} for row in document[section]):
        editor.comment_out(row)
    for row in document["TITLE"]:
        if row[1][0].startswith("["):
            editor.set(row, 0, "-" + row[1][0])
    return unknown


def _named_too_early(document: Document) -> bool:
    for noun, sections in (("node", NODE_SECTIONS), ("link", LINK_SECTIONS)):
        defined = {tokens[0]: line for section in sections for line, tokens in document[section]}
        last = max(defined.values())
        early = [name for name, first in document.headings.items() if first < last and name not in sections]
        for (line, tokens), fields in id_uses(document, early):
            if any(kind == noun and defined.get(tokens[field], 0) > line for field, kind in fields.items()):
                return True
    return False


def in_reading_order(editor: Editor) -> str:
    """EPANET reads in one pass, so a node or link must be defined before it is named."""
    document = editor.document
    if not _named_too_early(document):
        return editor.text()
    lines = [line if line.endswith("\n") else line + editor.end for line in document.lines]
    starts = [line - 1 for line, _ in document.parts]
    parts = [
        (SECTIONS.index(section), "".join(lines[start:stop]))
        for (_, section), start, stop in zip(document.parts, starts, [*starts[1:], None], strict=True)
    ]
    return "".join([*lines[: starts[0]], *(text for _, text in sorted(parts, key=lambda part: part[0]))])


def with_short_lines(text: str, encoding: str, end: str) -> str:
    """Put the comment of a line that is too long on lines of its own, and close up its spaces."""

    def shortened(line: str) -> str:
        if len(line) < _MOST_BYTES // 4 or len(line.rstrip("\0").encode(encoding, "replace")) <= _MOST_BYTES:
            return line
        code, _, comment = line.partition(";")
        wrapped = [*textwrap.wrap(" ".join(code.split()), _MOST_BYTES // 2 if code.isascii() else _WRAP)]
        return end.join([*wrapped, *(f";{part}" for part in textwrap.wrap(comment, _WRAP)), ""])

    return "".join(map(shortened, lines_of(text)))
