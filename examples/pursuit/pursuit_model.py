"""A guard hunts an intruder on a grid that wraps round. At 24 by 24 there are over a million states."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_gym import Branch, BranchingModel, Node, Scene, Step

STEPS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]], np.int32)
DIRECTIONS = ("here", "east", "west", "south", "north")


class State(NamedTuple):
    guard: jax.Array
    intruder: jax.Array
    reading: jax.Array
    """The direction that the sensor gave last."""


class Pursuit(BranchingModel):
    """Each step on which the intruder is not beside the guard costs 1. Theta is the chance that the intruder moves."""

    n_branches, n_signals = len(STEPS) ** 2, len(STEPS)
    observation_space = action_space = spaces.Discrete(len(STEPS))

    def __init__(self, size, restlessness, accuracy):
        self.size, self.accuracy, self.theta = size, accuracy, np.array([restlessness], np.float32)

    def offset(self, state):
        """The shortest way from the guard to the intruder."""
        return (state.intruder - state.guard + self.size // 2) % self.size - self.size // 2

    def walk(self, state, action):
        return state._replace(guard=(state.guard + jnp.asarray(STEPS)[action]) % self.size)

    def reset(self, key):
        intruder = jax.random.randint(key, (2,), 0, self.size, jnp.int32)
        return State(jnp.zeros(2, jnp.int32), intruder, jnp.int32(0)), jnp.int32(0)

    def branch(self, state, action, index):
        """The intruder's move and the sensor's reading. A move has probability `base + slope * theta[0]`."""
        move, reading = jnp.divmod(index, len(STEPS))
        moved = (state.intruder + jnp.asarray(STEPS)[move]) % self.size
        after = self.walk(state, action)._replace(intruder=moved, reading=reading)
        offset = self.offset(after)
        read = jnp.where(reading == jnp.argmax(STEPS @ offset), self.accuracy, (1 - self.accuracy) / 4)
        cost = (jnp.abs(offset).sum() > 1).astype(jnp.float32)
        return Branch(after, cost, read * (move == 0), read * jnp.where(move == 0, -1, 1 / 4), jnp.int32(0))

    def step(self, key, state, action, theta):
        branches = jax.vmap(self.branch, (None, None, 0))(state, action, jnp.arange(self.n_branches))
        drawn = self.branch(
            state, action, jax.random.choice(key, self.n_branches, p=branches.probability(jnp.asarray(theta)))
        )
        return Step(drawn.state, drawn.state.reading, drawn.cost)

    def log_likelihood(self, observation, state, action, theta):
        return jnp.where(observation == state.reading, 0.0, -jnp.inf)

    def signal(self, state, action):
        return state.reading

    def scene(self, state, observation, action):
        guard = Node("guard", *state.guard / self.size, access=0, note=DIRECTIONS[observation], alert=False)
        intruder = Node("intruder", *state.intruder / self.size, access=2, note="", alert=False)
        return Scene("Start" if action is None else f"Go {DIRECTIONS[action]}", (guard, intruder))
