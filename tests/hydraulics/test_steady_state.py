from dataclasses import replace

import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.networks import ELEMENTS, framed, random_network, solved
from wdsopt import Session
from wdsopt.hydraulics.steady.cases import solve_cold
from wdsopt.hydraulics.steady.iterate import Iterate
from wdsopt.hydraulics.steady.layout import Layout
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.inp.reader import parse_inp
from wdsopt.network.model import SourceText
from wdsopt.network.units import PER_CFS


def assert_agrees(path, heads=2e-3, flows=5e-3):
    result = Session(path).run("solve").data
    assert result["converged"]
    (loading,) = result["loadings"]
    with Epanet(path) as epanet:
        epanet.solve()
        for name, node in loading["nodes"].items():
            assert node["head"] == pytest.approx(epanet.node(name), abs=heads), name
            assert node["demand"] == pytest.approx(epanet.node(name, "demand"), abs=flows, rel=1e-4), name
        for name in epanet.junctions:
            assert loading["nodes"][name]["pressure"] == pytest.approx(epanet.node(name, "pressure"), abs=10 * heads)
        for name, link in loading["links"].items():
            assert link["flow"] == pytest.approx(epanet.link(name), abs=flows, rel=1e-4), name
    return loading


@pytest.mark.parametrize("name", ELEMENTS)
def test_each_element_agrees_with_epanet(name, write):
    loading = assert_agrees(write("n.inp", ELEMENTS[name]))
    expected = {"active": "active", "open": "open", "shut": "closed", "weak": "closed"}.get(name.split()[-1])
    if expected:
        assert loading["links"]["8"]["status"] == expected


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_agree_with_epanet(seed, write):
    assert_agrees(write("n.inp", random_network(seed)), flows=0.02)


@pytest.mark.parametrize("unit", PER_CFS)
def test_every_flow_unit(unit, write):
    metric, flow = unit in ("LPS", "LPM", "CMH", "CMD", "MLD", "CMS"), PER_CFS[unit]
    inch = 25 if metric else 1
    text = f"[JUNCTIONS]\nA 10 {flow}\nB 12 {flow / 2}\n[RESERVOIRS]\nR 100\n[EMITTERS]\nB {flow / 100}\n"
    text += f"[PIPES]\n1 R A 900 {10 * inch} 110\n2 A B 500 {6 * inch} 110 3\n"
    text += f"[LEAKAGE]\n1 9 0.2\n[OPTIONS]\nUnits {unit}\n"
    assert_agrees(write("n.inp", text), flows=1e-4 * flow)


def test_a_constant_power_pump_gives_its_power(write):
    text = "[JUNCTIONS]\nA 0 300\n[RESERVOIRS]\nR 10\nS 150\n[PIPES]\n1 A S 3000 8 100\n[PUMPS]\nP R A POWER 30\n"
    assert_agrees(write("n.inp", text))
    # In SI units EPANET 2.3.5 converts the kilowatts twice, so physics is the judge.
    network, _, solution = solved(text.replace(" 8 ", " 200 ").replace("300\n", "10\n") + "[OPTIONS]\nUnits LPS")
    lift, flow = (solution.head[0] - solution.head[1]) * 0.3048, solution.flow[1] * 0.028317
    assert 9.8024 * flow * lift == pytest.approx(30, rel=1e-3)
    assert network.pumps[0].head_curve is None


@pytest.mark.parametrize("seed", range(0, 60, 3))
def test_mass_and_energy_balance(seed):
    network, _, solution = solved(random_network(seed))
    links, count = network.links, len(network.nodes)
    inflow = np.bincount(links.end, solution.flow, count) - np.bincount(links.start, solution.flow, count)
    assert inflow == pytest.approx(solution.demand, abs=2e-5)
    pipes = links.pipes[solution.status[links.pipes] != 0]
    q, d = solution.flow[pipes], links.diameter[pipes]
    friction = 4.727 * links.length[pipes] * np.abs(q) ** 1.852 / (links.roughness[pipes] ** 1.852 * d**4.871)
    loss = np.sign(q) * (friction + 0.02517 * links.minor_loss[pipes] * q**2 / d**4)
    assert solution.head[links.start[pipes]] - solution.head[links.end[pipes]] == pytest.approx(loss, abs=1e-6)


