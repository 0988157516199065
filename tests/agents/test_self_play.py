"""The pool of attackers, and the baseline that trains against it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from helpers import play_batch, tiger
from mobal_agents import Task
from mobal_agents.problems.cage2 import self_play
from mobal_baselines import RecurrentPPO, SelfPlayPPO, check_training, train
from mobal_baselines._policy import read_arrays
from mobal_bench import make_agent
from mobal_gym import Cage2, UsageError
from mobal_gym.cage2 import TrainedAttacker, make_model


@pytest.mark.slow
def test_the_pool_grows_and_its_costs_follow_the_defender(monkeypatch):
    monkeypatch.setattr(self_play, "LIFE", 6)
    league, generator = self_play.League(Cage2(), Cage2(), 16, 40), np.random.default_rng(0)
    pool = league.start(0, [TrainedAttacker.load("vs_sleep")])
    sleep = jax.jit(lambda *rest: league.play(lambda memory, key, seen: (memory, 0, seen), jnp.zeros(16), *rest))
    for number in range(12):
        places, actors = league.line_up(pool, generator)
        played = sleep(actors, jax.random.key(number))
        pool = league.learn(pool, places, played, number, generator)
    assert np.isfinite(pool.costs).sum() == 1 + 6  # Three learners have each finished twice.
    assert set(places) == {0}  # The others are still far cheaper.
    assert pool.costs[0] == pytest.approx(float(played.costs[:-1, 6:12].sum(axis=0).mean()), rel=0.15)

    # A learner sees its episodes by playing them again from their keys and actions.
    _, costs, _ = jax.vmap(league._learner._replay)(*league._episodes_of(3, played))
    np.testing.assert_array_equal(costs, played.costs[:-1, 6:8].T)
    assert costs.sum() > 0


@pytest.mark.slow
def test_resumed_training_ends_as_unbroken_training(tmp_path, monkeypatch):
    monkeypatch.setattr(self_play, "LIFE", 3)
    task, options = Task(Cage2()), {"envs": 16, "episode_steps": 10, "hidden": 8, "updates_per_checkpoint": 3}

    def interrupt(steps, cost):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("self-play-ppo", task, tmp_path / "broken", 960, 0, interrupt, **options)
    files = [train("self-play-ppo", task, tmp_path / name, 960, **options) for name in ("broken", "whole")]
    (broken_record, broken), (record, whole) = map(read_arrays, files)
    np.testing.assert_equal(broken, whole)
    assert broken_record["pool_costs"] == record["pool_costs"]
    assert len(record["pool_costs"]) == 6
    assert not SelfPlayPPO(task, weights=files[0]).deterministic
    with pytest.raises(UsageError, match="holds no recurrent-ppo policy"):
        RecurrentPPO(task, weights=files[0])


@pytest.mark.slow
def test_the_shipped_policy_holds_the_attacker_that_breaks_recurrent_ppo():
    agent = make_agent("self-play-ppo", hide_attacker=True)
    assert play_batch(agent, make_model("vs_recurrent_ppo"), 20).mean() < 45  # Half of what it costs that one.


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [(tiger, {}, "plays only cage2"), (Cage2, {"envs": 8}, "from 16 on"), (Cage2, {"envs": 20}, "multiple of 8")],
)
def test_what_cannot_be_trained_is_refused(model, options, words, tmp_path):
    with pytest.raises(UsageError, match=words):
        check_training("self-play-ppo", Task(model()), tmp_path, 1000, 0, options)
