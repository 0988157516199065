import json
import os

import numpy as np
import pytest

from helpers import bench, mobal, play, play_batch
from mobal_baselines import _policy, train
from mobal_bench import make_agent
from mobal_bench._tasks.cell import make_cell
from mobal_gym import Cage2, Recovery, UsageError
from mobal_gym.cage2 import RULES


@pytest.mark.parametrize("rules", RULES)
def test_published_weights_repeat_the_recorded_actions(reference, traces, rules):
    episodes = [episode for episode in traces(rules) if episode["policy"] == "cardiff"]
    assert {episode["attacker"] for episode in episodes} == {"b_line", "meander", "sleep"}
    agent = make_agent("cardiff", rules=rules, hide_attacker=True, weights=reference / "cardiff")
    agent.reset(range(len(episodes)))
    seen = [episode["first_observation"] for episode in episodes]
    for t in range(100):
        actions = agent.act([list(map(int, bits)) for bits in seen])
        assert actions.tolist() == [episode["steps"][t]["action"] for episode in episodes]
        seen = [episode["steps"][t]["observation"] for episode in episodes]


def test_a_checkpoint_that_holds_code_is_refused(tmp_path):
    import torch

    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save(Payload(), tmp_path / "b_line.pth")
    with pytest.raises(UsageError, match="plain weights"):
        make_agent("cardiff", weights=tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("name", "most"), [("cardiff", 14.5), ("ppo", 30.2)])
def test_shipped_policies_reach_their_targets(name, most):
    assert play_batch(make_agent(name), Cage2(), 500).mean() < most


def test_ppo_beats_doing_nothing_or_everything_on_recovery():
    assert play_batch(make_agent("ppo", "recovery"), Recovery(), 200).mean() < 0.7 * 300


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("scenario", ["known", "misspecified"])
@pytest.mark.parametrize("name", ["ppo", "cardiff"])
def test_each_shipped_policy_records_how_it_was_made(name, scenario, rules):
    (file,) = make_agent(name, scenario=scenario, rules=rules).weight_files
    record, _ = _policy.read_arrays(file)
    assert record["command"].startswith(
        f"mobal train {name} --env cage2 --attacker b_line --scenario {scenario} --rules {rules}"
    )
    assert record["command"].endswith(f"--steps {record['steps']} --seed {record['seed']}")
    assert record["training_seconds"] > 0


@pytest.mark.slow
def test_a_missing_policy_gives_the_command_and_the_command_works(tmp_path):
    with pytest.raises(UsageError, match="mobal train ppo --env recovery --components 2 --scenario known --out DIR"):
        make_agent("ppo", "recovery", components=2)
    task = ("--env", "recovery", "--components", 2)
    assert mobal("train", "ppo", *task, "--out", tmp_path, "--steps", 80_000).returncode == 0
    assert list(tmp_path.glob("tensorboard/events.*"))
    (result,) = bench(*task, "--agent", "ppo", "--option", f"weights={tmp_path / 'policy.npz'}")
    assert result["cost_mean"] < 150


@pytest.mark.slow
def test_resumed_training_ends_as_unbroken_training(tmp_path):
    task = make_cell().task()

    def interrupt(steps, cost):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("cardiff", task, tmp_path / "broken", 40_000, 0, interrupt, updates_per_checkpoint=1)
    with pytest.raises(UsageError, match="repeat that command"):
        train("cardiff", task, tmp_path / "broken", 40_000, 1, interrupt, updates_per_checkpoint=1)
    for name, expected in (("broken", [40_000]), ("whole", [20_000, 40_000])):
        seen = []
        train(
            "cardiff",
            task,
            tmp_path / name,
            40_000,
            0,
            lambda steps, cost, seen=seen: seen.append(steps),
            updates_per_checkpoint=1,
        )
        assert seen == expected
    broken, whole = (_policy.read_arrays(tmp_path / name / "checkpoint.npz")[1] for name in ("broken", "whole"))
    np.testing.assert_equal(broken, whole)


def test_exported_ppo_is_stable_baselines_own_network():
    from mobal_baselines import PPO, _options, _training

    task = make_cell("recovery").task()
    learner, _ = _training._learner("ppo", task, 0, _options.SB3Settings())
    agent, seen = (
        PPO(task, _layers=_training.actor_layers(learner)),
        np.random.default_rng(0).integers(8, size=(200, 3)),
    )
    agent.reset(range(200))
    np.testing.assert_array_equal(agent.act(seen), learner.predict(seen, deterministic=True)[0])


def test_unreadable_and_newer_policies_are_named(tmp_path):
    (tmp_path / "text.npz").write_text("not arrays")
    np.savez(tmp_path / "newer.npz", record=json.dumps({"format": 2}))
    for file, message in (("text.npz", "cannot read"), ("newer.npz", "upgrade"), ("absent.npz", "cannot read")):
        with pytest.raises(UsageError, match=message):
            make_agent("ppo", weights=tmp_path / file)


def test_scripted_defenders_rank_as_expected():
    names = ("decoy-react", "react-restore", "random", "sleep")
    costs = [np.mean([play(make_agent(name), Cage2(), seed) for seed in range(30)]) for name in names]
    assert costs == sorted(costs)
    assert costs[-1] == pytest.approx(1134.03, abs=30)
