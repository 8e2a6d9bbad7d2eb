"""What `explain` claims, held against EPANET and enumeration; and what `optimize` leaves in the state."""

import re

import pytest
import yaml

from tests.support.enumeration import PRICES, village_designs
from tests.support.epanet import Epanet
from tests.support.stations import LEVELS, station
from wdsopt import InputError, Session


def ran(file, *lines):
    session = Session(file)
    for line in lines:
        session.run(line)
    return session


def prose(result):
    return " ".join(result.text.split())


@pytest.fixture
def paper():
    return ran("shamir-1974", "optimize starts 3 workers 1")


def confirm(result, judge, size, price):
    """`judge` gives EPANET's slack of every limit and its running cost with the pipe at a size."""
    slacks, running = judge(size)
    assert result.data["neighbours"]
    for claim in result.data["neighbours"]:
        new, new_running = judge(claim["value"])
        broken = [name for name, slack in new.items() if slack < -1e-4]  # the default tolerance
        cost = price(claim["value"]) - price(size) + new_running - running
        assert claim["cost"] == pytest.approx(cost, abs=2)
        assert (claim["feasible"], claim["violated"]) == (not broken, len(broken))
        sentence = re.search(rf"One size \w+, {claim['value']:,g} .*?\.(?= [A-Z])", prose(result))[0]
        assert f"{'costs' if cost > 0 else 'saves'} {abs(claim['cost']):,.0f}" in sentence
        if claim["limit"] is None:
            assert "breaks no limit" in sentence
            assert max(new[name] - slacks[name] for name in new) < 1e-3
            continue
        assert claim["slack"] == pytest.approx(new[claim["limit"]], abs=2e-3, rel=1e-4)
        assert claim["gain"] == pytest.approx(new[claim["limit"]] - slacks[claim["limit"]], abs=2e-3, rel=1e-4)
        told = float(re.search(r"([\d,.]+) (?:m|ft) (?:short|at)", sentence)[1].replace(",", ""))
        assert told == pytest.approx(-claim["slack"] if broken else claim["gain"], abs=0.0051)
        assert claim["limit"] in sentence
        if broken:
            assert new[claim["limit"]] == pytest.approx(min(new.values()), abs=1e-3)
            assert (f"breaks {len(broken) - 1} more" in sentence) == (len(broken) > 1)


@pytest.mark.parametrize(("pipe", "length"), [("1", 1825), ("21", 1055)])
def test_epanet_confirms_the_neighbours_of_the_papers_optimum(paper, pipe, length, here):
    for loading in ("average", "peak"):
        paper.run(f"export {loading}.inp @{loading}")

    def judge(size):
        slacks, pumping = {}, 0.0
        for loading, weight in (("average", 51.5), ("peak", 10.3)):
            with Epanet(f"{loading}.inp", 1e-8) as epanet:
                epanet.set_link(pipe, "diameter", size)
                epanet.solve()
                slacks |= {f"head({node})@{loading}": epanet.node(node) - 138 for node in epanet.junctions}
                for node, outside in (("1", 50), ("5", 50), ("20", 250)):
                    pumping -= weight * epanet.node(node, "demand") / 448.831 * (epanet.node(node) - outside)
        return slacks, pumping

    result = paper.run(f"explain diameter({pipe})")
    confirm(result, judge, paper.value(f"diameter({pipe})"), lambda size: 0.5 * size**1.3 * length)
    assert "wants it smaller" not in prose(result)


def test_epanet_confirms_the_neighbours_of_every_pipe_of_hanoi(corpus, here):
    path = corpus / "problems/hanoi.yaml"
    prices = {size["diameter"]: size["cost"] for size in yaml.safe_load(path.read_text())["catalogs"]["sizes"]}
    session = ran(path, "optimize starts 3 workers 1", "export design.inp")
    with Epanet("design.inp", 1e-8) as epanet:
        for pipe in epanet.links:
            size, length = session.value(f"diameter({pipe})"), epanet.link(pipe, "length")

            def judge(other, pipe=pipe, size=size):
                epanet.set_link(pipe, "diameter", other)
                epanet.solve()
                slacks = {f"pressure({node})": epanet.node(node, "pressure") - 30 for node in epanet.junctions}
                epanet.set_link(pipe, "diameter", size)
                return slacks, 0.0

            confirm(session.run(f"explain diameter({pipe})"), judge, size, lambda each, n=length: prices[each] * n)
    assert "a local optimum" in session.run("show").text


