"""From a network back to an .inp file: the text it was read from, with only the changed fields rewritten."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from wdsopt.formats.inp.document import TOKEN, Document, Row, quoted
from wdsopt.formats.inp.links import is_old_pump
from wdsopt.formats.inp.nodes import demand_rows
from wdsopt.formats.inp.operation import control_rows
from wdsopt.formats.inp.reader import parse_inp
from wdsopt.network.edits import unused_id
from wdsopt.network.elements import NO_PATTERN, Curve, LinkKind, Pump, Status
from wdsopt.network.model import Network, Source


def _number(value: float) -> str:
    return f"{value + 0.0:.12g}"


class _Editor:
    def __init__(self, source: Source) -> None:
        self.document = Document(source.name, source.text)
        self._lines = list(self.document.lines)
        self._padding = source.text[sum(map(len, self._lines)) :]
        self._end = "\r\n" if "\r\n" in source.text else "\n"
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

    def add(self, section: str, *words: str) -> None:
        self._added[section].append(" " + " ".join(map(quoted, words)) + self._end)

    def text(self) -> str:
        lines, document = list(self._lines), self.document
        last = document.headings.get("END", len(lines) + 1) - 1
        for section, added in self._added.items():
            after = document[section][-1][0] if document[section] else document.headings.get(section, 0)
            # EPANET reads in one pass, so a status must come after the link that it names.
            if not after or (
                section == "STATUS"
                and any(document[s] and document[s][-1][0] > after for s in ("PIPES", "PUMPS", "VALVES"))
            ):
                after, added = last, [f"[{section}]{self._end}", *added, self._end]
            lines[after - 1] += self._end * (not lines[after - 1].endswith(("\n", "\r"))) + "".join(added)
        return re.sub(r"\r(?!\r*\n)", "\n", "".join(lines)) + self._padding


def inp_bytes(network: Network) -> bytes:
    """Keep the source's encoding, unless it is one that EPANET cannot read."""
    text, encoding = inp_text(network), network.source.encoding
    try:
        return text.encode("utf-8" if encoding.startswith("utf") else encoding)
    except (UnicodeError, LookupError):
        return text.encode("utf-8", "replace")


def inp_text(network: Network) -> str:
    editor, original = _Editor(network.source), parse_inp(network.source)
    for row in editor.document["OPTIONS"]:
        if [token[:4].upper() for token in row[1]] == ["UNIT", "SI"]:
            editor.set(row, 1, "LPS")  # EPANET 2.3's spelling, which 2.2 refuses
    for pattern in network.patterns[len(original.patterns) :]:
        editor.add("PATTERNS", pattern.id, *map(_number, pattern.factors))
    _write_nodes(editor, original, network)
    _write_demands(editor, original, network)
    _write_links(editor, original, network)
    for old, new, row in zip(original.pumps, network.pumps, editor.document["PUMPS"], strict=True):
        if old != new or is_old_pump(row[1]):
            _write_pump(editor, network, row, old, new)
    kept = set(network.controls)
    for control, row in zip(original.controls, control_rows(editor.document), strict=True):
        if control not in kept:
            editor.comment_out(row)
    return editor.text()


def _write_nodes(editor: _Editor, original: Network, network: Network) -> None:
    document = editor.document
    old = original.nodes
    new = network.nodes
    factor = network.units.length.factor
    rows = document["JUNCTIONS"] + sorted(document["RESERVOIRS"] + document["TANKS"])
    for node in np.flatnonzero((old.elevation != new.elevation) | (np.abs(old.head - new.head) > 0)):
        if old.elevation[node] != new.elevation[node]:
            editor.set(rows[node], 1, _number(new.elevation[node] * factor))
        if np.isfinite(new.head[node]) and len(rows[node][1]) > 3:
            editor.set(rows[node], 2, _number(round((new.head[node] - new.elevation[node]) * factor, 9)))


def _write_demands(editor: _Editor, original: Network, network: Network) -> None:
    old, new = original.demands, network.demands
    own, listed = demand_rows(editor.document, original.nodes)
    for k in np.flatnonzero((old.base != new.base) | (old.pattern != new.pattern)).tolist():
        row, field = (own[k], 2) if k < len(own) else (listed[k - len(own)], 1)
        editor.set(row, field, _number(new.base[k] * network.units.flow.factor), ("0",))
        if old.pattern[k] != new.pattern[k]:
            editor.set(row, field + 1, network.patterns[new.pattern[k]].id)