@pytest.mark.parametrize("name", ELEMENTS)
def test_the_papers_iteration_reaches_the_same_solution(name):
    _, _, expected = solved(ELEMENTS[name])
    _, _, found = solved(ELEMENTS[name], NewtonSettings(paper=True, eps=1e-6))
    assert found.converged
    assert found.residuals[-1] <= 1e-6
    assert found.head == pytest.approx(expected.head, abs=2e-3)


def test_reusing_the_jacobian_takes_fewer_factorizations():
    _, solver, base = solved(framed())
    per_iteration = []
    for reuse in (1, 5):
        iterate, solution = Iterate(solver.layout), solver.blank(base.knowns)
        solve_cold(iterate, solution, NewtonSettings(paper=True, reuse=reuse), np.zeros(0, dtype=bool))
        per_iteration.append((iterate.factor.count - 1) / solution.iterations)
    assert per_iteration[0] == 1
    assert per_iteration[1] < 0.7


@pytest.mark.parametrize("name", [None, "prv active", "emitters"])
def test_the_factors_multiply_to_the_jacobian(name, write):
    found = (Session(write("n.inp", ELEMENTS[name])) if name else Session()).run("explain factors").data
    assert np.array(found["L"]) @ found["U"] == pytest.approx(np.array(found["J"]), abs=1e-6)


def test_a_network_without_demand_is_at_rest():
    _, _, solution = solved(framed(low=80, options="Demand Multiplier 0"), NewtonSettings())
    assert solution.converged
    assert solution.head == pytest.approx(80 / 0.3048, abs=1e-5)
    assert np.abs(solution.flow).max() < 1e-4


def test_a_psv_that_need_not_act_leaves_the_prv_below_it_to_regulate(write):
    # EPANET 2.3 finds no solution here, so the valves' own rules are the judge.
    text = ELEMENTS["psv above prv"].replace("PSV 62", "PSV 40").replace("PRV 58", "PRV 46")
    (loading,) = Session(write("n.inp", text)).run("solve").data["loadings"]
    assert [loading["links"][valve]["status"] for valve in ("8", "10")] == ["open", "active"]
    assert loading["nodes"]["E"]["pressure"] == pytest.approx(46)
    assert loading["nodes"]["B"]["pressure"] > 40


@pytest.mark.parametrize("seed", range(6))
def test_a_network_of_branches_chains_and_rings(seed, write):
    random, text = np.random.default_rng(seed), random_network(4 * seed + 1)
    roughness = text.split("\np0 ")[1].split()[4]
    junctions, pipes = [], []
    for k in range(150):  # branches, with a few chains and rings where they rejoin
        parents = [f"x{random.integers(k)}" if k > 8 else f"n{k}", *[f"x{k // 2}"] * (k % 15 == 14)]
        junctions.append(f"x{k} 5 {random.uniform(-0.05, 0.2)}")
        pipes += [
            f"y{k}-{n} {' '.join(random.permutation([parent, f'x{k}']))} 90 100 {roughness}"
            for n, parent in enumerate(parents)
        ]
    text = "\n".join(
        [text, "[JUNCTIONS]", *junctions, "[PIPES]", *pipes, "[CONTROLS]", "LINK p3 CLOSED IF NODE x99 ABOVE 1"]
    )
    assert_agrees(write("n.inp", text), flows=0.02)
    _, solver, expected = solved(text)
    found = solver.solve(expected.knowns, expected)
    assert found.converged
    for name in ("head", "flow", "demand", "status", "cut_off", "branch_flow"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=1e-6), name


