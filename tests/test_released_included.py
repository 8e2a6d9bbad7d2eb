"""A problem that takes its readings from a JSON file, and sessions that hold another session, still open."""

import pytest

from wdsopt import Session


@pytest.fixture
def folder(root):
    return root / "tests/released/included"


def test_a_problem_with_an_included_file(folder):
    assert Session(folder / "problem.yaml").value("objective") == pytest.approx(8 * (0 + 1 + 4))


@pytest.mark.parametrize("line", ["source {}/session.wds", "open {}/state.wdsopt"])
def test_a_session_that_took_up_another(line, folder, here):
    session = Session()
    session.run(line.format(folder))
    session.run("record again.wds")
    (replayed := Session()).run("source again.wds")
    for each in (session, replayed):
        assert each.value("elevation(N)") == pytest.approx(9)
        each.run("goto earlier")
        assert each.value("elevation(N)") == pytest.approx(6)
