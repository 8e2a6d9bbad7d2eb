import ctypes
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.enumeration import PRICES, town_operations, village_designs
from tests.support.epanet import Epanet
from wdsopt import InputError, Session
from wdsopt.formats.problem_file import open_problem
from wdsopt.problem.point import evaluate
from wdsopt.search.auto.muting import c_output_muted
from wdsopt.search.auto.neighbourhood import moves_at
from wdsopt.search.auto.tabu_search import tabu_search
from wdsopt.search.auto.workers import Parallelism, Workers
from wdsopt.search.starts import Start, advance

pytestmark = pytest.mark.usefixtures("no_enumeration")


def village(*commands, **options):
    session = Session("village-design", **options)
    for command in commands:
        session.run(command)
    return session


def test_designs_match_enumeration_in_epanet(root):
    designs = [design for design in village_designs(root / "networks/village.inp") if design[2] >= 30]
    sizes, cost, *_ = min(designs, key=lambda design: design[1])
    result = village().run("optimize starts 20 workers 1").data
    assert (tuple(result["decisions"].values()), result["capital_cost"]) == (sizes, pytest.approx(cost))
    assert sum(row["cost"] for row in result["bill"]) == pytest.approx(cost)
    assert len({row["objective"] for row in result["designs"]}) > 2

    within = [design for design in designs if design[1] <= 600_000]
    for term, column in (("resilience above 30", 3), ("lowest-pressure", 2)):
        result = village(f"objective {term} maximize", "keep cost max 600000").run("optimize starts 30 workers 1").data
        assert -result["objective"] == pytest.approx(max(design[column] for design in within), rel=1e-5)

    held = village("hold diameter(4)=250").run("optimize starts 20 workers 1").data
    assert held["capital_cost"] == pytest.approx(min(design[1] for design in designs if design[0][3] == 250))
    grouped = village("remove 1", "vary diameter of 3 5 6 8 group east", "vary diameter of 1 2 4 7")
    expected = min(cost for sizes, cost, *_ in designs if len({sizes[k] for k in (2, 4, 5, 7)}) == 1)
    assert grouped.run("optimize starts 20 workers 1").data["capital_cost"] == pytest.approx(expected)


def test_operation_matches_enumeration_in_epanet(root):
    cost, speed, assist, booster = min(town_operations(root / "networks/town.inp", np.arange(0.8, 1.101, 0.02)))
    result = Session("town-operation").run("optimize starts 10 workers 1").data
    assert result["objective"] == pytest.approx(cost, rel=1e-4)
    assert list(result["decisions"].values()) == pytest.approx([speed, assist, booster])


def test_on_off_with_a_continuous_speed_matches_a_fine_enumeration(root):
    cost, speed, assist, booster = min(town_operations(root / "networks/town.inp", np.arange(0.8, 1.1, 0.0002)))
    session = Session("town-operation")
    session.run("vary speed of Duty min 0.8 max 1.1")
    result = session.run("optimize starts 10 workers 1").data
    assert cost * (1 - 1e-3) < result["objective"] <= cost * (1 + 1e-5)
    assert list(result["decisions"].values()) == pytest.approx([speed, assist, booster], abs=3e-4)


