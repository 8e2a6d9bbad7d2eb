"""Results in Jupyter and as DataFrames, and WNTR's models in and out."""

import subprocess
import sys
from xml.etree import ElementTree

import pytest

from wdsopt import InputError, Session


def test_a_wntr_model_goes_in_and_a_design_comes_back(root, here):
    wntr = pytest.importorskip("wntr")
    model = wntr.network.WaterNetworkModel(str(root / "networks/village.inp"))
    model.get_node("F").demand_timeseries_list[0].base_value = 0.03
    session = Session(model)
    assert session.value("demand(F)") == pytest.approx(30)
    for line in ("catalog sizes 100=45 200=98 300=180", "vary diameter of all", "keep pressure min 30"):
        session.run(line)
    sizes = session.run("optimize starts 2 workers 1").data["decisions"]
    design = session.to_wntr()
    assert {f"diameter({name})": 1000 * pipe.diameter for name, pipe in design.pipes()} == pytest.approx(sizes)
    assert model.get_link("8").diameter == pytest.approx(0.1)
    pressures = wntr.sim.WNTRSimulator(design).run_sim().node["pressure"]
    assert pressures[design.junction_name_list].min().min() > 29.99
    session.run("save kept.yaml")
    assert Session("kept.yaml").summary()["decisions"] == sizes


def test_any_table_or_series_is_a_frame_with_all_its_rows():
    pytest.importorskip("pandas")
    session = Session("town")
    nodes = session.run("show nodes").to_frame().set_index("node")
    assert (len(nodes), nodes.pressure["L22"]) == (127, session.value("pressure(L22)"))
    assert session.run("series level(Tower)").to_frame()["level(Tower)"].to_dict() == session.series("level(Tower)")
    day = session.run("simulate")
    assert day.to_frame("pumps")["flow(Duty)"].tolist() == day.data["pumps"]["Duty"]["flow"]
    assert len(session.run("solve").to_frame("links")) == 166
    result = Session("village-design").run("optimize starts 1 workers 1")
    assert result.to_frame("bill").cost.sum() == pytest.approx(result.data["capital_cost"])
    for each in (day, result, session.run("fireflow L1"), session.run("show tank Tower"), Session().run("explain")):
        assert all(each.to_frame(name) is not None for name in each.tables)
    with pytest.raises(InputError, match="there is no table bil; did you mean bill"):
        result.to_frame("bil")


def test_a_result_shows_itself_as_text_and_as_html(write):
    session = Session()
    assert "opened nothing" in repr(session)
    assert repr(session.run("show")) == repr(session) == session.run("show").text.rstrip()
    page = ElementTree.fromstring(f"<div>{session.run('plot line')._repr_html_()}{session._repr_html_()}</div>")
    assert page.find(".//figure/svg") is not None
    assert "diameter(21)" in [cell.text for cell in page.iter("td")]
    odd = Session(write("n.inp", "[RESERVOIRS]\nR 50\n[JUNCTIONS]\n<b> 0 1\n[PIPES]\na R <b> 100 10 100\n"))
    assert "&lt;b&gt;" in odd.run("show nodes")._repr_html_()


def test_pandas_and_wntr_stay_optional(root):
    code = """import sys
sys.modules.update(pandas=None, wntr=None)
from wdsopt import InputError, Session
session = Session()
for ask in (session.run("show nodes").to_frame, session.to_wntr):
    try:
        ask()
    except InputError as error:
        print(error)
"""
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=root).stdout
    assert out.count("`notebook` extra") == 2
