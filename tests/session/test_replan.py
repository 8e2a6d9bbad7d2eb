"""A new plan from now, with EPANET as the judge."""

from itertools import product

import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.operation import ONE, TWO, exported, operating
from tests.support.pumping import put_on_timers
from tests.support.stations import LEVELS
from wdsopt import Session
from wdsopt.errors import InputError
from wdsopt.problem.history import Past, switching_of
from wdsopt.search.schedules.slots import Slots

ONCE = "starts 1 workers 1"


@pytest.fixture
def planned(write):
    session = operating(write("town.inp", TWO), "vary status of all every 1:00 starts 3 min_run 2:00")
    assert session.run(f"optimize {ONCE}").data["feasible"]
    return session


def period(session):
    return session.run("show problem").data["problem"]["loadings"][0]


def test_the_new_plan_is_the_rest_of_the_day_in_epanet(planned, tmp_path):
    old, day = planned.summary()["schedules"], exported(planned, tmp_path, hours=33)
    result = planned.run("replan at 9:00 stages 0").data
    assert result["plan"]["levels"]["T"] == pytest.approx(day.level_at(9), abs=0.002)
    assert result["schedules"] == {name: on[9:] + on[:9] for name, on in old.items()}
    later = exported(planned, tmp_path)
    assert [later.level_at(hour) for hour in range(25)] == pytest.approx(
        [day.level_at(9 + hour) for hour in range(25)], abs=0.003
    )
    assert later.cost == pytest.approx(result["operating_cost"], rel=1e-3)


def test_a_bad_morning_is_mended_with_few_changes(planned, tmp_path):
    levels = [level for time, level in planned.series("level(T)@day").items() if time >= 9 * 3600]
    low, counts = levels[0] - min(levels) + 0.7, []  # the last plan would take the tank down to 0.7
    for saving in (0, 2):
        result = planned.run(f"replan at 9:00 levels T={low} saving {saving} {ONCE}").data
        day = exported(planned, tmp_path)
        assert result["feasible"] and day.holds() and day.levels[0] == pytest.approx(low)
        planned.run("undo")
        old = planned.summary()["schedules"]
        counts.append(
            sum(a != b for name in old for a, b in zip(old[name][9:], result["schedules"][name], strict=False))
        )
    assert 0 < counts[1] == result["terms"]["changes"] <= counts[0]


def test_a_plan_that_still_serves_stands(planned):
    result = planned.run(f"replan at 3:00 error 0 saving 5 {ONCE}")
    assert result.data["plan"]["changes"] == [] and "The last plan stands." in result.text


def test_a_plan_that_follows_the_own_controls_says_so(planned):
    planned.run("goto own-controls")
    result = planned.run(f"replan at 3:00 {ONCE}")
    assert "takes the place of the model's own controls" in result.text and "last plan stands" not in result.text


def test_spells_and_starts_that_are_spent_count(planned):
    result = planned.run(
        f"replan at 12:00 levels T=5.5 running P=0:30 resting Q=3:00 started P=3 Q=3 saving 0 {ONCE}"
    ).data
    first, second = (result["schedules"][f"status({pump})@day"] for pump in "PQ")
    assert result["feasible"]
    assert first[:2] == [1, 1]  # though the tank is nearly full, and the price high
    assert not any(second[:12]) and first[:12] == sorted(first[:12], reverse=True)
    assert any(second[12:]) or first[12:] != sorted(first[12:], reverse=True)  # the next day has starts again


def test_the_search_counts_the_past_as_the_limits_do(write):
    session = operating(write("town.inp", ONE), "vary status of P every 3:00 starts 2 min_run 6:00 min_rest 4:00")
    for past in ("running P=1:00 started P=1", "resting P=3:30 started P=2", "running P=7:00 started P=0"):
        session.run(f"replan at 15:00 {past} stages 0")
        problem = session._live.state.problem
        slots, before = Slots(problem, 0), problem.loadings[0].history.links[problem.network.links.index["P"]]
        for on in map(np.array, product((False, True), repeat=8)):
            starts, run, rest = switching_of(on, 3 * 3600, False, before)
            assert (starts <= 2 and run >= 6 * 3600 and rest >= 4 * 3600) == (not slots.missed(on[:, None]))
    assert switching_of(np.array([1, 0, 1, 0, 1, 1], bool), 3600, False, Past(False, 1800, 2, 21 * 3600)) == (
        4,
        3600,
        1800,
    )