def test_rehabilitation_matches_enumeration_in_epanet(root, write, tmp_path):
    old, sizes = ("2", "3", "7", "8"), (150, 250)
    text = (root / "networks/village.inp").read_text().replace("  120\n", "  95\n")
    ends = {line.split()[0]: line.split()[1:4] for line in text.partition("[PIPES]")[2].splitlines()[2:10]}
    twins = "".join(f"t{pipe} {' '.join(ends[pipe])} 100 130 0 Closed\n" for pipe in old)
    options = [("leave", 0), ("clean", 0), *itertools.product(("replace", "duplicate"), sizes)]
    found = []
    with Epanet(write("twins.inp", text.replace("[OPTIONS]", twins + "[OPTIONS]"))) as epanet:
        present = {pipe: epanet.link(pipe, "diameter") for pipe in old}
        for choice in itertools.product(options, repeat=len(old)):
            cost = 0
            for pipe, (work, size) in zip(old, choice, strict=True):
                epanet.set_link(pipe, "diameter", size if work == "replace" else present[pipe])
                epanet.set_link(pipe, "roughness", {"clean": 125, "replace": 130}.get(work, 95))
                epanet.set_link(f"t{pipe}", "diameter", size or 100)
                epanet.set_link(f"t{pipe}", "initstatus", work == "duplicate")
                cost += float(ends[pipe][2]) * (20 if work == "clean" else PRICES.get(size, 0))
            if min(epanet.solve().node(name, "pressure") for name in epanet.junctions) >= 26:
                found.append(cost)
    session = Session(write("old.inp", text))
    session.run("catalog new 150=68 250=135")
    session.run("vary rehabilitation of 2 3 7 8 catalog new roughness 130 clean cost=20 roughness=125")
    session.run("keep pressure min 26")
    result = session.run(f"optimize starts 20 workers 1 out {tmp_path / 'new.inp'}").data
    assert result["capital_cost"] == pytest.approx(min(found))
    assert any(choice.startswith("duplicate") for choice in result["decisions"].values())
    with Epanet(tmp_path / "new.inp") as epanet:
        assert epanet.solve().node("F") == pytest.approx(session.value("head(F)"), abs=1e-3)


def test_optional_pipes_with_their_own_roughness_under_two_loadings(root, write):
    text = (root / "networks/village.inp").read_text()
    path = write(
        "n.inp",
        text.replace("[OPTIONS]", "a Hill C 2100 0.0001 100\nb D F 1300 0.0001 100\nc A E 800 0.0001 100\n[OPTIONS]"),
    )
    sizes, costs = {100: (45, 140), 200: (98, 125), 300: (180, 110)}, []
    with Epanet(path) as epanet:
        for choice in itertools.product((0, *sizes), repeat=3):
            for pipe, size in zip("abc", choice, strict=True):
                epanet.set_link(pipe, "diameter", size or 1)
                epanet.set_link(pipe, "roughness", sizes[size or 100][1])
                epanet.set_link(pipe, "initstatus", size > 0)
            holds = True
            for draw, least in ((15, 30), (25, 15)):
                epanet.set_node("F", "basedemand", draw)
                holds &= min(epanet.solve().node(name, "pressure") for name in epanet.junctions) >= least
                holds &= epanet.all_links("velocity").max() <= 2
            cost = sum(
                sizes[size][0] * epanet.link(pipe, "length") for pipe, size in zip("abc", choice, strict=True) if size
            )
            costs += [cost] if holds else []
    catalog = ", ".join(f"{{diameter: {size}, cost: {cost}, roughness: {c}}}" for size, (cost, c) in sizes.items())
    problem = f"""
        network: n.inp
        catalogs: {{sizes: [{catalog}]}}
        loadings: [{{name: peak}}, {{name: fire, demands: {{F: 25}}}}]
        design: [{{vary: diameter, of: [a, b, c], catalog: sizes, optional: true}}]
        limits: [{{keep: pressure, min: 30, loadings: [peak]}}, {{keep: pressure, min: 15}}, {{keep: velocity, max: 2}}]
    """
    result = Session(write("p.yaml", problem)).run("optimize starts 10 workers 1").data
    assert result["capital_cost"] == pytest.approx(min(costs))
    assert 0 in result["decisions"].values()


def test_a_limits_price_is_what_tightening_it_costs():
    results = []
    for least in (30, 30.5):
        session = village(
            "vary diameter of all min 100 max 400 cost coefficient=0.1 exponent=1.3", f"keep pressure min {least}"
        )
        results.append(session.run("optimize starts 6 workers 1"))
    price = sum(row["price"] for row in results[0].data["prices"])
    assert results[1].data["objective"] - results[0].data["objective"] == pytest.approx(0.5 * price, rel=0.1)
    assert "balance of the continuous decisions" in " ".join(session.run("show prices").text.split())


def test_with_no_feasible_design_it_says_what_fails_and_what_would_help():
    result = village("keep pressure min 48").run("optimize starts 4 workers 1")
    assert not result.ok
    assert not result.data["feasible"]
    assert result.data["violations"][0]["limit"] == "pressure(F)"
    assert "source Hill 1 m higher" in " ".join(result.text.split())


