"""Candidates, stages and building rules, against enumeration in EPANET."""

from itertools import product

import numpy as np
import pytest

from tests.support import hamlet
from tests.support.epanet import Epanet
from tests.support.hamlet import JUNCTIONS, PIPES, PRICES
from tests.support.pumping import day_in


@pytest.fixture(params=["proof", "heuristics"])
def best_of(request, here):
    """Optimize with enumeration, which must prove its result, and then without."""
    if request.param == "heuristics":
        request.getfixturevalue("no_enumeration")

    def optimized(session):
        result = session.run("optimize starts 6 workers 1")
        assert result.data["feasible"]
        return result.data

    return optimized


def cheapest(costs):
    """Return the best key and its cost, of an enumeration in which the limits matter."""
    assert np.inf in costs.values()
    return min(costs.items(), key=lambda pair: pair[1])


def exported(session, words=""):
    session.run(f"export out.inp {words} --force")
    return Epanet("out.inp")


def test_one_of_two_routes(here, best_of):
    routes = {"near": {"N1": ("J4", "N", 300)}, "far": {"F1": ("J1", "M", 500), "F2": ("M", "N", 400)}}
    costs = {}
    for (name, pipes), size in product(routes.items(), PRICES):
        laid = {pipe: (*ends, size, 130) for pipe, ends in pipes.items()}
        nodes = {"N": (20, 30)} | ({"M": (15, 0)} if name == "far" else {})
        holds = hamlet.lowest(here, pipes=laid, junctions=nodes) >= 30
        costs[f"{name} {size}"] = PRICES[size] * sum(pipe[2] for pipe in pipes.values()) if holds else np.inf
    session = hamlet.session_of(
        here,
        "add junction N elevation 20 demand 30 pattern day",
        "add junction M elevation 15",
        *(f"add pipe {p} from {a} to {b} length {n}" for pipes in routes.values() for p, (a, b, n) in pipes.items()),
        "vary route group way of near=N1 far=F1,F2 catalog sizes",
        "keep pressure min 30",
    )
    result, (label, cost) = best_of(session), cheapest(costs)
    assert (result["decisions"]["route(way)"], result["objective"]) == (label, pytest.approx(cost))
    with exported(session) as epanet:
        assert set(epanet.links) - set(PIPES) == set(routes[label.split()[0]])


TANKS = {"T1": ("J2", 30), "T2": ("J4", 26)}  # where each joins, and its ground level
TANK_SITES = [
    line
    for name, (at, ground) in TANKS.items()
    for line in (
        f"add tank {name} elevation {ground} level 2 min_level 0 max_level 4 diameter 5",
        f"add pipe {name}-main from {at} to {name} length 100 diameter 150",
    )
]


def test_a_tank_at_one_of_two_sites_with_a_volume_and_a_height(here, best_of):
    volumes, costs = {60: 30000, 300: 50000}, {}
    for name, volume, height in product(TANKS, volumes, (10, 14, 18, 22)):
        (at, ground), across = TANKS[name], (volume / np.pi) ** 0.5
        tank = f"[TANKS]\n{name} {ground + height} 2 0 4 {across}\n[PIPES]\nmain {at} {name} 100 150 130"
        with hamlet.judge(here, factor=1.15, more=tank) as epanet:
            day = day_in(epanet, JUNCTIONS)()
        holds = day.pressures.min() >= 22 and day.levels.min() >= 0.5
        costs[f"{name} {volume}", height] = volumes[volume] + 500 * height + 100 * PRICES[150] if holds else np.inf
    session = hamlet.session_of(
        here,
        *TANK_SITES,
        "loading day hours 24",
        "vary new-tank of T1 T2 group store volumes 60=30000 300=50000 height min=10 max=22 step=4 cost=500 "
        "catalog sizes",
        "keep pressure min 22",
        "keep level min 0.5",
        factor=1.15,
    )
    assert not session.summary()["feasible"]
    result, ((label, height), cost) = best_of(session), cheapest(costs)
    site = label.split()[0]
    assert (result["decisions"]["new-tank(store)"], result["objective"]) == (label, pytest.approx(cost))
    with exported(session, "@day") as epanet:
        assert set(epanet.nodes) == {*JUNCTIONS, "R", site}
        assert epanet.node(site, "elevation") == pytest.approx(TANKS[site][1] + height)
        ours = session.series(f"level({site})@day")
        assert epanet.series(lambda: epanet.level(site)) == pytest.approx(ours, abs=1e-3)
    assert list(session.run("simulate").data["tanks"]) == [site]


