import pytest
import yaml

from tests.support.epanet import Epanet
from wdsopt import InputError, Session

GOOD = """format: 1
network:
  units: LPS
  reservoirs: [{id: R, head: 60}]
  junctions:
  - {id: 007, demand: 10}
  - {id: 1.10, demand: 5}
  - {id: no, demand: 5}
  pipes:
  - {id: 1, from: R, to: 007, length: 500, diameter: 200, roughness: 120}
  - {id: 2, from: 007, to: 1.10, length: 500, diameter: 0.0001, roughness: 120}
  - {id: 3, from: 007, to: no, length: 500, diameter: 100, roughness: 120}
catalogs:
  sizes: [{diameter: 100, cost: 40}, {diameter: 200, cost: 90}]
loadings:
- {name: peak}
design:
- {vary: diameter, of: [2, 3], catalog: sizes}
limits:
- {keep: pressure, of: [007, 1.10, no], min: 30}
search: {growth: 2}
"""


def test_ids_are_text_and_placeholders_start_at_a_real_size(write):
    session = Session(write("p.yaml", GOOD))
    assert [row["limit"] for row in session.run("show limits sort limit").data["limits"]] == [
        "pressure(007)",
        "pressure(1.10)",
        "pressure(no)",
    ]
    assert session.summary()["decisions"] == {"diameter(2)": 200, "diameter(3)": 100}
    assert session.value("objective") == pytest.approx(500 * 130)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2", "format 2, and this wdsopt reads format 1"),
        ("limits:", "limts:", r"unknown key limts .* did you mean limits\?"),
        ("catalog: sizes", "catalogue: sizes", r"did you mean catalog\?"),
        ("catalog: sizes", "catalog: size", r"no catalog size; did you mean sizes\?"),
        ("min: 30", "min: 30, min: 20", "min is given twice"),
        ("min: 30", "min: 30, max: 20", "min 30 is above max 20"),
        ("min: 30", "min: .nan", "must be a finite number"),
        ("min: 30", "min: 30, loadings: [pek]", r"did you mean peak\?"),
        ("of: [2, 3]", "of: [2, 9]", "there is no link 9"),
        ("vary: diameter", "vary: diametre", r"did you mean diameter\?"),
        ("keep: pressure", "keep: presure", r"did you mean pressure\?"),
        ("[{diameter: 100, cost: 40}, {diameter: 200, cost: 90}]", "[]", "catalog sizes is empty"),
        ("length: 500, diameter: 100", "length: -5, diameter: 100", "length of pipe 3 must be above 0"),
        ("{id: no, demand", "{id: 007, demand", "node 007 is already defined on line 6"),
        ("{name: peak}", "{name: peak, weight: -1}", "weight must be 0 or more"),
        ("growth: 2", "grwth: 2", r"did you mean growth\?"),
        ("{name: peak}", "!!python/object/apply:os.getcwd []", "is not allowed"),
        ("of: [2, 3]", "of: *", "not valid YAML"),
    ],
)
def test_a_fault_names_file_line_and_cause(old, new, message, write):
    line = GOOD[: GOOD.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"p\.yaml:{line}: .*{message}"):
        Session(write("p.yaml", GOOD.replace(old, new)))


def test_several_faults_come_at_once(write):
    with pytest.raises(InputError) as raised:
        Session(write("p.yaml", GOOD.replace("[2, 3]", "[8]").replace("min: 30", "min: x").replace("search", "serch")))
    assert sorted(fault.place.line for fault in raised.value.faults) == [18, 20, 21]


def test_two_decisions_cannot_set_one_thing(write):
    with pytest.raises(InputError, match=r"diameter\(main\) sets what diameter\(3\) sets already"):
        Session(
            write(
                "p.yaml",
                GOOD.replace("limits:", "- {vary: diameter, of: [1, 3], group: main, catalog: sizes}\nlimits:"),
            )
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60)),
            "aliases are expanded",
        ),
        ("network: " + "[" * 90 + "]" * 90, "nested more than 40"),
        ("network: &loop [*loop]", "refers to nothing"),
        ("# nothing", "empty"),
        ("- a list", "must be a mapping"),
        ("network: gone.inp", "gone.inp is not a file"),
    ],
    ids=range(6),
)
def test_files_that_are_no_problem_are_refused(text, message, write):
    with pytest.raises(InputError, match=message):
        Session(write("p.yaml", text))


def test_every_element_can_be_written_inline(root, tmp_path):
    session = Session(root / "tests/released/format-1/problem.yaml")
    session.run(f"export {tmp_path / 'inline.inp'}")
    text = (tmp_path / "inline.inp").read_text()
    sections = ("TANKS", "PUMPS", "VALVES", "EMITTERS", "LEAKAGE", "DEMANDS", "STATUS", "CONTROLS", "RULES", "ENERGY")
    assert all(f"[{section}]" in text for section in sections)
    levels = session.run("simulate").data["tanks"]["T"]["head"]
    with Epanet(tmp_path / "inline.inp") as epanet:
        assert [epanet.node("T") for time in epanet.times() if time % 3600 == 0] == pytest.approx(levels, abs=0.005)


def test_a_problem_stated_at_the_prompt_is_saved_as_a_readable_file(here, root):
    session = Session("town")
    for command in (
        f"catalog sizes {root / 'networks/village-prices.csv'}",
        "loading day demand_factor 3 weight share=40% interest=3% years=30",
        "vary diameter of tag:iron except P2? catalog sizes",
        "vary roughness of diameter>=300 group trunk",
        "vary status of Booster",
        "keep pressure of L* H* min 25",
        "objective add energy price 0.2",
        "set roughness(trunk) 101.5 status(Booster) on direction separate length(P1) 333",
        "bound pressure(L1) min 20",
        "save problem.yaml",
    ):
        session.run(command)
    assert yaml.safe_load((here / "problem.yaml").read_text())["limits"] == [
        {"keep": "pressure", "of": ["L*", "H*"], "min": 25}
    ]
    again = Session("problem.yaml")
    for key in ("objective", "decisions", "violation"):
        assert again.summary()[key] == session.summary()[key]
    assert again.value("direction") == "separate"
    again.run("save second.yaml")
    assert (here / "second.yaml").read_text() == (here / "problem.yaml").read_text()


def test_tabs_may_stand_for_some_of_the_indentation(write):
    clean = Session(write("p.yaml", GOOD)).summary()
    assert Session(write("q.yaml", GOOD.replace("\n  ", "\n\t", 3))).summary() == clean
