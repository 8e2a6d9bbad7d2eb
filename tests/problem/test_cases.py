"""Loadings of many cases: what they stand for, and their derivatives."""

import numpy as np
import pytest

from tests.support.enumeration import lowest_in_each_case
from tests.support.epanet import Epanet
from tests.support.networks import random_network, solved
from wdsopt import InputError, Session
from wdsopt.hydraulics.steady import solver as flow_solver
from wdsopt.hydraulics.supply import Supply
from wdsopt.network.elements import LinkKind
from wdsopt.problem import solutions

pytestmark = pytest.mark.filterwarnings("ignore:loading .* leaves out")

STREETS = """
[JUNCTIONS]
A 10 5
B 12 0
C 14 4
D 20 3
Stub 5 0
Beyond 9 0
[RESERVOIRS]
R 70
[PIPES]
feed R A 300 250 120
AB A B 400 150 120
BC B C 400 150 120
CA C A 500 150 120
up C D 300 100 120
back D B 300 100 120 0 CV
stub B Stub 50 100 120
shut Stub Beyond 50 100 120 0 CLOSED
[TAGS]
NODE C school
NODE D school
[OPTIONS]
Units LPS
"""


def run(*lines, file="village"):
    session = Session(file)
    for line in lines:
        session.run(line)
    return session


def by_case(session, column="lowest"):
    return {row["case"]: row[column] for row in session.run("show cases all").data["cases"]}


@pytest.mark.parametrize(("kind", "words"), [("fire", "each_fire flow 20"), ("outage", "each_closed all")])
def test_every_case_is_epanets(kind, words, root):
    session = run(f"loading x {words}", "keep pressure min 25")
    with Epanet(root / "networks/village.inp") as epanet:
        expected = {f"x[{name}]": lowest for name, lowest in lowest_in_each_case(epanet, kind, 20).items()}
    assert by_case(session) == pytest.approx(expected, abs=1e-3)
    assert by_case(session, "state") == {
        name: "left out" if lowest is None else "fails" if lowest < 25 else "holds" for name, lowest in expected.items()
    }
    worst = min((lowest, name) for name, lowest in expected.items() if lowest is not None)
    first = session.run("show limits").data["limits"][0]
    assert (first["value"], first["limit"].partition("@")[2]) == (pytest.approx(worst[0], abs=1e-3), worst[1])
    assert session.value(first["limit"].partition("[")[0]) == session.value(first["limit"]) == first["value"]


def test_sole_feeds_are_named_at_once_and_water_runs_one_way_through_a_check_valve(write):
    session = Session(write("streets.inp", STREETS))
    with pytest.warns(UserWarning, match="loading out leaves out feed, up, as each is the only way to some customer"):
        session.run("loading out each_closed all")
    assert [name for name, state in by_case(session, "state").items() if state != "left out"] and session.summary()[
        "feasible"
    ]
    assert by_case(session, "state")["out[stub]"] == "holds"
    with pytest.raises(InputError, match="up is among those left out of out"):
        session.run("show nodes @out[up]")
    with pytest.warns(UserWarning, match="leaves out Beyond, as no water can reach them"):
        session.run("loading fire each_fire 10")