def _write_links(editor: _Editor, original: Network, network: Network) -> None:
    document = editor.document
    old = original.links
    new = network.links
    units = network.units
    rows, count = document["PIPES"] + document["PUMPS"] + document["VALVES"], len(old)
    unbuilt = (new.diameter == 0) & (new.length > 0)
    status = np.where(unbuilt, Status.CLOSED.value, new.status)
    factors = {
        "length": units.length.factor,
        "diameter": units.diameter.factor,
        "roughness": network.roughness_unit.factor,
    }
    for field, (column, factor) in enumerate(factors.items(), 3):
        values = getattr(new, column)
        differs = np.abs(getattr(old, column) - values[:count]) > 1e-12 * values[:count]
        for link in np.flatnonzero(differs & ~unbuilt[:count]).tolist():
            editor.set(rows[link], field if old.length[link] else 3, _number(values[link] * factor))

    def pipe_status(link: int) -> str:
        return "Closed" if status[link] == Status.CLOSED else "CV" if new.kind[link] == LinkKind.CHECK_VALVE else "Open"

    stated = {tokens[0] for _, tokens in document["STATUS"]}
    ranges = any(len(tokens) > 2 for _, tokens in document["STATUS"])
    switched = (old.status != status[:count]) | (old.setting != new.setting[:count])
    for link in np.flatnonzero(switched | (old.minor_loss != new.minor_loss[:count])).tolist():
        row, name, kind = rows[link], new.ids[link], int(new.kind[link])
        setting = _number(new.setting[link] * units.setting(kind).factor)
        if kind < LinkKind.PUMP:
            editor.rewrite_from(row, 6, [_number(new.minor_loss[link]), pipe_status(link)])
        elif kind > LinkKind.PUMP and kind != LinkKind.GPV:
            editor.set(row, 5, setting)
        if kind > LinkKind.PUMP and old.minor_loss[link] != new.minor_loss[link]:
            editor.set(row, 6, _number(new.minor_loss[link]))
        said_already = kind < LinkKind.PUMP or status[link] == Status.ACTIVE
        if switched[link] and kind != LinkKind.CHECK_VALVE and (name in stated or ranges or not said_already):
            numeric = status[link] == Status.ACTIVE or (kind == LinkKind.PUMP and status[link] == Status.OPEN)
            editor.add("STATUS", name, setting if numeric else Status(status[link]).name.title())
    for link in (count + np.flatnonzero(~unbuilt[count:])).tolist():
        ends = network.nodes.ids[new.start[link]], network.nodes.ids[new.end[link]]
        sizes = [_number(getattr(new, column)[link] * factor) for column, factor in factors.items()]
        editor.add("PIPES", new.ids[link], *ends, *sizes, _number(new.minor_loss[link]), pipe_status(link))


def _write_pump(editor: _Editor, network: Network, row: Row, old: Pump, new: Pump) -> None:
    units, name = network.units, row[1][0]

    def added(curve: Curve, y_factor: float) -> str:
        fresh = unused_id(curve.id[:28], {tokens[0] for _, tokens in editor.document["CURVES"]})
        for x, y in zip(curve.x, curve.y, strict=True):
            editor.add("CURVES", fresh, _number(x * units.flow.factor), _number(y * y_factor))
        return fresh

    if new.head_curve is None:
        words = ["POWER", _number(new.power * units.power.factor)]
    elif new.head_curve != old.head_curve or is_old_pump(row[1]):
        words = ["HEAD", added(new.head_curve, units.length.factor)]
    else:
        words = ["HEAD", new.head_curve.id]
    for word, value in zip(row[1][3::2], row[1][4::2], strict=False):
        if word.upper().startswith("SPEE") or (word.upper().startswith("PATT") and new.speed_pattern != NO_PATTERN):
            words += [word, value]
    editor.rewrite_from(row, 3, words)
    if new.efficiency_curve and new.efficiency_curve != old.efficiency_curve:
        editor.add("ENERGY", "PUMP", name, "EFFIC", added(new.efficiency_curve, 1))
