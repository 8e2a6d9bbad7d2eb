"""EPANET must step through an export as wdsopt stepped through the design."""

import itertools

import pytest

from tests.support.epanet import Epanet
from tests.support.stations import LEVELS, station
from wdsopt import Session

LONG_STEPS = "Hydraulic Timestep 3:00\nReport Timestep 3:00\n"


def session_on(write, model, *lines):
    session = Session(write("n.inp", model))
    for line in lines:
        session.run(line)
    return session


@pytest.mark.parametrize("loading", ["", "@day"])
@pytest.mark.parametrize(
    "lines",
    [
        ["loading day hours 24", "vary speed of P every 1:00 start 0.94", "set speed(P)@day[4-9] 0.9"],
        ["loading day hours 24", "vary speed of P every 2:00 start 0.93"],
        ["loading day hours 24", "vary setting of V every 1:30 min 20 max 30", "set setting(V)@day[6-12] 21"],
        ["loading day hours 24 step 0:45", "vary diameter of 1 min 100 max 300 start 170"],
        ["loading day hours 22", "vary diameter of 1 min 100 max 300 start 170"],
        ["loading day hours 24", "tariff 7:30=0.3 22:00=0.1"],
    ],
)
def test_epanet_takes_our_steps(lines, loading, write, here):
    session = session_on(write, station(times=LONG_STEPS), *lines, f"export day.inp {loading}")
    ours = session.series("level(T)@day")
    with Epanet("day.inp") as epanet:
        epanet.set_time("duration", max(ours))
        theirs = epanet.series(lambda: epanet.level("T"))
    assert list(theirs) == pytest.approx(list(ours), abs=2)
    assert list(theirs.values()) == pytest.approx(list(ours.values()), abs=1e-3)


LIFT = """
[JUNCTIONS]
J 0 {demand}
[RESERVOIRS]
Well 5
Basin 30
[PIPES]
Main J Basin 300 250 130
[PUMPS]
U Well J HEAD c
[CURVES]
c 40 30
[TIMES]
Duration 24
Hydraulic Timestep 4:00
Pattern Timestep 4:00
Report Timestep 4:00
{times}
[OPTIONS]
Units LPS
"""


@pytest.mark.parametrize("times", ["Pattern Start 3:00", "Pattern Start 4:00\nStart ClockTime 1 AM", ""])
def test_each_hour_is_paid_at_its_own_price(times, write, here):
    lines = "tariff 9:00=0.4 13:00=0.1", "loading day hours 24", "objective energy", "export day.inp @day"
    session = session_on(write, LIFT.format(demand=0, times=times), *lines)
    with Epanet("day.inp") as epanet:
        kilowatts = epanet.series(lambda: epanet.link("U", "energy"))
    assert session.value("objective") == pytest.approx(kilowatts[0] * (4 * 0.4 + 20 * 0.1), rel=1e-4)
    assert {(hour - ("1 AM" in times)) * 3600 for hour in (9, 13)} <= set(kilowatts)


def test_an_extra_demand_begins_on_time_although_the_patterns_start_late(write, here):
    lines = "loading day hours 24 extra J=10 from 6:00 to 10:00", "export day.inp @day"
    session_on(write, LIFT.format(demand=0, times="Pattern Start 2:00"), *lines)
    with Epanet("day.inp") as epanet:
        drawn = epanet.series(lambda: epanet.node("J", "demand"))
    assert sum(drawn[begins] * (ends - begins) for begins, ends in itertools.pairwise(drawn)) == pytest.approx(144_000)


def test_a_steady_case_is_one_instant(write, here):
    session = session_on(write, station(LEVELS), "loading fire time 10:00 extra C=8")
    assert "duration is 0" in session.run("export fire.inp @fire").text
    with Epanet("fire.inp") as epanet:
        assert epanet.series(lambda: epanet.node("C", "pressure")) == pytest.approx({0: session.value("pressure(C)")})


FILLING = """
[JUNCTIONS]
J 0 1
[RESERVOIRS]
R 400
[TANKS]
T {floor} {level} 0.3 {top} {diameter} 0 {curve}
[PIPES]
1 R J 300 {bore} 120
2 J T 300 {bore} 120
[CURVES]
cone 0 0
cone 1.7 {half}
cone 9.1 {whole}
[TIMES]
Duration 2
[OPTIONS]
Units {units}
"""


def never_full(path):
    with Epanet(path) as epanet:
        return epanet.series(lambda: epanet.node("T", "demand"))[7200] > 1e-3


def test_every_exported_tank_closes_when_it_is_full(write, here):
    from wdsopt.inp.export import exported
    from wdsopt.inp.reader import read_inp

    faulty = 0
    sizes = itertools.product((0, 31.4, 87), (4.3, 6, 7.7), (7, 9.5, 13), ("", "cone"), ("LPS", "GPM"))
    for floor, top, diameter, curve, units in sizes:
        fields = {"floor": floor, "level": top - 0.1, "top": top, "diameter": diameter, "curve": curve, "units": units}
        text = FILLING.format(**fields, bore=150 if units == "LPS" else 6, half=diameter * 11.3, whole=diameter * 97.1)
        faulty += never_full(path := write("n.inp", text))
        assert not never_full(mended := write("out.inp", exported(read_inp(path)).content)), text
        assert read_inp(mended).tanks[0].max_level == pytest.approx(read_inp(path).tanks[0].max_level, abs=1e-6)
    if not faulty:
        pytest.skip("this EPANET closes every full tank by itself")


NIGHT_OFF = station().replace("day 0.5 0.4", "day 0 0.4").replace("A 10\n", "A 10 0 day\n")


@pytest.mark.parametrize(
    ("node", "lines", "base"),
    [
        ("B", ["loading day hours 24", "vary demand of B min 0 max 40", "set demand(B) 12"], 12),
        ("B", ["loading day hours 24", "vary demand of B min 0 max 40 start 9", "set demand(B) 0"], 0),
        ("B", ["loading day hours 24 demands B=12"], 12),
        ("A", ["loading day hours 24", "vary demand of A min 0 max 40 design", "set demand(A) 4"], 4),
    ],
)
def test_a_demand_keeps_a_pattern_that_starts_at_0(node, lines, base, write, here):
    session = session_on(write, NIGHT_OFF, *lines, "export day.inp @day")
    with Epanet("day.inp") as epanet:
        theirs = epanet.series(lambda: epanet.node(node, "demand"))
    for hour, factor in ((0, 0), (3, 0.4), (9, 1.6), (21, 0.8)):
        assert theirs[hour * 3600] == pytest.approx(base * factor, abs=1e-4)
        assert session.value(f"demand({node})@day[{hour}:00]") == pytest.approx(base * factor, abs=1e-4)


def test_such_a_demand_has_a_gradient_and_a_steady_export_says_what_it_loses(write, here):
    lines = "loading day hours 12", "vary demand of B min 0 max 40 start 20", "objective energy"
    session = session_on(write, NIGHT_OFF, *lines)
    assert session.run("check").ok and session.value("gradient(demand(B))") > 0
    session = session_on(write, NIGHT_OFF, "vary demand of B min 0 max 40 start 20")
    assert "The demand of B is constant" in session.run("export steady.inp").text
