"""The learners' options, and the log that every method writes."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest

from helpers import play_batch, tiger
from mobal_agents import Task
from mobal_baselines import _options, _policy, train, training_options
from mobal_bench import make_agent
from mobal_bench._cli import main
from mobal_bench._tasks.cell import make_cell
from mobal_gym import UsageError

TINY = {"envs": 10, "episode_steps": 10, "minibatches": 2, "hidden": 6, "updates_per_checkpoint": 2}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("ppo --option learning_rat=0.1", "did you mean 'learning_rate'"),
        ("ppo --option features=8", "unknown option of ppo"),
        ("ppo --option seed=1", "unknown option of ppo"),
        ("ppo --option learning_rate", "NAME=VALUE"),
        ("ppo --option learning_rate=0", "give a number from"),
        ("ppo --option discount=nan", "give a number from 0 to 1"),
        ("ppo --option hidden=6.5", "whole number"),
        ("ppo --option clip=0.1 --option clip=-1", "clip is -1"),
        ("ppo --option envs=100000 --option episode_steps=1000", "lower one of them"),
        ("ppo --option envs=20000 --option hidden=1024", "gigabytes"),
        ("ppo --option envs=1 --option minibatches=100", "two steps"),
        ("recurrent-ppo --option envs=100", "8 minibatches cannot share"),
        ("cardiff --option episode_steps=3", "opening"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_written(flags, message, tmp_path, capsys):
    assert main(["train", *flags.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_help_lists_every_option_with_its_defaults(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--help"])
    rows = {words[0]: words[1:6] for line in capsys.readouterr().out.splitlines() if (words := line.split())}
    assert set(training_options("ppo")) | set(training_options("recurrent-ppo")) <= set(rows)
    assert (rows["epochs"], rows["layers"]) == (["4", "2", "2", "2", "6"], ["2", "-", "-", "-", "2"])


def test_help_offers_a_problems_flag_only_to_the_methods_that_train_on_it(capsys):
    with pytest.raises(SystemExit):
        main(["train", "--help"])
    assert "COMPONENTS for ppo and recurrent-ppo, how many" in " ".join(capsys.readouterr().out.split())


def test_each_option_reaches_stable_baselines():
    from mobal_baselines import _training

    given = TINY | {"layers": 3, "epochs": 7, "discount": 0.5, "trace_decay": 0.6, "clip": 0.3}
    learner, envs = _training._learner(
        "ppo", Task(tiger()), 2**40, _options.applied("ppo", _options.SB3Settings(), given)
    )
    assert (learner.n_envs, learner.n_steps, learner.batch_size, learner.n_epochs) == (10, 10, 50, 7)
    assert (learner.gamma, envs.gamma, learner.gae_lambda, learner.clip_range(1)) == (0.5, 0.5, 0.6, 0.3)
    assert [len(bias) for _, bias in _training.actor_layers(learner)] == [6, 6, 6, 3]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "env"), [("ppo", "recovery"), ("recurrent-ppo", "recovery"), ("cardiff", "cage2")])
def test_a_killed_training_logs_each_checkpoint_once_and_its_policy_plays(method, env, tmp_path, monkeypatch):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    task, write_arrays, log = make_cell(env).task(), _policy.write_arrays, tmp_path / "log.jsonl"

    def die_before_the_second(path, record, arrays):
        if record["steps"] == 400:
            raise KeyboardInterrupt
        write_arrays(path, record, arrays)

    with monkeypatch.context() as patch:
        patch.setattr(_policy, "write_arrays", die_before_the_second)
        with pytest.raises(KeyboardInterrupt):
            train(method, task, tmp_path, 600, **TINY)
    with log.open("a") as file:
        file.write('{"steps": 6')
    with pytest.raises(UsageError, match="--option hidden=6"):
        train(method, task, tmp_path, 600, **TINY | {"hidden": 7})
    command = _policy.read_arrays(tmp_path / "checkpoint.npz")[0]["command"]
    assert main([*shlex.split(command)[1:], "--out", str(tmp_path)]) == 0

    header, *points = map(json.loads, log.read_text().splitlines())
    assert (header["format"], header["method"], header["options"]) == (1, method, TINY)
    assert [point["steps"] for point in points] == [200, 400, 600]
    assert 0 < points[0]["seconds"] < points[1]["seconds"] < points[2]["seconds"]
    shown = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("cost")
    np.testing.assert_allclose(
        [(each.step, each.value) for each in shown], [(p["steps"], p["cost"]) for p in points], 1e-6
    )

    kept_at = _policy.read_arrays(tmp_path / "policy.npz")[0].get("selected_at", 600)
    costs = play_batch(make_agent(method, env, weights=tmp_path / "policy.npz"), task.model, 1000, steps=10)
    (logged,) = (point["cost"] for point in points if point["steps"] == kept_at)
    assert logged == pytest.approx(costs.mean(), abs=0.2 * costs.std() + 1e-4)


def test_an_option_at_its_default_is_no_other_training():
    defaults = _options.SB3Settings()
    settings = _options.applied("ppo", defaults, {"Learning-Rate": 0.002, "discount": 1})
    assert _options.changed(settings, defaults) == {"discount": 1.0}


@pytest.mark.slow
def test_recurrent_ppo_trains_without_pytorch_and_without_tensorboard(tmp_path):
    code = f"""
import sys, mobal_agents, mobal_baselines, mobal_gym
sys.modules["torch"] = None
task = mobal_agents.Task(mobal_gym.Tabular([[[1]]], [[1]], [[2.0]]))
mobal_baselines.train("recurrent-ppo", task, "with", 100, **{TINY})
sys.modules["tensorboard"] = None
mobal_baselines.train("recurrent-ppo", task, "without", 100, **{TINY})
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
    assert [file.parts[-3] for file in tmp_path.glob("*/tensorboard/events.*")] == ["with"]
    assert json.loads((tmp_path / "without/log.jsonl").read_text().splitlines()[1])["cost"] == 20
