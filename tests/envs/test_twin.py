"""The twin against CybORG, step by step: on recorded episodes and on live ones."""

from collections import Counter, defaultdict
from functools import cache

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, HOST_NAMES, RULES
from proof import DIFFERENCES_OF_THE_RULES, prove, record

everywhere = pytest.mark.parametrize(("rules", "attacker"), [(r, a) for r in RULES for a in ATTACKERS])


@everywhere
def test_twin_reproduces_every_recorded_step(traces, rules, attacker):
    episodes = [episode for episode in traces(rules) if episode["attacker"] == attacker]
    assert len(episodes) == (9 if attacker == "sleep" else 150)
    prove(episodes, rules, attacker)


@cache
def live(rules, attacker):
    env = gymnasium.make("mobal/Cage2-v0", backend="cyborg", attacker=attacker, rules=rules)
    return [record(env, seed) for seed in range(3 if attacker == "sleep" else 40)]


@everywhere
@pytest.mark.slow
def test_twin_reproduces_live_cyborg(rules, attacker):
    prove(live(rules, attacker), rules, attacker)


@pytest.mark.parametrize(("rules", "other"), [RULES, RULES[::-1]])
def test_the_proof_notices_the_wrong_rule_set(rules, other):
    with pytest.raises(AssertionError, match=DIFFERENCES_OF_THE_RULES):
        prove(live(rules, "b_line"), rules, "b_line", twins_rules=other)


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.slow
def test_cyborg_replays_the_traces_from_the_official_files(reference, traces, rules):
    for attacker in ATTACKERS:
        env = gymnasium.make(
            "mobal/Cage2-v0",
            backend="cyborg",
            attacker=attacker,
            rules=rules,
            scenario_file=reference / "scenario" / "Scenario2.yaml",
        )
        for episode in [e for e in traces(rules) if e["attacker"] == attacker][::6]:
            env.reset(seed=episode["seed"])
            for step in episode["steps"]:
                observation, reward, *_ = env.step(step["action"])
                assert ("".join(map(str, observation)), reward) == (step["observation"], step["reward"])


@cache
def drawn_and_listed(attacker):
    model = Cage2(attacker)

    @jax.jit
    def both(key, state, action, table):
        drawn = jax.vmap(model.step, (0, None, None, None))(jax.random.split(key, 2000), state, action, table)
        listed = jax.vmap(model.branch, (None, None, 0))(state, action, jnp.arange(model.n_branches))
        return drawn.state, listed.state, listed.probability(table)

    return both


def rows_of(states):
    return [row.tobytes() for row in np.stack(jax.tree.leaves(states), 1)]


@pytest.mark.parametrize("theta", [None, 0.5])
@pytest.mark.parametrize("attacker", ["b_line", "meander"])
def test_step_draws_from_the_branches(attacker, theta):
    """The proof above is about `branch`; this ties `step` to it."""
    model, both = Cage2(attacker, theta=theta), drawn_and_listed(attacker)
    state = model.first_state()
    for t, action in enumerate(np.random.default_rng(1).integers(145, size=80)):
        drawn, listed, odds = jax.device_get(both(jax.random.key(t), state, action, model.theta))
        expected = defaultdict(float)
        for row, p in zip(rows_of(listed), odds, strict=True):
            expected[row] += p
        for row, seen in Counter(rows_of(drawn)).items():
            assert stats.binomtest(seen, 2000, min(float(expected[row]), 1)).pvalue > 1e-6
        state = jax.tree.map(lambda leaf: leaf[0], drawn)


def test_theta_matches_the_rates_measured_on_cyborg():
    measured = {
        "Enterprise0": [1, 0.26, 0.12, 0.085, 0.09],
        "Enterprise1": [0.94, 0.20],
        "User1": [1, 0.87, 0.84, 0.81, 0.80],
        "User2": [1, 0.25, 0.17, 0.125, 0.09],
        "User3": [0.92, 0.92, 0.87],
        "User4": [1, 1],
    }
    for name, rates in measured.items():
        np.testing.assert_allclose(
            Cage2().theta[HOST_NAMES.index(name), 2 ** np.arange(len(rates)) - 1], rates, atol=0.015
        )
