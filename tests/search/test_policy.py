"""One schedule for several periods, timed limits, outages, quotas and long tariffs, with EPANET as the judge."""

import itertools

import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.operation import ONE, TWO, exported, operating
from tests.support.pumping import day_in, put_on_timers
from tests.support.stations import LEVELS
from wdsopt.errors import InputError
from wdsopt.search.schedules.joint import JointRollouts

SEARCH = "optimize starts 2 workers 1"
BOUGHT = ONE + "\n[RESERVOIRS]\nS 5\n[PUMPS]\nQ S A HEAD k\n[ENERGY]\nPump Q Efficiency e\n"


def cheapest(session, folder, pumps, intervals, holds, factors=(1,)):
    """Try every schedule in EPANET. `holds` is given the schedules and the day at each factor."""
    session.run(f"export {folder / 'first.inp'}")
    with Epanet(folder / "first.inp") as epanet:
        lived, costs = day_in(epanet, "BC"), []
        for schedules in itertools.product(itertools.product((0, 1), repeat=intervals), repeat=len(pumps)):
            put_on_timers(epanet, dict(zip(pumps, schedules, strict=True)), 24 * 3600 // intervals)
            days = [epanet.set_demand_factor(factor) or lived() for factor in factors]
            sound = all(day.pressures.min() >= 20 and day.levels.min() >= 0.999 for day in days)
            if sound and days[0].levels[-1] >= 2.999 and holds(schedules, days):
                costs.append(days[0].cost)
    return min(costs)


def test_one_schedule_for_two_demands_matches_enumeration(write, tmp_path):
    lines = "loading high hours 24 demand_factor 1.25 weight 0", "remove 5", "keep refill min 0 loadings day"
    session = operating(write("town.inp", ONE), *lines, "vary status of P every 2:00 design")
    best = cheapest(session, tmp_path, "P", 12, lambda *_: True, (1, 1.25))
    result = session.run(SEARCH).data
    assert result["feasible"] and list(result["schedules"]) == ["status(P)"]
    assert result["objective"] == pytest.approx(best, rel=1e-3)
    assert exported(session, tmp_path, factor=1.25).holds()

    with pytest.warns(UserWarning, match="each of day, high has a schedule of its own"):
        session.run("vary status of P every 2:00")
    apart = session.run(SEARCH)
    assert apart.data["objective"] < best - 1 and "Each of day, high has a schedule of its own" in apart.text
    assert not exported(session, tmp_path, factor=1.25).holds()


def test_one_schedule_holds_with_a_pump_out_of_service(write, tmp_path):
    lines = "loading repair hours 24 closed Q demand_factor 0.8 weight 0", "remove 5", "keep refill min 0 loadings day"
    session = operating(write("town.inp", TWO), *lines, "vary status of all every 1:00 starts 3 design")
    assert session.run(SEARCH).data["feasible"]
    day, repair = exported(session, tmp_path), exported(session, tmp_path, "@repair")
    assert day.holds() and repair.holds() and not any(repair.on["Q"])
    assert day.spells("P") == repair.spells("P")
    assert session.run("set status(P)@[2:00-4:00] off").data["schedules"]["status(P)"][2:4] == [0, 0]


@pytest.mark.parametrize("proved", [True, False])
@pytest.mark.parametrize(
    ("limit", "holds"),
    [
        ("keep level min 80% at 18:00", lambda day: np.interp(18 * 3600, day.times, day.levels[:, 0]) >= 4.899),
        (
            "keep level max 4 from 22:00 to 3:00",
            lambda day: day.levels[(day.times - 22 * 3600) % 86400 <= 5 * 3600].max() <= 4.001,
        ),
        (
            "keep pressure of B min 31.2 from 4 pm to 6 pm",
            lambda day: day.pressures[abs(day.times - 17 * 3600) <= 3600, 0].min() >= 31.2,
        ),
    ],
)
def test_a_timed_limit_matches_enumeration(limit, holds, proved, write, tmp_path, request):
    if not proved:
        request.getfixturevalue("no_enumeration")
    session = operating(
        write("town.inp", ONE), "vary status of P every 2:00" if proved else "vary status of P every 2:00 starts 6"
    )
    free = session.run(SEARCH).data["objective"]
    session.run(limit)
    best = cheapest(session, tmp_path, "P", 12, lambda _, days: holds(days[0]))
    assert session.run(SEARCH).data["objective"] == pytest.approx(best, rel=1e-3)
    assert best > free + 0.1


def test_a_limit_between_two_steps_gets_a_step_and_comes_each_day(write, tmp_path):
    session = operating(write("town.inp", ONE), "loading day hours 48", "keep level min 4 at 6:30")
    rows = {row["limit"]: row["value"] for row in session.run("show limits").data["limits"]}
    day = exported(session, tmp_path, hours=48)
    assert [rows[f"level(T)@day[{hours}:30]"] for hours in (6, 30)] == pytest.approx(
        [day.level_at(6.5), day.level_at(30.5)], abs=0.002
    )


def test_a_daily_quota_moves_pumping_to_the_dearer_source(write, tmp_path):
    session = operating(write("town.inp", BOUGHT), "vary status of all every 4:00")
    session.run(SEARCH)
    free, quota = session.value("energy"), round(0.6 * session.value("drawn(R)@day"))
    session.run(f"keep drawn of R max {quota}")
    assert session.run(SEARCH).data["feasible"] and session.value("energy") > free
    day = exported(session, tmp_path)
    assert day.holds()
    assert session.value("drawn(R)@day") == pytest.approx(np.diff(day.times) @ day.supply[:-1] / 1000, rel=1e-3)
    assert 0.5 * quota < session.value("drawn(R)@day") <= quota


def test_a_quota_is_for_each_day(write, tmp_path):
    session = operating(write("town.inp", ONE), "loading day hours 48")
    day = exported(session, tmp_path, hours=48)
    drawn = np.bincount(day.times[:-1] // 86400, np.diff(day.times) * day.supply[:-1] / 1000)
    assert abs(drawn[0] - drawn[1]) > 100 and session.value("drawn(R)@day") == pytest.approx(drawn.max(), rel=1e-3)


def test_the_joint_rollouts_give_what_a_point_does(write):
    lines = "loading high hours 48 demand_factor 1.2 weight 0.5 outage Q=9:00-13:30", "keep drawn of R max 2000"
    session = operating(
        write("town.inp", BOUGHT),
        "loading day hours 48",
        *lines,
        "keep level min 3 at 7:00",
        "vary status of all every 2:00 design",
    )
    state, random = session._live.state, np.random.default_rng(0)
    joint = JointRollouts(state.problem, (0, 1), state.values)
    schedules = random.random((6, *joint.main.on.shape)) < 0.55
    schedules[:, 1::2] = schedules[:, ::2]  # a slot is an hour, for the limit at 7:00
    results = joint.periods(schedules)
    for k, on in enumerate(schedules):
        point = state.solve(joint.main.values_with(on))
        assert results.objective[k] == pytest.approx(point.objective, rel=1e-3)
        drawn = [point.limited[row] for row in state.problem.limits.find("drawn(R)")]
        assert 2000 * (1 - results.volume[k, :, 2:].min(axis=0)) == pytest.approx(drawn, rel=1e-3)


TIMED = "[CONTROLS]\nLINK P CLOSED AT CLOCKTIME 4 AM\nLINK P OPEN AT CLOCKTIME 9 AM\nLINK P CLOSED AT TIME 17"
RULES = "[RULES]\nRULE a\nIF TANK T LEVEL BELOW 4\nTHEN PUMP P STATUS IS OPEN\nELSE PUMP P STATUS IS CLOSED\nPRIORITY 7"


@pytest.mark.parametrize(
    ("network", "lines"),
    [
        (ONE.replace("BELOW 2", "BELOW 4.6"), ()),
        (ONE.replace(LEVELS, ""), ()),
        (ONE.replace(LEVELS, TIMED), ()),
        (ONE.replace(LEVELS, RULES), ()),
        (ONE.replace(LEVELS, "").replace("HEAD k", "HEAD k PATTERN speeds").replace("1 1 0 0.95", "1 1 0.9 0.95"), ()),
        (ONE, ("vary triggers of P", "set on-level(P) 4.6")),
        (ONE, ("vary triggers of P bands tariff", "set on-level(P) 4.6")),
    ],
    ids=["levels", "none", "timed", "rules", "pattern", "triggers", "bands"],
)
def test_a_link_is_out_whatever_its_controls_and_then_comes_back(network, lines, write, tmp_path):
    session = operating(write("town.inp", network), "loading day hours 24 outage P=8:20-10:40", *lines)
    day = exported(session, tmp_path, "@day")
    running = [time / 3600 for time, on in zip(day.times, day.on["P"], strict=True) if on]
    assert min(running) < 8.33 and not [time for time in running if 8.33 < time < 10.66]
    assert min(time for time in running if time > 10) < 10.8
    assert day.cost == pytest.approx(session.value("energy"), rel=1e-3)


def test_a_schedule_is_off_in_each_interval_that_an_outage_touches(write):
    session = operating(
        write("town.inp", TWO), "loading day hours 24 outage P=1:30-4:00", "vary status of all every 1:00"
    )
    assert session.run(SEARCH).data["schedules"]["status(P)@day"][1:4] == [0, 0, 0]
    session.run("set status(P)@day[0:00] on status(P)@day[4:00] on")
    with pytest.raises(InputError, match="out of service then"):
        session.run("set status(P)@day[1:00] on")


def paid(day, price_at):
    """Return the cost of some steps' energy, by the price at each hour since the start."""
    return sum(price_at(time / 3600) * energy for time, energy in day)


@pytest.fixture
def energies(write):
    """The kWh of each step of three days."""
    with Epanet(write("plain.inp", ONE)) as epanet:
        epanet.set_time("duration", 72 * 3600)
        power = epanet.series(lambda: epanet.link("P", "energy"))
    return [(time, power[time] * (later - time) / 3600) for time, later in itertools.pairwise(power)]


def test_weekdays_and_weekends(write, tmp_path, energies):
    lines = "tariff mon-fri 6:00=0.3 21:00=0.1 weekend 0:00=0.05", "date friday", "loading day hours 72"
    session = operating(write("town.inp", ONE), *lines)
    expected = paid(energies, lambda hour: 0.05 if hour >= 24 else 0.3 if 6 <= hour < 21 else 0.1)
    assert [session.value("energy"), exported(session, tmp_path, hours=72).cost] == pytest.approx(
        [expected] * 2, rel=1e-3
    )
    assert [row["from"] for row in session.run("tariff").data["tariff"]] == [
        "mon-fri 6:00",
        "mon-fri 21:00",
        "sat-sun 0:00",
    ]
    session.run("loading day hours 24 start sun")
    assert session.value("energy") == pytest.approx(
        paid([each for each in energies if each[0] < 86400], lambda _: 0.05), rel=1e-3
    )


def test_dated_market_prices_with_negative_ones(write, tmp_path, energies):
    prices = np.random.default_rng(0).integers(-40, 200, 72)
    rows = [f"2026-03-{2 + hour // 24:02} {hour % 24:02}:00,{price}" for hour, price in enumerate(prices)]
    session = operating(write("town.inp", ONE))
    told = session.run("tariff " + str(write("market.csv", "\n".join(["Time,Price (EUR/MWh)", *rows])))).text
    assert "2026-03-05 0:00" in told
    session.run("loading day hours 72")
    expected = paid(energies, lambda hour: prices[int(hour)] / 1000)
    assert [session.value("energy"), exported(session, tmp_path, hours=72).cost] == pytest.approx(
        [expected] * 2, rel=1e-3
    )
    with pytest.raises(
        InputError, match="to 2026-03-05 1:00, but the prices are from 2026-03-02 0:00 to 2026-03-05 0:00"
    ):
        session.run("loading day hours 73")


def test_a_pump_runs_while_it_is_paid_to(write):
    session = operating(write("town.inp", ONE), "tariff 0:00=0.2 12:00=-0.1 15:00=0.2", "vary status of P every 1:00")
    assert session.run(SEARCH).data["schedules"]["status(P)@day"][12:15] == [1, 1, 1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tariff mon-fri 7:00=0.2", "no price for sat, sun"),
        ("tariff 2026-03-02 0:00=1 2026-03-04 0:00=2", "gap in the prices, from 2026-03-03 0:00 to 2026-03-04 0:00"),
        ("tariff 2026-02-30 0:00=1", "there is no date"),
        ("tariff someday 0:00=1", "write the time of a price like"),
        ("tariff mon 0:00=1 2026-03-02 0:00=2", "some prices of the tariff have a date"),
        ("date tomorrow", "date is the day on which the model starts"),
        ("loading day hours 24 levels T=6.4", "above its top"),
        ("loading day hours 24 outage P=10:00", "like 10:00-14:00"),
        ("loading day hours 24 start someday", "write start like"),
        ("loading peak outage P=1:00-2:00", "outage is for a period"),
        ("keep level min 120% at 6:00", "from 0% to 100%"),
        ("keep level min 2 from 6:00", "both from and to"),
        ("keep level min 2 at 6:00 to 7:00", "not both"),
        ("keep refill min 0 at 6:00", "for a whole period"),
        ("keep drawn of T max 100", "T"),
        ("keep drawn min 100", "only a max"),
        ("loading long hours 48", "periods of one length"),
    ],
)
def test_bad_input_leaves_the_session_as_it_was(line, message, write):
    session = operating(write("town.inp", ONE), "vary status of P every 3:00 design")
    before = session.run("show problem").data
    with pytest.raises(InputError, match=message):
        session.run(line)
    assert session.run("show problem").data == before
