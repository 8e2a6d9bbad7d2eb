import csv

import pytest

from tests.support.epanet import Epanet
from wdsopt import Session

STREET = """
[JUNCTIONS]
A 10 5
B 12 6
C 30 4
D 20 3
E 15 0
[RESERVOIRS]
R 60
[PIPES]
feed R A 300 250 120
AB A B 400 150 120
BC B C 900 80 120
CA C A 500 150 120
CD C D 300 100 120
DE D E 100 100 120
[OPTIONS]
Units LPS
"""
CUT_OFF = {"feed": "ABCD", "CD": "D"}


@pytest.fixture
def street(write):
    return write("street.inp", STREET)


def test_each_loss_is_as_epanet_has_it_with_the_lost_demand_gone(street):
    rows = Session(street).run("criticality pressure 25").data["criticality"]
    harm = [round(row["lost"] + row["below"], 6) for row in rows]
    assert harm == sorted(harm, reverse=True)
    assert len(set(harm)) > 2
    for row in rows:
        lost = CUT_OFF.get(row["pipe"], "")
        with Epanet(street) as epanet:
            demand = {name: epanet.node(name, "basedemand") for name in "ABCD"}
            for name in lost:
                epanet.set_node(name, "basedemand", 0)
            epanet.set_link(row["pipe"], "initstatus", 0)
            pressure = {name: epanet.solve().node(name, "pressure") for name in demand if name not in lost}
        short = [name for name in pressure if pressure[name] < 25]
        assert (row["cut_off"], row["short"], row["at"]) == (
            len(lost),
            len(short),
            min(pressure, key=pressure.get, default=None),
        )
        assert [row["lost"], row["below"]] == pytest.approx([sum(map(demand.get, names)) for names in (lost, short)])
        assert row["lowest"] == (pytest.approx(min(pressure.values()), abs=1e-3) if pressure else None)


def test_the_required_pressure_is_the_limits_unless_given(street):
    session = Session(street)
    assert session.run("criticality").data["required"] == "14.07 m"
    session.run("keep pressure min 25")
    assert session.run("criticality").data["criticality"] == session.run("criticality pressure 25").data["criticality"]


def test_the_ranking_is_written_and_drawn(street, here):
    session = Session(street)
    expected = session.run("criticality pressure 25 top 2 out all.csv").data["criticality"]
    session.run("export again.csv criticality")
    rows = list(csv.DictReader((here / "all.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["pipe"], int(row["cut off"])) for row in rows] == [(row["pipe"], row["cut_off"]) for row in expected]
    assert len(rows) == 6
    assert (here / "again.csv").read_bytes() == (here / "all.csv").read_bytes()
    drawn = session.run("map criticality").text
    assert "cuts off" in drawn
    assert "short" in drawn


def test_the_verb(cli, street):
    done = cli("criticality", street, "CD", "--pressure", "25", "--json")
    assert done.returncode == 0
    assert '"pipe": "CD", "cut_off": 1' in done.stdout
