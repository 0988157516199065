"""`GraphAgent` shows a policy what `GraphView` shows it."""

import gymnasium
import numpy as np
import pytest

from mobal_agents import GraphAgent, Task
from mobal_bench import evaluate
from mobal_gym import Cage2, Recovery, UsageError
from mobal_gym.cage2 import GraphView, generate_network

CAGE2 = "mobal_gym:mobal/Cage2-v0"


class Anything(GraphAgent):
    max_hosts = 16

    def begin(self, seed):
        self.rng, self.seen = np.random.default_rng(seed), []

    def choose(self, graph):
        self.seen.append(graph.array.copy())
        graph.array[:] = 0  # What a policy does to its copy must not matter.
        return int(self.rng.integers(graph.mask.size))


class Restorer(GraphAgent):
    def choose(self, graph):
        suspected = graph.feature("suspected")
        return suspected.argmax(), "Restore" if suspected.any() else "Sleep"


class PlainRestorer:
    def __init__(self, task):
        self.network = task.model.network

    def reset(self, seed):
        pass

    def act(self, observation):
        suspected = [name for name, bit in zip(self.network.host_names, observation[3::4], strict=True) if bit]
        return self.network.action_number(f"Restore {suspected[0]}" if suspected else "Sleep")


def test_it_sees_the_episodes_of_the_view():
    agent, env, view = Anything(Task(Cage2())), gymnasium.make(CAGE2), GraphView(gymnasium.make(CAGE2), 16)
    for seed in range(2):
        agent.reset(seed)
        observation, shown = env.reset(seed=seed)[0], [view.reset(seed=seed)[0]]
        rng = np.random.default_rng(seed)
        for _ in range(100):
            observation, reward, *_ = env.step(agent.act(observation))
            array, views_reward, *_ = view.step(int(rng.integers(128)))
            shown.append(array)
            assert reward == views_reward
        assert np.array_equal(agent.seen, shown[:-1])


def test_it_is_scored_as_the_same_rule_on_plain_bits_is():
    task = {"backend": "cyborg", "scenario_file": generate_network(9, 2), "episodes": 3, "steps": 30, "workers": 0}
    assert evaluate(Restorer, **task)[0]["costs"] == evaluate(PlainRestorer, **task)[0]["costs"]


def test_a_task_that_it_cannot_play_is_refused():
    with pytest.raises(UsageError, match="only cage2"):
        Restorer(Task(Recovery(2)))
    with pytest.raises(UsageError, match="max_hosts = 16, and this network has 17"):
        Anything(Task(Cage2(scenario_file=generate_network(17)))).reset(0)
