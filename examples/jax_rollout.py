"""A thousand episodes of a sleeping defender against B-line, in one jitted call and with no Gymnasium."""

import jax

from mobal_gym import Cage2
from mobal_gym.cage2 import action_number

model = Cage2(attacker="b_line", rules="leaderboard")


def policy(observation):
    return action_number("Sleep")


def episode(key):
    def step(carry, key):
        state, observation = carry
        state, observation, cost = model.step(key, state, policy(observation), model.theta)
        return (state, observation), cost

    reset_key, steps_key = jax.random.split(key)
    _, costs = jax.lax.scan(step, model.reset(reset_key), jax.random.split(steps_key, 100))
    return costs.sum()


costs = jax.jit(jax.vmap(episode))(jax.random.split(jax.random.key(0), 1000))
print(f"mean cost {costs.mean():.1f}")