def test_a_step_from_the_optimum_stays_until_the_multipliers_are_reset(paper):
    screen = paper.run("show")
    assert "a local optimum" in screen.text
    assert {"head(6)@average", "head(18)@peak"} <= set(screen.text.partition("binding limit")[2].split())
    assert "Proposed move" not in screen.text
    assert abs(screen.data["gradient"]["head(1)@peak"]) < 1e-3 * paper.value("cost-gradient(head(1)@peak)")
    assert screen.data["penalty"] < 0.1
    assert paper.run("check").ok
    assert paper.run("run").data["decisions"] == screen.data["decisions"]
    for reset in ("set penalty 10", "set multiplier(all) 10"):
        assert "prices that `optimize` found are dropped" in prose(paper.run(reset))
        assert not paper.run("step").data["feasible"]
        paper.run("undo 2")


def test_the_prices_are_the_slopes_of_the_optimum(paper):
    cost, prices = (
        paper.value("objective"),
        {name: paper.value(f"price({name})") for name in ("head(6)@average", "head(18)@peak")},
    )
    paper.run("mark best")
    for name, price in prices.items():
        paper.run("goto best")
        paper.run("hold diameter(*)")
        paper.run(f"bound {name} min 138.005")
        assert (paper.run("optimize starts 1 workers 1").data["objective"] - cost) / 0.005 == pytest.approx(
            price, rel=0.02
        )


def test_the_prices_are_saved_and_lead_back_to_the_limits(paper, here):
    paper.run("save best.wdsopt")
    session = Session("best.wdsopt")
    assert "a local optimum" in session.run("step").text
    session.run("set diameter(1) 40")
    assert "local optimum" not in session.run("show").text
    costs = [session.value("objective")]
    for _ in range(5):
        data = session.run("step").data
        assert data["feasible"]
        costs.append(data["objective"])
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] < costs[0]


def test_a_local_optimum_is_claimed_only_where_enumeration_finds_no_cheaper_neighbour(root):
    feasible = {
        sizes: cost for sizes, cost, lowest, _ in village_designs(root / "networks/village.inp") if lowest >= 30
    }
    session, order, claims = ran("village-design", "optimize starts 1 workers 1"), list(PRICES), set()
    for sizes in sorted(feasible, key=feasible.get)[:400:20]:
        session.run("set " + " ".join(f"diameter({k}) {size}" for k, size in enumerate(sizes, 1)))
        smaller = [(*sizes[:k], order[order.index(x) - 1], *sizes[k + 1 :]) for k, x in enumerate(sizes) if x > 100]
        claims.add(claimed := "a local optimum" in session.run("show").text)
        assert claimed == (not feasible.keys() & set(smaller))
    assert claims == {True, False}


def test_the_cheapest_ways_to_gain_slack_are_those_that_epanet_finds(here):
    session = ran("village-design", "optimize starts 5 workers 1", "export design.inp")
    data, found = session.run("explain pressure(F)").data, {}
    with Epanet("design.inp") as epanet:
        before = epanet.solve().node("F", "pressure")
        for pipe in epanet.links:
            if (size := round(epanet.link(pipe, "diameter"))) < 300:
                epanet.set_link(pipe, "diameter", size + 50)
                cost = (PRICES[size + 50] - PRICES[size]) * epanet.link(pipe, "length")
                found[f"diameter({pipe})"] = cost, epanet.solve().node("F", "pressure") - before
                epanet.set_link(pipe, "diameter", size)
    assert data["slack"] == pytest.approx(before - 30, abs=1e-3)
    assert data["ways"][0]["change"] == max(found, key=lambda name: found[name][1] / found[name][0])
    for way in (way for way in data["ways"] if way["cost"] > 0):
        assert (way["cost"], way["gain"]) == pytest.approx(found[way["change"]], abs=1e-3)