@pytest.mark.parametrize("seed", range(12))
def test_what_a_loss_cuts_off_is_what_a_search_without_it_misses(seed):
    network, solver, solution = solved(random_network(seed))
    links, knowns, random = network.links, solution.knowns, np.random.default_rng(seed)
    knowns.status[random.random(len(links)) < 0.25] = 0
    one_way = np.isin(links.kind, (LinkKind.CHECK_VALVE, LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV))

    def reached(without):
        wet, usable = knowns.head_known.copy(), (knowns.status > 0) & (np.arange(len(links)) != without)
        for _ in network.nodes.ids:
            wet[links.end[usable & wet[links.start]]] = True
            wet[links.start[usable & ~one_way & wet[links.end]]] = True
        return wet

    expected = np.array([reached(-1) & ~reached(link) for link in range(len(links))])
    supply = Supply(solver, knowns)
    assert supply.reached.tolist() == reached(-1).tolist()
    assert supply.lost_with(np.arange(len(links))).tolist() == expected.tolist()
    assert supply.count_lost(knowns.demand > 0).tolist() == (expected & (knowns.demand > 0)).sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("each_fire of demand>0 except A flow 7", {"C": 11, "D": 10}),
        ("each_fire flow=7 of A,B", {"A": 12, "B": 7}),
        ("each_fire flow tag:school=20 A=1", {"A": 6, "C": 24, "D": 23}),
        ("each_fire of demand > 0 flow D=30 tag:school=20 all=10", {"A": 15, "C": 24, "D": 33}),
        ("demand_factor 2 extra C=1 each_fire of C flow 7", {"C": 16}),
    ],
)
def test_a_fire_is_on_top_of_the_demand_and_may_be_given_by_node_or_tag(words, expected, write, here):
    session = run(f"loading f {words}", "save again.yaml", file=write("streets.inp", STREETS))
    for each in (session, Session("again.yaml")):
        assert {name[2:-1]: each.value(f"demand({name[2:-1]})@{name}") for name in by_case(each)} == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("loading f each_fire", "each_fire needs flow"),
        ("loading f each_fire flow -3", "flow"),
        ("loading f each_fire of A B flow A=3", "no fire flow is given for B"),
        ("loading f each_fire of R flow 3", "node R is not a junction"),
        ("loading f each_fire 3 each_closed all", "not both"),
        ("loading f each_closed feed", "left without a case: each is the only way"),
        ("loading f each_closed AB except AB", "left without a case"),
        ("loading f of A flow 3", "of does not fit in a loading"),
        ("loading f extra R=3", "node R has a known head"),
        ("keep pressure of length>3 min 1", "a junction has no length .* demand or elevation"),
        ("keep pressure of demnad>3 min 1", "chosen by demand or elevation"),
        ("keep pressure of demand>900 min 1", "no junction matches demand>900"),
    ],
)
def test_mistakes_are_named(line, message, write):
    with pytest.raises(InputError, match=message):
        run(line, file=write("streets.inp", STREETS))


def test_a_fault_in_a_file_has_its_line(write, root):
    text = f"network: {root / 'networks/village.inp'}\nloadings:\n- name: f\n  each_fire:\n    flow: {{A: 3, Z: 4}}\n"
    with pytest.raises(InputError, match=r"p\.yaml:5: there is no node Z"):
        Session(write("p.yaml", text))


@pytest.mark.parametrize(
    ("table", "word", "expected"),
    [
        ("nodes", "demand>0", "A C D"),
        ("nodes", "demand>=4", "A C"),
        ("nodes", "elevation<=10", "A Stub Beyond"),
        ("links", "length=400", "AB BC"),
        ("links", "roughness>100", "feed AB BC CA up back stub shut"),
        ("links", "diameter>150", "feed"),
    ],
)
def test_elements_are_chosen_by_their_data(table, word, expected, write):
    rows = Session(write("streets.inp", STREETS)).run(f"show {table} {word}").data[table]
    assert [row[table[:-1]] for row in rows] == expected.split()


def test_a_junction_with_an_inflow_beside_its_customers_has_a_demand(write):
    session = Session(write("streets.inp", STREETS + "[DEMANDS]\nB 2\nB -5\nStub -1\n"))
    assert [row["node"] for row in session.run("show nodes demand>0").data["nodes"]] == ["A", "B", "C", "D"]


def test_a_signed_demand_is_still_final_and_says_so():
    session = Session("village")
    with pytest.warns(UserWarning, match=r"B=\+15 is the final demand, not an addition; `extra B=15` adds"):
        session.run("loading one demands B=+15")
    session.run("loading other extra B=15")
    assert [session.value(f"demand(B)@{name}") for name in ("one", "other")] == pytest.approx([15, 37])


def test_a_loading_may_be_named_like_a_case():
    assert run("loading fire[A] extra A=5", "loading fire each_fire 20").value("demand(A)@fire[A]") == pytest.approx(15)


