"""Changing the text of an .inp file in place, so that its comments and its layout stay."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from wdsopt.inp.document import TOKEN, Document, Row, quoted
from wdsopt.network.model import SourceText


def number(value: float) -> str:
    return f"{value + 0.0:.12g}"


class Editor:
    def __init__(self, source: SourceText) -> None:
        self.source, self.document = source, Document(source.name, source.text)
        self._lines = list(self.document.lines)
        self._padding = source.text[sum(map(len, self._lines)) :]
        self.end = "\r\n" if "\r\n" in source.text else "\n"
        self._added: dict[str, list[str]] = defaultdict(list)

    def set(self, row: Row, field: int, word: str, fillers: tuple[str, ...] = ()) -> None:
        """Replace one field in place; `fillers` are the defaults of the fields that the line may lack before it."""
        line = self._lines[row[0] - 1]
        spans = [found.span() for found in TOKEN.finditer(line.partition(";")[0])]
        if field < len(spans):
            start, stop = spans[field]
            spare = len(line[stop:]) - len(line[stop:].lstrip(" ")) - 1
            stop += max(min(len(quoted(word)) - (stop - start), spare), 0)
            word = quoted(word).ljust(stop - start if spare >= 0 else 0)
        else:
            start = stop = spans[-1][1]
            word = " " + " ".join([*fillers[len(fillers) - (field - len(spans)) :][: field - len(spans)], quoted(word)])
        self._lines[row[0] - 1] = line[:start] + word + line[stop:]

    def rewrite_from(self, row: Row, field: int, words: list[str]) -> None:
        line = self._lines[row[0] - 1]
        spans = [found.span() for found in TOKEN.finditer(line.partition(";")[0])]
        start = spans[field][0] if field < len(spans) else spans[-1][1]
        self._lines[row[0] - 1] = (
            line[:start] + " " * (field >= len(spans)) + " ".join(map(quoted, words)) + line[spans[-1][1] :]
        )

    def comment_out(self, row: Row) -> None:
        self._lines[row[0] - 1] = ";" + self._lines[row[0] - 1]

    def delete(self, row: Row) -> None:
        self._lines[row[0] - 1] = ""

    def replace(self, row: Row, lines: list[list[str]]) -> None:
        """Put lines of these words in the place of one, which stays above them as a comment."""
        old = self.document.lines[row[0] - 1].rstrip("\r\n")
        self._lines[row[0] - 1] = f";{old}{self.end}" + "".join(map(self._line_of, lines))

    def _line_of(self, words: Sequence[str]) -> str:
        return " " + " ".join(map(quoted, words)) + self.end

    def add(self, section: str, *words: str) -> None:
        self._added[section].append(self._line_of(words))

    def add_line(self, section: str, line: str) -> None:
        self._added[section].append(f" {line}{self.end}")

    def reread(self) -> Editor:
        """Return an editor whose rows are those of the text as it stands now."""
        unchanged = self._lines == self.document.lines and not self._added
        return self if unchanged else Editor(SourceText(self.source.name, self.text()))

    def text(self) -> str:
        lines, document = list(self._lines), self.document
        last = document.headings.get("END", len(lines) + 1) - 1
        # New sections go last, as the file's own last section may grow too.
        for section in sorted(self._added, key=lambda section: section not in document.headings):
            added = self._added[section]
            after = document[section][-1][0] if document[section] else document.headings.get(section, 0)
            if not after:
                after, added = last, [f"[{section}]{self.end}", *added, self.end]
            lines[after - 1] += self.end * (lines[after - 1][-1:] not in "\r\n") + "".join(added)
        return re.sub(r"\r(?!\r*\n)", "\n", "".join(lines)) + self._padding
