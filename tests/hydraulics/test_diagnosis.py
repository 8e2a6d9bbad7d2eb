import pytest

from tests.support.epanet import Epanet
from tests.support.networks import ELEMENTS, framed
from wdsopt import Session

ISLAND = "8 B E 300 200 120\n[JUNCTIONS]\nX 0 {}\nY 0\n[PIPES]\n9 X Y 10 100 120\n"


def findings(write, text):
    result = Session(write("n.inp", text)).run("solve")
    return result, {each["kind"]: each for each in result.data["loadings"][0]["findings"]}


@pytest.mark.parametrize(("demand", "kind"), [(0, "cut-off"), (3, "cut-off-demand")])
@pytest.mark.parametrize(("link", "cause"), [("", "no link joins"), ("10 C X 10 100 120 0 Closed", "closed (10)")])
def test_cut_off_nodes_are_named_and_have_no_head(demand, kind, link, cause, write):
    result, found = findings(write, framed(ISLAND.format(demand) + link))
    nodes = result.data["loadings"][0]["nodes"]
    assert "X" in found[kind]["ids"]
    assert cause in found[kind]["message"]
    assert nodes["X"] == {"head": None, "pressure": None, "demand": 0}
    with Epanet(write("m.inp", framed(ISLAND.format(demand) + link) if link else framed())) as epanet:
        assert nodes["C"]["head"] == pytest.approx(epanet.solve().node("C"), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "kind", "element"),
    [
        (framed(options="Demand Multiplier 6"), "negative-pressure", "F"),
        (ELEMENTS["pump too weak"], "pump-head", "8"),
        (framed("[PUMPS]\n8 B E HEAD k\n[CURVES]\nk 10 5"), "pump-flow", "8"),
        (framed().replace("800 300", "800 0.0001").replace("900 150", "900 0.0001"), "cut-off-demand", "A"),
    ],
)
def test_faults_are_reported_by_id(text, kind, element, write):
    assert element in findings(write, text)[1][kind]["ids"]


def test_statuses_that_never_settle_give_no_solution(write):
    controls = "[CONTROLS]\nLINK 8 CLOSED IF NODE B BELOW 63\nLINK 8 OPEN IF NODE B ABOVE 63.1"
    result, found = findings(write, framed(f"8 B E 300 200 120\n{controls}"))
    assert found["unsettled"]["ids"] == ["8"]
    assert not result.ok
    assert not result.data["converged"]
    assert result.data["loadings"][0]["nodes"] == {}


def test_fire_flow_leaves_the_limiting_node_at_the_required_pressure(root):
    path = root / "networks/town.inp"
    nodes = Session(path).run("fireflow pressure 20").data["nodes"]
    assert any(found["limiting_node"] != name for name, found in nodes.items())
    with Epanet(path) as epanet:
        served = [name for name in epanet.junctions if epanet.node(name, "basedemand")]
        for name in served[::4]:
            lowest = epanet.lowest_with_draw(name, nodes[name]["available"], served)
            assert lowest == (pytest.approx(20, abs=0.01), nodes[name]["limiting_node"])
            assert epanet.lowest_with_draw(name, nodes[name]["at_hydrant"], [name])[0] == pytest.approx(20, abs=0.01)


def test_a_constant_power_at_almost_no_flow_is_called_absurd(write):
    text = framed() + "[JUNCTIONS]\nX 0 0.1\n[PUMPS]\nU C X POWER 8\n"
    with pytest.warns(UserWarning, match="kW"):
        result, found = findings(write, text)
    assert result.ok
    assert found["absurd-head"]["ids"] == ["U"]
    assert "8,161 m" in found["absurd-head"]["message"]  # 8 kW / (9.802 kN/m3 * 0.1 L/s)


def test_an_inflow_forced_through_a_thin_pipe_is_called_absurd(write):
    _, found = findings(write, framed() + "[JUNCTIONS]\nX 0 -30\n[PIPES]\n9 X C 900 25 100\n")
    assert found["absurd-head"]["ids"] == ["X"]


def test_a_high_lift_by_a_curve_is_not_absurd(write):
    assert findings(write, framed() + "[JUNCTIONS]\nX 700 5\n[PUMPS]\nU C X HEAD k\n[CURVES]\nk 5 700\n")[1] == {}
