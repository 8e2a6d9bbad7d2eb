"""An export that says "Wrote" opens in EPANET, and gives our heads there."""

import re

import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.networks import ELEMENTS, framed, random_network
from wdsopt import Session

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PUMP = ELEMENTS["pump of one point"]


def assert_exports(session, path):
    """Return what the export said."""
    said = " ".join(session.run(f"export {path}").text.split())
    assert said.startswith("Wrote")
    renamed = {old: new for new, old in re.findall(r"; The node (\S+) was (.*)", path.read_text("utf-8"))}
    with Epanet(path) as epanet:
        epanet.solve()
        for name, node in session.run("solve").data["loadings"][0]["nodes"].items():
            assert epanet.node(renamed.get(name, name)) == pytest.approx(node["head"], abs=5e-3), name
    return said


def valves(*lines):
    return framed("[JUNCTIONS]\nG 5\n[VALVES]\n" + "\n".join(lines), low=30)


AWKWARD = {
    "multiplier among the demands": framed() + "[DEMANDS]\nMULTIPLY 1.4\n",
    "smooth pipes": framed(c=0, options="Headloss D-W"),
    "prv at a reservoir": framed("8 B E 300 200 120\n[VALVES]\n9 R C 150 PRV 66"),
    "fcv at a tank": framed("8 B E 300 200 120\n[TANKS]\nT 95 2 0 4 9 0\n[VALVES]\n9 T C 150 FCV 7"),
    "prvs in series": valves("8 B G 150 PRV 55", "9 G E 150 PRV 40"),
    "fcv below a prv": valves("8 B G 150 PRV 55", "9 G E 150 FCV 12"),
    "the word active": ELEMENTS["prv active"] + "[STATUS]\n8 ACTIVE\n[CONTROLS]\nLINK 8 ACTIVE AT TIME 0\n",
    "a range of statuses": framed().replace("5 D C", "3b D C") + "[STATUS]\n3 3 CLOSED\n",
    "short words": framed() + "[STAT]\n3 clos\n[ controls ]\nLINK 5 open IF NODE C abov 1\nLINK 3 open AT CLOCK 7pm\n",
    "short options": ELEMENTS["emitters"] + "Dema Mult 1.2\nEmitter 0.7\nPres met\nTria 50\nEmitter Backflow Yes\n",
    "specific viscosity": ELEMENTS["darcy-weisbach"] + "Specific Viscosity 30\n",
    "times in hrs": framed() + "[TIMES]\nDuration 3 hrs\nHydraulic Timestep 0:30 HOURS\nStatistic whatever\n",
    "sections out of order": "[STATUS]\n3 Closed\n[PIPES]\n9 A F 900 80 100\n" + framed(),
    "foreign sections": "made by a tool\n[TITLE]\n[draft] 2\n" + framed() + "[OWNER]\nthe town\n",
    "stale lines": framed(options="Colour blue\nQuality Trace Gone") + "[TAGS]\nNODE Gone x\n[QUALITY]\nGone 1\n",
    "lines that stop short": framed("8 B E 300\n[JUNCTIONS]\nG\n[VALVES]\n9 F G 100 TCV"),
    "a long pattern": framed() + "[PATTERNS]\n1" + " 1" * 44 + " 1.5\nempty\n[TIMES]\nPattern Start 44\n",
    "a long comment": framed().replace("C 8 15", "C 8 15 ;" + "surveyed " * 200),
    "a typeset minus": framed().replace("C 8 15", "C \N{MINUS SIGN}8 15"),
    "a disabled control": framed() + "[CONTROLS]\nLINK 3 CLOSED IF NODE C ABOVE 1 DISABLED\n",
    "a rule with a long name": framed()
    + "[RULES]\nRULE at night\nIF NODE C PRES > 9 m\nTHEN PIPE 3 STATUS IS OPEN\nPRIORITY = 2\n",
    "curves out of order": PUMP.replace("k 40 30", "k 45 30\nk 5 44\nk 5 44\nunused 1 1\nunused 1 2"),
    "a gpv of one point": framed("[VALVES]\n8 B E 150 GPV g\n[CURVES]\ng 30 6"),
    "a pcv past its curve": framed("[VALVES]\n8 B E 150 PCV 70 90 g\n[CURVES]\ng 10 3\ng 40 25"),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_what_epanet_would_refuse_or_misread_is_mended(name, write, tmp_path):
    said = assert_exports(Session(write("n.inp", AWKWARD[name])), tmp_path / "out.inp")
    assert "will differ" not in said


def test_an_inline_network_exports_in_epanets_words(write, tmp_path):
    text = """
    network:
      units: LPS
      options: {emitter_backflow: false}
      junctions: [{id: High St, elevation: 5}, {id: Low St, demand: 9, emitter: 0.4, pattern: week day}]
      reservoirs: [{id: The Works, head: 70}]
      pipes: [{id: main 1, from: The Works, to: High St, length: 700, diameter: 150, roughness: 110}]
      valves: [{id: V, from: High St, to: Low St, type: PRV, diameter: 100, setting: 31, status: active}]
      patterns: {week day: [1.3, 1]}
    """
    said = assert_exports(Session(write("p.yaml", text)), tmp_path / "out.inp")
    assert "High St is now High_St" in said
    assert "needs EPANET 2.3" in said


def test_pumps_whose_ids_begin_alike_keep_curves_of_their_own(write, tmp_path):
    pumps = "\n".join(f"Riverside_pumping_station_no_{k} B E HEAD k" for k in (1, 2))
    session = Session(write("n.inp", PUMP.replace("8 B E HEAD k", pumps)))
    session.run("vary capacity of all min 0.2 max 2 start 0.4")
    session.run("set capacity(Riverside_pumping_station_no_2) 0.9")
    assert_exports(session, tmp_path / "out.inp")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (framed() + "[JUNCTIONS]\nLone 3\n", "no link joins junction Lone"),
        (PUMP + "[ENERGY]\nGlobal Price -0.1\n", "a price of energy is negative"),
        (framed("[PUMPS]\n8 B E HEAD k\n[CURVES]\nk 0 40\nk 50 39.9\nk 55 5"), "the three points of pump 8"),
    ],
)
def test_what_cannot_be_mended_is_said(text, cause, write, tmp_path):
    said = " ".join(Session(write("n.inp", text)).run(f"export {tmp_path / 'out.inp'}").text.split())
    assert f"EPANET will refuse it: {cause}" in said
    assert "Wrote" not in said
    with pytest.raises(Exception, match=r"Error \d+"), Epanet(tmp_path / "out.inp") as epanet:
        epanet.solve()


