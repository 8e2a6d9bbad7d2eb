"""Models to and from WNTR mean the same. The right values are from arithmetic, or from WNTR's own simulator."""

import math
import warnings

import pytest

from wdsopt import Session

wntr = pytest.importorskip("wntr")
controls = wntr.network.controls

HOUR = 3600
HILL = """[JUNCTIONS]
Mill 4 0
Café 12 9
End 9 4
[RESERVOIRS]
Lake 70
[TANKS]
Tower 48 4 0 12 14
[PIPES]
feed Lake Mill 900 200 120
high Mill Café 500 150 120
low Café End 400 125 120
riser Café Tower 300 150 120
[OPTIONS]
Units LPS
[TIMES]
Duration 8:00
"""


def converted(write, more, encoding="utf-8"):
    return Session(write("hill.inp", (HILL + more).encode(encoding))).to_wntr()


@pytest.fixture
def model(write):
    return wntr.network.WaterNetworkModel(str(write("plain.inp", HILL)))


@pytest.mark.parametrize(
    ("line", "name", "seconds"),
    [
        ("Duration 1.5 days", "duration", 36 * HOUR),
        ("Dura 7200 SECONDS", "duration", 7200),
        ("Hydraulic Timestep 20 minutes", "hydraulic_timestep", 1200),
        ("Hydraulic Timestep 0:10", "rule_timestep", 60),
        ("Patt Time 45 min", "pattern_timestep", 2700),
        ("Pattern Start 2 PM", "pattern_start", 14 * HOUR),
        ("Quality Timestep 2 MIN", "quality_timestep", 120),
        ("Report Start 1.1", "report_start", 3960),
        ("Start ClockTime 12:15", "start_clocktime", 12 * HOUR + 900),
        ("Start ClockTime 12:15 am", "start_clocktime", 900),
        ("Start ClockTime 6.5 PM", "start_clocktime", 18 * HOUR + 1800),
    ],
)
def test_every_spelling_of_a_time(line, name, seconds, write):
    assert getattr(converted(write, line).options.time, name) == seconds


def test_times_in_controls_and_rules(write):
    model = converted(
        write,
        "[CONTROLS]\nLINK low CLOSED AT TIME 150 MIN\nLINK low OPEN AT TIME 4 PM\nLINK low 0 AT CLOCKTIME 7.25\n"
        "[RULES]\nRULE a\nIF SYSTEM CLOCKTIME >= 12:30 PM\nTHEN PIPE high STATUS IS CLOSED\nPRIORITY 1.2\n"
        "RULE a\nIF SYSTEM TIME > 0.25 DAYS\nTHEN PIPE high STATUS IS OPEN\nPRIORITY 1.7\n",
    )
    found = [control for _, control in model.controls()]
    assert [each.condition._threshold / HOUR for each in found] == [2.5, 16, 7.25, 12.5, 6]
    assert found[3].priority < found[4].priority


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
@pytest.mark.filterwarnings("ignore:.*not UTF-8")
def test_any_encoding(encoding, write):
    assert converted(write, "", encoding).junction_name_list == ["Mill", "Café", "End"]


def test_units_and_defaults_that_wntr_reads_otherwise(write):
    model = converted(
        write,
        "[JUNCTIONS]\nYard 2 0.001\n[VALVES]\nV End Yard 100 PRV 196.04\n[PATTERNS]\n1 3 3\n"
        "[ENERGY]\nGlob Effi 61\n[OPTIONS]\nUnits CMS\nPressure kPa\nPattern none\nDemand Mult 0.001\n",
    )
    assert model.get_link("V").initial_setting == pytest.approx(20, abs=0.01)
    assert model.get_node("Yard").demand_timeseries_list.at(0) == pytest.approx(0.001)
    assert (model.options.energy.global_efficiency, model.options.hydraulic.demand_multiplier) == (61, 0.001)


def test_a_pcv_becomes_a_throttle_with_its_loss(write):
    with pytest.warns(UserWarning, match="valve V is a TCV"):
        model = converted(write, "[JUNCTIONS]\nYard 2 1\n[VALVES]\nV End Yard 100 PCV 25 3\n")
    assert model.get_link("V").initial_setting == pytest.approx(3 / 0.25**2)


