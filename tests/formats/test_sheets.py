"""Price lists and measurements as people head and fill them."""

import datetime
import warnings

import openpyxl
import pytest

from tests.support.epanet import Epanet
from tests.support.networks import framed
from wdsopt import InputError, Session

pytestmark = pytest.mark.usefixtures("here")
FOOT = 0.3048


def catalog(write, text, more="", model="village"):
    """Return the rows as read on a model, and the warnings."""
    session = Session(model)
    if text:
        write("c.csv", text)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        rows = session.run(f"catalog sizes {'c.csv' if text else 'c.xlsx'} {more}").data["catalog"]
    return [value for row in rows for value in row.values() if value is not None], " ".join(
        str(w.message) for w in warned
    )


def workbook(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)


@pytest.mark.parametrize(
    ("text", "size", "cost"),
    [
        ("Diameter (inches),Unit-Cost (EUR/m)\n8,50", 203.2, 50),
        ("Pipe Diameter (mm),Installed cost\n200,50", 200, 50),
        ('Nominal size ("),$/LF\n8,50', 203.2, 50 / FOOT),
        ("Dia. in mm,Rate per linear foot\n200,50", 200, 50 / FOOT),
        ("diameter_in,cost_ft\n8,50", 203.2, 50 / FOOT),
        ("diameter,Cost (ft)\n200,50", 200, 50 / FOOT),
        ("diameter,cost_usd_per_km\n200,50000", 200, 50),
        ("diameter,Price ($ per 100 ft)\n200,5000", 200, 50 / FOOT),
        ("diameter,Cost in 2024 dollars\n200,50", 200, 50),
        ('"Diameter, cm",Cost (2024) [GBP/yd]\n20,50', 200, 50 / 3 / FOOT),
        ("diameter,cost,unit\n200,50,$/ft", 200, 50 / FOOT),
        ("diameter,UoM,cost\n200,LF,50", 200, 50 / FOOT),
        ("size,unit,cost\n8,in,50", 203.2, 50),
        ("size,unit,cost,unit\n8,in,50,$/ft", 203.2, 50 / FOOT),
        ("size\N{FULLWIDTH LEFT PARENTHESIS}in\N{FULLWIDTH RIGHT PARENTHESIS},UnitCost\n8,50", 203.2, 50),
        ("size,size unit,price,price unit\n8,in,50,per ft", 203.2, 50 / FOOT),
        ("diameter,cost\n(in),($/ft)\n8,50", 203.2, 50 / FOOT),
        ("diameter;cost;roughness\nmm;EUR/m;-\n200;50,5;", 200, 50.5),
        ("diameter,cost\n200 mm,$50/m", 200, 50),
        ("diameter,cost\n8 in,50 USD per ft", 203.2, 50 / FOOT),
        ('diameter,cost\n"1 1/2""",50', 38.1, 50),
        ("diameter,cost\nDN200,50 €", 200, 50),
    ],
)
def test_units_wherever_they_stand(text, size, cost, write):
    assert catalog(write, text) == (pytest.approx([size, cost]), "")


@pytest.mark.parametrize("heading", ["Roughness coefficient", "HW C", "Hazen-Williams C", "C", "C-factor", "C (H-W)"])
def test_a_roughness_by_any_name_is_used(heading, write):
    assert catalog(write, f"diameter,cost,{heading}\n200,50,135") == ([200, 50, 135], "")


@pytest.mark.parametrize("heading", ["Material", "Manning's n", "Roughness height (mm)", "Class C", "Total cost"])
def test_a_column_that_is_not_read_is_named(heading, write):
    values, warned = catalog(write, f"diameter,cost,{heading}\n200,50,3")
    assert values == [200, 50]
    assert f"c.csv:1: these columns are not read: {heading}" in warned


def test_of_two_columns_the_one_in_the_models_unit_is_read(write):
    values, warned = catalog(write, "Size (in),Size (mm),Cost ($/ft),Cost ($/m)\n8,200,15,50")
    assert values == [200, 50]
    assert "Size (in), Cost ($/ft)" in warned


