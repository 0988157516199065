"""Measurements of the two-player game and of the attack. Each runs in a new process."""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from timeit import timeit
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_bench._attack.standard import attack
from mobal_gym.cage2 import Cage2Game
from mobal_gym.cage2.simulator import plain_challenge
from mobal_gym.types import Key

_COUNT, _STEPS, _ROUNDS = 4096, 100, 40


def _random_play(game: Cage2Game, key: Key) -> tuple[Key, jax.Array, jax.Array]:
    """A step's keys, and both sides' actions."""
    action_key, step_key = jax.random.split(key)
    bits = jax.random.bits(action_key, (_COUNT,), jnp.uint32)
    blue, red = (bits >> 16) % game.model.n_actions, (bits & 0xFFFF) % int(game.red_action_space.n)
    return jax.random.split(step_key, _COUNT), blue, red


def _games(draws_inside: bool) -> Callable[[], object]:
    """Both observations are summed, so that the compiler must compute them."""
    game, keys = Cage2Game(), jax.random.split(jax.random.key(0), _STEPS)

    def step(carry: Any, given: Any) -> tuple[Any, None]:
        states, blue_seen, red_seen, total = carry
        step_keys, blue, red = _random_play(game, given) if draws_inside else given
        moved = jax.vmap(game.step)(step_keys, states, blue, red)
        seen = blue_seen + moved.blue_observation, red_seen + moved.red_observation
        return (moved.state, *seen, total + moved.cost), None

    @jax.jit
    def play(given: Any) -> Any:
        first = jax.vmap(lambda _: game.reset())(jnp.arange(_COUNT))
        carry = first.state, first.blue_observation, first.red_observation, first.cost
        return jax.lax.scan(step, carry, given)[0]

    given = keys if draws_inside else jax.vmap(partial(_random_play, game))(keys)
    return lambda: jax.block_until_ready(play(given))


def game_against_cyborg(draws_inside: bool) -> float:
    """How many times as fast a step is. The two take turns, so that a slow spell of the machine hits both."""
    games, cyborg, generator = _games(draws_inside), plain_challenge(), np.random.default_rng(0)

    def episode() -> None:
        cyborg.reset()
        for action in generator.integers(cyborg.action_space.n, size=_STEPS).tolist():
            cyborg.step(action)

    games()
    return _COUNT * float(np.median([timeit(episode, number=1) / timeit(games, number=1) for _ in range(_ROUNDS)]))


def standard_attack(agent: str) -> float:
    """Seconds for all of it on two workers, from an empty cache to the replay."""
    with tempfile.TemporaryDirectory() as empty:
        os.environ["MOBAL_CACHE_DIR"], started = empty, time.perf_counter()
        attack(agent, workers=2)
        return time.perf_counter() - started