PUMPS = {"small": (9000, 15, 50, 70), "medium": (14000, 35, 50, 78), "large": (22000, 55, 55, 82)}
OLD_PUMP = "[RESERVOIRS]\nW 10\n[PUMPS]\nP W J1 HEAD old\n[CURVES]\nold 20 45\n[STATUS]\nA Closed\n"


@pytest.mark.parametrize(("price", "verb"), [(0.02, "add"), (0.6, "replace")])
def test_a_pump_from_a_list(here, best_of, price, verb):
    costs, energy = {}, f"[ENERGY]\nGlobal Price {price}\nGlobal Efficiency 50\n"
    for work, (name, (cost, flow, head, efficiency)) in product(("replace", "add"), PUMPS.items()):
        more, pump = OLD_PUMP + energy, "P" if work == "replace" else "Q"
        more = more.replace("HEAD old", "HEAD new" if work == "replace" else "HEAD old\nQ W J1 HEAD new")
        more += f"Pump {pump} Efficiency eff\n[CURVES]\nnew {flow} {head}\neff {flow} {efficiency}\n"
        with hamlet.judge(here, more=more) as epanet:
            day = day_in(epanet, JUNCTIONS)()
        costs[f"{work} {name}"] = cost + 500 + 365 * day.cost if day.pressures.min() >= 15 else np.inf
    rows = [f"{name},{flow},{head},{share},{cost}" for name, (cost, flow, head, share) in PUMPS.items()]
    (here / "pumps.csv").write_text("\n".join(["Model,Flow (L/s),Head (m),Efficiency (%),Price", *rows]))
    session = hamlet.session_of(
        here,
        "pumps vendor pumps.csv",
        "loading day hours 24 weight 365",
        "vary new-pump of P site_cost 500",
        "keep pressure min 15",
        "objective capital",
        "objective add energy",
        more=OLD_PUMP + energy,
    )
    result, (label, cost) = best_of(session), cheapest(costs)
    assert label.startswith(verb)
    assert (result["decisions"]["new-pump(P)"], result["objective"]) == (label, pytest.approx(cost, rel=1e-4))
    with exported(session, "@day") as epanet:
        assert ("P-new" in epanet.links) == (verb == "add")
        assert 365 * day_in(epanet, JUNCTIONS)().cost == pytest.approx(result["terms"]["energy"], rel=1e-4)


def test_a_prv_in_one_of_several_pipes(here, best_of):
    costs, prices = {}, {"A": 9000, "D": 3000, "E": 4000}
    for pipe, setting in product(prices, (20, 30, 40, 50)):
        start, end, *size = PIPES[pipe]
        changes = {"pipes": {pipe: (start, "V", *size)}, "junctions": {"V": (JUNCTIONS[end][0], 0)}, "head": 80}
        with hamlet.judge(here, **changes, more=f"[VALVES]\nV V {end} {size[1]} PRV {setting}") as epanet:
            pressures = [epanet.solve().node(name, "pressure") for name in JUNCTIONS]
        costs[pipe, setting] = prices[pipe] if min(pressures) >= 35 and pressures[2] <= 55 else np.inf
    session = hamlet.session_of(
        here,
        "vary new-prv of A D E group valve min 20 max 50 step 10 site_cost A=9000 D=3000 E=4000",
        "keep pressure min 35",
        "keep pressure of J3 max 55",
        head=80,
    )
    result, ((pipe, _), cost) = best_of(session), cheapest(costs)
    assert (result["decisions"]["new-prv(valve)"], result["objective"]) == (f"in {pipe}", cost)
    assert costs[pipe, result["decisions"][f"setting({pipe}-prv)"]] == cost
    with exported(session) as epanet:
        assert set(epanet.links) - set(PIPES) == {f"{pipe}-prv"}
        for name in JUNCTIONS:
            assert epanet.solve().node(name, "pressure") == pytest.approx(session.value(f"pressure({name})"), abs=1e-3)


