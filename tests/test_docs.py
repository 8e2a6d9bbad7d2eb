import re
import runpy
import shutil

import pytest

from tests.support.epanet import Epanet
from tests.support.stations import LEVELS, station
from wdsopt import Session, ceilings
from wdsopt.problem.decisions.reading import KINDS
from wdsopt.problem.model import TERMS


@pytest.fixture
def blocks(root):
    def found(page, language):
        code = re.findall(rf"```{language}\n(.*?)```", (root / page).read_text("utf-8"), re.DOTALL)
        assert code
        return code

    return found


def test_the_page_of_commands_is_the_registrys(root):
    page = runpy.run_path(str(root / "docs/generate.py"))["commands_page"]()
    assert (root / "docs/commands.md").read_text("utf-8") == page, "run python docs/generate.py"


def test_the_tutorial_works_and_its_recording_replays(blocks, root, here):
    shutil.copytree(root / "networks", here / "networks")
    session = Session()
    for line in "".join(blocks("docs/tutorial.md", "wds")).splitlines():
        assert session.run(line).ok, line
    replayed = Session()
    replayed.run("source village.wds")
    assert replayed.summary()["decisions"] == Session("village.wdsopt").summary()["decisions"]


def test_the_readmes_example_lasts_a_day_in_epanet(blocks, root, here):
    (here / "mine.inp").write_text(station(LEVELS).replace("T 45 3", "T 60 2.5").replace("k 50 40", "k 60 55"))
    shutil.copy(root / "networks/village-prices.csv", "prices.csv")
    session = Session()
    for line in blocks("README.md", "wds")[0].splitlines():
        assert session.run(line.replace("optimize", "optimize starts 2 workers 1")).ok
    with Epanet("design.inp") as epanet:
        rows = epanet.series(lambda: (min(epanet.node(name, "pressure") for name in "BC"), epanet.level("T")))
    assert min(pressure for time, (pressure, _) in rows.items() if time <= 24 * 3600) > 29.999
    assert rows[24 * 3600][1] > 2.499


@pytest.mark.parametrize("with_wntr", [False, True])
def test_the_python_examples_run(with_wntr, blocks):
    if with_wntr:
        pytest.importorskip("wntr")
    for code in blocks("docs/api.md", "python"):
        if ("wntr" in code) == with_wntr:
            exec(code, {})


def test_the_problem_file_opens_and_every_kind_is_described(blocks, root, here):
    shutil.copytree(root / "networks", here, dirs_exist_ok=True)
    (here / "example.yaml").write_text(blocks("docs/files.md", "yaml")[0])
    assert Session("example.yaml").run("step").data["iterations"] == 1
    page = (root / "docs/files.md").read_text("utf-8")
    assert [kind for kind in (*KINDS, *TERMS) if f"`{kind}`" not in page] == []
    assert all(f"{limit:,}" in page for limit in (ceilings.ELEMENTS, ceilings.YAML_VALUES, ceilings.YAML_DEPTH))


def test_links_and_named_source_files_exist(root):
    for page in (root / "README.md", *(root / "docs").glob("*.md")):
        text = page.read_text("utf-8")
        for target in re.findall(r"\]\(([^)#]+)", text):
            assert (page.parent / target).exists(), (page.name, target)
        for name in re.findall(r"`((?:hydraulics|problem|search)/[\w/]+\.py)`", text):
            assert (root / "wdsopt" / name).exists(), (page.name, name)


def test_the_master_plan_opens(blocks, root, here):
    shutil.copytree(root / "networks", here, dirs_exist_ok=True)
    (here / "example.yaml").write_text(blocks("docs/plans.md", "yaml")[0])
    decisions = Session("example.yaml").summary()["decisions"]
    assert {"route(link)", "height(Hill)", "new-pump(Assist)", "setting(P20-prv)", "year(P7)"} <= set(decisions)
