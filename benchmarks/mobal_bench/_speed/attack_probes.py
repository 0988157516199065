"""Measurements of the two-player game and of the attack. Each returns seconds, and runs in a new process."""

import os
import tempfile
import time
from typing import Any

import jax
import jax.numpy as jnp

from mobal_bench._attack.standard import attack
from mobal_bench._speed.probes import median_seconds
from mobal_gym.cage2 import Cage2Game


def game_step(count: int = 4096, steps: int = 100) -> float:
    """Both sides act at random, and both observations are summed so that the compiler must compute them."""
    game = Cage2Game()

    def step(carry: Any, key: jax.Array) -> tuple[Any, None]:
        states, blue_seen, red_seen, total = carry
        action_key, step_key = jax.random.split(key)
        bits = jax.random.bits(action_key, (count,), jnp.uint32)
        blue, red = (bits >> 16) % game.model.n_actions, (bits & 0xFFFF) % int(game.red_action_space.n)
        moved = jax.vmap(game.step)(jax.random.split(step_key, count), states, blue, red)
        seen = blue_seen + moved.blue_observation, red_seen + moved.red_observation
        return (moved.state, *seen, total + moved.cost), None

    def play(key: jax.Array) -> Any:
        first = jax.vmap(lambda _: game.reset())(jnp.arange(count))
        carry = first.state, first.blue_observation, first.red_observation, first.cost
        return jax.lax.scan(step, carry, jax.random.split(key, steps))[0]

    compiled = jax.jit(play)
    return median_seconds(lambda: jax.block_until_ready(compiled(jax.random.key(0)))) / (count * steps)


def standard_attack(agent: str) -> float:
    """All of it on two workers, from an empty cache to the replay."""
    with tempfile.TemporaryDirectory() as empty:
        os.environ["MOBAL_CACHE_DIR"], started = empty, time.perf_counter()
        attack(agent, workers=2)
        return time.perf_counter() - started