def test_of_two_costs_the_user_chooses(write, root):
    text = "Diameter,Cost in road,Cost in verge\n200,80,50"
    with pytest.raises(InputError, match=r"""'Cost in road' and 'Cost in verge' could each .* cost "Cost in road"$"""):
        catalog(write, text)
    assert catalog(write, text, 'cost "cost in verge"')[0] == [200, 50]
    assert catalog(write, text, "cost=2")[0] == [200, 80]
    assert catalog(write, "Nennweite;Preis (EUR/m)\n200;50", "diameter Nennweite cost Preis")[0] == [200, 50]
    problem = f"network: {root / 'networks/village.inp'}\ncatalogs:\n  s: {{file: c.csv, cost: Cost in verge}}\n"
    write("c.csv", text)
    with pytest.warns(UserWarning, match="Cost in road"):
        session = Session(write("p.yaml", problem + "design: {vary: diameter, of: 8, catalog: s}"))
    assert session.value("capital_cost") == pytest.approx(50 * session.value("length(8)"))


def test_a_size_of_nought_lets_a_pipe_go_unbuilt(write):
    write("c.csv", "diameter,cost,roughness\n0,0,0\n100,45,130\n150,68,130")
    session = Session("village")
    session.run("catalog sizes c.csv")
    session.run("vary diameter of 5 catalog sizes")
    session.run("set diameter(5) 0")
    assert (session.value("capital_cost"), session.value("flow(5)")) == (0, 0)
    session.run("vary diameter of 5 catalog sizes optional=false")
    assert session.value("diameter(5)") == 100


@pytest.mark.parametrize(
    ("model", "text", "message"),
    [
        ("shamir-1974", "diameter,cost\n100,1\n200,2\n300,3", "100 to 300 are taken in inches.* look like millimetres"),
        ("village", "diameter,cost\n4,1\n8,2\n12,3", "4 to 12 are taken in millimetres.* look like inches"),
        ("village", "diameter,cost\n0.1,1\n0.3,2", "look like metres"),
        ("village", "diameter,cost,roughness\n100,1,0.012", "0.012 does not look like one of this model's law, H-W"),
    ],
)
def test_numbers_that_look_like_another_systems_earn_a_warning(model, text, message, write):
    write("c.csv", text)
    with pytest.warns(UserWarning, match=message):
        Session(model).run("catalog sizes c.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("diameter,cost ($/ton)\n100,45", "c.csv:1: 'ton' is not a unit of length"),
        ("diameter,cost ($/in-ft)\n100,45", "c.csv:1: .* not per unit of length alone"),
        ("diameter,cost,unit\n100,45,each", "c.csv:2: 'each' is not a unit of length"),
        ("diameter,cost\n100,45k", "c.csv:2: 'k' is not a unit"),
        ("diameter (in),cost\n100 mm,45", "c.csv:2: the diameter 100 mm is given in two different units"),
        ("diameter,cost\n100-150,45", "c.csv:2: diameter must be a finite number"),
        ("diameter,cost\n0,45", "c.csv:2: diameter must be above 0"),
        (b"PK\x03\x04 and no more", "not an Excel workbook"),
    ],
)
def test_what_cannot_be_a_price_per_length_is_refused(text, message, write):
    with pytest.raises(InputError, match=message):
        catalog(write, text)


def test_a_list_of_a_million_rows_is_refused_before_its_rows_are_read(write):
    with pytest.raises(InputError, match=r"^\S*c\.csv:1: more than the 1,000 rows that a price list may have$"):
        catalog(write, "diameter,cost\n" + "x,y\n" * 1_000_000)


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(write):
    prices = [["Prices"], [], [None, "Size", "Cost"], [None, "in", "$/ft"], [None, 6, 1.125], [None, "8 in", 2, "new"]]
    workbook("c.xlsx", Notes=[["Made in May"]], PVC=prices, Iron=[["size", "cost"], [300, 99]])
    values, warned = catalog(write, "")
    assert values == pytest.approx([152.4, 1.125 / FOOT, 203.2, 2 / FOOT])
    assert "these sheets are not read: Iron" in warned
    assert catalog(write, "", "sheet iron") == ([300, 99], "")
    workbook("c.xlsx", S=[["size", "cost"], [100, "#DIV/0!"]])
    with pytest.raises(InputError, match=r"c\.xlsx \[S\]:2: cost must be a finite number"):
        catalog(write, "")


