"""A case in a batch ends exactly as it does alone, whatever was solved before.

The other tests hold single cases to EPANET.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.networks import ELEMENTS, framed, random_network, solved, varied_cases
from wdsopt.hydraulics.derivatives.jacobian import Jacobian
from wdsopt.hydraulics.period.events import first_knowns
from wdsopt.hydraulics.steady.batches import joined_knowns, solutions_of
from wdsopt.hydraulics.steady.solver import FlowSolver
from wdsopt.hydraulics.steady.variables import NewtonSettings
from wdsopt.inp.reader import read_inp


def assert_as_alone(solver, cases, settings=None):
    settings = settings or NewtonSettings()
    batch = solver.solve(joined_knowns(cases), None, settings)
    for k, knowns in enumerate(cases):
        found, alone = solutions_of(batch, k), solver.solve(knowns, None, settings)
        assert (found.converged, found.unsettled) == (alone.converged, alone.unsettled)
        if alone.converged:
            assert found.status.tolist() == alone.status.tolist()
            assert found.cut_off.tolist() == alone.cut_off.tolist()
            assert found.head.tolist() == alone.head.tolist()
            assert found.flow.tolist() == alone.flow.tolist()
            assert found.iterations == alone.iterations
    return batch


@pytest.mark.parametrize(
    "text", [*ELEMENTS.values(), *map(random_network, range(12))], ids=[*ELEMENTS, *map(str, range(12))]
)
def test_each_case_takes_its_own_path(text):
    network, solver, base = solved(text)
    assert_as_alone(solver, varied_cases(network, base.knowns, 12, closing=0.3))


@pytest.mark.parametrize("name", ["anytown-modified", "van-zyl", "net3", "c-town", "ky4", "ky10", "richmond", "net6"])
def test_the_public_models(name, corpus):
    network = read_inp(corpus / "networks" / f"{name}.inp")
    solver = FlowSolver(network)
    cases = varied_cases(network, first_knowns(network), min(solver.batch_size, 40))
    batch = assert_as_alone(solver, cases)
    assert len({status.tobytes() for status in batch.status.reshape(len(cases), -1)}) > 1


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_a_batch_of_a_network_with_long_branches(seed):
    branches = "".join(f"x{k} 5 0.3\n" for k in range(60))
    pipes = "".join(f"y{k} {f'x{k - 1}' if k % 6 else 'n3'} x{k} 50 100 0.1\n" for k in range(60))
    roughness = "100" if "H-W" in random_network(seed) else "0.012"
    text = f"{random_network(seed)}[JUNCTIONS]\n{branches}[PIPES]\n{pipes.replace(' 0.1', ' ' + roughness)}"
    network, solver, base = solved(text)
    assert_as_alone(solver, varied_cases(network, base.knowns, 9))
    assert_as_alone(solver, varied_cases(network, base.knowns, 9, closing=0.5))


def test_a_case_without_a_solution_does_not_spoil_the_rest():
    network, solver, base = solved(framed())
    cases = varied_cases(network, base.knowns, 8)
    cases[3] = replace(cases[3], demand=cases[3].demand * np.nan)
    assert assert_as_alone(solver, cases).solved.tolist() == [k != 3 for k in range(8)]


def test_the_papers_iteration_takes_a_batch_too():
    network, solver, base = solved(framed())
    assert_as_alone(solver, varied_cases(network, base.knowns, 3), settings=NewtonSettings(paper=True))


@pytest.mark.parametrize("seed", range(8))
def test_a_batch_has_the_derivatives_of_its_cases(seed):
    network, solver, base = solved(random_network(seed))
    cases = varied_cases(network, base.knowns, 5)
    batch = solver.solve(joined_knowns(cases))
    together, weights = Jacobian(solver, batch), np.random.default_rng(seed).normal(size=(5, len(network.nodes)))
    found = together.by_known(together.adjoint({"head": weights.ravel()}), "diameter").reshape(5, -1)
    for k in range(5):
        alone = Jacobian(solver, solutions_of(batch, k))
        expected = alone.by_known(alone.adjoint({"head": weights[k]}), "diameter")
        assert found[k] == pytest.approx(expected, rel=1e-5, abs=1e-7 * np.abs(expected).max())


def test_self_resistances_are_those_of_the_dense_inverse():
    network, solver, base = solved(random_network(1))
    batch = solver.solve(joined_knowns(varied_cases(network, base.knowns, 3)))
    links, nodes = network.links, np.arange(len(network.nodes))[:, None]
    for k, (conductance, found) in enumerate(
        zip(*map(batch.by_case, Jacobian(solver, batch).conductances()), strict=True)
    ):
        factors = Jacobian(solver, solutions_of(batch, k)).factors()
        incidence = (1.0 * (nodes == links.start) - (nodes == links.end))[factors.order]
        matrix = factors.matrix[factors.order][:, factors.order].toarray()
        assert np.triu(matrix, 1) == pytest.approx(np.triu(incidence * conductance @ incidence.T, 1))
        assert found == pytest.approx((incidence.T @ np.linalg.inv(matrix) @ incidence).diagonal(), rel=1e-6, abs=1e-9)
