"""The search's look ahead must take the steps of a true period, in every lane."""

import numpy as np
import pytest

from tests.support.stations import STATIONS
from wdsopt.formats.problem_file import open_problem
from wdsopt.problem.point import evaluate
from wdsopt.search.schedules.forecast import Forecast

PROBLEM = """
network: n.inp
loadings: [{name: day, hours: 24, extra: {C: 4}, from: "9:20", to: "11:00"}]
controls: [{vary: status, of: [Q], every: "2:00"}]
limits: [{keep: pressure, of: [B, C], min: 10}, {keep: level, of: [T], max: 5}, {keep: refill, min: 0}]
objective: [{term: energy}]
"""


@pytest.mark.parametrize("name", [name for name in STATIONS if "throttle" not in name])
def test_a_forecast_is_the_true_period(name, write):
    write("n.inp", STATIONS[name] + "\n[PUMPS]\nQ R A HEAD small\n[CURVES]\nsmall 12 42\n[ENERGY]\nDemand Charge 2")
    problem = open_problem(write("p.yaml", PROBLEM))
    forecast = Forecast(problem, 0, problem.decisions.start)
    schedules = np.random.default_rng(1).random((3, *forecast.on.shape)) < 0.5
    days, limited = forecast.days(schedules), forecast.every_row >= 0
    for on, cost, excess in zip(schedules, days.cost, days.excess, strict=True):
        point, rows = evaluate(problem, forecast.values_with(on)), forecast.every_row[limited]
        # A full tank that opens and shuts at every step magnifies any difference.
        doubt = 25 if any(step.tanks.is_full(5) for step in point.solutions.run(0).chain.steps) else 1
        assert cost == pytest.approx(point.objective, rel=2e-4 * doubt)
        assert excess[:, ~limited].any() == point.unserved
        if not point.unserved and point.excess.max() < 20:  # past that, the search does not care how far
            assert excess.max(axis=0)[limited] * problem.limits.scale[rows] == pytest.approx(
                point.excess[rows], abs=0.005 * doubt
            )
