"""`--replace` plays an edited agent afresh, keeps its old episodes aside, and leaves the rest of the run alone."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT, bench, mobal
from mobal_bench import ProblemFamily, Setting, evaluate, load, verify
from mobal_bench._runs import store
from mobal_gym import Tabular, UsageError

QUICK = {"attacker": "sleep", "steps": 3, "episodes": 2, "workers": 0, "out": "run"}
FLAGS = [f"--{name}={value}" for name, value in QUICK.items()]
RESTORE = 135


def write(file, action):
    Path(file).write_text(f"import os\nclass A:\n    reset = lambda s, seed: 0\n    act = lambda s, seen: {action}\n")


def table(results):
    return {(each["agent"], each["training_run"], each["seed"]): each["costs"] for each in results}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a.py", 0)


def test_only_the_edited_agent_is_played_again_and_all_its_old_tasks_go_aside():
    call = ("--agent", "a.py:A", "--label", "mine", "--agent", "random", *FLAGS)
    before = table(bench(*call, "--seed", 0, "--seed", 1))
    timed = [each["online_seconds_per_step"] for each in load("run") if each["agent"] == "random"]
    write("a.py", RESTORE)
    assert "pass --replace" in mobal("bench", *call).stderr
    assert "mine to run/replaced/1" in mobal("bench", *call, "--replace").stderr
    others = {key: costs for key, costs in before.items() if key[0] == "random"}
    assert table(load("run")) == others | {("mine", None, 0): [3, 3]}
    assert table(load("run/replaced/1")) == {("mine", None, seed): [0, 0] for seed in (0, 1)}
    assert [each["online_seconds_per_step"] for each in load("run") if each["agent"] == "random"] == timed
    assert verify("run")
    assert verify("run/replaced/1")
    assert mobal("bench", *call, "--replace").stderr == ""
    write("a.py", 1)
    assert "run/replaced/2" in mobal("bench", *call, "--replace").stderr


def test_a_change_that_only_playing_shows_is_replaced_too(monkeypatch):
    write("a.py", "int(os.environ['ACTION'])")
    for action, costs in ((0, [0, 0]), (RESTORE, [3, 3])):
        monkeypatch.setenv("ACTION", str(action))
        assert evaluate("a.py:A", replace=True, **QUICK)[0]["costs"] == costs


def test_one_training_run_of_a_method_keeps_its_number_and_the_others_stay():
    for name, action in (("b", RESTORE), ("c", "135 * (os.urandom(0) == b'')")):
        write(f"{name}.py", action)
    evaluate({"mine": ["a.py:A", "b.py:A", "c.py:A"]}, **QUICK)
    write("b.py", 1)
    evaluate({"mine": ["b.py:A"]}, replace=True, **QUICK)
    assert table(load("run")) == {("mine", 0, 0): [0, 0], ("mine", 1, 0): [0, 0], ("mine", 2, 0): [3, 3]}


def test_a_changed_problem_replaces_that_task_alone():
    call = {"env": ["recovery", "flat.npz"], "steps": 1, "episodes": 1, "workers": 0, "out": "run", "replace": True}
    for cost in (1.0, 2.0):
        np.savez("flat.npz", transition=[np.eye(1)], observation=np.eye(1), cost=[[cost]])
        assert evaluate("sleep", **call)[1]["costs"] == [cost]
    assert [(each["env"], each["costs"]) for each in load("run/replaced/1")] == [("flat.npz", [1])]


@pytest.mark.parametrize("moved", [[], [store.LOG]], ids=["before the first move", "between the two"])
def test_an_interrupted_replacement_is_finished_by_the_next_call(moved, monkeypatch):
    before = table(evaluate(["a.py:A", "random"], **QUICK))
    write("a.py", RESTORE)

    def interrupted(run, take_next=store.take_next):
        if (run / store.NEXT).exists():
            for name in moved:
                (run / store.NEXT / name).replace(run / name)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(store, "take_next", interrupted)
        evaluate(["a.py:A", "random"], replace=True, **QUICK)
    evaluate("a.py:A", **QUICK)
    assert table(load("run")) == before | {("a.py:A", None, 0): [3, 3]}
    assert table(load("run/replaced/1")) == {("a.py:A", None, 0): [0, 0]}


def test_a_released_run_keeps_its_other_agents():
    shutil.copytree(ROOT / "tests/release/6f27322/run", "run")
    before = load("run")
    stored = json.loads(Path("run/manifest.json").read_text())["entries"][0]
    task = {name: value for name, value in stored["cell"].items() if value is not None}
    evaluate({stored["agent"]["label"]: "sleep"}, out="run", replace=True, workers=0, **task)
    kept = [each for folder in ("run", "run/replaced/1") for each in load(folder)]
    assert all(each in kept for each in before)


def test_a_problem_with_a_setting_of_that_name_still_gets_it():
    class Spares(ProblemFamily):
        settings = (Setting("replace", 1),)

        def model(self, settings):
            return Tabular([np.eye(1)], np.eye(1), [[settings["replace"]]])

    assert evaluate("sleep", env=Spares, replace=7, steps=1, episodes=1, workers=0)[0]["costs"] == [7]


@pytest.mark.parametrize("task", [{"seed": 1}, {"steps": 2}])
def test_a_change_is_found_though_the_call_has_only_new_tasks(task, monkeypatch, capsys):
    write("a.py", "int(os.environ['ACTION'])")
    monkeypatch.setenv("ACTION", "0")
    evaluate("a.py:A", **QUICK)
    monkeypatch.setenv("ACTION", "1")
    with pytest.raises(UsageError, match="now goes differently"):
        evaluate("a.py:A", **QUICK | task)
    write("a.py", RESTORE)
    evaluate("a.py:A", **QUICK | task)
    assert "also holds another version" in capsys.readouterr().err
    assert len(load("run")) == 2
    write("a.py", 1)
    evaluate("a.py:A", replace=True, **QUICK | {"seed": 2})
    assert [each["seed"] for each in load("run")] == [2]


def test_neither_a_further_training_run_nor_a_failure_to_start_moves_anything(monkeypatch):
    write("b.py", RESTORE)
    write("c.py", "int(os.environ['ACTION'])")
    monkeypatch.setenv("ACTION", "1")
    evaluate({"mine": ["a.py:A", "b.py:A"], "other": "c.py:A"}, **QUICK)
    with pytest.raises(UsageError, match="list its stored runs too"):
        evaluate({"mine": ["c.py:A"]}, replace=True, **QUICK)
    monkeypatch.delenv("ACTION")
    with pytest.raises(UsageError, match="cannot play again"):
        evaluate({"other": "c.py:A"}, replace=True, **QUICK)
    assert not Path("run/replaced").exists()


@pytest.mark.slow
def test_the_attack_on_the_old_version_goes_aside_with_it(monkeypatch):
    write("a.py", "int(os.environ['ACTION'])")
    for action in (0, RESTORE):
        monkeypatch.setenv("ACTION", str(action))
        results = evaluate("a.py:A", replace=True, scenario_file="crossed-links", attack_budget=60, **QUICK)
        assert [each["attack_budget"] for each in results] == [None, 60]
    assert verify("run")
    assert verify("run/replaced/1")
