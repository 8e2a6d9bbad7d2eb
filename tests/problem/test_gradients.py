"""Every kind of decision, limit and term, against differences of true flow solutions."""

import numpy as np
import pytest

from tests.support.networks import TIGHT
from wdsopt import InputError, Session
from wdsopt.formats.problem_file import open_problem
from wdsopt.problem.gradient import (
    predicted_excess,
    reduced_gradient,
    row_gradients,
)
from wdsopt.problem.point import evaluate

PROBLEM = """
network: {network}
catalogs:
  sizes:
  - {{diameter: 80, cost: 30, roughness: 100}}
  - {{diameter: 150, cost: 55}}
  - {{diameter: 250, cost: 120, roughness: 140}}
loadings:
- {{name: day, weight: {{share: 60%, interest: 0.03, years: 20}}, demand_factor: 2, open: [Booster]}}
- {{name: night, weight: 900, time: "2:00", closed: [P5]}}
design:
- {{vary: diameter, of: [P2, P90], catalog: sizes}}
- {{vary: diameter, of: [P77, P78], group: trunk, min: 200, max: 400, cost: {{coefficient: 0.1, exponent: 1.4}}}}
- {{vary: roughness, of: "tag:iron", except: [P2, P90], group: iron, cost: 0.1}}
- {{vary: capacity, of: [Duty], min: 0.5, max: 2, cost: {{coefficient: 9000, exponent: 0.7}}}}
- {{vary: level, of: [Tower], cost: 500}}
- {{vary: demand-factor, of: "L1?", group: west}}
controls:
- {{vary: speed, of: [Duty], min: 0.9, max: 1.1, start: 0.97}}
- {{vary: setting, of: [North], min: 30, max: 40}}
- {{vary: head, of: [Wells], min: 20, max: 30}}
- {{vary: supply, of: [H40], min: 0, max: 9, start: 4}}
- {{vary: demand, of: [H3], min: 0, max: 9}}
start: {{diameter(P2): 121, diameter(P90): 190}}
limits:
- {{keep: pressure, min: 36, max: 60}}
- {{keep: velocity, max: 0.8}}
- {{keep: flow, of: [Riser], max: 10}}
- {{keep: headloss, max: 1}}
- {{keep: supply, of: [Wells], max: 90}}
- {{keep: cost, max: 1000}}
objective: [{term}]
"""
TERMS = [
    "{term: capital}",
    "{term: energy}",
    "{term: energy, price: {day: 0.3, night: 0.1}, efficiency: 70}",
    "{term: water, price: {Wells: 0.1, Neighbour: 0.4}}",
    "{term: pumping, against: {Wells: 5, H3: 120}}",
    "{term: residual-pressure, above: 20, maximize: true}",
    "{term: lowest-pressure, of: 'H*', maximize: true}",
    "{term: excess-pressure, above: 45.123, weight: 7}",
    "{term: resilience, above: 20}",
    # Where three pipes tie as a junction's largest, differences have no one answer.
    "{term: resilience, above: 20, uniformity: true, maximize: true, of: 'L*'}",
    "{term: fit, measurements: [{loading: day, quantity: pressure, id: H9, value: 50, sigma: 0.5},"
    " {loading: night, quantity: velocity, id: P2, value: 1}]}",
]


@pytest.fixture
def point_for(root, write):
    def made(term):
        problem = open_problem(write("p.yaml", PROBLEM.format(network=root / "networks/town.inp", term=term)))
        return evaluate(problem, problem.decisions.start)

    return made


def differences(point, read):
    decisions, columns = point.problem.decisions, []
    for step in np.diag(1e-5 * (decisions.upper - decisions.lower)):
        up, down = (read(evaluate(point.problem, point.values + sign * step, point, TIGHT)) for sign in (1, -1))
        columns.append((up - down) / 2e-5)
    return np.array(columns).T  # by shares of each range


@pytest.mark.parametrize("term", TERMS)
def test_each_terms_reduced_gradient(term, point_for):
    point = point_for(term)
    decisions, expected = point.problem.decisions, differences(point, lambda there: there.objective)
    found = reduced_gradient(point).total * (decisions.upper - decisions.lower)
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-5 * np.abs(expected).max())


def test_the_limits_gradients_and_predicted_changes(point_for):
    point = point_for(TERMS[0])
    limits, ranges = point.problem.limits, point.problem.decisions.upper - point.problem.decisions.lower
    expected = differences(point, lambda there: there.excess)
    rows = limits.sign[:, None] * row_gradients(point, point.readings, np.arange(len(limits))) * ranges
    assert rows == pytest.approx(expected, rel=2e-3, abs=1e-3)
    random = np.random.default_rng(0)
    prices, move = random.random(len(limits)), random.normal(size=len(ranges))
    assert (reduced_gradient(point, prices).total - reduced_gradient(point).total) * ranges == pytest.approx(
        prices @ expected, rel=1e-3, abs=0.02
    )
    assert predicted_excess(point, move * ranges) == pytest.approx(expected @ move, rel=2e-3, abs=5e-3)


def test_a_multiplier_is_the_worth_of_water_put_in():
    session, totals = Session(), []
    expected = session.value("lambda(13)@peak")
    for demand in (-19687.5 - 1, -19687.5 + 1):
        session.run(f"set demand(13)@peak {demand}")
        totals.append(session.value("total"))
    assert expected == pytest.approx((totals[0] - totals[1]) / 2, rel=1e-4)


def test_a_share_of_the_year_gives_the_papers_present_value(write):
    session = Session()
    session.run("loading average weight share=50% interest=2.5% years=50")
    assert session.run("show loadings").data["loadings"][0]["weight"] == pytest.approx(0.5 * 8760 * 28.4, rel=2e-3)


def squared_flow(value):
    flow, size = value("flow(3)@peak"), value("diameter(1)")
    return 1e-3 * flow**2 + size**2, {"flow(3)@peak": 2e-3 * flow, "diameter(1)": 2 * size}


def test_a_term_of_ones_own_is_checked_against_differences():
    session = Session(
        terms={"own": squared_flow, "wrong": lambda value: (value("head(7)@peak") ** 2, {"head(7)@peak": 1})}
    )
    session.run("objective add own weight 3")
    assert session.value("own") == pytest.approx(1e-3 * session.value("flow(3)@peak") ** 2 + 28**2)
    assert session.run("check").data["agrees"]
    session.run("objective wrong")
    assert not session.run("check").ok


def test_a_failing_term_is_a_message_and_changes_nothing():
    session = Session(terms={"broken": lambda value: 1 / 0})
    before = session.summary()
    with pytest.raises(InputError, match="broken failed with ZeroDivisionError"):
        session.run("objective broken")
    assert session.summary() == before