@pytest.mark.parametrize("loadings", [["loading peak time 16:00"], ["loading day hours 24"], ["day", "fires"]])
def test_the_gradients_of_heights_and_settings(here, loadings):
    stated = {"day": "loading day hours 24", "fires": "loading fires during day time 9:00 hours 2 each_fire 12"}
    session = hamlet.session_of(
        here,
        *(line.replace("diameter 5", "diameter 20") for line in TANK_SITES[2:]),
        *(stated.get(each, each) for each in loadings),
        "vary new-tank of T2 volumes 1500=50000 height min=10 max=30 cost=500",
        "vary new-prv of A min 20 max 50 cost 100",
        "vary diameter of B min 80 max 300 cost 0.3",
        "keep pressure min 45",
        "keep level min 2.5",
        "set new-tank(T2) T2:1500 new-prv(A) in:A height(T2) 19 setting(A-prv) 41",
    )
    result = session.run("check")
    assert result.ok
    gradient = {row["decision"]: row["gradient"] for row in session.run("show point").data["point"]}
    assert abs(gradient["height(T2)"] - 500) > 1 and abs(gradient["setting(A-prv)"]) > 1


YEARS, GROWN = (2027, 2032, 2037), (1.6, 2.6, 3.3)
STAGES = ["stages 2027 2032 2037 interest 5%", "growth factors 2027=1.6 2032=2.6 2037=3.3", "loading peak year all"]


def test_stages_with_a_budget_that_binds(here, best_of):
    def holds(sizes, stage):
        twins = {f"{pipe}2": (*PIPES[pipe][:3], size, 130) for pipe, size in zip("ADE", sizes, strict=True) if size}
        return hamlet.lowest(here, pipes=twins, factor=GROWN[stage]) >= 31

    known = {(sizes, stage): holds(sizes, stage) for sizes in product((0, *PRICES), repeat=3) for stage in range(3)}
    spending = {}
    for plan in product([(0, 0), *product(PRICES, range(3))], repeat=3):
        if all(known[tuple(size * (year <= stage) for size, year in plan), stage] for stage in range(3)):
            paid = [PRICES.get(size, 0) * PIPES[pipe][2] for pipe, (size, _) in zip("ADE", plan, strict=True)]
            spending[plan] = np.bincount([year for _, year in plan], paid, 3)
    discounts, budget = 1.05 ** -np.array([0, 5, 10.0]), 40000
    free = min(spending.values(), key=discounts.dot)
    plan = min((plan for plan, spent in spending.items() if spent[2] <= budget), key=lambda p: spending[p] @ discounts)
    assert free[2] > budget
    session = hamlet.session_of(
        here, *STAGES, "vary rehabilitation of A D E duplicate sizes roughness 130", "keep pressure min 31"
    )
    assert best_of(session)["objective"] == pytest.approx(free @ discounts)
    session.run(f"stages budget 2037={budget}")
    result = best_of(session)
    assert result["objective"] == pytest.approx(spending[plan] @ discounts)
    assert result["built"] == {
        f"rehabilitation({p})": YEARS[y] for p, (size, y) in zip("ADE", plan, strict=True) if size
    }
    assert [row["spent"] for row in result["stages"][:3]] == pytest.approx(spending[plan])
    for stage, year in enumerate(YEARS):
        with exported(session, f"year {year}") as epanet:
            assert len(epanet.links) == len(PIPES) + sum(bool(size) and y <= stage for size, y in plan)
            assert min(epanet.solve().node(name, "pressure") for name in JUNCTIONS) >= 31
            assert epanet.node("J4", "demand") == pytest.approx(4 * GROWN[stage])


def test_a_budget_that_no_plan_meets_is_named(here):
    session = hamlet.session_of(
        here, *STAGES, "stages budget 5000", "vary rehabilitation of A D E duplicate sizes", "keep pressure min 31"
    )
    result = session.run("optimize starts 2 workers 1")
    assert not result.ok
    assert "keeps both the budgets and the other limits" in result.text
    assert "spending(2037)" in session.run("explain conflict").text


