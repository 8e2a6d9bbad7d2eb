"""Schedules, with EPANET as the judge."""

import itertools

import numpy as np
import pytest
import yaml
from epanet import toolkit as en

from benchmarks.towns import Town
from tests.support.epanet import Epanet
from tests.support.pumping import customers, day_in, keeps, put_on_timers
from tests.support.stations import LEVELS, station
from wdsopt import Session
from wdsopt.errors import InputError
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.problem.history import switching_of
from wdsopt.search.auto.beam_search import BeamSearch
from wdsopt.search.auto.robustness import holds_at_exact_tops
from wdsopt.search.schedules.rollout import Rollouts
from wdsopt.search.schedules.stations import Stations, station_numbers
from wdsopt.search.schedules.surrogate import surrogate_of
from wdsopt.search.starts import Start, completed

pytestmark = pytest.mark.usefixtures("no_enumeration")

TARIFF = "[PATTERNS]\nrates 0.4 0.5 1.7 1.0 1.2 2.0 1.6 0.6\n[ENERGY]\nGlobal Pattern rates\n"
ONE = (
    station(f"{LEVELS}\n{TARIFF}")
    .replace("k 50 40", "k 70 42")
    .replace("6 14 0", "6 24 0")
    .replace("800 200", "800 250")
)
TWO = ONE.replace("k 70 42", "k 40 42") + "\n[PUMPS]\nQ R A HEAD k\n[ENERGY]\nPump Q Efficiency e\n"
DAY = "loading day hours 24", "objective energy", "keep pressure of B C min 20", "keep level min 1", "keep refill min 0"


def scheduling(path, *lines):
    session = Session(path)
    for line in (*DAY, *lines):
        session.run(line)
    return session


def holds(day, refill=0):
    return day.pressures.min() >= 20 and day.levels.min() >= 0.999 and day.levels[-1] - day.levels[0] >= refill - 0.001


