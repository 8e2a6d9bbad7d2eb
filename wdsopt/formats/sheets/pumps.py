"""Vendors' lists of pumps: a row for each point of a curve, in the units of the network."""

from __future__ import annotations

from wdsopt import ceilings
from wdsopt.errors import Fault, Faults, InputError
from wdsopt.formats.sheets.cells import number_text
from wdsopt.formats.sheets.headings import Column, Heading
from wdsopt.formats.sheets.price_basis import agreed
from wdsopt.formats.sheets.table import Form, Record, SheetTable, Source, read_table
from wdsopt.network.model import Network
from wdsopt.network.units import conversion, length_named
from wdsopt.problem.spec import Located

CHOICES = ("pump", "flow", "head", "efficiency", "price", "sheet")
_NAMES = ("pump", "model", "name", "type", "id")
_COLUMNS = (
    Column("flow", ("flow", "q"), ("flow", "q", "discharge", "capacity"), numeric=True, required=True),
    Column("head", ("head", "h"), ("head", "h", "tdh", "lift"), numeric=True, required=True),
    Column("efficiency", ("efficiency",), ("efficiency", "eff", "eta"), numeric=True),
    Column("price", ("price", "cost"), ("price", "cost"), numeric=True, required=True),
    Column("pump", _NAMES[:2], _NAMES, required=True, repeats=True),
)


def _rank(column: Column, heading: Heading) -> float | None:
    """The suction head that a pump needs is not the head that it gives."""
    return None if heading.has("npsh", "npshr", "suction") else column.rank(heading)


def read_pumps(source: Source, network: Network) -> tuple[list[Located], tuple[Fault, ...]]:
    """Return a list's pumps, and what reading them warns of. A name and a price need stand only in the first row."""
    table = read_table(
        source, Form("a pump list", _COLUMNS, ceilings.CATALOG_SIZES * 10, ceilings.PRICE_LIST_BYTES, _rank)
    )
    as_shares = max(record.numbers.get("efficiency", 0.0) for record in table.records) <= 1
    pumps, name, faults = dict[str, Located](), "", Faults()
    for record in table.records:
        with faults.catching(record.place):
            if not (name := record.texts.get("pump", name)):
                raise InputError("this row does not say which pump it is of")
            if name not in pumps:
                pumps[name] = Located(pump=name, curve=[])
                pumps[name].place = record.place
            _take(pumps[name], record, table, network, 100 if as_shares else 1)
    for pump in (pump for pump in pumps.values() if "price" not in pump):
        faults.add(f"pump {pump['pump']} has no price", pump.place)
    faults.raise_any()
    return list(pumps.values()), table.warnings


def _take(pump: Located, record: Record, table: SheetTable, network: Network, to_percent: int) -> None:
    numbers = record.numbers
    if "price" in numbers and pump.setdefault("price", number_text(numbers["price"])) != number_text(numbers["price"]):
        raise InputError(f"pump {pump['pump']} has two prices, {pump['price']} and {number_text(numbers['price'])}")
    if not numbers.keys() & {"flow", "head", "efficiency"}:
        return
    if "flow" not in numbers or "head" not in numbers:
        raise InputError(f"a point of pump {pump['pump']} needs both a flow and a head")
    flow, head = (number_text(numbers[key], _factor(key, record, table, network)) for key in ("flow", "head"))
    pump["curve"].append([flow, head])
    if numbers.get("efficiency"):  # at no flow it is 0, which says nothing
        pump.setdefault("efficiency", []).append([flow, number_text(numbers["efficiency"], to_percent)])


def _factor(key: str, record: Record, table: SheetTable, network: Network) -> float:
    """The unit may stand in the heading or in the cell. A head may be given as a pressure."""

    def factor(unit: str) -> float:
        if key == "flow":
            return conversion(unit, network.units.flow, "flow", network.units)
        return conversion(unit, network.units.length, "length" if length_named(unit) else "pressure", network.units)

    stated = [factor(unit) for unit in (table.headings[key].unit, record.units[key]) if unit]
    return agreed([None, *stated], f"the {key} {record.texts[key]}") or 1.0