def test_it_names_the_limits_that_no_design_keeps_and_only_those(root):
    """Even without friction F would have less than 55 m. The velocity fails only for the sake of that pressure."""
    with Epanet(root / "networks/village.inp") as epanet:
        assert epanet.solve().node("Hill") - epanet.node("F", "elevation") < 55
        epanet.set_link("1", "diameter", 200)
        assert epanet.solve().link("1", "velocity") > 2.5
    result = village("keep pressure of F min 55", "keep velocity of 1 min 2.5").run("optimize starts 9 workers 1")
    assert {each["limit"] for each in result.data["violations"]} == {"pressure(F)", "velocity(1)"}
    assert "No design was found that keeps pressure(F), even without" in " ".join(result.text.split())


def test_a_pipes_predicted_move_is_exact_in_a_tree_and_close_in_a_loop(root):
    problem = open_problem(root / "networks/village-design.yaml")
    point, rows = evaluate(problem, np.array([300.0, 250, 200, 200, 200, 150, 150, 150])), np.arange(6)
    moves = moves_at(point, np.ones(8, dtype=bool))
    for variable, value, predicted in zip(
        moves.variable, moves.value, moves.changes(problem.limits, rows)[0].T, strict=True
    ):
        if abs(value - point.values[variable]) == 50:
            true = evaluate(problem, np.where(np.arange(8) == variable, value, point.values)).limited - point.limited
            assert np.abs(predicted - true).max() <= (1e-5 if variable == 0 else 0.2) * np.abs(true).max()


@pytest.mark.parametrize("seed", range(5))
def test_tabu_search_comes_close_to_enumeration(seed):
    random, owner = np.random.default_rng(seed), np.repeat(np.arange(6), 3)
    effects = random.uniform(0, 1, (18, 3))
    costs, room = 10 - 3 * effects.sum(axis=1) + random.uniform(0, 1, 18), np.full(3, 3.4)
    choices = [list(choice) for choice in itertools.product(*np.arange(18).reshape(6, 3))]
    best = min(costs[choice].sum() for choice in choices if (effects[choice].sum(axis=0) <= room).all())
    found = tabu_search(costs, effects, room, owner, np.arange(0, 18, 3), np.full(3, 3.0), 500, random)
    assert (effects[found].sum(axis=0) <= room).all()
    assert costs[found].sum() == pytest.approx(best, rel=0.02)


def outcome(session, command):
    data = session.run(command).data
    return data["decisions"], data["flow_solutions"], data["designs"]


@pytest.mark.parametrize("startup", [0, 1])
def test_the_result_does_not_depend_on_the_workers(startup, monkeypatch):
    monkeypatch.setattr("wdsopt.search.auto.workers._STARTUP", startup)  # the seconds in which starts run here too
    alone = outcome(village(), "optimize starts 14 seed 5 workers 1")
    assert outcome(village(), "optimize starts 14 seed 5 workers 3") == alone
    assert not multiprocessing.active_children()
    with ThreadPoolExecutor(2) as executor:
        assert outcome(village(executor=executor), "optimize starts 14 seed 5") == alone
    assert outcome(village(), "optimize starts 14 seed 6 workers 1") != alone


def test_a_wide_search_is_recorded_with_its_width_and_replays_on_one_worker(here):
    with ThreadPoolExecutor(10) as threads:
        live = village("record run.wds", "optimize seconds 1.5", executor=threads)
        wide = outcome(village(executor=threads), "optimize starts 16 width 20")
        with pytest.warns(match="`width 20` uses all 10"):
            narrow = outcome(village(executor=threads), "optimize starts 16")
    assert "width 20" in (here / "run.wds").read_text()
    again = Session()
    again.run("source run.wds")
    assert again.summary() | {"stopped": ""} == live.summary() | {"stopped": ""}
    assert outcome(village(), "optimize starts 16 width 20 workers 1") == wide != narrow


def test_a_small_problem_ends_long_before_its_time():
    data = village().run("optimize seconds 10000 workers 1").data
    assert "no better design" in data["stopped"]
    assert data["starts"] < 80