def cheapest(epanet, pumps, intervals, **rules):
    lived, costs = day_in(epanet, "BC"), []
    allowed = [on for on in itertools.product((0, 1), repeat=intervals) if keeps(on, **rules)]
    for schedules in itertools.combinations_with_replacement(allowed, len(pumps)):
        put_on_timers(epanet, dict(zip(pumps, schedules, strict=True)), 24 * 3600 // intervals)
        if holds(day := lived()):
            costs.append(day.cost)
    return min(costs, default=np.inf)


@pytest.mark.parametrize(
    ("network", "intervals", "words", "rules"),
    [
        (ONE, 12, "", {}),
        (ONE, 12, "starts 1", {"starts": 1}),
        (ONE, 12, "min_run 6:00 min_rest 4", {"run": 3, "rest": 2}),
        (TWO, 8, "starts 2 min_rest 6:00", {"starts": 2, "rest": 2}),
        (TWO + "Demand Charge 9", 6, "", {}),
    ],
    ids=["free", "starts", "run and rest", "two alike", "demand charge"],
)
def test_a_small_schedule_matches_enumeration(network, intervals, words, rules, write, here):
    path, pumps = write("n.inp", network), "PQ" if "Q R A" in network else "P"
    with Epanet(path) as epanet:
        expected = cheapest(epanet, pumps, intervals, **rules)
    session = scheduling(path, f"vary status of all every {24 // intervals}:00 {words}")
    result = session.run("optimize starts 1 workers 1 out best.inp").data
    assert result["feasible"]
    assert result["objective"] == pytest.approx(expected, rel=2e-4)
    assert all(keeps(result["schedules"][f"status({pump})@day"], **rules) for pump in pumps)
    with Epanet("best.inp") as epanet:
        day = day_in(epanet, "BC")()
    assert holds(day)
    assert day.cost == pytest.approx(expected, rel=2e-4)


def test_sizes_and_a_schedule_together_match_enumeration(write):
    path, prices = write("n.inp", ONE), {150: 0.02, 200: 0.04, 250: 0.07, 300: 0.11}
    with Epanet(path) as epanet:
        totals = []
        for size, price in prices.items():
            epanet.set_link("1", "diameter", size)
            totals.append(600 * price + cheapest(epanet, "P", 8, starts=2))
    catalog = "catalog sizes " + " ".join(f"{size}={price}" for size, price in prices.items())
    lines = catalog, "vary diameter of 1 catalog sizes", "objective add capital", "vary status of P every 3:00 starts 2"
    result = scheduling(path, *lines).run("optimize starts 2 workers 1").data
    assert result["feasible"]
    assert result["objective"] == pytest.approx(min(totals), rel=2e-4)


def rollouts_of(session):
    state = session._live.state
    return Rollouts(state.problem, 0, state.values)


@pytest.mark.parametrize("repeats", [True, False])
@pytest.mark.parametrize("rules", [{"starts": 1}, {"run": 2}, {"starts": 2, "rest": 2}, {"run": 3, "rest": 2}])
def test_the_search_and_the_limits_count_starts_and_spells_alike(rules, repeats, write):
    words = f"starts {rules.get('starts', 9)} min_run {3 * rules.get('run', 0)} min_rest {3 * rules.get('rest', 0)}"
    lines = f"loading day hours 24 repeats {repeats}", f"vary status of P every 3:00 {words}"
    slots = rollouts_of(scheduling(write("n.inp", ONE), *lines)).slots
    for on in map(np.array, itertools.product((False, True), repeat=8)):
        starts, run, rest = switching_of(on, 1, repeats)
        by_limits = starts <= rules.get("starts", 9) and run >= rules.get("run", 0) and rest >= rules.get("rest", 0)
        assert (not slots.missed(on[:, None])) == by_limits == keeps(on, **rules, repeats=repeats)


@pytest.mark.parametrize("enumerated", [False, True])
def test_a_period_that_does_not_repeat_matches_enumeration(enumerated, write, here, monkeypatch):
    path = write("n.inp", ONE.replace("0.4 0.5 1.7 1.0 1.2 2.0 1.6 0.6", "0.4 1.9 1.7 0.4 0.5 2.0 1.6 1.8"))
    rules = {"starts": 1, "run": 3}
    with Epanet(path) as epanet:
        expected, if_repeated = (cheapest(epanet, "P", 12, **rules, repeats=each) for each in (False, True))
    assert expected < if_repeated
    if enumerated:
        monkeypatch.undo()
    session = scheduling(path, "loading day hours 24 repeats false", "vary status of P every 2:00 starts 1 min_run 6")
    result = session.run("optimize starts 1 workers 1").data
    assert (result["feasible"], "proven" in result["stopped"]) == (True, enumerated)
    assert result["objective"] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("words", "message"), [("hours 24 repeats=maybe", "true or false"), ("repeats false", "is for a period")]
)
def test_repeats_is_true_or_false_and_for_a_period(words, message, write):
    with pytest.raises(InputError, match=message):
        Session(write("n.inp", ONE)).run(f"loading day {words}")


@pytest.mark.parametrize(("more", "kinds"), [("", 3), ("Pump Q Price 0.3", 4)])
def test_pumps_side_by_side_are_one_station_and_only_like_ones_are_interchangeable(more, kinds, write):
    rollouts = rollouts_of(scheduling(write("n.inp", TWO + more), "vary status of all every 3:00"))
    stations = Stations(station_numbers(rollouts))
    assert stations.of_switch.tolist() == [0, 0]
    assert {len(set(slot)) for slot in surrogate_of(rollouts, stations).kinds(stations).tolist()} == {kinds}