def test_what_is_not_given_is_taken_from_the_last_plan(write):
    lines = "keep drawn of R max 9000", "vary status of P every 1:00", "set status(P)@day off"
    session = operating(write("town.inp", ONE.replace(LEVELS, "")), *lines)
    session.run("set status(P)@day[1-4] on status(P)@day[7-13] on status(P)@day[17-24] on")
    session.run("replan at 10:00 stages 0")
    assert (period(session)["running"], period(session)["started"]) == ({"P": "3:00"}, {"P": "2"})
    drawn = float(period(session)["drawn"]["R"])
    session.run("replan at 3 pm stages 0")
    assert (period(session)["resting"], period(session)["started"]) == ({"P": "2:00"}, {"P": "2"})
    assert float(period(session)["drawn"]["R"]) == pytest.approx(drawn * 9 / 6, rel=0.05)
    session.run("replan at 16:00 running P stages 0")
    assert (period(session)["running"], period(session)["started"]) == ({"P": "0:00"}, {"P": "3"})
    session.run("replan at 0:00 levels T=3 stages 0")
    assert period(session)["start"] == "day 2 0:00" and "started" not in period(session)


def test_within_an_interval_the_pumps_stay_as_they_are(planned, write):
    result = planned.run("replan at 9:20 levels T=4 running P stages 0").data
    with Epanet(
        write(
            "then.inp",
            TWO.replace("T 45 3", "T 45 4").replace(
                "Duration 30", "Duration 0:40\nPattern Start 9:20\nReport Timestep 0:40"
            ),
        )
    ) as epanet:
        put_on_timers(epanet, {"P": [1], "Q": [0]}, 3600)
        level = epanet.series(lambda: epanet.level("T"))[2400]
    assert result["plan"]["start"] == "day 1 10:00" and result["plan"]["levels"]["T"] == pytest.approx(level, abs=0.002)
    assert planned.run("replan at 9:50 stages 0").data["plan"]["start"] == "day 1 10:00"
    assert planned.run("replan at 11:03 stages 0").data["plan"]["start"] == "day 1 11:00"


def test_limits_holds_and_outages_keep_their_times_of_day(planned, tmp_path):
    for line in ("keep level min 90% at 6:00", "hold status(Q)@day[15:00-17:00]=on"):
        planned.run(line)
    planned.run(f"replan at 9:00 outage P=13:00-15:00 {ONCE}")
    result = planned.run(f"replan at 11:00 hours 48 {ONCE}").data
    day = exported(planned, tmp_path, hours=48)
    assert result["feasible"] and day.holds() and min(day.level_at(19), day.level_at(43)) >= 5.449
    assert result["schedules"]["status(P)@day"][2:4] == [0, 0] and result["schedules"]["status(Q)@day"][4:6] == [1, 1]
    planned.run("replan at 12:00 outage P=none stages 0")
    assert "outage" not in period(planned)


def test_an_outage_from_now_shows_in_a_schedule_for_several_periods(write):
    lines = "loading high hours 24 demand_factor 1.1 weight 0", "vary status of all every 1:00 design"
    session = operating(write("town.inp", TWO), *lines)
    result = session.run(f"replan at 20:00 outage Q=22:00-2:00 {ONCE}").data
    assert result["feasible"] and result["schedules"]["status(Q)"][2:6] == [0] * 4


def test_the_spare_level_covers_the_error_but_leaves_room_for_a_control(write):
    def least(*lines):
        session = operating(write("town.inp", TWO.replace("BELOW 2", "BELOW 1.02")), *lines)
        session.run("replan at 3:00 error 20% stages 0")
        limits = session._live.state.problem.limits
        return limits.bound[limits.find("level(T)")].max()

    fall = 0.0035 * 16 * 3600 / (np.pi * 12**2)  # in the hour of most demand, with both pumps off
    assert least("vary status of all every 1:00", "set status(*)@day[9-11] off") == pytest.approx(
        1 + 0.2 * fall, abs=0.002
    )
    assert least("vary status of Q every 1:00") == pytest.approx(1.01)


def test_a_tank_below_its_reserve_is_brought_back(planned, tmp_path):
    assert planned.run(f"replan at 3:00 levels T=0.8 running P=3:00 Q=3:00 {ONCE}").data["feasible"]
    day = exported(planned, tmp_path)
    assert day.levels.min() == pytest.approx(0.8) and day.levels[day.times >= 3600].min() > 1


def test_timed_controls_and_rules_keep_their_times(write, tmp_path):
    more = "\n[CONTROLS]\nLINK V 22 AT TIME 2\nLINK V 27 AT TIME 14\n"
    more += "[RULES]\nRULE a\nIF SYSTEM TIME >= 4\nAND SYSTEM TIME < 11\n"
    network = TWO + more + "THEN PUMP Q STATUS IS CLOSED\nELSE PUMP Q STATUS IS OPEN"
    session = operating(write("town.inp", network), "vary triggers of P bands tariff")
    day = exported(session, tmp_path, hours=32)
    session.run("replan at 8:00 stages 0")
    later = exported(session, tmp_path)
    for hour in range(25):
        assert later.level_at(hour) == pytest.approx(day.level_at(8 + hour), abs=0.003)
        pressures = [run.pressures[run.times == 3600 * time][0] for run, time in ((later, hour), (day, 8 + hour))]
        assert pressures[0] == pytest.approx(pressures[1], abs=0.02)


