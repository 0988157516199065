"""A user's bare simulator: a thief is behind one of two doors, and a listener hears the right one most of the time."""

import jax
import jax.numpy as jnp
from gymnasium import spaces

from mobal_bench import Problem
from mobal_gym import Model, Step


class Vault(Model):
    observation_space, action_space = spaces.Discrete(2), spaces.Discrete(3)  # Listen, or open a door.

    def __init__(self, accuracy):
        self.theta = accuracy

    def reset(self, key):
        return jax.random.randint(key, (), 0, 2), jnp.int32(0)

    def step(self, key, state, action, theta):
        move_key, noise_key = jax.random.split(key)
        after = jnp.where(action == 0, state, jax.random.randint(move_key, (), 0, 2))
        heard = jnp.where(jax.random.bernoulli(noise_key, self._accuracy(action, theta)), after, 1 - after)
        return Step(after, heard, jnp.where(action == 0, 1.0, jnp.where(action - 1 == state, 20.0, -10.0)))

    def log_likelihood(self, observation, state, action, theta):
        accuracy = self._accuracy(action, theta)
        return jnp.log(jnp.where(observation == state, accuracy, 1 - accuracy))

    def _accuracy(self, action, theta):
        return jnp.where(action == 0, theta, 0.5)


def problem():
    return Problem(Vault(0.95))
