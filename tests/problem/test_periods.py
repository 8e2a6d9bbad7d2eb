"""A period as a loading: its values against EPANET, and its derivatives against differences of whole periods."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.networks import TIGHT
from tests.support.stations import LEVELS, STATIONS, station
from wdsopt import InputError, Session
from wdsopt.formats.problem_file import open_problem
from wdsopt.problem.cases import Cases
from wdsopt.problem.gradient import predicted_excess, reduced_gradient, row_gradients
from wdsopt.problem.point import evaluate

PROBLEM = """
network: n.inp
loadings:
- {{name: day, hours: 20, demand_factor: 1.07, extra: {{C: 4}}, from: "9:00", to: "11:00"}}
- {{name: peak, demand_factor: 2}}
design:
- {{vary: diameter, of: ["1", "2"], min: 150, max: 350, cost: 0.001}}
- {{vary: roughness, of: ["3", "4"], group: old}}
- {{vary: capacity, of: [P], min: 0.5, max: 2, start: 1.03}}
- {{vary: level, of: [T], cost: 5, start: 3.1}}
- {{vary: demand-factor, of: [B], min: 0.5, max: 1.5}}
{more}
limits:
- {{keep: pressure, of: [B, C], min: 40}}
- {{keep: refill, min: 1}}
- {{keep: flow, of: ["2"], max: 30}}
objective: [{term}]
"""
TANK = "- {vary: tank-diameter, min: 10, max: 20, cost: {coefficient: 0.5, exponent: 2}}\n"
VALVE = "controls: [{vary: setting, of: [V], min: 20, max: 30}]"
ENERGY = "{term: energy}"
TERMS = [
    "{term: capital}",
    "{term: water, price: {R: 0.1}}",
    "{term: residual-pressure, above: 20, maximize: true}",
    "{term: excess-pressure, above: 20}",
    "{term: lowest-pressure, of: [B], loadings: [day], maximize: true}",
    "{term: resilience, above: 10}",
    "{term: fit, measurements: [{loading: day, quantity: level, id: T, times: ['3:20', '17:45'], values: [4, 3]},"
    " {loading: day, quantity: pressure, id: B, times: ['12:00'], values: [30], sigma: 0.3}]}",
]
SWITCHING = ["level controls", "volume curve", "overflow", "timed controls", "rules with priorities"]
SMOOTH = replace(TIGHT, whole_seconds=False)  # or a small change would show only how a step's end is rounded


@pytest.fixture
def point_for(write):
    def made(network, term=ENERGY):
        write("n.inp", network)
        more = TANK * ("0 shape" not in network) + VALVE * ("SETTING IS 20" not in network and "LINK V" not in network)
        problem = open_problem(write("p.yaml", PROBLEM.format(term=term, more=more)))
        return evaluate(problem, problem.decisions.start, None, SMOOTH)

    return made


def differences(point, read, share=1e-6):
    """By shares of each range."""
    decisions, columns = point.problem.decisions, []
    for step in np.diag(share * (decisions.upper - decisions.lower)):
        up, down = (read(evaluate(point.problem, point.values + sign * step, None, SMOOTH)) for sign in (1, -1))
        columns.append((up - down) / (2 * share))
    return np.array(columns).T


def by_shares(point, gradient):
    return gradient * (point.problem.decisions.upper - point.problem.decisions.lower)


@pytest.mark.parametrize(
    ("name", "term"), [*((name, ENERGY) for name in SWITCHING), *(("level controls", term) for term in TERMS)]
)
def test_the_gradient_runs_back_through_time(name, term, point_for):
    point = point_for(STATIONS[name], term)
    expected = differences(point, lambda there: there.objective)
    found = by_shares(point, reduced_gradient(point).total)
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["level controls", "volume curve", "rules with priorities"])
def test_the_limits_gradients_backward_and_their_changes_forward(name, point_for):
    point = point_for(STATIONS[name])
    limits, expected = point.problem.limits, differences(point, lambda there: there.excess)
    rows = limits.sign[:, None] * row_gradients(point, point.readings, np.arange(len(limits)))
    assert by_shares(point, rows) == pytest.approx(expected, rel=1e-3, abs=2e-3)
    move = np.random.default_rng(0).normal(size=len(point.values))
    assert predicted_excess(point, by_shares(point, move)) == pytest.approx(by_shares(point, rows) @ move, abs=1e-4)


def test_the_moment_at_which_a_tank_fills_counts(point_for):
    point = point_for(station().replace("0.5 0.4 0.9 1.6 1.3 1.0 1.5 0.8", "0.5 0.4 0.5 1.6 1.5 1.4 1.5 0.8"))
    steps = point.solutions.simulation(0).steps
    assert steps.tanks.are_full(steps.after).any()
    expected = differences(point, lambda there: there.objective)
    assert by_shares(point, reduced_gradient(point).total) == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_a_chattering_tank_does_not_blow_the_gradient_up(write):
    session = Session(write("n.inp", station().replace("0.5 0.4 0.9 1.6 1.3 1.0 1.5 0.8", "0.95")))
    for line in ("loading day hours 8 step 0:10", "vary level of T start 5.9", "keep refill min 9"):
        session.run(line)
    # The tank stays within 0.2 m of its top, wherever it starts.
    assert abs(session.value("derivative(level(T)@day[8:00], level(T)@day)")) < 100
    assert "opens and shuts at every step" in session.run("check").text


@pytest.fixture
def day(write):
    session = Session(write("n.inp", station(LEVELS)))
    for line in ("loading day hours 24", "vary diameter of 1 2 min 150 max 350 cost 0.001", "objective energy"):
        session.run(line)
    return session


def test_check_confirms_the_gradient_and_a_step_lowers_the_cost(day):
    day.run("keep pressure of B min 33")
    assert day.run("check").data["agrees"]
    before = day.value("total")
    day.run("step")
    assert day.value("total") < before
    day.run("undo")
    assert day.value("total") == before


def test_a_tanks_multiplier_is_the_worth_of_water_put_in(day):
    worth, costs = day.value("worth(T)@day[0:00]"), []
    for level in (2.95, 3.05):
        day.run(f"set level(T) {level}")
        costs.append(day.value("total"))
    assert worth == pytest.approx((costs[0] - costs[1]) / (0.1 * np.pi * 7**2), rel=0.02)


def test_a_sensitivity_reaches_across_the_hours(day, tmp_path):
    found, levels = day.run("sensitivity level(T)@day[9:00] to diameter").data["sensitivities"], []
    with Epanet(tmp_path / "n.inp") as epanet:
        for size in (245, 255):
            epanet.set_link("1", "diameter", size)
            levels.append(epanet.series(lambda: epanet.level("T"))[9 * 3600])
    assert found["diameter(1)"] == pytest.approx((levels[1] - levels[0]) / 10, rel=0.03)


def test_limits_and_terms_are_of_every_step_as_in_epanet(day, tmp_path):
    for line in ("loading day hours 24 demand_factor 1.2", "keep pressure of B min 20", "keep refill min 0"):
        day.run(line)
    day.run("objective add water price R=0.5")
    with Epanet(tmp_path / "n.inp") as epanet:
        epanet.set_time("duration", 24 * 3600)
        epanet.set_demand_factor(1.2)
        rows = epanet.series(
            lambda: (epanet.node("B", "pressure"), epanet.level("T"), epanet.link("P", "energy"), epanet.link("P"))
        )
    times, (pressure, level, power, flow) = np.array(list(rows)), np.array(list(rows.values())).T
    tariff = 0.2 * np.array([0.5, 0.4, 0.9, 1.6, 1.3, 1.0, 1.5, 0.8])[times // 10800 % 8]
    assert day.value("pressure(B)@day") == pytest.approx(pressure.min(), abs=0.005)
    assert day.value("pressure(B)@day[7:00]") == pytest.approx(rows[7 * 3600][0], abs=0.005)
    assert day.value("refill(T)@day") == pytest.approx(level[-1] - level[0], abs=0.005)
    assert day.value("energy") == pytest.approx(np.diff(times) / 3600 @ (power * tariff)[:-1], rel=2e-3)
    assert day.value("water") == pytest.approx(0.5 * np.diff(times) @ flow[:-1] / 1000, rel=2e-3)


def test_a_fire_is_drawn_between_its_times_only(day):
    day.run("loading fire hours 6 extra D=9 from 1:30 to 2:15")
    drawn = [day.value(f"demand(D)@fire[{time}]") for time in ("1:00", "1:30", "2:00", "2:15", "5:00")]
    assert drawn == pytest.approx([0, 9, 9, 0, 0], abs=1e-9)


@pytest.mark.parametrize("name", ["level controls", "rules with priorities", "pattern start"])
def test_epanet_repeats_an_exported_period(name, write, here):
    session = Session(write("n.inp", STATIONS[name]))
    session.run("loading day hours 16 demand_factor 1.1 extra C=6 from 7:20 to 9:00 closed 4")
    session.run("vary tank-diameter min 10 max 20 start 16")
    session.run("vary level of T start 4")
    session.run("export out.inp @day")
    with Epanet("out.inp") as epanet:
        rows = epanet.series(lambda: (epanet.level("T"), epanet.node("C", "demand"), epanet.link("4")))
        assert epanet.node("T", "tankdiam") == pytest.approx(16)
    assert max(rows) == 16 * 3600
    assert rows[0][0] == pytest.approx(4)
    for time in ("7:00", "8:00", "16:00"):
        expected = [session.value(f"{name}@day[{time}]") for name in ("level(T)", "demand(C)", "flow(4)")]
        assert rows[3600 * int(time[:-3])] == pytest.approx(expected, abs=0.005)


def test_a_link_closed_in_a_period_stays_closed_against_the_rules(write, here):
    session = Session(write("n.inp", STATIONS["rules with priorities"]))
    session.run("loading cut hours 2 closed P")
    session.run("export out.inp @cut")
    with Epanet("out.inp") as epanet:
        assert set(epanet.series(lambda: epanet.link("P")).values()) == {0}
    assert session.value("flow(P)@cut") == 0


def test_a_tank_that_gives_water_it_does_not_hold_is_not_feasible(write):
    # Alone on its zone, an empty tank is shut off and its customers go without; no limit need say so.
    session = Session(write("n.inp", station()))
    session.run("vary diameter of 2 min 150 max 350")
    session.run("loading cut hours 2 closed P")
    assert session.summary()["feasible"]
    session.run("loading cut hours 12 closed P")
    assert not session.summary()["feasible"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("loading a hours 0", "above 0"),
        ("loading a hours 24 each_fire 30", "a loading of its own"),
        ("loading a hours 24 time 7:00", "has a `start` in place of a time"),
        ("loading a step 0:10", "needs its length"),
        ("loading a hours 24 from 2:00", "when `extra` is drawn"),
        ("loading a hours 4 extra B=1 from 5:00 to 6:00", "no part of"),
        ("loading a hours 24 heads B=50", "cannot give a junction its head"),
        ("loading a hours 900 step 0:01", "20,000 steps"),
        ("keep refill min 0", "hours"),
        ("explain tanks", "hours 24"),
    ],
)
def test_what_a_period_cannot_be_is_refused(line, words, write):
    with pytest.raises(InputError, match=words):
        Session(write("n.inp", station())).run(line)


TIMED = """
network: n.inp
loadings: [{{name: day, hours: 18}}]
controls:
- {{vary: setting, of: [V], every: "4:30", min: 15, max: 30, start: 24}}
- {{vary: speed, of: [Q], every: "6:00", min: 0.8, max: 1.2, start: 1.02}}
objective: [{term}]
"""


@pytest.mark.parametrize("term", [ENERGY, "{term: leakage}", "{term: excess-pressure, above: 15}"])
def test_the_gradient_of_each_intervals_setting_and_speed(term, write):
    more = "\n[PUMPS]\nQ R A HEAD small\n[CURVES]\nsmall 12 42\n[EMITTERS]\nB 0.4\nC 0.5\n[LEAKAGE]\n3 20 0.5"
    write("n.inp", station(LEVELS + more))
    problem = open_problem(write("p.yaml", TIMED.format(term=term)))
    point = evaluate(problem, problem.decisions.start, None, SMOOTH)
    expected = differences(point, lambda there: there.objective)
    assert np.count_nonzero(expected) == 6  # at the peak the valve stands wide open
    found = by_shares(point, reduced_gradient(point).total)
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-4 * np.abs(expected).max())


def test_a_long_period_is_freed_with_its_problem_and_not_at_the_next_collection(point_for):
    problem = point_for(station(LEVELS)).problem
    problem = replace(problem, cases=Cases(problem.loadings))
    problem.workload.is_large = True
    point = evaluate(problem, problem.decisions.start)
    assert evaluate(problem, point.values).solutions is point.without_corners.solutions
    solutions = weakref.ref(point.solutions)
    gc.disable()
    try:
        del problem, point
        assert solutions() is None
    finally:
        gc.enable()
