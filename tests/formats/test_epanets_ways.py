"""What EPANET opens, wdsopt opens; where EPANET will give another answer, opening says so."""

import pytest

from tests.support.epanet import Epanet
from tests.support.networks import ELEMENTS, framed
from wdsopt import InputError, Session

PUMP, PRV, TANK = ELEMENTS["pump of one point"], ELEMENTS["prv active"], ELEMENTS["full tank"]
RULE = "[RULES]\nRULE 1\nIF {}\nTHEN {}\n"


def heads(path):
    return {name: node["head"] for name, node in Session(path).run("solve").data["loadings"][0]["nodes"].items()}


@pytest.mark.parametrize(
    "text",
    [
        framed("8 B E 300 200"),
        "[OPTIONS]\nUnits LPS\n" + framed("8 B E"),
        framed("[VALVES]\n8 B E 150 TCV"),
        framed(options="Demand Model PDA\nReq Pressure 70"),
        framed(options="Demand Multiplier 1.3 (as in 2019)\nDemand Model DDA always\nPressure Exponent 0"),
        framed(options="Specific Gravity\nEmitter Exponent 50"),
        framed().replace("C 8 15", 'C 8 15 ""').replace("D 9 10", 'D 9 ""'),
        framed() + "[STATUS]\n3 0\n",
        framed() + "[TIMES]\nDuration = 5\n",
        framed() + "[RULES]\nRULE 1\nIF SYSTEM TIME > 1\n",
        framed() + RULE.format("PIPE 1 STATUS IS 1", "PIPE 3 STATUS IS CLOSED"),
        PUMP.replace("HEAD k", "HEAD k 0.5"),
        PUMP.replace("HEAD k", 'HEAD k PATTERN ""') + '[ENERGY]\nPump 8 Pattern ""\n',
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_epanet_opens_gives_its_heads(text, write):
    path = write("n.inp", text)
    with Epanet(path) as epanet:
        epanet.solve()
        assert heads(path) == pytest.approx({name: epanet.node(name) for name in epanet.nodes}, abs=2e-3)


@pytest.mark.parametrize(
    ("text", "marker", "message"),
    [
        (PRV + "Pressure PSI\n", "Pressure PSI", "2.2 takes them in m"),
        (PRV + "Pressure BAR\n", "Pressure BAR", "2.2 refuses that unit"),
        (ELEMENTS["emitters"] + "Pressure KPA\n", "Pressure KPA", "per kPa"),
        (PRV + "Specific Gravity 0.9\n", "Specific Gravity", "metres of the liquid"),
        (framed(options="Specific Viscosity 1.5"), "Specific Viscosity", "for the specific gravity"),
        (ELEMENTS["emitters"] + "Emitter 0.8\n", "Emitter 0.8", "passes over"),
        (TANK + "[TIMES]\nDuration 2:20\n", "Duration", "past the end"),
        (PUMP.replace("HEAD k", "HEAD k POWER 9").replace("LPS", "CFS"), "8 B E", "2.3 takes the curve"),
        (framed("[PUMPS]\n8 B E POWER 9"), "8 B E", "a third larger"),
        (framed("[VALVES]\n8 B E 150 PCV 70 9 g\n[CURVES]\ng 10 3\ng 40 25"), "8 B E", "at 1%"),
        (framed("[VALVES]\n8 B E 150 GPV g\n[CURVES]\ng 30 6"), "8 B E", "a second point"),
        (framed() + "[PATTERNS]\np" + " 1" * 40, "p 1 1", "the first 39"),
        (framed().replace("5 D C", "4b D C") + "[STATUS]\n3 4 CLOSED\n", "3 4 CLOSED", "link 4b is outside"),
        (framed() + "[CONTROLS]\nLINK 3 CLOSED IF NODE C ABOVE 1 DISABLED\n", "LINK 3", "obeys"),
        (framed() + "[CONTROLS]\nLINK 3 CLOSED IF NODE S ABOVE 1\n", "LINK 3", "always obeys"),
        (framed() + RULE.format("SYSTEM TIME > 8.2", "PIPE 3 STATUS IS CLOSED"), "IF SYSTEM", "a rule step early"),
        (PUMP + "[STATUS]\n8 CLOSED\n" + RULE.format("SYSTEM TIME > 1", "PUMP 8 SETTING IS 1"), "8 B E", "starts it"),
        (framed("8 B E 300 200 120 5 Open new"), "8 B E", "drops its minor loss"),
        (framed("8 B E 300"), "8 B E", "2.2 refuses such a line"),
        (framed("[PUMPS]\n8 B E HEAD k\n[CURVES]\nk 45 30\nk 5 44"), "k 45", "may misread"),
    ],
)
def test_opening_warns_where_epanet_will_differ(text, marker, message, write):
    line = text[: text.index(marker)].count("\n") + 1
    with pytest.warns(UserWarning, match=rf"n\.inp:{line}: .*EPANET will differ: ") as warned:
        Session(write("n.inp", text))
    assert len(warned) == 1
    assert message in str(warned[0].message)


@pytest.mark.parametrize(
    "text",
    [
        *ELEMENTS.values(),
        TANK + "[TIMES]\nDuration 2:30\nReport Timestep 0:30\n",
        framed() + RULE.format("SYSTEM TIME > 8.25", "PIPE 3 STATUS IS CLOSED") + "[STATUS]\n3 4 CLOSED\n",
        framed(options="Specific Viscosity 1\nPressure KPA"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_model_that_epanet_reads_alike_opens_without_a_word(text, write):
    Session(write("n.inp", text))


def test_a_gpv_of_one_point_loses_head_in_proportion_to_its_flow(write):
    with pytest.warns(UserWarning, match="one point"):
        session = Session(write("n.inp", framed("[VALVES]\n8 B E 150 GPV g\n[CURVES]\ng 30 6")))
    assert session.value("headloss(8)") == pytest.approx(session.value("flow(8)") * 6 / 30)


@pytest.mark.parametrize(
    "text", ["[JUNCTIONS]\nm 3 1 0 0 0\n[CONDUITS]\nc m o 50 0.01 0 0\n", "[OPTIONS]\nFLOW_UNITS CFS\n[STORAGE]\ns 1"]
)
def test_a_swmm_model_is_named_as_one(text, write):
    with pytest.raises(InputError, match=r"^\S*n\.inp: this is a SWMM model[^\n]*$"):
        Session(write("n.inp", text))
