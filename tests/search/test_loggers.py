"""Calibration through a period, on pressures that EPANET computed."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support.epanet import Epanet
from tests.support.field import logged_day, logger_file
from tests.support.stations import LEVELS, station
from wdsopt import Session

pytestmark = pytest.mark.filterwarnings("ignore:.*fitted through a period")


def calibrated(write, problem, readings):
    session = Session(write("p.yaml", problem))
    session.run(f"measurements {write('loggers.csv', logger_file(readings))}")
    return session.run("calibrate")


def scores(result, truth):
    found = [(result.data["parameters"][f"roughness({name})"], true) for name, true in truth.items()]
    return [(each["fitted"] - true) / each["standard_error"] for each, true in found]


def noisy(readings, seed, lasting=0.0):
    random = np.random.default_rng(seed)
    errors = lfilter([np.sqrt(1 - lasting**2)], [1, -lasting], random.normal(size=(len(readings), 100)))[:, -24:]
    return {node: values + 0.1 * error for (node, values), error in zip(readings.items(), errors, strict=True)}


@pytest.mark.parametrize(("name", "groups", "seed"), [("town", 4, 0), ("net3", 4, 0), ("net3", 7, 1), ("c-town", 4, 0)])
def test_each_roughness_is_recovered_within_three_of_its_errors(name, groups, seed, root, request, write):
    """In the last two, plain least squares stops where pumps switch at the wrong hours."""
    folder = root if name == "town" else request.getfixturevalue("corpus")
    problem, truth, readings = logged_day(folder / f"networks/{name}.inp", groups, 20, seed)
    result = calibrated(write, problem, noisy(readings, seed))
    assert np.abs(scores(result, truth)).max() < 3
    assert max(each["standard_error"] for each in result.data["parameters"].values()) < 3  # of a range of 60
    assert result.data["suspects"] == []


@pytest.mark.parametrize("lasting", [0.0, 0.85])
def test_the_stated_errors_hold_where_a_loggers_error_lasts(lasting, root, write):
    problem, truth, readings = logged_day(root / "networks/town.inp", 3, 12)
    found = [scores(calibrated(write, problem, noisy(readings, seed, lasting)), truth) for seed in range(10)]
    assert 0.55 < np.sqrt(np.mean(np.square(found))) < 1.45


def test_a_bad_logger_is_named_once(root, write):
    problem, _, readings = logged_day(root / "networks/town.inp", 3, 12)
    readings = noisy(readings, 0)
    readings[bad := list(readings)[4]] += 2.5
    result = calibrated(write, problem, readings)
    assert result.data["suspects"] == [f"pressure({bad})@day"]
    assert result.text.count("looks wrong") == 1


def test_a_demand_factor_and_a_valves_loss_are_fitted_and_exported(write, here):
    path = write("n.inp", station(LEVELS, valve="TCV 3"))

    def day_of(epanet):
        rows = epanet.series(lambda: [epanet.node(node, "pressure") for node in "BC"])
        return np.array([rows[3600 * hour] for hour in range(24)]).T

    with Epanet(path) as epanet:
        epanet.set_link("V", "initsetting", 40)
        epanet.set_node("B", "basedemand", 25 * 1.06)
        measured = day_of(epanet)
    session = Session(path)
    session.run("vary setting of V min 0 max 100 design")
    session.run("vary demand-factor of B")
    session.run(f"measurements {write('m.csv', logger_file(dict(zip('BC', measured, strict=True))))}")
    assert list(session.run("calibrate out fitted.inp").data["decisions"].values()) == pytest.approx([40, 1.06], 2e-3)
    with Epanet("fitted.inp") as epanet:
        assert day_of(epanet) == pytest.approx(measured, abs=0.01)
    assert session.run("plot fit B").ok
