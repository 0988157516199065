"""What gymnax's interface adds to a jitted batch of the bare model."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mobal_gym.gymnax
from mobal_gym.types import Key

Reset = Callable[[Key], tuple[jax.Array, Any]]
Step = Callable[[Key, Any, jax.Array], tuple[jax.Array, Any, jax.Array]]


def _episodes(reset: Reset, step: Step, n_actions: int, count: int, steps: int) -> Callable[[Key], Any]:
    """Random play. Observations are summed as floats, as a network would take them, so all must be computed."""

    def advance(carry: Any, key: Key) -> tuple[Any, None]:
        states, seen, total = carry
        action_key, step_key = jax.random.split(key)
        actions = (jax.random.bits(action_key, (count,), jnp.uint32) % n_actions).astype(jnp.int32)
        observations, states, rewards = jax.vmap(step)(jax.random.split(step_key, count), states, actions)
        return (states, seen + observations, total + rewards), None

    def play(key: Key) -> Any:
        reset_key, play_key = jax.random.split(key)
        seen, states = jax.vmap(reset)(jax.random.split(reset_key, count))
        first = states, seen.astype(jnp.float32), jnp.zeros(count)
        return jax.lax.scan(advance, first, jax.random.split(play_key, steps))[0]

    return jax.jit(play)


def overhead(
    env_id: str, count: int = 4096, repeats: int = 41, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The environment's time for a batch of whole episodes, automatic reset included, over the model's.

    The two take turns, so that a slow spell of the machine meets both.
    """
    env, params = mobal_gym.gymnax.make(env_id)
    model = env.model

    def bare_step(key: Key, state: Any, action: jax.Array) -> tuple[jax.Array, Any, jax.Array]:
        state, observation, cost = model.step(key, state, model.action_at(action), model.theta)
        return observation, state, -cost

    def env_step(key: Key, state: Any, action: jax.Array) -> tuple[jax.Array, Any, jax.Array]:
        observation, state, reward, *_ = env.step(key, state, action, params)
        return observation, state, reward

    sizes = model.n_actions, count, params.max_steps_in_episode
    bare = _episodes(lambda key: model.reset(key)[::-1], bare_step, *sizes)
    wrapped = _episodes(lambda key: env.reset(key, params), env_step, *sizes)

    def seconds(play: Callable[[Key], Any]) -> float:
        started = clock()
        jax.block_until_ready(play(jax.random.key(0)))
        return clock() - started

    ratios = [seconds(wrapped) / seconds(bare) for _ in range(1 + repeats)]
    return float(np.median(ratios[1:]))  # The first pair compiles.
