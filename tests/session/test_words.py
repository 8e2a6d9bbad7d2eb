"""Awkward IDs and times at the prompt."""

import pytest

from tests.support.networks import framed
from wdsopt import Session
from wdsopt.session.words import joined, split

# An ID, and a way to type it.
TYPED = [
    ("3,5", '"3,5"'),
    ("x,y", "x,y"),
    ("a=b", '"a=b"'),
    ("open", '"open"'),
    ("time=2", '"time=2"'),
    ('6"', "'6\"'"),
    ("O'Neil", "O'Neil"),
    ("6\"O'Neil", '"6""O\'Neil"'),
    ("6\"O'Neil", "'6\"O''Neil'"),
]


@pytest.mark.parametrize(("name", "typed"), TYPED)
def test_an_awkward_id_can_be_typed_recorded_and_saved(name, typed, here, write):
    text = framed() + f"[JUNCTIONS]\n{name} 5 1\n[PIPES]\n{name} C {name} 100 100 120\n9 D {name} 100 100 120\n"
    session = Session(write("n.inp", text))
    for line in (
        f"loading out closed 4 {typed} demands A=2 {typed}=7",
        f"set roughness({typed}) 90",
        f"vary diameter of 1 {typed} min 50 max 400 cost 1",
        f"hold diameter({typed})=150",
        f"keep pressure of={typed} min 3",
        "save s.wdsopt",
    ):
        session.run(line)
    Session("s.wdsopt").run("record r.wds")
    replayed = Session()
    replayed.run("source r.wds")
    session.run("save p.yaml")
    for each in (session, replayed, Session("p.yaml")):
        found = [each.value(f"{kind}({name})") for kind in ("flow", "demand", "roughness", "diameter")]
        assert found == pytest.approx([0, 7, 90, 150])
        assert each.value("flow(3)") != 0
        assert [row["limit"] for row in each.run("show limits").data["limits"]] == [f"pressure({name})"]


def test_commas_still_part_a_list(write):
    for ids in ("3,4", '"3,4"', '"3",4'):
        session = Session(write("n.inp", framed()))
        session.run(f"loading out closed {ids}")
        assert session.value("flow(3)") == session.value("flow(4)") == 0


@pytest.mark.parametrize("word", ["", "a b", 'a"b', "'a'", "\"'", "#1", "f(a b", 'x="1"', "''"])
def test_any_word_survives_being_written(word):
    assert split(joined(["set", word, "1"])) == ["set", word, "1"]


@pytest.mark.parametrize(
    ("typed", "hours"),
    [('"7 am"', 0), ("7am", 0), ("9:00 AM", 2), ("1 p.m.", 6), ("6am", 23), ("7", 7), ("7:00", 7), ("120 min", 2)],
)
def test_a_time_with_am_or_pm_is_a_time_of_day(typed, hours, write):
    factors = " ".join(f"{1 + hour / 100}" for hour in range(24))
    session = Session(write("n.inp", framed() + f"[PATTERNS]\n1 {factors}\n[TIMES]\nStart ClockTime 7 am\n"))
    session.run(f"loading b time {typed}")
    assert session.value("demand(A)") == pytest.approx(12 * (1 + hours / 100))
    assert session.run(f"simulate hours {typed}").data["times"][-1] == 3600 * hours
