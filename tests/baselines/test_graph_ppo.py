"""`graph-ppo`: one set of weights plays any network, whatever the order of its hosts."""

import gymnasium
import jax
import numpy as np
import pytest

from mobal_agents import Task
from mobal_baselines import GraphPPO, train
from mobal_baselines._cage2 import graph_ppo
from mobal_bench import evaluate
from mobal_gym import Cage2, Recovery, UsageError
from mobal_gym.cage2 import OFFICIAL, Graph, GraphView, read_network

PARAMS = graph_ppo.first_params(jax.random.key(0), graph_ppo.DEFAULTS)
PARAMS["head"] *= 50
think = jax.jit(graph_ppo.think)


def test_neither_the_order_of_the_hosts_nor_spare_rows_change_what_it_does():
    shuffled, rng = read_network("shuffled-hosts"), np.random.default_rng(0)
    order = np.array([shuffled.host_number(name) for name in OFFICIAL.host_names])
    usual, other = Graph.of(OFFICIAL), Graph.of(shuffled, 16)
    hidden, other_hidden = np.zeros((13, 32), np.float32), np.zeros((16, 32), np.float32)
    for _ in range(10):
        hidden, log_odds, value = think(PARAMS, hidden, usual)
        other_hidden, other_log_odds, other_value = think(PARAMS, other_hidden, other)
        np.testing.assert_allclose(np.exp(other_log_odds).reshape(16, 8)[order].ravel(), np.exp(log_odds[0]), atol=1e-5)
        np.testing.assert_allclose(other_value, value, atol=1e-4)
        host, verb, bits = rng.integers(13), rng.integers(8), rng.random((13, 4)) < 0.1
        usual = usual.after(8 * host + verb, bits.ravel())
        other = other.after(8 * order[host] + verb, bits[np.argsort(order)].ravel())


@pytest.mark.slow
def test_it_plays_as_its_network_does_through_the_view():
    make = lambda: gymnasium.make("mobal_gym:mobal/Cage2-v0", scenario_file="generated-10")  # noqa: E731
    env, view, agent = make(), GraphView(make()), GraphPPO(Task(Cage2(scenario_file="generated-10")), _params=PARAMS)
    numbers, hidden = Graph.action_numbers(agent.task.model.network).ravel(), np.zeros((10, 32), np.float32)
    bits, array = env.reset(seed=0)[0], view.reset(seed=0)[0]
    agent.reset(0)
    for _ in range(40):
        hidden, log_odds, _ = think(PARAMS, hidden, Graph(array))
        choice, action = int(log_odds.argmax()), agent.act(bits)
        assert action == numbers[choice]
        bits, array = env.step(action)[0], view.step(choice)[0]


@pytest.mark.slow
def test_it_learns_on_small_networks_what_helps_on_a_larger_one(tmp_path):
    policy = train("graph-ppo", Task(Cage2()), tmp_path, steps=96_000, envs=32, episode_steps=30, minibatches=4)
    task = {"scenario_file": "generated-20", "steps": 30, "episodes": 50, "workers": 0}
    trained, chance = evaluate([("graph-ppo", {"weights": policy})], **task), evaluate("random", **task)
    assert trained[0]["cost_mean"] < chance[0]["cost_mean"] / 4


@pytest.mark.slow
def test_the_shipped_policy_beats_the_rule_on_a_larger_network_than_it_trained_on():
    task = {"scenario_file": "generated-20", "attacker": "meander", "episodes": 30, "workers": 0}
    shipped, rule = (evaluate(name, **task)[0]["cost_mean"] for name in ("graph-ppo", "decoy-react"))
    assert shipped < rule / 2


def test_what_it_cannot_play_is_refused():
    with pytest.raises(UsageError, match="plays only cage2"):
        GraphPPO(Task(Recovery(2)))
    with pytest.raises(UsageError, match="use scenario known"):
        GraphPPO(Task(Cage2(), conjectures=np.array([0.5])))
