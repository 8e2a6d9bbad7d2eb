"""Stored problems and sessions with several files of measurements must open whole."""

import pytest

from wdsopt import Session


@pytest.mark.parametrize("name", ["problem.yaml", "saved.yaml", "session.wds", "state.wdsopt", "session.journal"])
@pytest.mark.filterwarnings("ignore:.*(flagged|fitted through a period)")
def test_several_files_of_measurements(name, root, tmp_path, monkeypatch):
    path, session = root / "tests/released/several-files" / name, Session()
    monkeypatch.setenv("WDSOPT_STATE", str(tmp_path))
    (tmp_path / "journals").mkdir()
    (tmp_path / "journals/old.journal").write_bytes(path.with_name("session.journal").read_bytes())
    session.run({".wds": f"source {path}", ".journal": "resume"}.get(path.suffix, f"open {path}"))

    data = session.run("measurements").data
    keys = ("tag", "logger", "unit_in_file", "magnitude", "from", "to")
    assert [tuple(map(each.get, keys)) for each in data["measurements"]] == [
        ("AI-7", "pressure(B)", "psi", False, "25:00", "27:00"),
        ("L_T", "level(T)", None, False, "22:00", "23:00"),
        ("main", "flow(main)", None, True, "1:00", "2:00"),
    ]
    assert data["left_out"] == [{"file": "historian.csv", "tag": "AI-7", "why": "flagged as bad", "readings": 1}]
    assert data["time_zero"] == ["2026-04-13T00:00:00"]
    assert [row["readings"] for row in session.run("show loggers").data["loggers"]] == [2, 2, 2]
    assert [row["price"] for row in session.run("tariff").data["tariff"]] == [0.24, 0.09]
    sizes = session.run("show problem").data["problem"]["catalogs"]["sizes"]
    assert [float(row["cost"]) for row in sizes] == [270 / 6, 408 / 6]
