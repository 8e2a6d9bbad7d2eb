from dataclasses import replace

import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.networks import ELEMENTS, TIGHT, framed, random_network, solved
from wdsopt import InputError, Session
from wdsopt.hydraulics.derivatives.jacobian import Jacobian
from wdsopt.hydraulics.steady.variables import Swap

CASES = ELEMENTS | {f"random {seed}": random_network(seed) for seed in range(8)}
CASES["constant power"] = framed("[PUMPS]\n8 B E POWER 15", low=95)
del CASES["full tank"], CASES["empty tank"]  # a change in their heads opens a link
FIELDS = ("demand", "head", "diameter", "roughness", "setting", "capacity")


def check_both_directions(solver, solution, field):
    """The tangent against central differences, and the adjoint against the tangent."""
    random, knowns = np.random.default_rng(1), solution.knowns
    column, jacobian = getattr(knowns, field), Jacobian(solver, solution)
    change = column * random.uniform(-1, 1, len(column))
    up, down = (solver.solve(replace(knowns, **{field: column + h * change}), solution, TIGHT) for h in (1e-5, -1e-5))
    tangent, seeds = jacobian.tangent({field: change}), {}
    for name, predicted in tangent.items():
        expected = (getattr(up, name) - getattr(down, name)) / 2e-5
        assert predicted == pytest.approx(expected, rel=1e-3, abs=1e-3 * np.abs(expected).max() + 2e-5), (field, name)
        seeds[name] = random.normal(size=len(predicted))
    by_adjoint = jacobian.by_known(jacobian.adjoint(seeds), field) @ change
    assert by_adjoint == pytest.approx(sum(seeds[name] @ tangent[name] for name in seeds), rel=1e-6, abs=1e-7), field


@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_finite_differences(name):
    _, solver, solution = solved(CASES[name])
    for field in FIELDS[: 4 if name == "pressure control" else None]:
        check_both_directions(solver, solution, field)


def test_derivatives_hold_with_swapped_unknowns():
    _, solver, solution = solved(ELEMENTS["prv active"])
    swaps = Swap("head", 2, solution.head[2] - 2, "diameter", 3), Swap("flow", 6, 0.1, "head", 7)
    solution = solver.solve(replace(solution.knowns, swaps=swaps), None, TIGHT)
    assert solution.converged
    for field in ("demand", "roughness", "setting"):
        check_both_directions(solver, solution, field)


def test_the_command_ranks_both_ways_in_the_users_units(write):
    path = write("n.inp", framed())
    session = Session(path)
    with Epanet(path, 1e-8) as epanet:
        heads = []
        for size in (250.5, 249.5):
            epanet.set_link("2", "diameter", size)
            heads.append(epanet.solve().node("C"))
    causes = session.run("sensitivity head(C) to diameter").data["sensitivities"]
    effects = session.run("sensitivity diameter(2) to head").data["sensitivities"]
    assert causes["diameter(2)"] == pytest.approx(heads[0] - heads[1], rel=1e-3)
    assert effects["head(C)"] == pytest.approx(heads[0] - heads[1], rel=1e-3)
    assert list(map(abs, effects.values())) == sorted(map(abs, effects.values()), reverse=True)


@pytest.mark.parametrize(
    ("given", "unknown"),
    [
        ("head(C)=70", "diameter(1)"),
        ("pressure(F)=50", "roughness(8)"),
        ("head(C)=70", "resistance(1)"),
        ("pressure(C)=30", "demand(C)"),
        ("supply(R)=100", "head(R)"),
        ("flow(8)=40 head(D)=72", "diameter(8) head(R)"),
    ],
)
def test_other_unknowns_give_what_was_asked_in_epanet(given, unknown, write):
    path = write("n.inp", framed())
    found = Session(path).run(f"solve {given} for {unknown}").data["loadings"][0]["unknowns"]
    with Epanet(path) as epanet:
        for name, value in found.items():
            kind, element = name[:-1].split("(")
            if kind in ("head", "demand"):
                epanet.set_node(element, "elevation" if kind == "head" else "basedemand", value)
            elif kind != "resistance":
                epanet.set_link(element, kind, value)
        epanet.solve()
        for name, value in (pair.split("=") for pair in given.split()):
            kind, element = name[:-1].split("(")
            read = epanet.link(element) if kind == "flow" else epanet.node(element, kind.replace("supply", "demand"))
            assert abs(read) == pytest.approx(float(value), abs=2e-3)


@pytest.mark.parametrize(
    ("command", "blamed"),
    [
        ("head(C)=70 for diameter(6)", "diameter of link 6 cannot move the head of node C"),
        ("supply(R)=50 for diameter(2)", "diameter of link 2 cannot move the demand of node R"),
        ("head(C)=70 head(D)=71 for diameter(1)", "2 value.* but 1 unknown"),
        ("head(R)=70 for diameter(1)", "known already"),
        ("head(C)=70 for head(D)", "not a given"),
    ],
)
def test_an_unsolvable_mix_names_what_is_at_fault(command, blamed, write):
    with pytest.raises(InputError, match=blamed):
        Session(write("n.inp", ELEMENTS["closed pipe"])).run(f"solve {command}")


def test_a_head_out_of_reach_is_not_shown_as_solved(write):
    result = Session(write("n.inp", framed())).run("solve head(C)=200 for diameter(1)")
    assert not result.ok
    assert result.data["loadings"][0]["nodes"] == {}
