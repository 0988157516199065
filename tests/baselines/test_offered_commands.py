"""A command that a message offers, or that a policy records, runs and trains for the task that was meant."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import mobal_agents
import mobal_baselines
import release_facts
from helpers import tiger
from mobal_baselines import _policy, _train, recurrent_ppo
from mobal_bench import evaluate, make_agent
from mobal_bench._cli import main
from mobal_bench._tasks.cell import make_cell
from mobal_gym import Recovery, UsageError
from mobal_gym.cage2 import generate_network, write_network

PROBLEMS = """
from mobal_bench import ProblemFamily, Setting
from mobal_gym import Recovery, Tabular, UsageError

class Odd(ProblemFamily):
    settings = (
        Setting("bias", 0.0), Setting("on", True), Setting("word", "a"), Setting("tag", None), Setting("fast", False)
    )
    def model(self, settings):
        cost = settings["bias"] + settings["on"] + 2 * settings["fast"] + len(settings["word"] + repr(settings["tag"]))
        return Tabular([[[1]]], [[1]], [[cost]])

class Borrows(ProblemFamily):
    settings = (Setting("odds", 0.2), Setting("colour", "red"))
    def model(self, settings):
        return Recovery(2, settings["odds"])
    def for_training(self, method, given):
        if "colour" in given:
            raise UsageError("training takes no colour")
        return given
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my problems.py").write_text(PROBLEMS)
    for name in ("door.pomdp", "shop.py"):
        shutil.copy(release_facts.SECOND / name, name)
    text = write_network(generate_network(9, 1), "network.yaml").read_text()
    Path("inexact.yaml").write_text(text.replace("HybridAvailabilityConfidentiality", "None"))


@pytest.fixture
def trained(monkeypatch):
    """The tasks that were trained for. A policy gets its record as it really does, and learns nothing."""
    tasks = []

    def learn(method, task, out, steps, seed, progress, settings):
        record, _ = _policy.resume(out, method, task, steps, seed)
        _policy.write_arrays(out / "checkpoint.npz", record, {})
        if method == "cardiff":
            shutil.copy(_policy.SHIPPED / "cardiff-cage2-b_line-known-current.npz", out / "policy.npz")
        tasks.append(task)
        return out / "policy.npz"

    monkeypatch.setattr(_train, "_with_stable_baselines", lambda: learn)
    monkeypatch.setattr(recurrent_ppo, "learn", lambda *given: learn("recurrent-ppo", *given))
    return tasks


def refusal(agent, **settings):
    with pytest.raises(UsageError) as raised:
        evaluate(agent, episodes=1, steps=1, workers=0, **settings)
    return str(raised.value)


def commands(text):
    return re.findall(r"`(mobal [^`]*)`", text)


def run(command):
    return main(shlex.split(command)[1:])


def recorded(folder):
    return json.loads(np.load(Path(folder, "checkpoint.npz"))["record"].item())["command"]


def assert_same(task, other):
    assert (type(task.model), task.observation_space) == (type(other.model), other.observation_space)
    assert task.scenario == other.scenario
    np.testing.assert_equal(task.model.theta, other.model.theta)


@pytest.mark.parametrize(
    ("agent", "settings"),
    [
        ("ppo", {"env": "door.pomdp"}),
        ("recurrent-ppo", {"env": "shop.py:Shop", "price": 3}),
        ("ppo", {"env": "my problems.py:Odd", "bias": -1e-5, "on": False, "word": "it's", "tag": "7", "fast": True}),
        ("ppo", {"env": "my problems.py:Odd", "tag": {"a": [1, None]}}),
        ("ppo", {"env": "my problems.py:Borrows", "odds": 0.4, "colour": "blue"}),
        ("ppo", {"env": "recovery", "components": 2, "scenario": "misspecified"}),
        ("ppo", {"attacker": "meander", "hide_attacker": True, "pause": 0.5}),
        ("recurrent-ppo", {"scenario_file": "inexact.yaml", "backend": "cyborg"}),
        ("cardiff", {"green": True}),
    ],
    ids=str,
)
def test_the_offered_and_the_recorded_command_train_for_the_task(agent, settings, trained):
    (offered,) = commands(refusal(agent, **settings))
    assert run(offered) == 0
    assert run(recorded("DIR")) == 0
    assert recorded(f"runs/{agent}") == recorded("DIR")
    assert len(trained) == 2
    for task in trained:
        assert_same(task, make_cell(**settings).task())