@pytest.mark.parametrize("unit", ["KPA", "BAR", "PSI", "FEET"])
@pytest.mark.filterwarnings("ignore:.*EPANET will differ")
def test_an_emitter_is_per_metre_whatever_the_unit_of_pressure(unit, write):
    assert_agrees(write("n.inp", ELEMENTS["emitters"] + f"Pressure {unit}\n"))


@pytest.mark.parametrize("loss", [0, 4])
def test_a_pcv_at_nought_percent_is_shut(loss, write):
    loading = assert_agrees(write("n.inp", framed(f"[VALVES]\n8 B E 150 PCV 0 {loss}")))
    assert loading["links"]["8"]["flow"] < 0.05


@pytest.mark.parametrize(
    ("law", "roughness", "demand", "exponent"), [("H-W", 140, 2, 1.852), ("C-M", 0.01, 2, 2), ("D-W", 0.01, 0.5, 1)]
)
def test_flow_splits_between_short_wide_pipes_by_their_lengths(law, roughness, demand, exponent, write):
    pipes = f"short R J 0.25 1500 {roughness}\nlong R J 0.75 1500 {roughness}"
    text = f"[JUNCTIONS]\nJ 0 {demand}\n[RESERVOIRS]\nR 30\n[PIPES]\n{pipes}\n[OPTIONS]\nUnits LPS\nHeadloss {law}\n"
    session = Session(write("n.inp", text))
    assert session.value("flow(short)") / session.value("flow(long)") == pytest.approx(3 ** (1 / exponent), rel=1e-4)


@pytest.mark.parametrize("link", ["", "x C X 20 200 120 0 Closed"])
def test_a_shut_off_ring_of_wide_pipes_leaves_the_rest_solved(link, write):
    ring = "[JUNCTIONS]\nX 3\nY 4\nZ 5\n[PIPES]\nxy X Y 4 400 130\nyz Y Z 6 400 130\nzx Z X 3 400 130\n"
    session = Session(write("n.inp", framed() + ring + link))
    assert session.run("solve").data["converged"]
    assert [session.value(f"flow({name})") for name in ("xy", "yz", "zx")] == [0, 0, 0]
    with Epanet(write("m.inp", framed())) as epanet:
        assert session.value("head(C)") == pytest.approx(epanet.solve().node("C"), abs=1e-3)


def test_no_pivot_cancels_between_conductances_that_lie_far_apart():
    text = "[JUNCTIONS]\nA 0 4\nB 0\n[RESERVOIRS]\nR 60\n[PIPES]\n1 R A 2000 0.8 110 CV\n[VALVES]\n2 A B 200 PRV 25\n"
    text += "[OPTIONS]\nUnits LPS"
    _, _, solution = solved(text, NewtonSettings())
    assert solution.converged
    assert solution.flow[0] * 28.317 == pytest.approx(4)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("field", ["diameter", "roughness", "demand", "head"])
def test_a_matrix_that_is_not_finite_gives_no_solution_rather_than_an_error(field, paper):
    _, solver, base = solved(ELEMENTS["prv active"])
    spoilt = replace(base.knowns, **{field: getattr(base.knowns, field) * np.nan})
    assert not solver.solve(spoilt, base, NewtonSettings(paper=paper)).converged
    assert solver.solve(base.knowns).head == pytest.approx(base.head)


def test_the_pattern_of_a_large_network_does_not_overflow_32_bits(monkeypatch):
    count = 50_000
    text = "[RESERVOIRS]\nR 1\n[JUNCTIONS]\n" + "".join(f"{k} 0\n" for k in range(count))
    network = parse_inp(SourceText("n.inp", text + f"[PIPES]\n1 R {count - 1} 1 1 1\n"))
    arange = np.arange
    monkeypatch.setattr(np, "arange", lambda *a, dtype=np.int32: arange(*a, dtype=dtype))  # as NumPy 1 on Windows
    pattern = Layout(network).pattern
    assert sorted(pattern.order.tolist()) == list(range(count + 1))
    assert {pattern.row[pattern.entry_of[0]], pattern.column[pattern.entry_of[0]]} == {
        *network.links.start,
        *network.links.end,
    }
