import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.support.epanet import Epanet
from wdsopt import InputError, Session
from wdsopt.search import methods
from wdsopt.search.step import FLAT, SMALL_MOVE

DIRECTIONS = ("steepest", "separate", "fletcher-reeves", "quasi-newton")
SEARCHES = ("parabola", "fibonacci", "wolfe")


def session_with(*commands):
    session = Session()
    for command in commands:
        session.run(command)
    return session


@pytest.fixture(scope="module")
def by_epanet(tmp_path_factory):
    """The example's cost and heads from EPANET, for two sizes and two heads."""
    path = tmp_path_factory.mktemp("paper") / "paper.inp"
    Session().run(f"export {path}")
    with Epanet(path, 1e-8) as epanet:

        def evaluate(d1, d21, *heads):
            epanet.set_link("1", "diameter", d1)
            epanet.set_link("21", "diameter", d21)
            cost, found = 0.5 * (1825 * d1**1.3 + 1055 * d21**1.3), []
            for head, factor, weight in zip(heads, (1, 1.5), (51.5, 10.3), strict=True):
                epanet.set_node("1", "elevation", head)
                epanet.set_demand_factor(factor)
                epanet.solve()
                lifts = (("1", 50), ("5", 50), ("20", 250))
                cost -= weight * sum(epanet.node(n, "demand") / 448.831 * (epanet.node(n) - h) for n, h in lifts)
                found += [epanet.node(name) for name in epanet.junctions]
            return cost, np.array(found)

        yield evaluate


@pytest.mark.parametrize(("direction", "search"), list(itertools.product(DIRECTIONS, SEARCHES)))
def test_every_direction_and_line_search_finds_the_penalized_minimum(direction, search, by_epanet):
    def merit(x):
        cost, heads = by_epanet(*x)
        return cost + 1000 * np.square(np.maximum(138 - heads, 0)).sum()

    bounds = [(10, 40), (10, 30), (138, 150), (138, 150)]
    expected = minimize(merit, [28, 18, 146, 146], bounds=bounds, method="L-BFGS-B", options={"eps": 1e-5}).fun
    session = session_with(f"set direction {direction} line_search {search} penalty 1000 growth 1 sizes at-end")
    totals = [session.value("total")]
    while len(totals) < 150 and "Rounded" not in (result := session.run("step")).text and not result.data["stopped"]:
        totals.append(session.value("total"))
    assert totals == sorted(totals, reverse=True)
    assert totals[-1] == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("limits", ["penalty", "powell", "exchange"])
def test_every_way_to_keep_limits_reaches_the_constrained_optimum(limits):
    session = session_with(
        "hold diameter(1)=34 diameter(21)=30", f"set limits {limits} direction quasi-newton growth 3"
    )
    result = session.run("run").data
    assert result["feasible"]
    assert result["objective"] == pytest.approx(745743.8, abs=15)


def test_powell_needs_smaller_multipliers_than_the_plain_penalty():
    largest = {}
    for limits in ("penalty", "powell"):
        session = session_with(
            "hold diameter(1)=34 diameter(21)=30", f"set limits {limits} direction quasi-newton", "run"
        )
        largest[limits] = max(row["multiplier"] for row in session.run("show limits").data["limits"])
    assert largest["powell"] < largest["penalty"] / 10


def test_sizes_at_the_end_are_continuous_until_then():
    session = session_with("set sizes at-end penalty 1000 growth 1", "step")
    assert session.value("diameter(1)") % 2
    assert not session.summary()["feasible"]
    session.run("run")
    assert session.value("diameter(1)") % 2 == session.value("diameter(21)") % 2 == 0


def test_only_violated_limits_multipliers_grow_and_only_to_the_cap():
    session = session_with("set growth 7 cap 300", "step")
    assert session.value("multiplier(head(2)@peak)") == 70
    assert session.value("multiplier(head(12)@peak)") == 10
    session.run("step 4")
    assert max(row["multiplier"] for row in session.run("show limits").data["limits"]) == 300


def test_each_stopping_rule_is_reported_in_words():
    assert session_with("set growth 1", "run").summary()["stopped"] == FLAT
    assert session_with("set growth 1 penalty 1e4 move_tolerance 0.01", "run").summary()["stopped"] == SMALL_MOVE
    assert "limit of 2 iterations" in session_with("set max_iterations 2", "run").summary()["stopped"]


def test_the_largest_step_ends_where_a_limit_is_predicted_to_bind():
    session = session_with("set diameter(1) 40 diameter(21) 30 head(1) 150 sizes at-end trial_point largest")
    assert session.summary()["feasible"]
    theta = session.run("explain trial").text.split("theta = ")[1].split()[0]
    before = session.run("show limits").data["limits"][0]["slack"]
    session.run(f"try theta {theta}")
    session.run("take")
    assert abs(session.run("show limits").data["limits"][0]["slack"]) < 0.1 * before  # the prediction is linear


def test_an_exchange_by_hand_keeps_its_limit_at_the_bound():
    session = session_with("set growth 1", "exchange head(2)@average for head(1)@average")
    before = session.value("head(1)@average")
    session.run("step 2")
    assert session.value("head(1)@average") != before
    assert session.value("head(2)@average") == pytest.approx(138, abs=1e-5)
    assert session.value("gradient(head(1)@average)") == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("exchange head(2)@peak for head(1)@average", "would have no solution"),
        ("exchange head(2)@peak for diameter(1)", "only listed values"),
        ("exchange head(14)@peak for head(1)@peak", "no value of head.1.@peak between 138 and 150"),
    ],
)
def test_an_impossible_exchange_is_refused_with_the_reason(command, reason):
    with pytest.raises(InputError, match=reason):
        Session().run(command)


def test_ctrl_c_keeps_the_last_whole_step(monkeypatch):
    expected, real = session_with("step 3").summary(), methods.step

    def interrupting(state):
        if state.iteration == 3:
            raise KeyboardInterrupt
        return real(state)

    monkeypatch.setattr(methods, "step", interrupting)
    result = Session().run("run").data
    assert "interrupted" in result["stopped"]
    assert result["decisions"] == expected["decisions"]