def test_cardiff_is_offered_a_training_for_each_hidden_attacker(trained):
    message = refusal("cardiff", hide_attacker=True, green=True)
    assert [run(command) for command in commands(message)] == [0, 0]
    assert [task.model.attackers for task in trained] == [("b_line",), ("meander",)]
    assert "weights=DIR`" in message
    assert len(make_agent("cardiff", hide_attacker=True, green=True, weights="DIR").weight_files) == 2


@pytest.mark.parametrize("settings", [{"env": tiger()}, {"env": Recovery(2)}, {"env": "recovery", "components": 1001}])
def test_what_no_command_can_train_is_offered_the_python_call(settings, trained):
    message = refusal("ppo", **settings)
    assert not commands(message)
    names = {"mobal_agents": mobal_agents, "mobal_baselines": mobal_baselines, "model": tiger()}
    assert eval(re.search(r"`(.*)`", message)[1], names) == Path("DIR/policy.npz")
    assert eval(recorded("DIR"), names | {"task": trained[0], "out": "DIR"}) == Path("DIR/policy.npz")


def test_a_checkpoint_refuses_other_settings_and_offers_its_own_command(trained, capsys):
    assert run("mobal train ppo --env shop.py:Shop --price 3 --out 'a b'") == 0
    capsys.readouterr()
    assert run("mobal train ppo --env shop.py:Shop --price 4 --out 'a b'") == 2
    (offered,) = commands(capsys.readouterr().err)
    assert run(offered) == 0
    Path("shop.py").write_text(Path("shop.py").read_text().replace("0.75, 0.25", "0.5, 0.5"))
    assert run(offered) == 2
    assert "other contents" in capsys.readouterr().err


def test_a_released_checkpoint_resumes_and_its_broken_command_is_never_offered(trained, capsys):
    Path("old").mkdir()
    shutil.copy(release_facts.SECOND / "checkpoint.npz", "old")
    assert "--env custom" in recorded("old")
    assert run("mobal train recurrent-ppo --env shop.py:Shop --out old") == 2
    assert "custom" not in capsys.readouterr().err
    assert main([*release_facts.TRAINING, "--out", "old"]) == 0
    assert run(recorded("old")) == 0


@pytest.mark.slow
def test_training_ends_with_the_command_that_plays_the_policy(capsys):
    with release_facts.small_learner():
        assert run("mobal train recurrent-ppo --env shop.py:Shop --price 3 --steps 1 --out 'a b'") == 0
    (offered,) = commands(capsys.readouterr().out)
    assert run(f"{offered} --episodes 1 --json") == 0
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert (result["status"], result["price"]) == ("ok", 3)


@pytest.mark.parametrize(
    ("env", "offered"),
    [
        ("cage2", {"--attacker", "--rules", "--scenario-file", "--green", "--delay", "--pause", "--exploit-choice"}),
        ("recovery", {"--components"}),
        ("my problems.py:Borrows", {"--odds"}),
    ],
)
def test_help_offers_only_what_training_takes(env, offered, capsys):
    with pytest.raises(SystemExit):
        main(["train", "--env", env, "--help"])
    settings = capsys.readouterr().out.partition("settings of")[2]
    assert set(re.findall(r"^  (--[a-z-]+)", settings, re.MULTILINE)) == offered
    if env == "cage2":
        assert "for cardiff, the attacker: b_line, meander (default" in " ".join(settings.split())
