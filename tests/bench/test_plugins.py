import subprocess
import sys

import gymnasium
import pytest

from helpers import ROOT, bench, mobal, mobal_process, run_script, with_path
from mobal_bench import make_agent

SAMPLES = ROOT / "tests/bench/sample_agents.py"
EXAMPLES = ROOT / "examples"


@pytest.mark.slow
def test_an_installed_plugin_is_found_three_ways_and_a_broken_one_does_no_harm(tmp_path, monkeypatch):
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-build-isolation", "--target", tmp_path]
    subprocess.run([*install, EXAMPLES / "plugin"], check=True)
    (tmp_path / "broken-1.dist-info").mkdir()
    (tmp_path / "broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    (tmp_path / "broken-1.dist-info/entry_points.txt").write_text("[mobal.agents]\nbroken = no_such_module:Agent\n")
    monkeypatch.syspath_prepend(tmp_path)
    listed = mobal_process("agents", env=with_path(tmp_path))
    lines = {line.split()[0]: line for line in listed.stdout.splitlines()}
    assert listed.returncode == 0
    assert "BROKEN: raised ModuleNotFoundError" in lines["broken"]
    assert "BROKEN" not in lines["patient"] + lines["mobal"]
    names = ("patient", "patient_agent:Patient", f"{EXAMPLES}/plugin/patient_agent.py:Patient")
    flags = [part for name in names for part in ("--agent", name)]
    *same, other = bench(*flags, "--agent", "patient", "--option", "patience=9", "--episodes", 3)
    assert same[0]["costs"] == same[1]["costs"] == same[2]["costs"] != other["costs"]
    assert other["agent"] == "patient patience=9"


@pytest.mark.slow
def test_the_sb3_example_trains_a_model_that_the_harness_takes(tmp_path):
    from stable_baselines3 import PPO

    file = tmp_path / "model.zip"
    run_script(EXAMPLES / "train_sb3.py", 10_000, file)
    assert bench("--agent", file, "--episodes", 2, "--steps", 10)[0]["status"] == "ok"
    agent, model = make_agent(str(file), deterministic=True), PPO.load(file)
    space = gymnasium.spaces.MultiBinary(52, seed=0)
    assert all(
        agent.act(seen) == model.predict(seen, deterministic=True)[0] for seen in (space.sample() for _ in range(20))
    )


def test_the_jax_example_gets_the_published_cost_of_sleeping(capsys):
    run_script(EXAMPLES / "jax_rollout.py")
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(1134.03, abs=3)


@pytest.mark.slow
def test_a_challenge_submission_runs_unchanged():
    assert bench("--agent", f"{SAMPLES}:Submission", "--attacker", "sleep", "--episodes", 3)[0]["costs"] == [1, 1, 1]


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("Dice", None),
        ("Submission", None),
        ("Illegal", "FAIL  valid actions: step 0: action is 145"),
        ("Unseeded", "FAIL  repeatable from its seed"),
        ("Remembers", "FAIL  reset clears its memory"),
        ("Raises", "FAIL  runs to the end: in episode 2, raised RuntimeError"),
    ],
)
@pytest.mark.slow
def test_check_explains_each_failure(name, line):
    finished = mobal("check", f"{SAMPLES}:{name}")
    assert finished.returncode == (line is not None)
    assert line in finished.stdout if line else finished.stdout.count("ok  ") == (2 if name == "Submission" else 3)


@pytest.mark.slow
def test_submissions_as_teams_laid_them_out_keep_their_own_modules(tmp_path):
    main = """
import numpy as np
from CybORG import CybORG
from CybORG.Agents import BaseAgent, SleepAgent
from CybORG.Agents.SimpleAgents.BaseAgent import BaseAgent
from CybORG.Shared.Results import Results
from CybORG.Shared import Results
from .policy import ACTION

class Main(BaseAgent):
    def get_action(self, observation, action_space=None):
        assert isinstance(Results, type) and isinstance(CybORG, type)
        return np.array([ACTION])

    def end_episode(self):
        pass
"""
    for team, action in (("a", 0), ("b", 132)):
        (tmp_path / team / "Agents").mkdir(parents=True)
        (tmp_path / team / "Agents/main.py").write_text(main)
        (tmp_path / team / "Agents/policy.py").write_text(f"ACTION = {action}")
    flags = [part for team in "ab" for part in ("--agent", f"{team}/Agents/main.py:Main")]
    results = bench(*flags, "--attacker", "sleep", "--episodes", 1, "--workers", 1, cwd=tmp_path)
    assert [result["costs"] for result in results] == [[0], [100]]


@pytest.mark.slow
def test_an_everyday_module_runs_and_an_edit_to_it_stops_a_resume(tmp_path):
    source = """
import argparse
argparse.ArgumentParser().parse_args()

class Agent:
    def __init__(self, restore=132):
        self.restore = restore

    def reset(self, *, seed=None):
        pass

    def act(self, observation):
        return self.restore
"""
    (tmp_path / "everyday.py").write_text(source)
    run = ("--agent", "everyday:Agent", "--attacker", "sleep", "--episodes", 1, "--out", "run")
    assert bench(*run, cwd=tmp_path)[0]["costs"] == [100]
    (tmp_path / "everyday.py").write_text(source.replace("132", "0"))
    assert "other contents of everyday.py" in mobal("bench", *run, cwd=tmp_path).stderr


def test_an_option_that_defaults_to_none_is_not_taken_for_the_task(tmp_path):
    file = tmp_path / "optional.py"
    file.write_text(
        "class Agent:\n"
        "    def __init__(self, host=None): self.host = host\n"
        "    def reset(self, seed): pass\n"
        "    def act(self, observation): return 0\n"
    )
    assert make_agent(f"{file}:Agent").host is None
    assert make_agent(f"{file}:Agent", host="User1").host == "User1"