def test_beam_search_alone_finds_what_enumeration_does(write):
    path = write("n.inp", TWO.replace("6 24 0", "9 24 0"))
    with Epanet(path) as epanet:
        expected = cheapest(epanet, "PQ", 8, starts=2)
    state = scheduling(path, "vary status of all every 3:00 starts 2")._live.state
    problem, begin = state.problem, np.tile([1.0, 0.0], 8)
    first = completed(problem, problem.decisions.switches, Start((BeamSearch(0),), begin))
    found = completed(problem, problem.decisions.switches, Start((BeamSearch(0),) * 12, first.values)).best
    assert not found.violation
    assert found.objective == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_seeded_towns_schedule_holds_in_epanet_and_beats_its_own_controls(seed, here):
    town = Town(seed, zones=3, junctions=12)
    town.write(here)
    (here / "p.yaml").write_text(yaml.safe_dump(spec := town.schedule()))
    result = Session("p.yaml").run("optimize starts 2 workers 1 out best.inp").data
    with Epanet(spec["network"]) as before, Epanet("best.inp") as after:
        own, day = (day_in(each, customers(each))() for each in (before, after))
    assert (result["feasible"], result["fallback"]) == (True, None)
    assert day.cost == pytest.approx(result["objective"], rel=1e-3)
    assert day.cost < own.cost
    assert day.pressures.min() >= spec["limits"][0]["min"] - 0.005
    assert (day.levels[-1] >= own.levels[-1] - 0.005).all()


def test_exact_tops_are_epanet_2_3s_and_tell_the_schedules_that_fail_in_it(corpus):
    """Richmond's full tanks chatter, when it pumps more than under its own controls."""
    rollouts = rollouts_of(Session(corpus / "problems" / "day" / "richmond-skeleton.yaml"))
    schedules = rollouts.on | (np.random.default_rng(0).random((4, *rollouts.on.shape)) < 0.3)
    usual, names = rollouts.periods(schedules), [each.name.id for each in rollouts.slots.switches]
    rollouts.simulator.settings, rollouts.simulator.most_steps = NewtonSettings(exact_tops=True), 100_000
    with Epanet(corpus / "networks" / "richmond-skeleton.inp") as epanet:
        en.setoption(epanet.project, en.UNBALANCED, 100)  # go on, where the file says to stop
        lived, days = day_in(epanet, []), []
        for on in schedules:
            put_on_timers(epanet, dict(zip(names, on.T.tolist(), strict=True)), 3600)
            days.append(lived())
    costs = [day.cost for day in days]
    assert rollouts.periods(schedules).objective == pytest.approx(costs, rel=1e-3)
    assert usual.objective != pytest.approx(costs, rel=1e-3)
    holds = [day.made < 0.003 and (day.levels[-1] >= day.levels[0] - 0.001).all() for day in days]
    assert [holds_at_exact_tops([rollouts], on) for on in schedules] == holds
    assert set(holds) == {True, False}


def test_what_is_held_stays_and_the_rest_makes_up_for_it(write, here):
    session = scheduling(write("n.inp", ONE), "vary status of P every 2:00", "hold status(P)@day[22:00-4:00] off")
    result = session.run("optimize starts 1 workers 1 out best.inp").data
    assert [result["schedules"]["status(P)@day"][k] for k in (11, 0, 1)] == [0, 0, 0]
    with Epanet("best.inp") as epanet:
        assert holds(day_in(epanet, "BC")())


def test_an_empty_tank_is_no_source(write, here):
    session = Session(write("n.inp", ONE))
    for line in ("loading day hours 24", "objective energy", "vary status of P every 3:00"):
        session.run(line)
    assert session.run("optimize starts 1 workers 1 out best.inp").data["feasible"]
    with Epanet("best.inp") as epanet:
        day = day_in(epanet, "BC")()
    assert day.made < 0.005
    assert day.pressures.min() > 0


def test_limits_that_no_schedule_keeps_are_not_called_feasible(write):
    session = scheduling(write("n.inp", ONE), "vary status of P every 3:00", "keep refill min 4")
    assert not session.run("optimize starts 1 workers 1").data["feasible"]


def test_each_period_has_a_schedule_of_its_own(write, here):
    lines = "loading summer hours 24 demand_factor 1.3", "vary status of P every 3:00"
    session = scheduling(write("n.inp", ONE), *lines)
    result = session.run("optimize starts 1 workers 1").data
    for name, factor in {"day": 1, "summer": 1.3}.items():
        with Epanet("n.inp") as epanet:
            epanet.set_demand_factor(factor)
            expected = cheapest(epanet, "P", 8)
            put_on_timers(epanet, {"P": result["schedules"][f"status(P)@{name}"]}, 3 * 3600)
            assert day_in(epanet, "BC")().cost == pytest.approx(expected)


