"""Blocks as HTML, for the report and for notebooks. Text from files is never read as markup."""

from __future__ import annotations

from collections.abc import Iterable

from wdsopt.formats.figures import SERIES, Figure
from wdsopt.formats.svg import escaped, key_svg, svg_text
from wdsopt.network.units import clock
from wdsopt.session.digits import on_their_points, texts_of
from wdsopt.session.displays.tables import cut
from wdsopt.session.results import Banner, Block, Cell, Gauge, Marked, Strips, Table, Text

STYLE = """
.wdsopt table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums }
.wdsopt th, .wdsopt td { padding: .15em .7em; text-align: left; white-space: pre-wrap }
.wdsopt th { border-bottom: 1px solid #8a8f98; vertical-align: bottom }
.wdsopt tbody tr:nth-child(even) { background: #8881 } .wdsopt .number { text-align: right }
.wdsopt td.number, .wdsopt td.short { white-space: pre }
.wdsopt .pad { visibility: hidden } .wdsopt .rows { overflow-x: auto }
.wdsopt p { margin: .5em 0 } .wdsopt .heading { font-weight: 600 } .wdsopt .note { color: #6d7480; font-size: .9em }
.wdsopt .bad { color: #d32f2f } .wdsopt .good { color: #1b8a4b } .wdsopt .changed { color: #b86e00; font-weight: 600 }
.wdsopt .formula, .wdsopt .command { font-family: monospace; white-space: pre-wrap }
.wdsopt figure { margin: 1.2em 0; max-width: 760px } .wdsopt figcaption { font-weight: 600 }
.wdsopt .key { margin-right: 1.2em; white-space: nowrap; font-size: 13px; display: inline-block }
"""
_MOST_ROWS = 1000
_SHORT = 12  # letters of a cell that is kept on one line
_STRIP_COLOURS = dict(zip(("level", "tariff", "switch", "setting"), SERIES, strict=False))


def _bars(heights: Iterable[float], width: int, colour: str) -> str:
    bars = [f"M{k} 1v{-min(max(height, 0.06), 1):.2f}h1V1z" for k, height in enumerate(heights)]
    frame = f'width="{width}" height="16" viewBox="0 0 {len(bars)} 1" preserveAspectRatio="none"'
    return f'<svg {frame}><path d="{"".join(bars)}" fill="{colour}"/></svg>'


def _gauge(gauge: Gauge) -> str:
    if gauge.kind == "trace":
        return _bars(gauge.shares, 96, SERIES[0])
    x = 4 + 64 * min(max(gauge.shares[0], 0), 1)
    track, dot = '<path d="M4 6h64" stroke="#8a8f98"/>', f'<circle cx="{x:.1f}" cy="6" r="4" fill="{SERIES[0]}"/>'
    bar = f'<path d="M4 6H{x:.1f}" stroke="{SERIES[0 if gauge.kind == "size" else -1]}" stroke-width="8"/>'
    return f'<svg width="72" height="12">{track + dot if gauge.kind == "place" else bar}</svg>'


def _cell(cell: Cell, text: str, numeric: bool, gauged: bool) -> str:
    """Hidden digits pad the numbers, to keep the decimal points in line."""
    mark = cell if isinstance(cell, Marked) else Marked(cell, "plain")
    shown, missing = text.rstrip() * (mark.value is not None), len(text) - len(text.rstrip())
    pad = f'<span class="pad">.{"0" * (missing - 1)}</span>' if missing and "." not in shown else ""
    pad = pad or (f'<span class="pad">{"0" * missing}</span>' if missing else "")
    gauge = f"<td>{_gauge(mark.gauge) if mark.gauge else ''}</td>" * gauged
    layout = "number " if numeric else "short " * (len(shown) <= _SHORT)
    return f'<td class="{layout}{mark.tone}">{escaped(shown)}{pad}</td>{gauge}'


def _table(table: Table) -> str:
    table = cut(table, _MOST_ROWS, "`export` writes them all")
    numeric, heads, columns = table.numeric_columns(), [], []
    for k, texts in enumerate(texts_of(table)):
        cells = [row[k] for row in table.rows]
        gauged = any(isinstance(cell, Marked) and cell.gauge for cell in cells)
        texts = on_their_points(texts) if numeric[k] else texts
        heads.append(f'<th class="{"number" * numeric[k]}">{escaped(table.columns[k])}</th>' + "<th></th>" * gauged)
        columns.append([_cell(cell, text, numeric[k], gauged) for cell, text in zip(cells, texts, strict=True)])
    head = f"<thead><tr>{''.join(heads)}</tr></thead>" * any(table.columns)
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    return f'<div class="rows"><table>{head}<tbody>{body}</tbody></table></div>{_note(table.note)}'


def _note(text: str) -> str:
    return "".join(block_html(Text(line, "note")) for line in text.splitlines())


def _figure(figure: Figure) -> str:
    labelled = [layer for layer in figure.layers if layer.label]
    keys = "".join(f'<span class="key">{key_svg(layer)} {escaped(layer.label)}</span> ' for layer in labelled)
    caption = f"<figcaption>{escaped(figure.title)}</figcaption>"
    return f"<figure>{caption}{svg_text(figure)}<div>{keys}</div>{_note(figure.note)}</figure>"


def _strips(block: Strips) -> str:
    span = (
        f"0:00 to {clock(block.duration)}"
        if not block.clock
        else f"{clock(block.duration)} hours from {clock(block.clock)} o'clock"
    )
    rows = [f"<tr><th>{escaped(block.title)}</th><th>{span}</th><th></th></tr>"]
    for strip in block.strips:
        picture = _figure(strip.chart) if strip.chart else _bars(strip.shares.tolist(), 432, _STRIP_COLOURS[strip.kind])
        rows.append(f"<tr><td>{escaped(strip.label)}</td><td>{picture}</td><td>{escaped(strip.note)}</td></tr>")
    return f"<table>{''.join(rows)}</table>{_note(block.note)}"


def block_html(block: Block) -> str:
    if isinstance(block, Banner):
        verdict = f'<span class="{block.tone}">{escaped(block.verdict)}</span>'
        return f'<p class="heading">{escaped(block.subject)} | {block.progress} | {verdict}</p>'
    if isinstance(block, Text):
        return f'<p class="{block.tone}">{escaped(block.text)}</p>'
    if isinstance(block, Strips):
        return _strips(block)
    return _figure(block) if isinstance(block, Figure) else _table(block) if block.rows else ""


def fragment(blocks: Iterable[Block]) -> str:
    """Return HTML that can stand in any page."""
    return f'<style>{STYLE}</style><div class="wdsopt">{"".join(map(block_html, blocks))}</div>'
