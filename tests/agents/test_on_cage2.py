from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from helpers import play, play_batch
from mobal_agents import posterior
from mobal_agents._filters.tracker import Tracker
from mobal_agents._values.feature_mdp import Effort, FeatureMDP, Table
from mobal_agents.problems.cage2._features.guide import Cage2Guide
from mobal_bench import make_agent
from mobal_gym import Cage2, ModelVectorEnv
from mobal_gym.cage2 import HOST_NAMES, RULES, action_number

agent_for = cache(make_agent)


def keys(count, seed=0):
    return jax.random.split(jax.random.key(seed), count)


@pytest.mark.slow
@pytest.mark.parametrize("rules", RULES)
def test_the_plans_value_is_what_its_policy_costs_on_the_twin(rules):
    """The features must lose nothing that matters: with the true state in hand, play costs what the table says."""
    model, discount = Cage2(rules=rules), 0.95
    guide = Cage2Guide(model)
    table = Table(guide, guide.hypotheses["b_line"])
    mdp = FeatureMDP(table, discount)
    values = mdp.solve_all(model.theta, Effort(1e-5, 2000))

    def step(state, key):
        choice = table.control_values(values, state).argmin()
        state, _, cost = model.step(key, state, table.options(state)[choice], model.theta)
        return state, cost

    first = model.first_state()._replace(stage=np.uint32(1), entry=np.uint32(HOST_NAMES.index("User3")))
    costs = jax.jit(jax.vmap(lambda key: jax.lax.scan(step, first, jax.random.split(key, 150))[1]))(keys(10_000))
    totals = np.asarray(costs) @ discount ** np.arange(150)
    promised = table.control_values(values, first).min()
    assert totals.mean() == pytest.approx(float(promised), abs=4 * totals.std() / 100)


@pytest.mark.slow
def test_the_exact_filter_matches_rejection_sampling():
    model, remove = Cage2(), action_number("Remove Enterprise1")
    tracker = Tracker(Cage2Guide(model), 24, exact=True)
    update, knowledge = jax.jit(tracker.update), tracker.begin(jax.random.key(0))
    envs, alive = ModelVectorEnv(model, 20_000), np.ones(20_000, bool)
    envs.reset(seed=0)
    for step in range(7):
        observations = envs.step(np.full(20_000, remove))[0]
        if step == 1:
            followed = np.argmax(observations[:, 4 * HOST_NAMES.index("User1")])
        seen = observations[followed if step else 0]
        alive &= (observations == seen).all(axis=1)
        knowledge = update(jax.random.key(step), knowledge, remove, seen)
    states, weights = knowledge.particles
    sampled = np.bincount(np.asarray(envs._carry[1].stage)[alive], minlength=15) / alive.sum()
    assert np.count_nonzero(sampled) > 1
    np.testing.assert_allclose(np.bincount(states.stage, weights, 15), sampled, atol=0.03)


@pytest.mark.slow
def test_known_model_costs():
    plain, plus = (play_batch(agent_for(name), Cage2(), 300).mean() for name in ("mobal", "mobal-plus"))
    assert plus < 10.0 < plain < 15.19


@pytest.mark.parametrize("name", ["mobal", "mobal-plus"])
@pytest.mark.slow
def test_nonsense_observations_are_survived_and_counted(name):
    agent, rng = agent_for(name, scenario="misspecified"), np.random.default_rng(0)
    agent.reset(0)
    actions = [agent.act(rng.integers(2, size=52)) for _ in range(20)]
    assert all(0 <= action < 145 for action in actions)
    assert agent.recoveries == 19
    assert not any(jnp.isnan(leaf).any() for leaf in jax.tree.leaves(agent.memory))


@pytest.mark.parametrize(("name", "most"), [("mobal", 35.91), ("mobal-plus", 20)])
@pytest.mark.slow
def test_misspecified_costs(name, most):
    assert np.mean([play(agent_for(name, scenario="misspecified"), Cage2(), seed) for seed in range(20)]) < most


@pytest.mark.slow
def test_a_carried_posterior_converges_on_the_truth():
    truth = Cage2(theta={"Enterprise1": [1, 0.35], "Enterprise0": [0.7] * 5})
    agent = make_agent("mobal-plus", scenario="misspecified", carry_posterior=True)
    for seed in range(90):
        play(agent, truth, seed)
    mean, deviation = posterior.moments(agent.memory.log_posterior, agent.tracker.values)
    visited = np.asarray(deviation) < 0.05
    assert visited[HOST_NAMES.index("Enterprise1")].any()
    assert visited[HOST_NAMES.index("Enterprise0")].any()
    assert (np.abs(mean - truth.theta) <= 3.5 * deviation + 0.02)[visited].all()
