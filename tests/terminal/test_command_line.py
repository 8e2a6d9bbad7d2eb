import json
import os
import re
import subprocess
import sys

import pytest

PLUGIN = """
def drawdown(value):
    return 150 - value("head(20)@peak"), {"head(20)@peak": -1}

TERMS = {"drawdown": drawdown}
"""


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_solve_prints_the_promised_json(cli, root):
    done = cli("solve", root / "networks/village.inp", "--json")
    result = strict(done.stdout)
    assert (done.returncode, result["converged"], result["units"]["flow"]) == (0, True, "LPS")
    assert set(result["seconds"]) == {"read", "solve"}
    (loading,) = result["loadings"]
    assert (loading["name"], loading["nodes"]["Hill"]["demand"]) == ("base", pytest.approx(-120))
    assert {"head", "pressure", "demand"} <= set(loading["nodes"]["A"])
    assert {"flow", "velocity", "status"} <= set(loading["links"]["1"])


def test_the_other_verbs_print_theirs(cli, root, tmp_path):
    simulated = strict(cli("simulate", "--hours", "2.0", root / "networks/town.inp", "--json").stdout)
    assert simulated["times"] == [0, 3600, 7200]
    assert len(simulated["tanks"]["Tower"]["level"]) == 3
    assert strict(cli("--json", "sensitivity", "village", "head(F)").stdout)["sensitivities"][
        "head(Hill)"
    ] == pytest.approx(1)
    keys = {"feasible", "objective", "capital_cost", "operating_cost", "penalty", "decisions", "gradient", "iterations"}
    done = cli("optimize", "shamir-1974", "--seconds", 2, "--seed", 1, "--workers", 2, "--out", "design.inp", "--json")
    assert keys | {"flow_solutions", "stopped"} <= set(strict(done.stdout))
    assert (done.returncode, (tmp_path / "design.inp").exists()) == (0, True)
    done = cli("replay", root / "sessions/1973.wds", "--json")
    assert keys <= set(strict(done.stdout))
    assert (done.returncode, strict(done.stdout)["feasible"]) == (0, False)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["replay", "wrong.wds"], 1, "wrong.wds:2: expected iterations 5"),
        (["optimize", "hard.yaml", "--starts", 1, "--workers", 1], 1, ""),
        (["replay", "typo.wds"], 2, "typo.wds:1: there is no command stpe"),
        (["solve", "gone.inp"], 2, "gone.inp: no such file"),
        (["optimize", "village"], 2, "nothing to decide"),
        (["optimize", "hard.yaml", "--second", 1], 2, "did you mean seconds"),
    ],
)
def test_exit_statuses(words, status, message, cli, write, root):
    write("wrong.wds", "step\nexpect iterations 5\n")
    write("typo.wds", "stpe\n")
    write(
        "hard.yaml", (root / "networks/shamir-1974.yaml").read_text().replace("of: all, min: 138", "of: all, min: 149")
    )
    done = cli(*words, "--json")
    assert (done.returncode, message in done.stderr) == (status, True)
    assert ("objective" if status == 1 else "error") in strict(done.stdout)


def test_usage_errors_and_help_need_no_numpy(cli, root):
    assert "did you mean solve" in cli("slove", "x.inp").stderr
    assert cli("--nonsense").returncode == 2
    code = (
        "import sys\nfrom wdsopt.terminal.cli import main\ntry: main(['--help'])\nfinally: print('numpy' in "
        "sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=root)
    assert done.stdout.startswith("usage: wdsopt")
    assert done.stdout.endswith("False\n")


def test_piped_input_goes_on_after_a_mistake(cli):
    done = cli(typed="\ufeffstpe\nstep\nprint iterations\nquit\nstep\n")
    assert done.stdout.rstrip().endswith("iterations = 1\n> quit")
    assert (done.returncode, done.stderr) == (2, "there is no command stpe; did you mean step?\n")
    assert "\x1b" not in done.stdout


def test_a_closed_pipe_ends_it_quietly(root):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "wdsopt"], cwd=root, **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        process.stdin.write(b"show\n" * 50)
        process.stdin.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_the_teletype_has_the_same_numbers_in_capitals_and_72_columns(cli):
    typed = "step\nexplain parabola\nplot line\nhelp\n"
    old, new = cli("--style", "1973", typed=typed).stdout, cli(typed=typed).stdout
    assert old.startswith("A TELETYPE AS WE IMAGINE IT")
    assert old.isascii()
    assert old == old.upper()
    assert max(map(len, old.splitlines())) <= 72
    assert re.findall(r"\d[\d,.]+\d", old.split("> PLOT")[0]) == re.findall(r"\d[\d,.]+\d", new.split("> plot")[0])


def test_a_plugin_brings_a_term_but_a_file_cannot(cli, write):
    write("mine.py", PLUGIN)
    typed = (
        "objective add drawdown weight 1e4\nexpect drawdown 13.687 within 0.001\ncheck\noptimize starts 2 workers 2\n"
    )
    assert cli("--plugin", "mine.py", typed=typed).returncode == 0
    assert "needs --plugin" in cli(typed=typed).stderr
    assert cli("--plugin", write("broken.py", "1 / 0")).returncode == 2


@pytest.fixture
def shell(root, tmp_path):
    def run(line):
        command = ["bash", "-o", "pipefail", "-c", line.replace("wdsopt", f"{sys.executable} -m wdsopt")]
        environment = {**os.environ, "PYTHONPATH": str(root), "PYTHONUNBUFFERED": ""}
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment, input="")

    if sys.platform != "linux":
        pytest.skip("needs bash and /dev/full")
    return run


def test_a_script_runs_to_its_verdict_after_its_reader_has_left(shell, write):
    write("s.wds", "show\n" * 300 + "expect objective 1\n")
    done = shell("wdsopt replay s.wds | head -1")
    assert done.returncode == 1
    assert done.stderr.startswith("s.wds:301: expected objective 1")


@pytest.mark.parametrize("words", ["solve village", "solve village --json", "--help"])
@pytest.mark.parametrize(("outlet", "cause"), [(">/dev/full", "No space left on device"), (">&-", "it is closed")])
def test_output_that_cannot_be_written_is_an_error_in_one_line(words, outlet, cause, shell):
    done = shell(f"wdsopt {words} {outlet}")
    assert (done.returncode, done.stderr) == (2, f"standard output cannot be written: {cause}\n")


@pytest.mark.parametrize("streams", ["<&-", "2>&-", "2>/dev/full"])
def test_the_other_streams_may_be_closed_or_full(streams, shell):
    assert shell(f"wdsopt {streams}").returncode == 0
    assert shell(f"wdsopt solve nothing.inp {streams}").returncode == 2


def test_running_out_of_memory_is_a_message_and_the_session_goes_on(cli, write):
    hungry = "import wdsopt.session.scenarios as scenarios\nscenarios.simulate = lambda *_: bytearray(2**60)\n"
    plugin = write("p.py", hungry + "TERMS = {'unused': print}")
    done = cli("--plugin", plugin, typed="step\nsimulate\nexpect iterations 1\n")
    assert (done.returncode, done.stderr) == (1, "there is not enough memory for `simulate`\n")
    assert "As expected" in done.stdout


def test_what_a_plugin_prints_does_not_spoil_the_json(cli, write):
    done = cli("solve", "village", "--json", "--plugin", write("p.py", "print('hello')\nTERMS = {'unused': print}"))
    assert json.loads(done.stdout)["converged"]
    assert done.stderr == "hello\n"
