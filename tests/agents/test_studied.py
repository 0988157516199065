"""`mobal-plus` against attackers that choose their moves."""

from functools import cache

import jax
import numpy as np
import pytest

from helpers import play
from mobal_agents._values import fitted_values
from mobal_agents.problems.cage2._adversary.chooser_fit import Fitter
from mobal_bench import make_agent
from mobal_gym import Cage2, ModelEnv, ModelVectorEnv, UsageError
from mobal_gym.cage2 import ATTACKERS, TrainedAttacker, generate_network, make_model, write_network

STUDIED = "it has studied the defender"


@cache
def planner(**options):
    return make_agent("mobal-plus", hide_attacker=True, **options)


@pytest.mark.parametrize(
    ("attacker", "is_studied", "most"),
    [("b_line", False, 18), ("meander", False, 18), ("sleep", False, 0.01), ("vs_mobal_plus", True, 20)],
)
@pytest.mark.slow
def test_it_says_when_it_is_being_studied(attacker, is_studied, most):
    model = make_model(attacker)
    costs, said = zip(*((play(planner(), model, seed), planner().explain()) for seed in range(3)), strict=True)
    assert np.mean(costs) < most
    for each in said:
        assert each["world"][STUDIED] == each["posterior"]["chooser"] == pytest.approx(float(is_studied), abs=0.2)
        assert sum(each["posterior"].values()) == pytest.approx(1)


@pytest.mark.slow
def test_it_holds_the_attacker_that_was_trained_on_it():
    """That attacker was no part of the fit. The game's value is thought to be near 38."""
    assert np.mean([play(planner(), make_model("vs_mobal_plus_2"), seed) for seed in range(5)]) < 40


@pytest.mark.slow
def test_trust_ends_within_an_episode():
    """For forty steps this attacker cannot be told from the script that sleeps."""
    env, agent, chances = ModelEnv(make_model("vs_mobal_plus", delay=40)), planner(), []
    observation, _ = env.reset(seed=0)
    agent.reset(0)
    for _ in range(100):
        observation = env.step(agent.act(observation))[0]
        chances.append(float(jax.nn.sigmoid(agent.memory.belief.log_odds)))
    assert max(chances[:40]) < 0.05
    assert chances[-1] > 0.95


@pytest.mark.slow
def test_an_action_is_worth_its_cost_and_the_belief_that_it_leaves():
    agent = planner()
    play(agent, make_model("vs_ppo"), 0, steps=30)
    chooser, belief, network = agent.chooser, agent.memory.belief.chooser, agent.plan.params[1]
    options, nothing = chooser.options(belief), np.zeros(52, np.int8)

    @jax.jit
    def plainly(observation):
        afterstates = jax.vmap(lambda action: chooser.features(chooser.defended(belief, action, observation)))(options)
        return chooser.own_cost(options) + fitted_values.evaluate(network, afterstates)

    chance = np.zeros(len(options))
    chance[-len(belief.hosts.access) :] = belief.hosts.access[:, [1, 2, 4, 5]].sum(axis=1)
    expected = chance * plainly(1 - nothing) + (1 - chance) * plainly(nothing)
    np.testing.assert_allclose(jax.jit(chooser.action_values)(network, belief, options), expected, atol=1e-4)


@pytest.mark.slow
def test_a_batch_plays_the_episodes_that_it_plays_alone_and_they_differ_by_seed():
    agent, model, actions = planner(), make_model("vs_ppo"), []
    envs = ModelVectorEnv(model, 3)
    observations, _ = envs.reset(seed=[0, 0, 1])
    agent.reset_batch([0, 1, 2])
    for _ in range(60):
        actions.append(agent.act_batch(observations))
        observations = envs.step(actions[-1])[0]
    actions, env = np.transpose(actions), ModelEnv(model)
    assert np.any(actions[0] != actions[1])
    observation, _ = env.reset(seed=1)
    agent.reset(2)
    for action in actions[2]:
        assert agent.act(observation) == action
        observation = env.step(action)[0]


@pytest.mark.slow
def test_frozen_it_stays_trusting_and_pays_for_that():
    model = make_model("vs_mobal_plus")
    learnt, frozen = (
        np.mean([play(agent, model, seed) for seed in range(5)]) for agent in (planner(), planner(freeze="studied"))
    )
    assert planner(freeze="studied").explain()["world"][STUDIED] == pytest.approx(0.01, abs=1e-3)
    assert frozen > 1.25 * learnt


def test_without_shipped_values_there_is_no_such_conjecture_to_freeze(tmp_path):
    network = write_network(generate_network(9, 0), tmp_path / "network.yaml")
    for change in ({"scenario_file": str(network)}, {"discount": 0.99}):
        with pytest.raises(UsageError, match="part to freeze"):
            planner(freeze="studied", **change)


@pytest.mark.slow
def test_a_short_fit_already_holds_a_known_attacker():
    worst = []
    Fitter(Cage2(ATTACKERS), 0.97).fit(
        25, [TrainedAttacker.load("vs_sleep")], lambda _, pool: worst.append(pool.costs[0])
    )
    assert worst[-1] < 40 < max(worst)