TOWN = (
    "loading peak demand_factor 1.5",
    "loading fire weight 2 each_fire of L1? flow 15",
    "loading out each_closed P2? Rising",
    "vary diameter of P2? P3? min 80 max 300 cost 1",
    "vary demand-factor of L1? group all-of-them",
    "vary setting of North min 20 max 50",
    "keep pressure of demand>0 min 40",
    "keep velocity of P2? max 0.3",
    "objective add energy",
    "objective add lowest-pressure of L* maximize weight 1000",
)


def test_the_gradient_through_the_worst_cases_matches_differences():
    session = run(*TOWN, file="town")
    assert session.run("check").data["agrees"]
    parts = session.run("explain diameter(P21)").data
    assert parts["direct"] + sum(parts["through"].values()) == pytest.approx(parts["gradient"])
    before = session.value("total")
    assert session.run("set growth 1") and session.run("step").data["iterations"] == 1
    assert session.value("total") < before


def test_batches_that_are_not_kept_give_the_same_steps(monkeypatch):
    monkeypatch.setattr(flow_solver, "_LINKS_AT_ONCE", 1000)
    expected = run(*TOWN, "step 2", file="town").summary()
    monkeypatch.setattr(solutions, "_LINKS_KEPT", 0)
    monkeypatch.setattr(solutions, "_LINKS_KEPT_IDLE", 0)
    session = run(*TOWN, "step 2", file="town")
    assert len(session._live.state.point.solutions._kept) == 1
    assert session.summary()["decisions"] == pytest.approx(expected["decisions"], rel=1e-5)
    assert session.summary()["gradient"] == pytest.approx(expected["gradient"], rel=1e-3, abs=1e-3)


def test_one_loading_of_many_cases_is_the_worst_of_them_written_out():
    common = "vary diameter of all min 100 max 300 cost 1", "keep pressure min 30"
    many = run("loading f each_fire 25", *common)
    written = run(*(f"loading {name} extra {name}=25" for name in "ABCDEF"), *common)
    for node in "ABCDEF":
        assert many.value(f"pressure({node})@f") == pytest.approx(
            min(written.value(f"pressure({node})@{k}") for k in "ABCDEF")
        )


@pytest.mark.parametrize("case", ["fire[L22]", "fire[Intake]", "out[P21]", "out"])
def test_any_case_is_exported_as_epanet_solves_it(case, here):
    session = run("loading fire demand_factor 1.3 each_fire 15", "loading out each_closed all", file="town")
    session.run(f"export case.inp @{case}")
    with Epanet("case.inp") as epanet:
        epanet.solve()
        for row in session.run(f"show nodes @{case} all").data["nodes"]:
            assert row["head"] == pytest.approx(epanet.node(row["node"]), abs=0.005)


@pytest.mark.parametrize("link", ["back", "AB", "AB-dup"])
def test_the_outage_of_a_check_valve_or_a_duplicate_is_exported(link, write, here):
    lines = "catalog s 150=1", "vary rehabilitation of AB duplicate s", 'set rehabilitation(AB) "duplicate 150"'
    session = run(*lines, "loading out each_closed all", file=write("streets.inp", STREETS))
    session.run(f"export case.inp @out[{link}]")
    with Epanet("case.inp") as epanet:
        assert epanet.solve().link(link) == 0
        assert session.value(f"head(D)@out[{link}]") == pytest.approx(epanet.node("D"), abs=1e-3)


def test_one_case_can_be_looked_at():
    session = run("loading f each_fire 60", "keep pressure min 30")
    rows = session.run("show limits @f[A]").data["limits"]
    assert {row["limit"]: row["value"] for row in rows} == {
        f"pressure({node})@f[A]": session.value(f"pressure({node})@f[A]") for node in "ABCDEF"
    }
    assert "F fire" in session.run("map @f[C]").text
    assert session.run("solve @f[C]").data["loadings"][0]["name"] == "f[C]"
    assert session.run("sensitivity pressure(F)@f").data["of"] == "pressure(F)@f[F]"
