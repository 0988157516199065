import numpy as np
import pytest

from helpers import play_batch, tiger
from mobal_agents import Task
from mobal_baselines import RecurrentPPO, train
from mobal_baselines._policy import resume, write_arrays
from mobal_bench import make_agent
from mobal_gym import Cage2, Recovery, Tabular, UsageError
from mobal_gym.cage2 import generate_network, write_network


@pytest.mark.slow
def test_it_learns_what_only_memory_can_solve(tmp_path):
    """A cue is shown once, and must be named two steps later."""
    transition, cost = np.zeros((2, 6, 6)), np.zeros((6, 2))
    transition[:, [0, 1, 2, 3], [2, 3, 4, 5]], transition[:, 4:, :2], cost[4:] = 1, 0.5, [[0, 1], [1, 0]]
    model = Tabular(transition, np.eye(3)[[1, 2, 0, 0, 0, 0]], cost, [0, 0, 0, 0, 0.5, 0.5])
    agent = RecurrentPPO(Task(model), weights=train("recurrent-ppo", Task(model), tmp_path, 200_000))
    assert play_batch(agent, model, 100).mean() < 1  # Only the first answer is a guess; guessing all costs 17.


@pytest.mark.slow
def test_resumed_training_with_bits_for_actions_ends_as_unbroken_training(tmp_path):
    task = Task(Recovery(2))

    def interrupt(steps, cost):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("recurrent-ppo", task, tmp_path / "broken", 128_000, 0, interrupt, updates_per_checkpoint=5)
    broken, whole = (
        RecurrentPPO(task, weights=train("recurrent-ppo", task, tmp_path / name, 128_000, updates_per_checkpoint=5))
        for name in ("broken", "whole")
    )
    np.testing.assert_equal(
        *({name: np.asarray(value) for name, value in agent.params.items()} for agent in (broken, whole))
    )
    assert play_batch(whole, Recovery(2), 100).mean() < 130
    with pytest.raises(UsageError, match="for these spaces"):
        RecurrentPPO(Task(tiger()), weights=tmp_path / "whole/policy.npz")


@pytest.mark.slow
def test_the_shipped_policy_beats_the_one_without_memory_among_users():
    costs = [
        play_batch(make_agent(name, hide_attacker=True), Cage2(green=True), 100).mean()
        for name in ("recurrent-ppo", "ppo")
    ]
    assert costs[0] < costs[1]
    with pytest.raises(UsageError, match="mobal train recurrent-ppo"):
        make_agent("recurrent-ppo", scenario="misspecified")


def test_training_does_not_resume_on_a_changed_network(tmp_path):
    def task(seed):
        return Task(Cage2(scenario_file=write_network(generate_network(9, seed), tmp_path / "network.yaml")))

    record, _ = resume(tmp_path, "recurrent-ppo", task(0), 1000, 0)
    write_arrays(tmp_path / "checkpoint.npz", record, {})
    assert resume(tmp_path, "recurrent-ppo", task(0), 1000, 0)[0]["files"] == record["files"]
    with pytest.raises(UsageError, match="other contents"):
        resume(tmp_path, "recurrent-ppo", task(1), 1000, 0)
