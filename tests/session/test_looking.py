"""Looking at a model, editing many elements at once, and numbers with units."""

import pytest

from tests.support.epanet import Epanet
from wdsopt import InputError, Session
from wdsopt.errors import did_you_mean


@pytest.fixture
def town():
    return Session("town")


@pytest.fixture
def epanet(root):
    with Epanet(root / "networks/town.inp") as solved:
        yield solved.solve()


def rows(session, table):
    found = session.run(f"show {table} all").data[table]
    return {next(iter(row.values())): row for row in found}


def test_the_models_tables_have_epanets_values(town, epanet):
    tank, duty, north = rows(town, "tanks")["Tower"], rows(town, "pumps")["Duty"], rows(town, "valves")["North"]
    read = [epanet.node("Tower", what) for what in ("elevation", "tankdiam", "minlevel", "maxlevel", "demand")]
    assert [tank[key] for key in ("floor", "diameter", "min", "max", "inflow")] == pytest.approx(read, rel=1e-4)
    read = [epanet.link("Duty"), -epanet.link("Duty", "headloss"), epanet.link("Duty", "energy")]
    assert [duty[key] for key in ("flow", "lift", "power")] == pytest.approx(read, rel=1e-4)
    assert (north["type"], north["setting"]) == ("PRV", pytest.approx(epanet.link("North", "setting")))
    assert rows(town, "reservoirs")["Wells"]["supply"] == pytest.approx(-epanet.node("Wells", "demand"), rel=1e-4)
    assert all(
        row["elevation"] == pytest.approx(epanet.node(at, "elevation")) for at, row in rows(town, "nodes").items()
    )
    assert (rows(town, "links")["Duty"]["from"], rows(town, "links")["Duty"]["to"]) == ("Intake", "Outlet")
    assert (rows(town, "patterns")["homes"]["steps"], rows(town, "curves")["large"]["used_by"]) == (24, "pump Duty")
    assert rows(town, "controls")["1"]["as_in_the_file"] == "LINK Duty OPEN IF NODE Tower BELOW 4.5"


@pytest.mark.parametrize("table", ["tanks", "pumps", "valves", "patterns", "curves", "controls"])
def test_a_model_without_them_says_so(table):
    assert Session().run(f"show {table}").text == f"No {table} to show.\n"


def test_rules_are_listed_and_found_by_their_elements(root, write):
    rule = "[RULES]\nRULE night\nIF SYSTEM CLOCKTIME >= 10 PM\nTHEN PUMP Booster STATUS IS OPEN\n[COORDINATES]"
    session = Session(write("n.inp", (root / "networks/town.inp").read_text().replace("[COORDINATES]", rule)))
    assert [row["control"] for row in session.run("show link Booster").data["controls"]] == ["rule night"]


def test_one_node_with_its_links_limits_and_decisions(town, epanet):
    town.run("keep pressure of demand>0 min 30")
    node = town.run("show node L22").data
    assert node["demands"] == [{"base": pytest.approx(epanet.node("L22", "basedemand")), "pattern": "works"}]
    assert sum(link["inflow"] for link in node["links"]) == pytest.approx(epanet.node("L22", "demand"), abs=1e-4)
    assert node["limits"][0]["slack"] == pytest.approx(epanet.node("L22", "pressure") - 30, abs=1e-3)
    town.run("vary roughness of tag:plastic group plastic")
    link = town.run("show link P7").data
    assert (link["length"], link["decisions"][0]["decision"]) == (
        pytest.approx(epanet.link("P7", "length")),
        "roughness(plastic)",
    )
    assert len(town.run("show pattern homes").data["factors"]) == 24
    assert town.run("show curve large").data["points"][0] == {"flow": 0, "head": 108}
    with pytest.raises(InputError, match="there is no node L222; did you mean L22"):
        town.run("show node L222")


def test_many_elements_are_set_at_once_and_later_edits_win(town, here):
    for line in (
        "roughness(P1) 90",
        "roughness(*) 120",
        "roughness(tag:iron) 80",
        "roughness(P7) 70",
        "roughness(P7) 60",
    ):
        town.run(f"set {line}")
    town.run("save edited.yaml")
    Session("edited.yaml").run("export edited.inp")
    iron = set(Session("town").run("show pipes tag:iron all").to_frame().link)
    with Epanet("edited.inp") as epanet:
        for pipe in (pipe for pipe in epanet.links if epanet.link(pipe, "length")):
            wanted = 60 if pipe == "P7" else 80 if pipe in iron else 120
            assert (epanet.link(pipe, "roughness"), town.value(f"roughness({pipe})")) == pytest.approx((wanted, wanted))
    with pytest.raises(InputError, match="no pipe matches Z"):
        town.run("set roughness(Z*) 100")


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("set diameter(8) 6 in", "diameter(8)", 152.4),
        ("set diameter(8)=6in", "diameter(8)", 152.4),
        ("set head(Hill) 300 ft", "head(Hill)", 91.44),
        ("set length(*) 1 km", "length(3)", 1000),
        ("set demand(F) 36 m3/h", "demand(F)", 10),
        ("loading fire demands F=500 gpm E=1", "demand(F)", 31.545),
        ("vary head of Hill min 300 ft max 400 ft start 350 ft", "head(Hill)", 106.68),
    ],
)
def test_a_unit_after_a_number_is_converted(line, name, value):
    session = Session("village")
    session.run(line)
    assert session.value(name) == pytest.approx(value, rel=1e-3)


def test_limits_filters_catalogs_and_files_take_units(root, write):
    session = Session("village")
    assert session.run("keep pressure min 40 psi").text.startswith("40 psi is 28.138 m.")
    assert len(session.run("show nodes where pressure < 40 psi").data["nodes"]) == 1 + len(
        session.run("show violations").data["violations"]
    )
    assert [row["diameter"] for row in session.run("catalog sizes 6in=50 8in=70").data["catalog"]] == [152.4, 203.2]
    session.run("expect pressure(F) 1.38 bar within 0.01 bar")
    file = write("p.yaml", f"network: {root / 'networks/village.inp'}\nlimits:\n- {{keep: pressure, min: 40 psi}}\n")
    assert Session(file).run("show limits").data == session.run("show limits").data
    with pytest.raises(InputError, match="'gpm' is not a unit of pressure"):
        session.run("keep pressure min 40 gpm")
    with pytest.raises(InputError, match=r"p\.yaml:3: 'gpm' is not a unit of pressure"):
        Session(write("p.yaml", file.read_text().replace("psi", "gpm")))


def test_an_id_that_looks_like_an_amount_stays_an_id(write):
    model = "[RESERVOIRS]\nR 50\n[JUNCTIONS]\n10m 0 1\nm 0 1\n5 0 1\n[PIPES]\n"
    session = Session(write("n.inp", model + "a R 10m 100 10 100\nb 10m m 100 10 100\nc m 5 100 10 100\n"))
    session.run("keep pressure of 10m 5 m min 20")
    assert len(session.run("show limits").data["limits"]) == 3


@pytest.mark.parametrize(
    ("word", "meant"),
    [("duration", None), ("dirction", "direction"), ("direciton", "direction"), ("dir", "direction"), ("sets", None)],
)
def test_only_a_near_miss_is_offered(word, meant):
    assert did_you_mean(word, ["direction", "seed", "sizes"]) == (f"; did you mean {meant}?" if meant else "")