LOGS = {
    "states": "Time,T,P status,status(Q)\n"
    "2026-03-02 00:00,3,off,off\n2026-03-02 07:00,4,on,OFF\n2026-03-02 09:00,3.4,on,off\n",
    "flows": "Timestamp,Level T (cm),Flow P (l/s),Flow Q (l/s),pressure(B)\n"
    "0:00,300,0.2,0,30\n7:00,400,41,0,30\n9:00,340,42,0,31\n",
    "newest first": "Date;Time;head(T);P;Q\n"
    "02.03.2026;09:00;48,4;1;0\n02.03.2026;07:00;49;1;0\n02.03.2026;00:00;48;0;0\n",
    "long": "time,id,value\n0:00,Q,0\n0:00,P,0\n7:00,P,40\n9:00,P,40\n9:00,Q,0\n8:00,T,3.9\n9:00,T,3.4\n",
}


@pytest.mark.parametrize("name", LOGS)
def test_the_last_row_of_a_logger_file(name, write):
    session = operating(write("town.inp", TWO), "vary status of all every 1:00")
    session.run(f"replan {write('log.csv', LOGS[name])} stages 0")
    stated = period(session)
    assert stated["start"] == "day 1 9:00" and float(stated["levels"]["T"]) == pytest.approx(3.4)
    assert stated["running"] == {"P": "2:00"} and stated["resting"] == {"Q": "9:00"} and stated["started"]["P"] == "1"


def test_a_recording_replays_after_the_logger_file_has_grown(write, tmp_path):
    session, log = Session(), write("log.csv", LOGS["states"])
    lines = f"open {write('town.inp', TWO)}", "tariff 6:00=0.3 21:00=0.1", "loading day hours 24", "objective energy"
    for line in (f"record {tmp_path / 'day.wds'}", *lines, "keep level min 1", "vary status of all every 1:00 design"):
        session.run(line)
    session.run(f"replan {log} outage Q=10:00-12:00 seconds 0.3 workers 1")
    session.run(f"save {tmp_path / 'day.wdsopt'}")
    session.run(f"save {tmp_path / 'day.yaml'}")
    log.write_text(LOGS["states"] + "2026-03-02 10:00,2,on,on\n")
    again = Session()
    assert "ended_elsewhere" not in again.run(f"source {tmp_path / 'day.wds'}").data
    for other in (again, Session(tmp_path / "day.wdsopt"), Session(tmp_path / "day.yaml")):
        assert other.summary()["schedules"] == session.summary()["schedules"]
        assert other.value("objective") == pytest.approx(session.value("objective"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "say what time it is"),
        ("at 9:00 levels T=6.2", "6.2 m in tank T is above its top, 6 m"),
        ("at 9:00 levels T=0.2", "below its bottom"),
        ("at 9:00 levels B=2", "node B is not a tank"),
        ("at 9:00 levels T", "T needs a value"),
        ("at 9:00 running", "running needs an ID"),
        ("at 9:00 running X", "there is no link X"),
        ("at 9:00 running P resting P", "both running and resting"),
        ("at 9:00 outage P=noon", "like 10:00-14:00"),
        ("at 9:00 hours 0", "hours must be above 0"),
        ("at 9:00 hours 2.5", "every must be whole minutes that divide"),
        ("at 9:00 error 12", "like 10%"),
        ("at 9:00 quickly", "quickly does not fit"),
        ("at 29:00", "time of day"),
        ("at sat", "the time of day too"),
        ("{high}", "log.csv:3.*above its top"),
        ("{none}", "no reading has a time"),
    ],
)
def test_bad_input_leaves_the_session_as_it_was(words, message, write):
    session = operating(write("town.inp", TWO), "vary status of all every 1:00")
    before = session.summary(), session.run("show problem").data
    files = {"high": write("log.csv", "time,T\n8:00,5\n9:00,6.5\n"), "none": write("other.csv", "time,B\n8:00,30\n")}
    with pytest.raises(InputError, match=message):
        session.run(f"replan {words.format(**files)}")
    assert (session.summary(), session.run("show problem").data) == before


def test_there_must_be_a_plan_to_renew(write):
    with pytest.raises(InputError, match="there is no plan to renew"):
        operating(write("town.inp", ONE)).run("replan at 9:00")
