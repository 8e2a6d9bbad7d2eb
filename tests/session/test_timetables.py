"""A schedule at the prompt, and outside wdsopt."""

import csv

import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.pumping import day_in, keeps, put_on_timers
from tests.support.stations import LEVELS, STATIONS, station
from wdsopt import InputError, Session

ON = [1, 1, 0, 1, 1, 1, 0, 1]


def scheduled(path, *lines):
    session = Session(path)
    for line in ("loading day hours 24", "objective energy", "vary status of P every 3:00", *lines):
        session.run(line)
    session.run("set " + " ".join(f"status(P)@day[{3 * k}:00]={on}" for k, on in enumerate(ON)))
    return session


def in_epanet(path, on):
    with Epanet(path) as epanet:
        put_on_timers(epanet, {"P": on}, 3 * 3600)
        return day_in(epanet, "BC")()


@pytest.fixture
def path(write, here):
    return write("n.inp", station(LEVELS).replace("6 14 0", "6 24 0"))


@pytest.fixture
def day(path):
    return scheduled(path, "keep refill min -0.5", "keep level min 1")


def on_of(data):
    return data["schedules"]["status(P)@day"]


def test_the_screen_has_a_strip_for_the_tariff_the_pump_and_the_tank(day):
    lines = {line.split()[0]: line.split()[1] for line in day.run("show").text.splitlines() if " " in line.strip()}
    assert [int(glyph == "#") for glyph in lines["P"][:: len(lines["P"]) // 8]] == ON
    assert len(lines["tariff"]) == len(lines["T"]) == len(lines["P"])
    assert "+" in next(line for line in day.run("set status(P)@day[7:00] on").text.splitlines() if line[:2] == "P ")


@pytest.mark.parametrize(
    ("hours", "expected"),
    [("4:00", [1, 0, 0, 1, 1, 1, 0, 1]), ("9-15", [1, 1, 0, 0, 0, 1, 0, 1]), ("21:00-3:00", [0, 1, 0, 1, 1, 1, 0, 0])],
)
def test_an_interval_or_a_range_is_tried(hours, expected, day, path):
    tried = day.run(f"try status(P)@day[{hours}] off").data
    assert on_of(tried) == expected
    assert tried["objective"] == pytest.approx(in_epanet(path, expected).cost, rel=1e-3)
    assert on_of(day.summary()) == ON


def test_each_step_saves_and_the_last_leaves_no_switch_that_would(day, path):
    def holds(lived):
        return lived.levels.min() >= 1 and lived.levels[-1] - lived.levels[0] >= -0.5

    day.run("set status(P)@day on")
    costs = [day.value("objective")]
    while not (data := day.run("step").data)["stopped"]:
        lived = in_epanet(path, on_of(data))
        assert holds(lived)
        assert lived.cost < costs[-1]
        costs.append(lived.cost)
    assert len(costs) > 1
    for other in (in_epanet(path, on_of(data) ^ switch) for switch in np.eye(8, dtype=int)):
        assert not (holds(other) and other.cost < costs[-1])


def test_steps_mend_a_schedule_that_starts_too_often(path):
    session = scheduled(path, "keep refill min -0.5", "vary status of P every 3:00 starts 1")
    assert not session.summary()["feasible"]
    data = session.run("step 5").data
    assert data["feasible"]
    assert keeps(on_of(data), starts=1)


def test_explain_says_what_epanet_finds_with_the_pump_switched(day, path):
    on, off = in_epanet(path, ON), in_epanet(path, [1, 0, *ON[2:]])
    day.run(f"keep refill min {(on.levels[-1] + off.levels[-1]).item() / 2 - 3}")
    result = day.run("explain status(P)@day[3:00]")
    gained = (on.levels[on.times == 6 * 3600] - off.levels[off.times == 6 * 3600]).item() * np.pi * 12**2
    assert "Why P is on from 3:00 to 6:00" in result.text
    assert result.data["tariff"] == pytest.approx(0.2 * 0.4)
    assert list(result.data["tanks"][0].values())[1] == pytest.approx(gained, rel=1e-3)
    assert result.data["switched"]["change"] == pytest.approx(off.cost - on.cost, rel=1e-3)
    assert "refill(T)@day" in result.data["switched"]["breaks"]


def test_running_pays_where_the_tariff_is_lowest_and_not_where_it_is_highest(day):
    rows = sorted(day.run("explain status(P)@day").data["intervals"], key=lambda row: row["tariff"])
    assert rows[0]["gain"] > 0 > rows[-1]["gain"]


ELSE_ONLY = "[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 3.5\nTHEN PUMP P STATUS IS CLOSED\nELSE VALVE V SETTING IS 21"


@pytest.mark.parametrize(
    ("network", "set_aside"),
    [
        (STATIONS["level controls"], "the controls of P."),
        (STATIONS["clock controls"], "the controls of P."),
        (STATIONS["timed controls"], "the controls of P."),
        (STATIONS["speed pattern"], "the speed pattern of P."),
        (STATIONS["rules with priorities"], "rule a, c; the actions on decided links in rule b."),
        (station(ELSE_ONLY), "the actions on decided links in rule 1."),
    ],
    ids=["levels", "clock", "timers", "pattern", "rules", "else"],
)
def test_epanet_repeats_an_exported_schedule(network, set_aside, write, here):
    session = scheduled(write("n.inp", network.replace("6 14 0", "6 24 0")))
    assert f"Set aside: {set_aside}" in " ".join(session.run("export out.inp").text.split())
    with Epanet("out.inp") as epanet:
        rows = epanet.series(lambda: (epanet.link("P") > 0, epanet.level("T"), epanet.node("C", "pressure")))
    assert [rows[3 * 3600 * k][0] for k in range(10)] == [*ON, *ON[:2]]
    for hour in (7, 13, 24):
        expected = [session.value(f"{name}@day[{hour}:00]") for name in ("level(T)", "pressure(C)")]
        assert rows[3600 * hour][1:] == pytest.approx(expected, abs=0.005)
    assert Session("out.inp").run("simulate").ok


def test_the_timetable_is_in_csv_and_in_the_report(day, path, here):
    day.run("export t.csv schedule")
    day.run("report r.html")
    rows, lived = list(csv.DictReader((here / "t.csv").read_text("utf-8-sig").splitlines())), in_epanet(path, ON)
    assert [int(row["P"] == "on") for row in rows[:-1]] == ON
    levels = [float(list(row.values())[-1]) for row in rows]
    assert levels == pytest.approx(lived.levels[lived.times % (3 * 3600) == 0, 0], abs=0.005)
    assert (here / "r.html").read_text("utf-8").count(">off<") == ON.count(0)


@pytest.mark.parametrize("name", ["level controls", "clock controls", "pattern start"])
def test_a_tariff_goes_by_the_clock_and_into_the_export(name, write, here):
    session = scheduled(write("n.inp", STATIONS[name].replace("6 14 0", "6 24 0")), "tariff 7:30=0.25 23:00=0.07")
    session.run("export out.inp")
    with Epanet("out.inp") as epanet:
        cost = day_in(epanet, "B")().cost
        power = epanet.series(lambda: epanet.link("P", "energy"))
    times = np.array(list(power))
    hours = (times[:-1] / 3600 + 20 * (name == "clock controls")) % 24
    expected = np.where((hours >= 7.5) & (hours < 23), 0.25, 0.07) * np.diff(times) / 3600 @ list(power.values())[:-1]
    assert [cost, session.value("objective")] == pytest.approx([expected] * 2, rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "time,price\n7:30,0.25\n23:00,0.07\n",
        "From;To;Rate (EUR/kWh)\n23:00;07:30;0,07\n07:30;23:00;0,25\n",
        "Period,Price (EUR/MWh)\n00:00-07:30,70\n07:30-23:00,250\n23:00-24:00,70\n",
        "start,tariff\n2026-01-05 07:30,0.25\n2026-01-05 23:00,0.07\n",
    ],
)
def test_a_tariff_is_read_as_suppliers_write_it(text, day, write):
    typed = day.run("tariff 7:30=0.25 23:00=0.07").data["objective"]
    assert day.run("tariff none").data["objective"] != pytest.approx(typed)
    assert day.run(f"tariff {write('t.csv', text)}").data["objective"] == pytest.approx(typed)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,price\n7:00,0.2\n7:00,0.1\n", "t.csv.*3.*two prices"),
        ("time,price\n7:00,0.2\n25:00,0.1\n", "t.csv.*3.*time of day"),
        ("from,to,price\n7:00,20:00,0.2\n23:00,7:00,0.1\n", "t.csv.*2.*ends at 20:00"),
    ],
)
def test_a_tariff_that_is_not_of_one_whole_day_is_refused(text, words, day, write):
    with pytest.raises(InputError, match=words):
        day.run(f"tariff {write('t.csv', text)}")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("vary setting of V every 7:00 min 10 max 30", "divide the period"),
        ("vary diameter of 1 every 1:00 min 100 max 200", "every"),
        ("vary status of 4 starts 2", "needs the length of its intervals"),
        ("vary status of 4 every 1:00 min_run 30", "at most the period"),
        ("vary setting of V every 1:00 starts 2 min 10 max 30", "starts"),
        ("set status(P)@day[24:00] on", "last interval"),
        ("objective add leakage", "no emitters"),
        ("tariff 7:00", "times with their prices"),
    ],
)
def test_what_a_schedule_cannot_be_is_refused(line, words, day):
    with pytest.raises(InputError, match=words):
        day.run(line)
    assert on_of(day.summary()) == ON


def test_a_schedule_needs_a_period(path):
    with pytest.raises(InputError, match="hours"):
        Session(path).run("vary status of P every 1:00")


def test_a_level_that_nothing_can_move_points_to_hours(path):
    with pytest.warns(UserWarning, match=r"no decision can move level\(T\).*hours"):
        Session(path).run("keep level of T min 2")


def test_a_schedule_is_saved_in_a_problem_file_and_in_a_session(day):
    day.run("tariff 7:00=0.2 23:00=0.1")
    day.run("save p.yaml")
    day.run("save s.wdsopt")
    for name in ("p.yaml", "s.wdsopt"):
        assert on_of(Session(name).summary()) == ON
        assert Session(name).value("objective") == pytest.approx(day.value("objective"))
