"""A programme of works for other programs: as a workbook, and as GeoJSON (RFC 7946, with the `crs` member of 2008)."""

from __future__ import annotations

import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from wdsopt.errors import InputError
from wdsopt.text import printable

Rows = Sequence[Sequence[object]]
_WIDEST = 70  # letters of a column


def workbook_bytes(sheets: Mapping[str, Rows]) -> bytes:
    """The first row of each sheet is its header. Text is stored as text, so no name is ever a formula or a link."""
    import xlsxwriter

    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        bold, large = book.add_format({"bold": True}), book.add_format({"num_format": "#,##0"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, cells in enumerate(zip(*rows, strict=True)):
                texts = [f"{cell:,.0f}" if isinstance(cell, float) else str(cell) for cell in cells]
                sheet.set_column(column, column, min(max(map(len, texts)) + 2, _WIDEST))
                for row, cell in enumerate(cells):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, printable(cell), None if row else bold)
                    elif isinstance(cell, int | float) and math.isfinite(cell):
                        sheet.write_number(
                            row, column, cell, large if isinstance(cell, float) and cell >= 100 else None
                        )
    return out.getvalue()


def geojson_text(features: Sequence[tuple[list[list[float]], Mapping[str, object]]], crs: str | None) -> str:
    """Each feature is a point or a line, with its properties. One without coordinates has no geometry."""

    def geometry(points: list[list[float]]) -> dict[str, Any] | None:
        if not all(math.isfinite(x + y) for x, y in points):
            return None
        return (
            {"type": "LineString", "coordinates": points} if points[1:] else {"type": "Point", "coordinates": points[0]}
        )

    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if crs is not None:
        collection["crs"] = {"type": "name", "properties": {"name": _urn(crs)}}
    collection["features"] = [
        {"type": "Feature", "geometry": geometry(points), "properties": properties} for points, properties in features
    ]
    return json.dumps(collection, indent=1, allow_nan=False) + "\n"


def _urn(crs: str) -> str:
    if found := re.fullmatch(r"(?:([A-Za-z]+):+)?(\w*\d)", crs):
        return f"urn:ogc:def:crs:{(found[1] or 'EPSG').upper()}::{found[2]}"
    if not crs.lower().startswith("urn:ogc:def:crs:"):
        raise InputError(f"a CRS is named by its code, like EPSG:27700; not {crs[:40]}")
    return crs
