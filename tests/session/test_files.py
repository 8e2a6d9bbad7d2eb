import errno
import json
import os
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest

from wdsopt import ExpectationError, InputError, Session
from wdsopt.session import examples

NASTY = ["[red]", "=1+1", "<b>", "\x1b[2J"]
NASTY_NETWORK = "[TITLE]\n<script>x</script> [bold]\n[RESERVOIRS]\nR 50\n[JUNCTIONS]\n" + "".join(
    f"{name} 0 5\n" for name in NASTY
)
NASTY_NETWORK += "[PIPES]\n" + "".join(f"{name} R {name} 100 4 100\n" for name in NASTY)


@pytest.mark.parametrize("path", examples.sessions().values(), ids=examples.sessions())
def test_every_session_replays(path, here):
    assert "\nexpect " in path.read_text()
    assert Session().run(f"source {path}").ok


@pytest.mark.parametrize("name", examples.lessons())
def test_every_lesson_runs_unattended_and_as_a_copy(name, here):
    session = Session()
    session.run(f"lesson {name} copy mine.wds")
    script = (here / "mine.wds").read_text()
    assert all(f"\n{word}" in script for word in ("expect ", "ask ", "pause"))
    result = session.run("lesson mine.wds")
    assert result.ok
    assert "Answer:" in result.text


def test_a_failing_line_is_named_and_what_came_before_stands(write):
    write("inner.wds", "step\n\nexpect objective 1 within 5%\nstep\n")
    session = Session()
    with pytest.raises(ExpectationError, match=r"inner\.wds:3: expected objective 1 within 5%, but(.|\n)*outer\.wds:2"):
        session.run(f"source {write('outer.wds', '# test' + chr(10) + 'source inner.wds')}")
    assert session.value("iterations") == 1


def test_a_script_that_sources_itself_is_stopped(write):
    with pytest.raises(InputError, match="more than 16 deep"):
        Session().run(f"source {write('loop.wds', 'source loop.wds')}")


def test_a_recording_gives_paths_relative_to_itself(root, here):
    shutil.copytree(root / "networks", here / "project/my networks")
    session = Session("project/my networks/village-design.yaml")
    session.run("record project/run.wds")
    session.run("step")
    (here / "project").rename(here / "moved")
    assert (here / "moved/run.wds").read_text() == 'open "my networks/village-design.yaml"\nstep\n'
    assert Session().run("source moved/run.wds").ok


def test_a_saved_session_needs_no_other_file(root, here):
    shutil.copytree(root / "networks", here / "data")
    session = Session("data/town-calibration.yaml")
    session.run("step")
    session.run("save work.wdsopt")
    shutil.rmtree(here / "data")
    assert str(here) not in (here / "work.wdsopt").read_text()
    restored = Session("work.wdsopt")
    assert restored.summary() == session.summary()
    restored.run("save problem.yaml")
    assert Session("problem.yaml").value("objective") == session.value("objective")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "cut short"),
        (lambda text: re.sub(r'"format":\d+', '"format":9', text, count=1), "format 9"),
        (lambda _: "[]", "not a session"),
    ],
)
def test_a_damaged_or_newer_saved_session_is_refused(change, message, here):
    Session().run("save work.wdsopt")
    (here / "work.wdsopt").write_text(change((here / "work.wdsopt").read_text()))
    with pytest.raises(InputError, match=message):
        Session("work.wdsopt")


@pytest.mark.parametrize(
    "command",
    [
        "save f.wdsopt",
        "save f.yaml",
        "export f.inp",
        "export f.csv",
        "report f.html",
        "record f.wds",
        "map save f.svg",
        "optimize starts 1 workers 1 out f.inp",
    ],
)
def test_no_file_is_overwritten_unasked(command, here):
    path = here / command.split()[-1]
    path.write_text("precious")
    with pytest.raises(InputError, match="--force"):
        Session().run(command)
    assert path.read_text() == "precious"
    Session().run(f"{command} --force")
    assert path.read_text("utf-8") != "precious"


def test_a_full_disk_leaves_the_old_file_and_the_session(here, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    session = Session()
    session.run("save work.wdsopt")
    before = (here / "work.wdsopt").read_bytes()
    session.run("step")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        session.run("save work.wdsopt --force")
    assert [path.read_bytes() for path in here.iterdir()] == [before]
    assert session.value("iterations") == 1


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_text_stays_text_on_the_screen_in_csv_and_in_html(here, write):
    session = Session(write("n.inp", NASTY_NETWORK))
    session.run("vary diameter of all min 2 max 8 cost 1")
    for command in ("show", "show nodes", "map"):
        text = session.run(command).text
        assert "[red]" in text
        assert "\x1b" not in text
    session.run("export nodes.csv")
    assert "\n'=1+1," in Path("nodes.csv").read_text()
    session.run("export nodes.json")
    assert [row["node"] for row in json.loads(Path("nodes.json").read_text())["nodes"]][:4] == NASTY
    session.run("report r.html")
    page = Page(Path("r.html").read_text("utf-8"))
    assert not {"script", "b"} & page.tags
    assert "<script>x</script>" in page.text


def test_the_report_is_whole_and_self_contained(here):
    session = Session("village-design")
    session.run("optimize starts 1 workers 1")
    session.run("report r.html")
    page = Page(Path("r.html").read_text("utf-8"))
    assert not {"src", "href"} & page.attributes
    assert "svg" in page.tags
    for part in (
        "Assumptions",
        "What it costs",
        "What changes",
        "binding limit",
        "Pressure (m)",
        "optimize seed 0 starts 1",
    ):
        assert part in page.text


def test_an_empty_script_is_not_taken_for_a_passing_one(write):
    with pytest.raises(InputError, match="holds no command"):
        Session().run(f"source {write('empty.wds', '# nothing')}")


def test_opening_a_saved_session_keeps_the_present_history_and_marks(here):
    other = Session("village-design")
    for line in ("step", "mark good", "mark theirs", "step", "save other.wdsopt"):
        other.run(line)
    session = Session()
    for line in ("step", "mark good", "mark mine", "step"):
        session.run(line)
    before = session.summary()
    session.run("open other.wdsopt")
    assert session.summary() == other.summary()
    session.run("undo")
    assert session.summary() == before
    session.run("undo")
    assert session.value("iterations") == 1
    for point, decision in {"mine": 21, "good-before": 21, "good": 8, "theirs": 8, "1": 8}.items():
        session.run(f"goto {point}")
        assert (session.value("iterations"), f"diameter({decision})" in session.summary()["decisions"]) == (1, True)
