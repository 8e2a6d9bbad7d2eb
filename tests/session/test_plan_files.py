"""A plan for the client, as a page, a workbook and GeoJSON; and vendors' lists of pumps."""

import json
from pathlib import Path

import openpyxl
import pytest

from tests.search.test_plans import STAGES
from tests.session.test_files import Page
from tests.session.test_restatement import assert_same, typed_back
from tests.support import hamlet
from tests.support.workbooks import write_workbook
from wdsopt import InputError

FORMULA, MARKUP = "=1+1", "<b>x</b>"


@pytest.fixture
def session(here):
    pipes = {"A": None, "E": None, FORMULA: hamlet.PIPES["A"], MARKUP: hamlet.PIPES["E"]}
    stated = [
        *STAGES,
        "currency EUR",
        "vary rehabilitation of all duplicate sizes roughness 130",
        "keep pressure min 31",
    ]
    session = hamlet.session_of(here, *stated, pipes=pipes)
    session.run(f'set "rehabilitation({FORMULA})" duplicate:200 "year({FORMULA})" 2032')
    session.run(f'set "rehabilitation({MARKUP})" duplicate:150 "year({MARKUP})" 2037')
    session.run("set rehabilitation(D) duplicate:200 year(D) 2032")
    return session


def test_the_report_opens_with_the_answer(session):
    session.run("report plan.html")
    page = Page(Path("plan.html").read_text("utf-8"))
    assert not {"b", "script"} & page.tags
    value = (85 * 800 + 85 * 600) / 1.05**5 + 60 * 700 / 1.05**10
    in_order = [
        f"{value:,.0f} EUR to build",
        "2027: nothing is built",
        f"2037: duplicate pipe {MARKUP}",
        "2032: duplicate (2)",
        "why it is needed",
        "68,000 EUR",
        "Without it, the pressure at J4 would be",
        "Before and after",
        "Assumptions",
        "What was checked",
        "Appendix",
    ]
    places = [page.text.index(part) for part in in_order]
    assert places == sorted(places)
    assert not any(word in page.text[: places[-1]].lower() for word in ("penalt", "multiplier", "gradient"))


def test_the_works_as_a_workbook(session):
    session.run("export works.xlsx")
    rows = list(openpyxl.load_workbook("works.xlsx")["Works"])
    found = {row[3].value: (row[3].data_type, row[1].value, row[7].value) for row in rows[1:]}
    assert found == {FORMULA: ("s", 2032, 68000), "D": ("s", 2032, 51000), MARKUP: ("s", 2037, 42000)}


def test_the_works_as_geojson(session):
    session.run("export all.geojson")
    session.run("export late.geojson crs EPSG:27700 year 2037")
    whole, late = (json.loads(Path(f"{name}.geojson").read_text()) for name in ("all", "late"))
    assert "crs" not in whole and len(whole["features"]) == 3
    assert late["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::27700"
    (feature,) = late["features"]
    assert feature["geometry"] == {"type": "LineString", "coordinates": [[1400, 0], [2100, 0]]}
    assert (feature["properties"]["id"], feature["properties"]["cost"]) == (MARKUP, 42000)


def test_a_plan_is_typed_back(session, here):
    for line in (
        "add tank S elevation 30 level 2 min_level 0 max_level 4 diameter 5 x 1000 y 600",
        "add pipe SP from J2 to S diameter 150",
        "add pipe N1 from J2 to J4",
        "add pipe N2 from J1 to J4",
        "loading day hours 4 year 2032",
        "loading fire during day time 2:00 hours 1 each_fire 5",
        "vary new-tank of S volumes 200=30000 height min=0 max=20 cost=500 years 2032 2037",
        "vary route of a=N1 b=N1,N2 catalog sizes",
        "vary new-prv of B min 20 max 50 cost 1000",
        "buildable telescope sizes 2 setup 100",
    ):
        session.run(line)
    assert_same(session, typed_back(session, here / "hamlet.inp"))


def test_a_pump_list_in_other_units_as_csv_and_as_a_workbook(session):
    rows = [
        ["Vendor's list, 2027"],
        ["Model", "Q (m3/h)", "Head (ft)", "NPSH (m)", "Eff", "Price"],
        ["A 1", 0, 200, 2, None, 9000],
        [None, 72, 150, 3, 0.75, None],
        [None, 144, 50, 4, 0.6, None],
    ]
    Path("list.csv").write_text("\n".join(";".join("" if c is None else str(c) for c in row) for row in rows))
    for path in ("list.csv", write_workbook("list.xlsx", {"Pumps": rows})):
        session.run(f"pumps vendor {path}")
        (pump,) = session.run("show problem").data["problem"]["pump_lists"]["vendor"]
        assert (pump["pump"], float(pump["price"])) == ("A 1", 9000)
        assert [float(x) for point in pump["curve"] for x in point] == pytest.approx(
            [0, 60.96, 20, 45.72, 40, 15.24], rel=1e-4
        )
        assert [float(x) for point in pump["efficiency"] for x in point] == pytest.approx([20, 75, 40, 60], rel=1e-4)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,0,50,9\nA,10,55,\nA,20,30,", r"list.csv:2: the curve of pump A does not fall"),
        ("A,10,55,\nB,10,50,9", "list.csv:2: pump A has no price"),
        ("A,10,55,9\nA,20,50,8", "list.csv:3: pump A has two prices"),
    ],
)
def test_a_bad_pump_list_names_its_line(session, rows, message):
    Path("list.csv").write_text(f"pump,flow,head,price\n{rows}\n")
    with pytest.raises(InputError, match=message):
        session.run("pumps vendor list.csv")