def awkward_ids(random):
    """Yield distinct IDs that are long, alike at both ends, not ASCII, or hold spaces and punctuation."""
    styles = [
        "Northern_trunk_main_from_the_{}_works_to_the_tower",
        "exactly_thirty_one_bytes_{:_>6}",
        "城东供水主干管道第{}段",
        "Bahnhofstraße-Süd-Überführung-{}",
        "Mill Lane {}",
        "Mill_Lane_{}",
        "[{}",
        "a={},b'c",
        "{}-dup",
        "{}",
    ]
    for number in range(1000):
        yield from (style.format(number) for style in random.permutation(styles) if random.random() < 0.7)


@pytest.mark.parametrize("seed", range(24))
def test_random_designs_with_awkward_ids_open_in_epanet(seed, write, tmp_path):
    random, text = np.random.default_rng(seed), random_network(seed, hours=2)
    text += "[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 7\nTHEN PIPE p2 STATUS IS CLOSED\n[ENERGY]\nPUMP u PATTERN day\n"
    text += (
        "[QUALITY]\nn3 1\n[SOURCES]\nR CONCEN 1 day\n[REPORT]\nLINKS p0 u\n[TAGS]\nLINK p4 old\n[VERTICES]\np1 1 2\n"
    )
    fresh, names = awkward_ids(random), {}
    text = re.sub(r"\b([nabpv]\d+|day|[ucRWT])(?=\s)", lambda old: f'"{names.setdefault(old[0], next(fresh))}"', text)
    session = Session(write("n.inp", text.replace(f'D-"{names["W"]}"', "D-W").replace(f'H-"{names["W"]}"', "H-W")))
    session.run("catalog sizes 100=1 150=2 250=4")
    session.run("vary rehabilitation of all catalog sizes")
    session.run(f"vary capacity of all min 0.5 max 2 start {random.uniform(0.6, 1.8):.3f}")
    works = [
        f'"{name}"="{random.choice(["duplicate 100", "duplicate 150", "replace 250"])}"'
        for name in session.summary()["decisions"]
        if name.startswith("rehabilitation") and random.random() < 0.4
    ]
    session.run(" ".join(["set", *works]))
    assert_exports(session, tmp_path / "out.inp")
    assert "Commented out" not in session.run(f"export {tmp_path / 'again.inp'}").text
    with Epanet(tmp_path / "out.inp") as epanet:
        built = sum("duplicate" in work for work in works)
        assert len(epanet.links) == len(Session(tmp_path / "n.inp").run("show links").data["links"]) + built
