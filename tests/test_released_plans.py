"""Stored edits of the network, candidates, stages, branches and building rules must open whole."""

import pytest


@pytest.mark.parametrize("name", ["session.wds", "recorded.wds", "state.wdsopt", "resume"])
def test_a_master_plan(name, root, reopened):
    session = reopened(root / "tests/released/master-plan", name)
    plan = [(row["year"], row["work"], row["cost"]) for row in session.run("show plan").data["plan"]]
    assert plan == [
        ("2027", "add pump", 9000 + 500 + 100),
        ("2032", "build tank", 30000 + 12 * 500 + 200 * 60 + 100),
        ("2032", "lay pipe", 500 * 60 + 100),
        ("2032", "install PRV", 1000 + 100),
    ]
    assert session.value("setting(A-prv)") == 45 and session.value("length(D2)") == pytest.approx(450)
    assert session.value("demand(N)@peak") == pytest.approx(4 * 0.5 * 3)
    assert session.value("demand(J2)@fire-2032[J2,2:30]") == pytest.approx(6 * 0.5 * 1.02**5 + 8)
    assert session.value("flow(B)@burst[B,2:00]") == pytest.approx(0, abs=1e-3)
    assert session.value("demand(K)@day-2027[0:00]") == pytest.approx(1)
    assert [row["budget"] for row in session.run("show stages").data["stages"]] == [50000, None, None]
    assert len(session.run("show buildable").data["buildable"]) == 5
    assert session.run("goto draft").ok
