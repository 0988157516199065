"""A worker starts as a new Python would, whether it is one or is forked from the server."""

import json
import os
import time
from pathlib import Path

import pytest

from mobal_bench import evaluate
from mobal_bench._workers import launcher
from running import SAMPLES, has_ended

AGENT = """
import json, os, subprocess, sys
import helper

class Agent:
    def __init__(self):
        child = subprocess.Popen(["sleep", "100"])
        told = [os.environ.get("MY_SETTING"), os.getcwd(), helper.NAME, hash("a"), hasattr(json, "touched")]
        print(json.dumps({"told": told, "processes": [os.getpid(), child.pid]}))
        json.touched = True
    def reset(self, seed): pass
    def act(self, observation): return [0, 0, 0]
"""
TASK = {"env": "recovery", "episodes": 1, "steps": 1, "workers": 1}
needs_forks = pytest.mark.skipif(not launcher.CAN_FORK, reason="only Linux has the fork server")


def what_it_saw(folder, monkeypatch, capfd):
    (folder / "library").mkdir(parents=True)
    (folder / "library/helper.py").write_text(f"NAME = {folder.name!r}")
    (folder / "agent.py").write_text(AGENT)
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder / "library")
    monkeypatch.setenv("MY_SETTING", folder.name)
    assert not evaluate("agent.py:Agent", **TASK).failures
    return json.loads(capfd.readouterr().err.splitlines()[0])


@pytest.mark.parametrize("forks", [pytest.param(True, marks=needs_forks), pytest.param(False, marks=pytest.mark.slow)])
def test_each_run_gets_a_clean_worker_in_the_callers_present_surroundings(forks, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(launcher, "CAN_FORK", forks)
    first, second = (what_it_saw(tmp_path / name, monkeypatch, capfd) for name in "ab")
    same_hash = first["told"][3]
    assert [first["told"], second["told"]] == [[name, str(tmp_path / name), name, same_hash, False] for name in "ab"]
    deadline = time.monotonic() + 10
    while not all(map(has_ended, first["processes"] + second["processes"])):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.slow
def test_the_death_of_a_new_python_is_reported_too(monkeypatch):
    monkeypatch.setattr(launcher, "CAN_FORK", False)
    assert "died (signal 9" in evaluate(f"{SAMPLES}:Dies", **TASK)[0]["error"]


@needs_forks
def test_the_server_stays_until_a_new_python_would_load_something_else(monkeypatch, tmp_path):
    (tmp_path / "ours").mkdir()
    (tmp_path / "ours/__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(launcher, "_PACKAGES", ("ours",))
    monkeypatch.setattr(launcher, "_server", None)  # The one that other tests use is left alone.
    monkeypatch.setattr(launcher, "_START", "import sys; sys.stdin.read()")
    servers = [launcher._running_server()]
    for change in (
        lambda: monkeypatch.setenv("MY_SETTING", "1"),
        lambda: monkeypatch.setenv("JAX_ENABLE_X64", "1"),
        lambda: os.utime(Path(tmp_path, "ours/__init__.py"), (0, 0)),
        lambda: monkeypatch.setattr(os, "sched_getaffinity", lambda process: {99}),
        lambda: (servers[-1].process.kill(), servers[-1].process.wait()),
    ):
        change()
        servers.append(launcher._running_server())
    launcher.stop_server()
    assert [servers.index(each) for each in servers] == [0, 0, 2, 3, 4, 5]
    assert all(each.process.poll() is not None for each in servers)


@needs_forks
def test_a_server_that_dies_before_it_forks_is_a_failure_and_no_hang(monkeypatch):
    monkeypatch.setattr(launcher, "_server", None)
    monkeypatch.setattr(launcher, "_START", "pass")
    assert "its process died" in evaluate("sleep", **TASK)[0]["error"]
    launcher.stop_server()


@needs_forks
@pytest.mark.slow
def test_a_server_that_is_stopped_while_it_imports_still_forks_what_was_asked_for(monkeypatch):
    monkeypatch.setattr(launcher, "_server", None)
    worker = launcher.start_worker(".")
    launcher.stop_server()
    assert json.loads(worker.replies.readline())["kind"] == "beat"
    worker.kill()
    assert b"record" not in worker.replies.read()  # It returns, so no process holds the pipe any more.
