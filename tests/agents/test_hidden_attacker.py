"""The attacker as a conjecture. `mobal` gets a short fit here, so its costs are above the published ones."""

from functools import cache

import jax
import numpy as np
import pytest

from helpers import play, play_batch
from mobal_bench import make_agent
from mobal_gym import Cage2
from mobal_gym.cage2 import ATTACKERS, VARIANT_ATTACKERS, make_model

pytestmark = pytest.mark.slow
EPISODES = 30
planners = pytest.mark.parametrize("name", ["mobal", "mobal-plus"])


@cache
def planner(name):
    return make_agent(name, hide_attacker=True, **({"fit_steps": 400_000} if name == "mobal" else {}))


def attacker_posterior(agent):
    belief = agent.memory.belief
    states, weights = jax.device_get(getattr(belief, "scripts", belief).particles)
    return np.stack([np.sum(weights * (states.attacker == number), axis=-1) for number in range(3)], axis=-1)


@planners
def test_the_prior_favours_no_attacker(name):
    play_batch(planner(name), Cage2(), EPISODES, steps=1)
    np.testing.assert_allclose(attacker_posterior(planner(name)).mean(axis=0), 1 / 3, atol=0.03)


@planners
@pytest.mark.parametrize(("attacker", "challenge_ppo"), [("b_line", 30.19), ("meander", 22.21), ("sleep", 0.03)])
def test_it_finds_the_attacker_and_beats_the_challenges_ppo(name, attacker, challenge_ppo):
    costs = play_batch(planner(name), Cage2(attacker), EPISODES)
    assert attacker_posterior(planner(name))[:, ATTACKERS.index(attacker)].mean() > 0.95
    assert costs.mean() < challenge_ppo


@planners
@pytest.mark.parametrize("variant", VARIANT_ATTACKERS)
def test_it_keeps_defending_against_an_attacker_it_never_conjectured(name, variant):
    model = make_model(variant)
    costs = play_batch(planner(name), model, EPISODES)
    assert planner(name).recoveries.sum() > 0 or (name, variant) == ("mobal-plus", "b_line_pausing")  # In its prior.
    np.testing.assert_allclose(attacker_posterior(planner(name)).sum(axis=1), 1, atol=1e-5)
    rule = make_agent("react-restore")
    assert costs.mean() < 0.8 * np.mean([play(rule, model, seed) for seed in range(EPISODES)])
