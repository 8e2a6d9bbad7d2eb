import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.networks import random_network
from tests.support.stations import LEVELS, STATIONS, station
from wdsopt import InputError, Session

CASES = STATIONS | {f"random {seed}": random_network(seed, hours=24) for seed in range(1, 13)}


@pytest.mark.filterwarnings("ignore:.*is a percentage")
@pytest.mark.parametrize("name", CASES)
def test_levels_and_energy_agree_with_epanet(name, write):
    path = write("n.inp", CASES[name])
    result = Session(path).run("simulate").data
    (pump,) = result["pumps"]
    with Epanet(path) as epanet:
        rows = {time: (epanet.node("T"), epanet.link(pump, "energy")) for time in epanet.times()}
    assert result["converged"]
    assert result["times"][-1] == max(rows)
    assert result["tanks"]["T"]["head"] == pytest.approx([rows[time][0] for time in result["times"]], abs=0.005)
    if name.startswith("random") and min(result["tanks"]["T"]["level"]) < 0.01:
        return  # by a rounding error EPANET 2.3 may go on drawing from an empty tank
    energy = np.diff(list(rows)) / 3600 @ [power for _, power in rows.values()][:-1]
    assert result["pumps"][pump]["energy"] == pytest.approx(energy, rel=2e-3)