@pytest.mark.parametrize(
    ("more", "told"),
    [
        ("[LEAKAGE]\nlow 2 0.1\n", "that of low is left out"),
        ("[RULES]\nRULE busy\nIF SYSTEM DEMAND > 20\nTHEN PIPE low STATUS IS CLOSED\n", "rule busy is left out"),
        ("[EMITTERS]\nEnd 1\n[OPTIONS]\nBackflow Allowed No\n", "emitters"),
        ("[JUNCTIONS]\nOld\xa0Mill 1\n[PIPES]\np End Old\xa0Mill 9 99 99\n", "node Old\xa0Mill is renamed"),
        ("[OPTIONS]\nQuality Chlorine ppm\n", "the option Quality"),
    ],
)
def test_what_wntr_cannot_hold_is_named(more, told, write):
    with pytest.warns(UserWarning, match=told):
        assert converted(write, more).get_link("low").length == 400


def assert_same_day(model):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        session = Session(model)
    theirs = wntr.sim.WNTRSimulator(model).run_sim().node["pressure"]
    for name, ours in (("End", session.series("pressure(End)")), ("Tower", session.series("level(Tower)"))):
        assert [ours[time] for time in theirs.index] == pytest.approx(list(theirs[name]), abs=0.03)


def test_a_leak_that_is_always_open_is_an_emitter(model):
    model.get_node("End").add_leak(model, area=3e-4, discharge_coeff=0.6, start_time=0)
    assert_same_day(model)


@pytest.mark.parametrize(("units", "per_m3s", "per_m"), [("LPS", 1000, 1), ("GPM", 15850.3, 0.4333 / 0.3048)])
def test_a_leak_adds_to_an_emitter_in_any_units(units, per_m3s, per_m, model):
    model.options.hydraulic.inpfile_units = units
    model.get_node("End").emitter_coefficient = 2e-4
    model.get_node("End").add_leak(model, area=1e-4, start_time=0)
    session = Session(model)
    lost = (2e-4 + 0.75e-4 * math.sqrt(2 * 9.81)) * math.sqrt(session.value("pressure(End)") / per_m)
    assert session.value("flow(low)") == pytest.approx((0.004 + lost) * per_m3s, rel=1e-4)


def test_a_price_keeps_its_digits_there_and_back(write):
    back = Session(converted(write, "[ENERGY]\nGlobal Price 0.000046\n")).to_wntr()
    assert back.options.energy.global_price * 3.6e6 == pytest.approx(0.000046)


def closing(model, link, status=0):
    return controls.ControlAction(model.get_link(link), "status", status)


def test_controls_that_wntrs_writer_would_change(model):
    above = controls.ValueCondition(model.get_node("Tower"), "head", ">", 52.5)
    model.add_control("full", controls.Control(above, closing(model, "feed")))
    again = controls.SimTimeCondition(model, "=", 7 * HOUR, repeat=3 * HOUR)
    model.add_control("again", controls.Control(again, closing(model, "feed", 1)))
    model.add_pattern("once", wntr.network.Pattern("once", [1, 2], model.options.time, wrap=False))
    model.get_node("End").add_demand(0.002, "once")
    assert_same_day(model)


def test_an_or_of_ands_keeps_its_meaning(model):
    def time(relation, hours):
        return controls.SimTimeCondition(model, relation, hours * HOUR)

    spell = controls.OrCondition(controls.AndCondition(time(">=", 1), time("<", 3)), time("<", 0.95))
    model.add_control("spell", controls.Rule(spell, closing(model, "feed"), closing(model, "feed", 1)))
    flows = Session(model).series("flow(feed)")
    assert [flows[second] > 0.1 for second in (360, 2 * HOUR, 4 * HOUR)] == [False, False, True]


def test_what_epanet_cannot_hold_is_named(model):
    model.get_node("Tower").add_leak(model, area=1e-4, start_time=0)
    model.get_node("End").add_leak(model, area=1e-4, start_time=2 * HOUR)
    lower = controls.RelativeCondition(model.get_node("End"), "head", "<", model.get_node("Mill"), "head")
    model.add_control("compare", controls.Control(lower, closing(model, "low")))
    model.options.hydraulic.demand_model, model.options.hydraulic.required_pressure = "PDD", 15
    model.get_node("Mill").required_pressure = 30
    with pytest.warns(UserWarning, match="is left out") as caught:
        Session(model)
    told = " ".join(str(each.message) for each in caught)
    assert all(name in told for name in ("leak at Tower", "leak at End", "'compare'", "pressure of junction Mill"))
    assert len(model.control_name_list) == 3