def test_a_standard_deviation_and_a_unit_by_other_names_weigh_the_fit(write):
    session = Session("village")
    computed = session.value("pressure(F)")
    write("m.csv", f"Quantity,ID,Value,UoM,std dev\npressure,F,{(computed + 3) / FOOT!r},ft,{0.5 / FOOT!r}\n")
    session.run("measurements m.csv")
    assert session.value("objective") == pytest.approx((3 / 0.5) ** 2)


@pytest.fixture
def by_the_hour(write):
    """A model that starts at 6 am, and the pressures that EPANET gives it."""
    path = write("n.inp", framed() + "[PATTERNS]\n1 0.5 1.5 1 0.7\n[TIMES]\nDuration 3\nStart ClockTime 6 am\n")
    with Epanet(path) as epanet:
        return path, [epanet.node("C", "pressure") for _ in epanet.times()]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time", ["0", "1:00", "3"]),
        ("Time (min)", ["0", "60", "180"]),
        ("time_s", ["0", "3600", "10800"]),
        ("time", ["6 am", "7am", "9:00 AM"]),
        ("Timestamp", ["2026-03-04 06:00", "2026-03-04T07:00:00", "2026-03-04 09:00"]),
    ],
)
def test_a_measurement_is_compared_with_the_network_at_its_time(heading, times, by_the_hour, write):
    path, pressures = by_the_hour
    rows = [f"{time},pressure,C,{pressures[hour]!r}" for time, hour in zip(times, (0, 1, 3), strict=True)]
    write("m.csv", "\n".join([f"{heading},quantity,id,value", *rows]))
    with pytest.warns(UserWarning, match="added for each of 2 times"):
        typed = Session(path)
        typed.run("measurements m.csv")
        stated = Session(write("p.yaml", "network: n.inp\nobjective: {term: fit, measurements: m.csv}"))
    assert typed.value("objective") == stated.value("objective") < 1e-6


def test_a_workbooks_times_and_ids_are_read_as_typed(by_the_hour):
    path, pressures = by_the_hour
    rows = [[datetime.time(1), "pressure", "C", pressures[1]], [datetime.time(1), "flow", 3, 0]]
    workbook("m.xlsx", S=[["time", "quantity", "id", "value"], *rows])
    session = Session(path)
    session.run("loading early time 7 am")
    session.run("measurements m.xlsx")
    assert session.value("objective") == pytest.approx(session.value("flow(3)") ** 2, rel=1e-5)


def test_a_rows_loading_outranks_its_time_and_that_is_said(by_the_hour, write):
    path, pressures = by_the_hour
    write("m.csv", f"loading,time,quantity,id,value\nbase,14/3/2026 9:05,pressure,C,{pressures[0]!r}")
    session = Session(path)
    with pytest.warns(UserWarning, match="m.csv:2: the time is not that of the row's loading"):
        session.run("measurements m.csv")
    assert session.value("objective") < 1e-6


@pytest.mark.parametrize("time", ["14/3/2026 9:05", "46085.29"])
def test_a_time_that_cannot_be_read_is_named_and_the_one_loading_serves(time, by_the_hour, write):
    path, pressures = by_the_hour
    write("m.csv", f"Time,quantity,id,value\n0:00,pressure,C,{pressures[0]!r}\n{time},pressure,C,{pressures[0]!r}")
    session = Session(path)
    with pytest.warns(UserWarning, match=f"m.csv:3: the column Time is not read.* {time}"):
        session.run("measurements m.csv")
    assert session.value("objective") < 1e-6
