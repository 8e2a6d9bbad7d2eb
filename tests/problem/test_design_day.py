"""A steady loading with a time finds the network as the design's own day has left it. EPANET lives that day."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.networks import TIGHT
from tests.support.stations import LEVELS, STATIONS, station
from wdsopt import InputError, Session
from wdsopt.formats.problem_file import open_problem
from wdsopt.problem.gradient import predicted_excess, reduced_gradient, row_gradients
from wdsopt.problem.point import evaluate
from wdsopt.search.auto.neighbourhood import moves_at

HILLSIDE = """
[JUNCTIONS]
Foot 20 6 use
Mill 24 9 use
Top 44 3 use
[RESERVOIRS]
Lake 78
[TANKS]
Tower 60 7 0 10 11 0
[PIPES]
Trunk Lake Foot 3000 300 115
Riser Foot Tower 400 250 115
Street Foot Mill 500 200 115
Lane Mill Top 350 150 115
[PATTERNS]
use 0.4 0.7 1.5 1.4 1.7 0.6
[TIMES]
Duration 24
Pattern Timestep 4:00
[OPTIONS]
Units LPS
"""
PRICES = {100: 40, 150: 62, 200: 90, 300: 160}


def lowest_in_a_fire(epanet, hour, node, flow):
    """Run up to the hour, and then solve that instant again with the fire."""
    next(time for time in epanet.times() if time == hour * 3600)
    return epanet.lowest_with_draw(node, flow, epanet.junctions, again=True)[0]


def test_the_cheapest_design_holds_with_the_level_that_it_leaves_itself(write, here):
    session = Session(model := write("hill.inp", HILLSIDE))
    session.run("catalog sizes " + " ".join(f"{size}={price}" for size, price in PRICES.items()))
    for line in ("loading fire time 19:00 extra Top=20", "vary diameter of Trunk Lane", "keep pressure min 16"):
        session.run(line)
    result = session.run("optimize starts 2 workers 1 out design.inp").data
    holding = []
    with Epanet(model) as epanet:
        for trunk, lane in itertools.product(PRICES, repeat=2):
            epanet.set_link("Trunk", "diameter", trunk)
            epanet.set_link("Lane", "diameter", lane)
            if lowest_in_a_fire(epanet, 19, "Top", 20) >= 16:
                holding.append(3000 * PRICES[trunk] + 350 * PRICES[lane])
    assert result["feasible"] and result["objective"] == pytest.approx(min(holding))
    assert result["decisions"]["diameter(Trunk)"] > 100, "which the old model's level would allow"
    with Epanet("design.inp") as epanet:
        assert session.value("pressure(Top)") == pytest.approx(lowest_in_a_fire(epanet, 19, "Top", 20), abs=2e-3)


DESIGNS = {
    "a narrower pipe": ["vary diameter of 1 min 100 max 300", "set diameter(1) 200"],
    "a smaller tank": ["vary tank-diameter min 8 max 20", "set tank-diameter(T) 9"],
    "a first level": ["vary level of T", "set level(T) 5.5"],
    "a larger pump": ["vary capacity of P min 1 max 2", "set capacity(P) 1.4"],
    "a schedule": ["loading day hours 24", "vary status of P every 2:00", "set status(P)@day[12-14] off"],
    "scheduled speeds": ["loading day hours 24", "vary speed of P every 6:00", "set speed(P)@day[12:00] 0.93"],
}


@pytest.mark.parametrize("controls", ["level controls", "rules with priorities"])
@pytest.mark.parametrize("design", DESIGNS)
def test_levels_and_statuses_are_those_of_the_exported_design(design, controls, write, here):
    session = Session(write("n.inp", STATIONS[controls]))
    for line in ["loading noon time 13:00", "loading late time 28:00", *DESIGNS[design], "export design.inp"]:
        session.run(line)
    with Epanet("design.inp") as epanet:
        rows = epanet.series(lambda: (epanet.level("T"), epanet.link("P"), epanet.node("C", "pressure")))
    for name, hour in (("noon", 13), ("late", 28)):
        ours = [session.value(f"{quantity}@{name}") for quantity in ("level(T)", "flow(P)", "pressure(C)")]
        assert ours == pytest.approx(rows[hour * 3600], abs=0.02)


@pytest.mark.parametrize("first_factor", ["0.5", "0"])
def test_a_decided_demand_or_head_is_exported_for_its_hour(first_factor, write, here):
    model = station(LEVELS).replace("R 12", "R 12 tide").replace("10 day", "10 works")
    session = Session(write("n.inp", f"{model}[PATTERNS]\ntide 1 1.1 1.2 1.3 0.8\nworks {first_factor} 1 1 1.6 1.3"))
    for line in ("loading noon time 13:00", "vary demand of C min 0 max 30 start 7", "vary head of R min 5 max 20"):
        session.run(line)
    for line in ("set head(R) 11", "objective residual-pressure above 10 of B", "export design.inp"):
        session.run(line)
    with Epanet("design.inp") as epanet:
        rows = epanet.series(lambda: (epanet.node("C", "demand"), epanet.node("R"), epanet.level("T")))
    assert rows[13 * 3600] == pytest.approx((7, 11, session.value("level(T)")), abs=2e-3)
    assert rows[9 * 3600][0] == pytest.approx(7 * 1.6 / 1.3)
    assert session.run("check").ok


def test_a_time_between_steps_adds_no_step_and_a_given_head_stands(write):
    session = Session(write("n.inp", station()))
    for line in ("loading a time 0:20", "loading b time 1:00", "loading c time 1:00 heads T=47"):
        session.run(line)
    session.run("vary diameter of 1 min 100 max 300 start 180")
    assert session.value("level(T)@a") - 3 == pytest.approx((session.value("level(T)@b") - 3) / 3)
    assert session.value("level(T)@c") == pytest.approx(2)


PROBLEM = """
network: n.inp
loadings:
- {{name: noon, time: "13:20", extra: {{C: 5}}}}
- {{name: fires, time: "7:00", each_fire: {{of: [B, C], flow: 9}}}}
- {{name: day, hours: 12, weight: 0}}
design:
- {{vary: diameter, of: ["1", "2"], min: 150, max: 350, cost: 0.001}}
- {{vary: capacity, of: [P], min: 0.5, max: 2, start: 1.03}}
- {{vary: level, of: [T], start: 3.1}}
- {{vary: tank-diameter, min: 10, max: 20}}
{more}
limits:
- {{keep: pressure, of: [B, C], min: 40, loadings: [noon, fires]}}
- {{keep: level, min: 2, loadings: [noon]}}
objective: [{{term: energy}}, {{term: residual-pressure, above: 20, maximize: true}}]
"""
SMOOTH = replace(TIGHT, whole_seconds=False)


@pytest.mark.parametrize("more", ["", "controls: [{vary: speed, of: [P], every: '6:00', start: 0.9}]"])
def test_derivatives_pass_through_the_day(more, write):
    write("n.inp", station(LEVELS))
    problem = open_problem(write("p.yaml", PROBLEM.format(more=more)))
    point, decisions = evaluate(problem, problem.decisions.start, None, SMOOTH), problem.decisions
    ranges, slopes = decisions.upper - decisions.lower, []
    for step in np.diag(1e-6 * ranges):
        up, down = (evaluate(problem, point.values + sign * step, None, SMOOTH) for sign in (1, -1))
        slopes.append(np.append(up.limited - down.limited, up.objective - down.objective) / 2e-6)
    expected, rows = np.array(slopes).T, np.arange(len(problem.limits))
    close = {"rel": 2e-3, "abs": 1e-3}
    assert row_gradients(point, point.readings, rows) * ranges == pytest.approx(expected[:-1], **close)
    assert reduced_gradient(point).total * ranges == pytest.approx(expected[-1], **close)
    assert predicted_excess(point, ranges) * problem.limits.sign == pytest.approx(expected[:-1].sum(axis=1), **close)


def test_a_change_of_size_is_predicted_with_what_it_does_to_the_tank(write):
    write("hill.inp", HILLSIDE.replace("3000 300", "3000 150"))
    spec = """
    network: hill.inp
    loadings: [{name: evening, time: "19:00"}]
    design: [{vary: diameter, of: [Trunk], min: 148, max: 152, step: 2}]
    limits: [{keep: level, min: 1}]
    """
    problem = open_problem(write("p.yaml", spec))
    point = evaluate(problem, problem.decisions.start)
    moves = moves_at(point, np.ones(1, dtype=bool))
    true = [evaluate(problem, np.array([size])).limited[0] - point.limited[0] for size in moves.value]
    assert moves.changes(problem.limits, np.arange(1))[0][0] == pytest.approx(true, rel=0.03)


def test_a_calibration_keeps_the_models_levels_and_says_so(write):
    session = Session(write("n.inp", station(LEVELS)))
    session.run("loading noon time 13:00")
    level = session.value("level(T)")
    session.run(f"measurements {write('m.csv', 'quantity,id,value,loading' + chr(10) + 'pressure,C,24,noon')}")
    with pytest.warns(UserWarning, match="keeps the tank levels of the model as it stands"):
        session.run("vary roughness of 1 start 60")
    assert session.value("level(T)") == level


def test_a_time_of_years_is_refused_and_one_of_weeks_is_doubted(write):
    session = Session(write("n.inp", station(LEVELS, times="Report Timestep 3:00\nHydraulic Timestep 3:00")))
    with pytest.raises(InputError, match="more than 20,000 steps"):
        session.run("loading far time 87600")
    with pytest.warns(UserWarning, match="10 days after the model's start"):
        session.run("loading slip time 230")


def test_water_that_an_empty_tank_never_held_makes_no_design_feasible(write):
    """The tank has a third of a second's outflow left, so it supplies for the whole first step, as in EPANET."""
    model = HILLSIDE.replace("Tower 60 7 0 10 11", "Tower 90 0.001 0 10 4")
    session = Session(write("hill.inp", model))
    for line in ("loading soon time 2:00", "keep pressure min 1"):
        session.run(line)
    assert "an empty tank supplies" in session.run("vary diameter of Lane min 100 max 200").text
