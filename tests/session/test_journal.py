import errno
import json
import os
import random
import signal
import subprocess
import sys
import time

import pytest

from wdsopt import Session
from wdsopt.session import journal, live

SCRIPT = [line for k in range(60) for line in ("step", f"mark m{k}", f"set roughness(3) {100 + k}")]


@pytest.fixture
def start(root):
    started = []

    def run(*words):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = [sys.executable, "-m", "wdsopt", *words]
        started.append(subprocess.Popen(command, cwd=root, text=True, start_new_session=True, **pipes))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


def send(process, *lines):
    process.stdin.write("".join(f"{line}\n" for line in lines))
    process.stdin.flush()


def read_until(process, text):
    while text not in (line := process.stdout.readline()):
        assert line, process.stderr.read()


def resumed():
    session = Session()
    session.run("resume")
    return session


@pytest.mark.parametrize("seed", range(8))
def test_a_kill_at_any_moment_loses_no_completed_command(seed, start):
    chance, process = random.Random(seed), start()
    send(process, *SCRIPT)
    begun = chance.randrange(2, 25)
    for _ in range(begun):
        read_until(process, "> mark")
    time.sleep(chance.uniform(0, 0.03))
    process.kill()
    # A command is echoed only once the one before it is complete.
    completed = 3 * begun - 2 + process.stdout.read().count("\n> ")
    session = resumed()
    history = session.run("history all").data
    held = len(history["history"]) - 1 + len(history["marks"])
    assert completed <= held <= completed + 2
    expected = Session()
    for line in SCRIPT[:held]:
        expected.run(line)
    assert session.summary() == expected.summary()


def test_a_living_session_is_not_offered_and_two_do_not_mix(start, cli):
    first, second = start(), start("village-design")
    send(first, "step 2", "say ready")
    send(second, "step", "say ready")
    for process in (first, second):
        read_until(process, "> say ready")
    assert journal.unfinished() == []
    first.kill()
    first.wait()
    assert "did not end" in cli().stderr
    assert json.loads(cli("--resume", "--json").stdout)["iterations"] == 2
    assert journal.unfinished() == []
    assert second.communicate("expect iterations 1\n")
    assert second.returncode == 0
    assert "diameter(8)" in resumed().summary()["decisions"]


def workers_left(process):
    for _ in range(100):
        listed = subprocess.run(["ps", "-o", "stat=", "-s", str(process.pid)], capture_output=True, text=True).stdout
        if not (alive := [state for state in listed.split() if not state.startswith("Z")]):
            break
        time.sleep(0.1)
    return alive


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process table with Linux's ps")
@pytest.mark.parametrize("ending", ["kill", "ctrl-c"])
def test_an_ended_optimize_keeps_its_best_design_and_leaves_no_worker(ending, start):
    process = start("town")
    send(process, "catalog sizes networks/village-prices.csv", "vary diameter of P*", "keep pressure of L* H* min 25")
    send(process, "optimize seconds 100 workers 2")
    folder = journal.state_folder() / "journals"
    while not any("(interrupted)" in path.read_text() for path in folder.glob("*.journal")):
        assert process.poll() is None
        time.sleep(0.05)
    if ending == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate()
    assert "Traceback" not in errors
    assert not workers_left(process)
    state = resumed().summary()
    assert state["feasible"]
    assert "interrupted" in state["stopped"]


def test_a_journal_that_could_not_be_written_catches_up(monkeypatch):
    class Listening(live.Front):
        def warn(self, message):
            warnings.append(message)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    warnings = []
    session = live.Session(Listening(), journal.Journal())
    session.execute("step")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        session.execute("step")
        session.execute("step")
    session.execute("mark last")
    session.journal.close(keep=True)
    assert len(warnings) == 1
    assert "No space left" in warnings[0]
    assert resumed().value("iterations") == 3


def test_an_unusable_state_folder_only_warns(cli, write):
    done = cli(typed="step\nstep\nexpect iterations 2\n", WDSOPT_STATE=str(write("file", "") / "folder"))
    assert done.returncode == 0
    assert done.stderr.count("journal cannot be written") == 1


def test_ctrl_c_in_the_middle_of_a_record_does_not_spoil_the_journal(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    session = live.Session(journal=journal.Journal())
    session.execute("step")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(json, "dumps", interrupt)
        session.execute("step")
    session.execute("step")
    session.journal.close(keep=True)
    assert [row["command"] for row in resumed().run("history").data["history"][1:]] == ["step"] * 3