def test_a_workers_death_loses_nothing(monkeypatch):
    monkeypatch.setattr("wdsopt.search.auto.workers._STARTUP", 0)  # or the search could end before they are needed
    killed = []

    def kill_one():
        while len(workers := multiprocessing.active_children()) < 2:
            time.sleep(0.01)
        os.kill(workers[0].pid, signal.SIGTERM)
        killed.append(True)

    threading.Thread(target=kill_one, daemon=True).start()
    assert outcome(village(), "optimize starts 14 workers 2") == outcome(village(), "optimize starts 14 workers 1")
    assert killed


def test_the_stages_are_steps_and_a_pipe_can_be_held_between_them():
    session = village("set method auto", "step 2")
    assert session.value("diameter(2)") % 50
    session.run("hold diameter(6)=200")
    result = session.run("optimize starts 6 workers 1").data
    assert result["feasible"]
    assert result["decisions"]["diameter(6)"] == 200


@pytest.mark.parametrize("seconds", [0.02, 0.6])
def test_a_run_by_the_clock_is_recorded_so_that_it_replays_exactly(seconds, here):
    live = village("record run.wds", f"optimize seconds {seconds} workers 1")
    assert "seconds" not in (here / "run.wds").read_text()
    again = Session()
    again.run("source run.wds")
    assert again.summary() | {"stopped": ""} == live.summary() | {"stopped": ""}
    assert live.summary()["feasible"]


@pytest.mark.quick
def test_sizes_and_continuous_controls_together_print_nothing_of_their_own(capfd):
    session = Session("town")
    for command in (
        "catalog s 100=45 150=68 200=98 250=135 300=180",
        "loading a demand_factor 3 weight share=50% years=20",
        "loading b demand_factor 2 demands L22=20 weight 10",
        "vary diameter of P*",
        "vary setting of North South min 20 max 50",
        "vary speed of Duty min 0.8 max 1.1",
        "keep pressure of L* H* min 25",
        "keep flow of Riser min 0",
        "objective add energy",
    ):
        session.run(command)
    start = session.value("objective")
    result = session.run("optimize starts 3 workers 1").data
    assert result["feasible"]
    assert result["objective"] < start
    assert capfd.readouterr().out == ""


def test_asking_again_searches_again_and_never_moves_what_is_held():
    session = village("hold diameter(*)", "free diameter(3) diameter(8)")
    first = session.run("optimize workers 1").data["starts"]
    assert session.run("optimize workers 1").data["starts"] >= first + 30
    session.run("hold diameter(8)=250")
    assert session.run("optimize seconds 1e-9 workers 1").data["decisions"]["diameter(8)"] == 250


@pytest.mark.skipif(sys.platform != "linux", reason="calls glibc's puts")
def test_muting_the_c_library_leaves_other_threads_their_output(capfd):
    library = ctypes.CDLL(None)
    with c_output_muted(), ThreadPoolExecutor(1) as threads:
        library.puts(b"from C")
        threads.submit(os.write, 1, b"from a thread\n").result()
    library.fflush(None)
    assert capfd.readouterr().out == "from a thread\n"


def test_a_lambda_term_runs_on_threads_and_is_explained_for_processes():
    def optimized(executor):
        session = Session(terms={"own": lambda value: (value("diameter(1)"), {"diameter(1)": 1})}, executor=executor)
        session.run("objective add own weight 10")
        return session.run("optimize starts 3").data["decisions"]

    with ThreadPoolExecutor(2) as threads:
        assert optimized(threads) == optimized(None)
    with ProcessPoolExecutor(1) as processes, pytest.raises(InputError, match="cannot be sent to other processes"):
        optimized(processes)


def test_workers_that_are_sending_results_can_be_closed(root, monkeypatch):
    """A worker that died in mid-message would leave the pool waiting for ever."""
    monkeypatch.setattr("wdsopt.search.auto.workers._STARTUP", 0)
    problem, closed = open_problem(root / "networks/village-design.yaml"), []

    def use_and_close():
        for _ in range(3):
            pool = Workers(problem, np.ones(8, dtype=bool), Parallelism(2), advance)
            for number in range(100):
                pool.submit(number, Start((), np.zeros(300_000)))
            while not pool.poll(1):
                pass
            pool.close()
            closed.append(pool)

    thread = threading.Thread(target=use_and_close, daemon=True)
    thread.start()
    thread.join(120)
    assert len(closed) == 3