def test_the_case_and_the_hour_are_named(write):
    fires = ran("village-design", "loading fire each_fire flow 20", "optimize starts 2 workers 1")
    claim = fires.run("explain diameter(2)").data["neighbours"][0]
    fires.run(f"set diameter(2) {claim['value']}")
    assert re.fullmatch(r"pressure\(\w\)@fire\[\w\]", claim["limit"])
    assert fires.value(claim["limit"]) - 30 == pytest.approx(claim["slack"])
    model = write("day.inp", station(LEVELS).replace("T 45 3", "T 60 2.5").replace("k 50 40", "k 60 55"))
    sizes = "catalog sizes 100=45 150=68 200=98 250=135 300=180", "vary diameter of all"
    day = ran(model, *sizes, "loading day hours 24", "keep pressure of demand>0 min 30", "optimize starts 1 workers 1")
    texts = [prose(day.run(f"explain {name}")) for name in day.summary()["decisions"]]
    assert any(re.search(r"leaves pressure\(\w\)@day\[\d+:\d\d", text) for text in texts)
    assert day.run("explain pressure(B)").data["ways"]


def test_a_conflict_is_one_by_enumeration_and_none_of_its_limits_is_spare(root):
    session = ran("village-design", "keep cost max 450000", "optimize starts 5 workers 1")
    result = session.run("explain")
    names = [row["limit"] for row in result.data["conflict"]]
    assert "cost" in names
    assert f"{len(names)} limits cannot be met together" in result.text
    nodes = [name[9:-1] for name in names if name != "cost"]
    within = [sizes for sizes, cost, _, _ in village_designs(root / "networks/village.inp") if cost <= 450_000]
    with Epanet(root / "networks/village.inp") as epanet:
        met = set()
        for sizes in within:
            for pipe, size in zip(epanet.links, sizes, strict=True):
                epanet.set_link(pipe, "diameter", size)
            epanet.solve()
            met.add(frozenset(node for node in nodes if epanet.node(node, "pressure") >= 30))
    assert set(nodes) not in met
    assert all(any(each >= set(nodes) - {node} for each in met) for node in nodes)


def test_one_impossible_limit_is_named_alone_and_a_feasible_problem_has_no_conflict():
    session = ran("village-design", "keep pressure of C min 90", "optimize starts 2 workers 1")
    assert [row["limit"] for row in session.run("explain pressure(C)").data["conflict"]] == ["pressure(C)"]
    assert Session().run("explain conflict").data == {"conflict": None}
    with pytest.raises(InputError, match="not a decision or a limit"):
        session.run("explain flow(3)")


def test_a_rehabilitation_leads_with_its_works(here):
    catalog = "catalog sizes 100=45 150=68 200=98"
    session = ran("town", catalog, "vary rehabilitation of all duplicate sizes", "loading peak extra L46=25")
    session.run("keep pressure of demand>0 min 28")
    result = session.run("optimize starts 1 workers 1")
    works = {name: value for name, value in result.data["decisions"].items() if value != "leave"}
    assert works
    assert re.match(r"Duplicate .* That costs [\d,]+ to build", " ".join(result.text.splitlines()[1:3]))
    assert all(name in result.text for name in works)
    assert {row["decision"]: row["to"] for row in result.data["changes"]} == works
    assert sum(row["cost"] for row in session.run("show bill").data["bill"]) == pytest.approx(
        result.data["capital_cost"]
    )
    assert [row["decision"] for row in session.run("show point where value != leave").data["point"]] == list(works)
    assert session.run("compare 4").text.startswith(f"{len(works)} decision")
    options = session.run(f"explain {next(iter(works))}").data["neighbours"]
    assert (options[0]["value"], options[0]["feasible"]) == ("leave", False)
    assert f"duplicate ({len(works)})" in session.run("map changes").text
    session.run("report plan.html")
    page = (here / "plan.html").read_text()
    assert "161 pipes" in page
    assert page.index("Duplicate") < page.index("What it costs") < page.index("Assumptions")
    assert not re.search("gradient|`", page)
