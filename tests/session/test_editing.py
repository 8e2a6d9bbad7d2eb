"""Changing the network at the prompt."""

import difflib
from pathlib import Path

import pytest

from tests.session.test_restatement import assert_same, typed_back
from tests.support import hamlet
from tests.support.epanet import Epanet
from wdsopt import InputError, Session

STATION = """[TANKS]
T 45 2 0 5 12
[RESERVOIRS]
W 10
[PIPES]
TP J4 T 100 150 130 ; to the tower
[PUMPS]
P W J1 HEAD old
[CURVES]
old 20 45
[CONTROLS]
LINK P CLOSED IF NODE T ABOVE 4
[RULES]
RULE night
IF SYSTEM CLOCKTIME >= 10 PM
THEN PIPE C STATUS IS CLOSED
"""
EDITS = [
    "add junction N elevation 15 demand 4 pattern day x 2400 y 400",
    "add pipe NP from J4 to N diameter 100 roughness 120",
    "split D at 25% junction M",
    "add reservoir S head 30",
    "add pump U from S to M curve 0=50 10=40 20=15",
    "add tank K elevation 40 level 3 min_level 0 max_level 6 diameter 10",
    "add valve V from N to K type TCV diameter 100 setting 8",
    "remove rule night",
    "remove pipe C",
]
BY_HAND = {
    "junctions": {"N": (15, 4), "M": (10.5, 0)},
    "pipes": {
        "NP": ("J4", "N", 500, 100, 120),
        "D": ("J1", "M", 150, 150, 100),
        "D-b": ("M", "J3", 450, 150, 100),
        "C": None,
    },
    "more": STATION.partition("[RULES]")[0]
    + "[RESERVOIRS]\nS 30\n[PUMPS]\nU S M HEAD u\n[CURVES]\nu 0 50\nu 10 40\nu 20 15\n"
    + "[TANKS]\nK 40 3 0 6 10\n[VALVES]\nV N K 100 TCV 8\n",
}


@pytest.fixture
def session(here):
    return hamlet.session_of(here, more=STATION)


def heads_of(session):
    return {row["node"]: row["head"] for row in session.run("show nodes all").data["nodes"]}


def heads_in(epanet):
    with epanet:
        return pytest.approx({name: epanet.solve().node(name) for name in epanet.nodes}, abs=1e-3)


def test_edits_give_the_model_that_one_would_write(session, here):
    for line in EDITS:
        session.run(line)
    assert heads_of(session) == heads_in(hamlet.judge(here, **BY_HAND))
    session.run("export out.inp")
    assert heads_of(session) == heads_in(Epanet("out.inp"))
    before, after = (Path(name).read_text().splitlines() for name in ("hamlet.inp", "out.inp"))
    gone = [line[2:].split()[0] for line in difflib.ndiff(before, after) if line[0] == "-"]
    assert gone == ["C", "D", "RULE", "IF", "THEN"]


def test_edits_are_undone_saved_replayed_and_typed_back(session, here):
    steps = [heads_of(session)]
    for line in EDITS:
        session.run(line)
        steps.append(heads_of(session))
    for name in ("s.wdsopt", "s.yaml"):
        session.run(f"save {name}")
        assert heads_of(Session(name)) == steps[-1]
    session.run("record s.wds")
    session.run("record off")
    (again := Session()).run("source s.wds")
    assert heads_of(again) == steps[-1]
    assert_same(session, typed_back(session, here / "hamlet.inp"))
    for expected in steps[-2::-1]:
        session.run("undo")
        assert heads_of(session) == expected