def test_without_tanks_each_interval_runs_as_few_pumps_as_it_can(write, here):
    network = TWO.replace("T 45 3 0.5 6 24 0", "").replace("A 10", "A 10\nT 10").replace(LEVELS, "")
    session = Session(write("n.inp", network))
    for line in (*DAY[:3], "vary status of all every 3:00"):
        session.run(line)
    result = session.run("optimize starts 1 workers 1").data
    with Epanet("n.inp") as epanet:
        put_on_timers(epanet, {"P": [1], "Q": [0]}, 24 * 3600)
        day = day_in(epanet, "BC")()
    short = [day.pressures[day.times == 3 * 3600 * k].min() < 20 for k in range(8)]
    assert 0 < sum(short) < 8
    assert np.sum(list(result["schedules"].values()), axis=0).tolist() == [1 + each for each in short]


def test_no_one_is_worse_off_than_under_the_files_own_controls(write, here):
    path = write("n.inp", ONE)
    session = Session(path)
    for line in (*DAY[:2], "keep pressure of B C min own", "keep refill min own", "vary status of P every 1:00"):
        session.run(line)
    result = session.run("optimize starts 1 workers 1 out best.inp").data
    with Epanet(path) as before, Epanet("best.inp") as after:
        own, day = day_in(before, "BC")(), day_in(after, "BC")()
    assert result["own"]["objective"] == pytest.approx(own.cost, rel=1e-3)
    assert result["own"]["end_levels"]["day"]["T"] == pytest.approx(own.levels[-1, 0], abs=0.005)
    assert day.cost < own.cost
    assert (day.pressures.min(axis=0) >= own.pressures.min(axis=0) - 0.005).all()
    assert day.levels[-1] >= own.levels[-1] - 0.005


def test_timed_valve_settings_cut_the_leakage_and_keep_the_pressure(write, here):
    path = write(
        "n.inp",
        station(f"{LEVELS}\n[EMITTERS]\nC 0.3\nD 0.3").replace("800 200", "800 300").replace("C 300 150", "C 300 100"),
    )
    session = Session(path)
    for line in (
        DAY[0],
        "keep pressure of C min 18",
        "objective leakage",
        "vary setting of V every 6:00 min 10 max 35",
    ):
        session.run(line)
    result = session.run("optimize starts 1 workers 1 out best.inp").data
    with Epanet("best.inp") as epanet:
        epanet.set_time("duration", 24 * 3600)
        rows = epanet.series(lambda: (epanet.node("C", "pressure"), sum(epanet.node(n, "emitterflow") for n in "CD")))
    times, (pressure, lost) = np.array(list(rows)), np.array(list(rows.values())).T
    # No setting could be lower: in each interval the customer just has its pressure at some time.
    assert [pressure[times // (6 * 3600) == k].min() for k in range(4)] == pytest.approx([18] * 4, abs=0.02)
    assert result["objective"] == pytest.approx(np.diff(times) @ lost[:-1] / 1000, rel=1e-3)


def test_speeds_and_statuses_together_cost_less_than_statuses_alone(write, here):
    path = write("n.inp", ONE)
    with Epanet(path) as epanet:
        at_full_speed = cheapest(epanet, "P", 6)
    session = scheduling(path, "vary status of P every 4:00", "vary speed of P every 12:00 min 0.8 max 1")
    result = session.run("optimize starts 1 workers 1 out best.inp").data
    with Epanet("best.inp") as epanet:
        day = day_in(epanet, "BC")()
    assert holds(day)
    assert result["objective"] == pytest.approx(day.cost, rel=1e-3)
    assert day.cost < at_full_speed


def test_the_result_does_not_depend_on_the_workers(write):
    lines = write("n.inp", TWO), "vary status of all every 4:00 starts 2"
    alone, shared = (scheduling(*lines).run(f"optimize starts 3 workers {count}").data for count in (1, 2))
    assert (alone["schedules"], alone["flow_solutions"]) == (shared["schedules"], shared["flow_solutions"])
