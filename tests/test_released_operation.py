"""Stored triggers, timed limits, long tariffs and plans from now must open whole."""

import pytest

from wdsopt import Session


@pytest.fixture
def folder(root):
    return root / "tests/released/operation"


def check_the_morning(session):
    period = session.run("show problem").data["problem"]["loadings"][0]
    assert period["start"] == "2027-02-12 9:00" and period["running"] == {"Q": "2:00"}
    assert session.value("level(T)@day[0:00]") == pytest.approx(3.9)
    assert session.series("flow(P)@day")[3 * 3600] == pytest.approx(0, abs=1e-3)
    assert session.value("drawn(R)@day") > 900
    assert session.run("tariff").data["tariff"][0] == {"from": "2027-02-12 0:00", "price": -0.01}
    assert "changes" in session.summary()["terms"]


@pytest.mark.parametrize("name", ["session.wds", "recorded.wds", "state.wdsopt", "resume"])
def test_a_session_with_triggers_and_a_new_plan(name, folder, reopened):
    session = reopened(folder, name)
    check_the_morning(session)
    session.run("goto annealing")
    assert session.run("optimize starts 1 workers 1").data["feasible"]
    session.run("goto typed")
    assert [(band["on"], band["off"]) for band in session.summary()["triggers"]["P"]] == [(2, 3.5), (4.5, 5)]
    assert session.summary()["schedules"]["status(Q)"][3:5] == [0, 0]
    assert session.value("level(T)@repair[0:00]") == pytest.approx(0.5 + 0.6 * 5.5)
    bounds = {row["limit"]: row["bound"] for row in session.run("show limits").data["limits"]}
    assert [bounds["level(T)@day[6:00]"], bounds["drawn(R)@day"]] == [">= 3.25", "<= 4,000"]


def test_a_saved_problem_with_a_plan_from_now(folder):
    check_the_morning(session := Session(folder / "renewed.yaml"))
    assert session.run("replan at 12:00 starts 1 workers 1").data["plan"]["start"] == "2027-02-12 12:00"
