"""What users stored with an earlier release must open whole. tests/released/ is only ever added to."""

import pytest

from wdsopt import Session


@pytest.fixture
def folder(root):
    return root / "tests/released/format-1"


def test_a_problem_file_of_format_1(folder):
    session = Session(folder / "problem.yaml")
    assert session.summary()["decisions"] == {
        "diameter(3)": 150,
        "diameter(5)": 0,
        "rehabilitation(2)": "leave",
        "setting(V)@usual": 24,
        "setting(V)@outage": 25,
    }
    assert session.value("capital_cost") == pytest.approx(68 * 300)
    assert session.value("length(4)") == pytest.approx(2400)


def test_a_session_file_of_format_1(folder):
    session = Session()
    assert session.run(f"source {folder / 'session.wds'}").ok
    assert session.run("history").data["marks"] == ["my point"]


@pytest.mark.parametrize("name", ["state.wdsopt", "resume"])
def test_a_saved_session_and_a_journal_of_format_1(name, folder, reopened):
    session = reopened(folder, name)
    assert len(session.run("history all").data["history"]) == 9
    assert session.value("direction") == "quasi-newton"
    assert session.run("show designs").data["designs"]
    session.run("take")
    assert session.value("setting(V)@usual") == 29
    session.run('goto "my point"')
    assert session.value("capital_cost") == pytest.approx(68 * 300 + 45 * 900 + 15 * 800)
    assert session.value("multiplier(pressure(B)@usual)") == 5000


def check_format_2(session):
    assert session.run("history all").data["marks"] == ["first", "second"]
    assert session.value("multiplier(pressure(J5)@outage)") == 777
    session.run("take")
    assert session.value("capital_cost") == pytest.approx(98 * 100)
    assert [session.value(name) for name in ("roughness(L3)", "demand(J1)@morning")] == pytest.approx([80, 0.2])
    session.run("goto second")
    assert session.value("roughness(L3)") == pytest.approx(90)
    session.run("goto first")
    assert session.value("capital_cost") == pytest.approx(68 * 100 + 45 * 300)


@pytest.mark.filterwarnings("ignore:.*Cost in road")
def test_a_problem_with_a_workbook_and_a_session_file_with_quotes(root):
    session = Session()
    assert session.run(f"source {root / 'tests/released/format-2/session.wds'}").ok
    check_format_2(session)


@pytest.mark.parametrize("name", ["state.wdsopt", "resume"])
@pytest.mark.filterwarnings("error")
def test_a_saved_session_and_a_journal_of_format_2(name, root, reopened):
    session = reopened(root / "tests/released/format-2", name)
    check_format_2(session)


def test_a_session_of_format_1_is_saved_again_whole(folder, here):
    old = Session(folder / "state.wdsopt")
    old.run("save new.wdsopt")
    new = Session("new.wdsopt")
    assert new.run("history all").data == old.run("history all").data
    for _ in range(8):
        assert new.run("undo").data == old.run("undo").data


@pytest.mark.parametrize("name", ["session.wds", "state.wdsopt", "resume"])
@pytest.mark.filterwarnings("ignore:loading out leaves out feed")
def test_loadings_of_many_cases_and_a_start_under_way(name, root, reopened):
    session = reopened(root / "tests/released/many-cases", name)
    assert [row["cases"] for row in session.run("show loadings").data["loadings"]] == [1, 3, 4, 2]
    assert [session.value(f"demand(C)@{case}") for case in ("peak", "fire[C]", "fire[A]")] == pytest.approx([9, 29, 4])
    assert session.value("multiplier(pressure(C)@out)") == 777
    assert session.run("optimize starts 1 workers 1").data["feasible"]
    session.run("goto relaxing")
    assert session.run("optimize starts 1 workers 1").data["feasible"]


@pytest.mark.parametrize("name", ["session.wds", "state.wdsopt", "resume"])
@pytest.mark.filterwarnings("ignore:.*(error codes|fitted through a period)")
def test_periods_and_loggers(name, root, reopened):
    session = reopened(root / "tests/released/periods", name)
    assert [session.value(f"demand(C)@fire[{time}]") for time in ("0:30", "1:30")] == pytest.approx([5, 15])
    assert session.value("multiplier(refill(T)@day)") == 777
    assert session.run("optimize starts 1 workers 1").data["feasible"]
    session.run("goto loggers")
    assert [row["readings"] for row in session.run("show loggers").data["loggers"]] == [3, 3]


@pytest.mark.parametrize("name", ["session.wds", "state.wdsopt", "resume"])
def test_schedules_and_a_tariff(name, root, reopened):
    session = reopened(root / "tests/released/schedules", name)
    assert session.run("step").data["feasible"]
    session.run("goto scheduling")
    assert session.run("step").data["schedules"]["status(Q)@day"][5:7] == [0, 0]
    session.run("goto typed")
    assert session.summary()["schedules"]["setting(V)@day"] == pytest.approx([25, 27])
    assert [row["tariff"] for row in session.run("show schedule").data["schedule"]][4:7] == [0.2, 0.2, 0.31]


@pytest.mark.parametrize("name", ["session.wds", "state.wdsopt", "resume"])
def test_a_front_learnt_prices_and_units(name, root, reopened):
    session = reopened(root / "tests/released/fronts", name)
    assert [session.value(name) for name in ("width", "roughness(AB)")] == pytest.approx([12, 110])
    assert session.run("explain pressure(C)").data["bound"] == pytest.approx(28.13, abs=0.02)  # 40 psi
    state = session._live.state  # sizes have no price to show, but the search still steers by the stored multiplier
    assert state.penalties.learnt[state.problem.limits.find("pressure(C)")].max() > 0
    session.run("goto performance 0.8")
    assert session.summary()["feasible"]
    assert session.value("resilience") >= 0.8
    assert session.run("sweep starts 1 workers 1").data["starts"] == 3


def test_a_design_that_was_wrongly_saved_as_feasible_does_not_hold_the_search_back(root):
    """It was sized for the tank level of the old model. `test_design_day.py` finds the true optimum by enumeration."""
    session = Session(root / "tests/released/timed-fire/state.wdsopt")
    assert session.value("diameter(Trunk)") == 100 and not session.summary()["feasible"]
    assert session.run("optimize starts 1 workers 1").data["feasible"]


@pytest.mark.parametrize("line", ["source {}/session.wds", "open {}/state.wdsopt"])
def test_new_work_and_a_typed_roughness(line, root):
    session = Session()
    session.run(line.format(root / "tests/released/new-work"))
    assert session.value("capital_cost") == pytest.approx(11 * 100 + 350 * 62)
    assert session.value("roughness(Lane)") == pytest.approx(140)
