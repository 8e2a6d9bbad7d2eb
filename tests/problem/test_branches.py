"""Fires and outages during a period, against whole simulations in EPANET."""

import pytest
from epanet import toolkit as en

from tests.session.test_editing import STATION
from tests.support import hamlet
from tests.support.epanet import Epanet

MORE = STATION.partition("[RULES]")[0] + "LINK P OPEN IF NODE T BELOW 1.5\n[TIMES]\nDuration 20:00\n"
BEGINS, ENDS = 16 * 3600, 19 * 3600


def lived(epanet):
    """Return the lowest pressure of J2 and level of the tower from the event's start until its end."""
    epanet.set_time("duration", ENDS)
    rows = epanet.series(lambda: (epanet.node("J2", "pressure"), epanet.level("T")))
    return [min(column) for column in zip(*(row for time, row in rows.items() if time >= BEGINS), strict=True)]


def with_fire(folder, node, **changes):
    with hamlet.judge(folder, more=f"{MORE}[PATTERNS]\nfire 0 0 0 0 1 0\n", **changes) as epanet:
        en.adddemand(epanet.project, epanet.nodes[node], 14, "fire", "")
        return lived(epanet)


def ours(session, case):
    return pytest.approx([session.value(f"{name}@{case}") for name in ("pressure(J2)", "level(T)")], abs=2e-3)


@pytest.fixture
def session(here):
    stated = [
        "loading day hours 24",
        "loading fire during day time 16:00 hours 3 each_fire 14",
        "loading burst during day time 16:00 hours 3 each_closed A B D",
        "vary diameter of A catalog sizes",
        "keep pressure of J2 min 5",
        "keep level min 0.1",
    ]
    return hamlet.session_of(here, *stated, more=MORE)


@pytest.mark.parametrize("size", [150, 200])
def test_a_fire_finds_the_levels_that_the_design_has_then(session, here, size):
    session.run(f"set diameter(A) {size}")
    found = {node: with_fire(here, node, pipes={"A": ("R", "J1", 800, size, 110)}) for node in hamlet.JUNCTIONS}
    for node, expected in found.items():
        assert expected == ours(session, f"fire[{node}]")
    assert [min(column) for column in zip(*found.values(), strict=True)] == ours(session, "fire")


def test_an_outage_lasts_for_its_hours(session, here):
    for pipe in "ABD":
        with hamlet.judge(here, more=f"{MORE}[CONTROLS]\nLINK {pipe} CLOSED AT TIME 16\n") as epanet:
            assert lived(epanet) == ours(session, f"burst[{pipe}]")


@pytest.mark.parametrize("case", ["fire[J4]", "burst[D]"])
def test_one_case_is_exported_from_its_start(session, case):
    session.run(f"export case.inp @{case}")
    with Epanet("case.inp") as epanet:
        rows = epanet.series(lambda: (epanet.node("J2", "pressure"), epanet.level("T")))
    assert max(rows) == ENDS - BEGINS
    assert [min(column) for column in zip(*rows.values(), strict=True)] == ours(session, case)


def test_the_reserve_of_a_tank_is_counted(session, here):
    lowest = with_fire(here, "J4")[1]
    for reserve, holds in ((lowest - 0.02, True), (lowest + 0.02, False)):
        session.run(f"keep level min {reserve} loadings fire")
        broken = [row["limit"] for row in session.run("show violations").data["violations"]]
        assert any(name.startswith("level(T)@fire[J4") for name in broken) != holds
