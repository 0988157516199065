import itertools

import gymnasium
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mobal_gym import Recovery

SAFE, COMPROMISED = stats.betabinom(7, 0.7, 3), stats.betabinom(7, 1, 0.7)


@given(st.floats(0, 1), st.lists(st.booleans(), min_size=9, max_size=9))
def test_tables_follow_the_papers_text_on_any_graph(p, links):
    graph = np.reshape(links, (3, 3)) & ~np.eye(3, dtype=bool)
    tables = jax.device_get(Recovery(3, p, graph).tables(p))
    bits = [[number >> i & 1 for i in range(3)] for number in range(8)]
    for (a, action), (s, state), (t, after) in itertools.product(enumerate(bits), repeat=3):
        expected = 1.0
        for i in range(3):
            chance = 1 - action[i] if state[i] else min(p * (1 + graph[i] @ np.array(state)), 1)
            expected *= chance if after[i] else 1 - chance
        assert tables.transition[a, s, t] == pytest.approx(expected, abs=1e-6)
        assert tables.cost[s, a] == sum(2 * x * (1 - y) + y for x, y in zip(state, action, strict=True))


def test_likelihood_is_beta_binomial():
    model, state, alerts = Recovery(2), np.array([True, False]), np.array([6, 1])
    expected = COMPROMISED.pmf(6) * SAFE.pmf(1)
    assert np.exp(model.log_likelihood(alerts, state, None, 0.2)) == pytest.approx(expected, rel=1e-5)
    assert model.tables(0.2).observation[0, 1, model.observation_index(alerts)] == pytest.approx(expected, rel=1e-5)


def test_samples_follow_the_tables():
    model, n = Recovery(2), 40_000
    state, action = np.array([True, False]), np.array([0, 1])
    step = jax.jit(jax.vmap(lambda key: model.step(key, state, action, 0.2)))(jax.random.split(jax.random.key(0), n))
    assert step.state[:, 0].all()
    assert step.state[:, 1].mean() == pytest.approx(0.4, abs=0.01)
    seen = np.bincount(step.observation[:, 1], minlength=8)
    assert stats.chisquare(seen, n * (0.6 * SAFE.pmf(range(8)) + 0.4 * COMPROMISED.pmf(range(8)))).pvalue > 1e-3


@pytest.mark.parametrize(
    ("topology", "n", "degrees"),
    [
        ("ring", 1, [0]),
        ("ring", 2, [1, 1]),
        ("ring", 40, [2] * 40),
        ("line", 40, [1] + [2] * 38 + [1]),
        ("star", 40, [39] + [1] * 39),
        ("complete", 40, [39] * 40),
    ],
)
def test_topologies(topology, n, degrees):
    assert Recovery(n, topology=topology).neighbour_sum(jax.numpy.ones(n)).tolist() == degrees


def test_a_thousand_components():
    env = gymnasium.make("mobal/Recovery-v0", n_components=1000, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.step(np.ones(1000, int))[1] == -1000
    assert env.step(np.zeros(1000, int))[1] == pytest.approx(-2 * 200, abs=100)
    assert env.render().shape == (400, 720, 3)