def test_a_network_from_nothing(here):
    session = Session()
    session.run("new units LPS")
    with pytest.raises(InputError, match="no source of water"):
        session.run("solve")
    session.run(f"add pattern day {hamlet.DAY}")
    session.run("add reservoir R head 60")
    for name, (elevation, demand) in hamlet.JUNCTIONS.items():
        session.run(f"add junction {name} elevation {elevation} demand {demand} pattern day")
    for name, pipe in hamlet.PIPES.items():
        session.run("add pipe {} from {} to {} length {} diameter {} roughness {}".format(name, *pipe))
    session.run("export new.inp")
    assert heads_of(session) == heads_in(hamlet.judge(here))
    assert heads_of(session) == heads_in(Epanet("new.inp"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("add pipe X from J1 to J9", "pipe X ends at J9, but there is no such node"),
        ("add pipe X from J1", "needs both its ends"),
        ("add pipe A from J1 to J2", "there is a link A already"),
        ("add junction T", "there is a node T already"),
        ("add pipe X from J1 to T diameter 100", "needs a length, as node T has no coordinates"),
        ("add pump X from W to J2 curve 0=20 10=30 20=5", "must be positive and fall"),
        ("add tank X elevation 4 level 9 min_level 0 max_level 5 diameter 8", "must lie between 0 and 5"),
        ("add control LINK Q CLOSED AT TIME 2", "there is no link Q"),
        ("remove pump P", "the control `LINK P CLOSED IF NODE T ABOVE 4` depends on it"),
        ("remove tank T", "depends on it; `remove controls P`"),
        ("remove junction J2", "a rule's line `THEN PIPE C STATUS IS CLOSED` depends on it"),
        ("remove pipe P", "link P is a pump, not a pipe"),
        ("remove controls A", "no control acts on a link A"),
        ("remove rule day", "there is no rule day"),
        ("split P", "is not a pipe"),
        ("split A at 900", "800 m long"),
        ("split A junction J2", "there is a node J2 already"),
        ("growth rate 2%", "growth needs stages"),
        ("stages 2032 2027", "years that rise"),
        ("stages 2027 2032 budget 2030=5", "2030 is no stage's year"),
        ("loading later year 2032", "stages"),
        ("loading fire during night each_fire 5", "night"),
        ("vary new-pump of P", "chosen from a list"),
        ("vary new-tank of J1 volumes 100=5", "tank"),
        ("vary new-tank of T", "needs volumes"),
        ("vary route of a=A b=Z catalog sizes", "there is no link Z"),
        ("pumps vendor pump X price 5 curve 0=20 10=30 20=5", "does not fall"),
        ("buildable one_size road", "road"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(session, line, message):
    before = session.summary(), session.run("show problem").data
    with pytest.raises(InputError, match=message):
        session.run(line)
    assert (session.summary(), session.run("show problem").data) == before


def test_what_a_control_depended_on_can_go_after_it(session, here):
    for line in ("remove controls P", "remove rule night", "remove tank T", "remove reservoir W"):
        session.run(line)
    session.run("export out.inp")
    assert heads_of(session) == heads_in(hamlet.judge(here))
    assert heads_of(session) == heads_in(Epanet("out.inp"))


def test_demand_grows_by_zone_tag_or_list(here):
    more = "[VALVES]\nV J3 J4 150 PRV 20\n[TAGS]\nNODE J2 mill\n"
    stated = ["growth of zone:J1 rate 10%", "growth of tag:mill factors 2037=3", "growth of J3 factors 2027=0 2037=1"]
    session = hamlet.session_of(here, "stages 2027 2037", *stated, "loading y year 2032", pipes={"E": None}, more=more)
    grown = [session.value(f"demand({name})") / (0.5 * base) for name, (_, base) in hamlet.JUNCTIONS.items()]
    assert grown == pytest.approx([1.1**5, 2, 0.5, 1])


def test_a_removal_that_takes_a_decided_pipe_names_it(here):
    session = hamlet.session_of(here, "vary diameter of E catalog sizes")
    with pytest.raises(InputError, match="still names link E, which would go"):
        session.run("remove junction J4")


def test_an_option_that_cuts_customers_off_shows_no_pressure(here):
    pipes = ["add pipe N1 from J4 to N length 300", "add pipe N2 from J2 to N length 400"]
    route = "vary route group way of near=N1 far=N2 catalog sizes"
    session = hamlet.session_of(here, "add junction N elevation 10 demand 3", *pipes, route, "keep pressure min 20")
    session.run('set route(way) "near 150"')
    (line,) = (line for line in str(session.run("explain route(way)")).splitlines() if line.startswith("none"))
    assert line.split()[-5:] == ["customers", "are", "cut", "off", "-"]