def test_cost_follows_the_tariff_and_the_worst_pressure_is_found(write):
    path = write("n.inp", station(LEVELS))
    result = Session(path).run("simulate").data
    with Epanet(path) as epanet:
        rows = {
            time: (epanet.link("P", "energy"), min(epanet.node(n, "pressure") for n in "BC")) for time in epanet.times()
        }
    times, day = list(rows), [0.5, 0.4, 0.9, 1.6, 1.3, 1.0, 1.5, 0.8]
    hours = np.diff(times) / 3600
    cost = sum(rows[t][0] * h * 0.2 * day[t // 10800 % 8] for t, h in zip(times, hours, strict=False))
    assert result["cost"] == pytest.approx(cost, rel=1e-3)
    assert result["lowest_pressures"][0]["lowest_pressure"] == pytest.approx(min(p for _, p in rows.values()), abs=0.01)


def test_a_loading_may_be_the_network_at_a_time(write):
    path = write("n.inp", station(LEVELS))
    session = Session(path)
    session.run("loading morning time 07:00")
    with Epanet(path) as epanet:
        expected = next(epanet.node("B") for time in epanet.times() if time == 7 * 3600)
    assert session.value("head(B)") == pytest.approx(expected, abs=1e-3)


def test_report_times_start_where_the_file_says(write):
    result = Session(write("n.inp", station(times="Report Start 0:30"))).run("simulate hours 3").data
    whole = Session(write("m.inp", station())).run("simulate hours 3").data["tanks"]["T"]["level"]
    assert result["times"] == [1800, 5400, 9000]
    assert result["tanks"]["T"]["level"][0] == pytest.approx((whole[0] + whole[1]) / 2)


def test_an_endless_simulation_is_refused(write):
    with pytest.raises(InputError, match="more than 1,000,000 steps"):
        Session(write("n.inp", station())).run("simulate hours 1e9")


def test_a_pump_that_starts_at_the_last_instant_adds_no_demand_charge(write):
    text = station("[STATUS]\nP CLOSED\n[CONTROLS]\nLINK P OPEN AT TIME 2\n[ENERGY]\nDemand Charge 7")
    session = Session(write("n.inp", text))
    assert session.run("simulate hours 2").data["cost"] == 0
    later = session.run("simulate hours 3").data
    assert later["cost"] > 7 * later["pumps"]["P"]["power"][2] > 0


def linked_tanks(source, demand):
    return (
        f"[JUNCTIONS]\nJ -9 {demand}\n[RESERVOIRS]\nR {source}\n"
        "[TANKS]\nA 0 2.5 0 3 3 0\nB 0 1 0 3 4 0\nC 0 3 0 3 2.5 0\n"
        "[PIPES]\n1 R J 200 250 110\n2 J A 80 150 110\n3 A C 40 150 110\n4 C B 40 150 110\n5 J B 300 100 110\n"
        "[TIMES]\nDuration 2\nHydraulic Timestep 0:10\nReport Timestep 0:10\n[OPTIONS]\nUnits LPS\n"
    )


@pytest.mark.parametrize(("source", "demand"), [(14, 0), (-2, 50)], ids=["filling", "draining"])
def test_linked_tanks_at_their_limits_settle_in_about_as_many_steps_as_in_epanet(source, demand, write):
    path = write("n.inp", linked_tanks(source, demand))
    result = Session(path).run("simulate").data
    with Epanet(path) as epanet:
        rows = {time: [epanet.node(tank) for tank in "ABC"] for time in epanet.times()}
    assert result["converged"]
    assert result["steps"] <= 1.5 * len(rows)
    assert [result["tanks"][tank]["head"][-1] for tank in "ABC"] == pytest.approx(rows[7200], abs=0.05)


@pytest.mark.parametrize(("other_top", "fills"), [(10, True), (12, False)], ids=["twin", "lone"])
def test_a_tank_a_hair_below_its_top_is_full_unless_it_has_a_twin(other_top, fills, write):
    text = (
        f"[JUNCTIONS]\nJ 0 0\n[RESERVOIRS]\nR 60\n[TANKS]\nA 0 9.9998 0 10 30 0\nB 0 5 0 {other_top} 30 0\n"
        "[PIPES]\n1 R J 200 12 110\n2 J A 800 6 110\n3 J B 800 6 110\n"
    )
    path = write("n.inp", text)
    with Epanet(path) as epanet:
        head = next(epanet.node("J") for _ in epanet.times())  # 2.3 fills every tank to the very top
    session = Session(path)
    assert (session.value("flow(2)") > 0) == fills
    assert (session.value("head(J)") == pytest.approx(head, abs=0.01)) == fills


def test_timed_loadings_are_the_same_in_whatever_order_they_are_asked_for(write):
    path, times = write("n.inp", CASES["rules with priorities"]), ["13:20", "2:05", "13:00", "20:10", "7:00"]
    together = Session(path)
    for k, time in enumerate(times):
        together.run(f"loading t{k} time {time}")
    for k, time in enumerate(times):
        alone = Session(path)
        alone.run(f"loading t time {time}")
        assert together.value(f"head(B)@t{k}") == alone.value("head(B)")


def test_a_simulation_takes_a_loading_and_says_which(write):
    path = write("n.inp", station(LEVELS))
    session = Session(path)
    session.run("loading y2040 demand_factor 1.2")
    assert session.run("simulate").data["loading"] is None
    assert "@y2040" in session.run("simulate").text
    result = session.run("simulate @y2040")
    with Epanet(path) as epanet:
        epanet.set_demand_factor(1.2)
        rows = epanet.series(lambda: epanet.node("T"))
    assert result.data["loading"] == "y2040"
    assert "y2040" in result.text
    assert result.data["tanks"]["T"]["head"] == pytest.approx([rows[time] for time in result.data["times"]], abs=0.005)


def test_a_tanks_extremes_lie_between_the_report_times(write):
    tank = Session(write("n.inp", station(LEVELS))).run("simulate").data["tanks"]["T"]
    assert max(tank["level"]) < 4.99
    assert tank["highest"] == pytest.approx(5, abs=1e-3)  # where the control stops the pump


@pytest.mark.parametrize(("factor", "key", "level"), [(1, "full_at", 6), (2, "empty_at", 0.5)])
def test_it_says_when_a_tank_fills_or_empties(factor, key, level, write):
    path = write("n.inp", station(f"Demand Multiplier {factor}"))
    with Epanet(path) as epanet:
        expected = next(
            time for time, now in epanet.series(lambda: epanet.level("T")).items() if abs(now - level) < 1e-3
        )
    assert Session(path).run("simulate").data["tanks"]["T"][key] == pytest.approx(expected, abs=2)


def test_any_quantity_is_a_series_in_the_api_and_in_csv(write, here):
    path = write("n.inp", station(LEVELS))
    with Epanet(path) as epanet:
        rows = epanet.series(lambda: (epanet.node("B", "pressure"), epanet.link("2"), epanet.link("P", "energy")))
    session, names = Session(path), ("pressure(B)", "flow(2)", "power(P)")
    for name, expected in zip(names, np.array(list(rows.values())).T, strict=True):
        series = session.series(name)
        assert list(series) == pytest.approx(list(rows), abs=2)
        assert list(series.values()) == pytest.approx(expected, abs=0.02)
    session.run(f"export day.csv series {' '.join(names)}")
    table = np.loadtxt("day.csv", delimiter=",", skiprows=1, usecols=(-3, -2, -1))
    assert table == pytest.approx(np.array(list(rows.values())), abs=0.02)


def test_a_simulation_tells_its_seconds_as_a_solution_does(write):
    session = Session(write("n.inp", station(LEVELS)))
    seconds, of_solve = session.run("simulate").data["seconds"], session.run("solve").data["seconds"]
    assert seconds.keys() == of_solve.keys() == {"read", "solve"}
    assert seconds["read"] == of_solve["read"]
    assert seconds["solve"] > 0


def test_a_link_that_a_period_closes_stays_closed_when_one_step_is_solved_again(write):
    session = Session(write("n.inp", station(LEVELS + "\nLINK 4 OPEN IF NODE B ABOVE 1")))
    session.run("loading day hours 6 closed 4")
    (step,) = session.run("solve @day[3:00] trace").data["loadings"]
    assert step["links"]["4"]["status"] == "closed"
