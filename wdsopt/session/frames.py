"""The tables and series of a result, as pandas DataFrames. pandas is imported only when one is asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from wdsopt.errors import InputError
from wdsopt.problem.spec import named
from wdsopt.session.results import Block, Table

_Builder = Callable[[Any], Any]  # of the pandas module
_NO_TABLE = ("units", "seconds", "problem", "cases", "day", "own", "fill_in")


def _of_rows(rows: Sequence[Mapping[str, Any]], pandas: Any) -> Any:
    """A design's decisions become columns."""
    return pandas.DataFrame(
        [{**{key: row[key] for key in row if key != "decisions"}, **row.get("decisions", {})} for row in rows]
    )


def _of_table(table: Table, pandas: Any) -> Any:
    return pandas.DataFrame(table.plain_rows(), columns=table.keys)


def _by_name(rows: Mapping[str, Any], column: str, pandas: Any) -> Any:
    if all(isinstance(row, Mapping) for row in rows.values()):
        return pandas.DataFrame.from_dict(dict(rows), orient="index")
    return pandas.DataFrame({column: pandas.Series(dict(rows))})


def _of_columns(columns: Mapping[str, Sequence[Any]], times: Sequence[int] | None, pandas: Any) -> Any:
    """Series are indexed by their seconds, as WNTR's results are."""
    if times is None:
        return pandas.DataFrame({name: pandas.Series(column) for name, column in columns.items()})
    return pandas.DataFrame(dict(columns), index=pandas.Index(times, name="seconds"), dtype=float)


def _in_data(data: Mapping[str, Any]) -> dict[str, _Builder]:
    found, times = dict[str, _Builder](), data.get("times")
    for key, value in data.items():
        parts = list(value.values()) if isinstance(value, Mapping) else value if isinstance(value, list) else None
        if parts is None or (key in _NO_TABLE and isinstance(value, Mapping)):
            continue
        if key == "loadings" and parts and "nodes" in parts[0]:
            for name in ("nodes", "links"):
                rows = [
                    {name[:-1]: at, "loading": each["name"], **row} for each in parts for at, row in each[name].items()
                ]
                found[name] = partial(_of_rows, rows)
        elif isinstance(value, list):
            if all(isinstance(row, Mapping) for row in parts):
                found[key] = partial(_of_rows, parts)
        elif times is not None and key in ("tanks", "pumps"):
            columns = {
                f"{kind}({at})": line
                for at, each in value.items()
                for kind, line in each.items()
                if isinstance(line, list)
            }
            found[key] = partial(_of_columns, columns, times)
        elif parts and all(isinstance(column, list) for column in parts):
            found[key] = partial(_of_columns, value, times)
        elif parts:
            found[key] = partial(_by_name, value, key)
    return found


def builders(data: Mapping[str, Any], blocks: Sequence[Block]) -> dict[str, _Builder]:
    """Return a way to build each table: those of the JSON by their keys, then those shown, as table-1 and so on."""
    shown = [block.whole for block in blocks if isinstance(block, Table)]
    found = _in_data(data)
    for k, table in enumerate(shown, 1):
        found[f"table-{k}"] = partial(_of_table, table)
    return found


def frame(found: Mapping[str, _Builder], name: str | None) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("a DataFrame needs pandas: install wdsopt with its `notebook` extra") from None
    if not found:
        raise InputError("this result has no table or series")
    usual = next(
        (key for key in ("sweep", "parameters", "decisions") if key in found and "results" not in found),
        next(iter(found)),
    )
    return found[usual if name is None else named(name, found, "table")](pandas)