def test_the_costs_of_operation_are_present_values(here):
    more = OLD_PUMP + "[ENERGY]\nGlobal Price 0.2\n"
    stated = ["stages 2027 2030 interest 5% until 2035", "growth factors 2027=0.5 2030=0.8"]
    session = hamlet.session_of(here, *stated, "loading day hours 24 year all", "objective energy", more=more)
    expected = 0
    for factor, years in ((0.5, range(3)), (0.8, range(3, 8))):
        with hamlet.judge(here, factor=factor, more=more) as epanet:
            expected += 365 * day_in(epanet, JUNCTIONS)().cost * sum(1.05 ** -(year + 1) for year in years)
    assert session.value("objective") == pytest.approx(expected, rel=1e-4)


# A long spur, in which the cheapest sizes do not fall with the distance from the source.
SPUR = {"S1": ("J1", "K1", 900), "S2": ("K1", "K2", 150), "S3": ("K2", "K3", 400)}
SPUR_NODES = {"K1": (10, 0), "K2": (10, 0), "K3": (12, 40)}
RULES = {
    "one_size chain": lambda sizes: len(set(sizes)) == 1,
    "one_size street": lambda sizes: sizes[1] == sizes[2],
    "telescope": lambda sizes: sizes[0] >= sizes[1] >= sizes[2],
    "sizes 1": lambda sizes: len(set(sizes)) == 1,
}


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_on_new_pipes_and_its_cost(here, best_of, rule):
    costs = {}
    for sizes in product(PRICES, repeat=3):
        pipes = {name: (*pipe, size, 130) for (name, pipe), size in zip(SPUR.items(), sizes, strict=True)}
        holds = hamlet.lowest(here, pipes=pipes, junctions=SPUR_NODES) >= 29.6
        costs[sizes] = sum(PRICES[each[3]] * each[2] for each in pipes.values()) if holds else np.inf
    session = hamlet.session_of(
        here,
        *(f"add junction {name} elevation {z} demand {q} pattern day" for name, (z, q) in SPUR_NODES.items()),
        *(f"add pipe {p} from {a} to {b} length {n} tag {p == 'S1'}" for p, (a, b, n) in SPUR.items()),
        "vary diameter of S1 S2 S3 catalog sizes",
        "keep pressure min 29.6",
        f"buildable {rule}",
    )
    cost = cheapest({sizes: cost for sizes, cost in costs.items() if RULES[rule](sizes)})[1]
    result = best_of(session)
    assert result["objective"] == pytest.approx(cost)
    assert result["buildable"] == {rule.split()[0]: pytest.approx(cost - min(costs.values()))}
    assert cost > min(costs.values())


@pytest.mark.parametrize(("rule", "least"), [("no_smaller", 12), ("setup 20000", 18)])
def test_a_rule_on_old_pipes_and_its_cost(here, best_of, rule, least):
    old = {"A": ("R", "J1", 2000, 200, 40), "D": (*PIPES["D"][:4], 50), "E": (*PIPES["E"][:4], 50)}
    free, ruled = {}, {}
    for sizes in product((0, *PRICES), repeat=3):
        new = {name: (*old[name][:3], size, 140) for name, size in zip(old, sizes, strict=True) if size}
        holds = hamlet.lowest(here, pipes=old | new, factor=1.6) >= least
        free[sizes] = sum(PRICES[each[3]] * each[2] for each in new.values()) if holds else np.inf
        if rule == "no_smaller":
            ruled[sizes] = free[sizes] if all(new[name][3] >= old[name][3] for name in new) else np.inf
        else:
            ruled[sizes] = free[sizes] + 20000 * len(new)
    stated = "vary rehabilitation of A D E replace sizes roughness 140", f"keep pressure min {least}"
    result = best_of(hamlet.session_of(here, *stated, f"buildable {rule}", pipes=old, factor=1.6))
    (sizes, cost), (free_sizes, free_cost) = cheapest(ruled), cheapest(free)
    assert sizes != free_sizes
    assert result["objective"] == pytest.approx(cost)
    assert result["buildable"] == {rule.split()[0]: pytest.approx(cost - free_cost)}
