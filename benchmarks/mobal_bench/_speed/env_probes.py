"""Measurements of the environments under random actions. Unless one says otherwise, it returns a step's seconds."""

import random
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np

from mobal_bench._speed.timing import Work, median_ratio, median_seconds
from mobal_gym import Cage2, Model
from mobal_gym.cage2 import Cage2Game, Cage2Networks, Network, generate_network
from mobal_gym.cage2.simulator import plain_challenge
from mobal_gym.types import Key

_COUNT, _STEPS, _EPISODES = 4096, 100, 3


def _stepping(env: Any, count: int = 1) -> Work:
    """Return the work of a few episodes, with a call for each step. `count` is the size of a vector environment."""
    n_actions = getattr(env, "single_action_space", env.action_space).n
    episodes = np.random.default_rng(0).integers(n_actions, size=(_EPISODES, _STEPS, count))

    def play() -> None:
        for actions in episodes if count > 1 else episodes[..., 0].tolist():
            env.reset()
            for action in actions:
                env.step(action)

    return play


def _jitted(
    reset: Callable[[Key], tuple[Any, Any]],
    step: Callable[[Key, Any, Any], tuple[Any, Any, jax.Array]],
    choose: Callable[[jax.Array], Any],
    count: int,
    steps: int,
    draws_inside: bool = True,
) -> Work:
    """Return the work of a batch of episodes in one jitted loop.

    `choose` makes an action of 32 random bits. `step` takes a key, a state and that action, and returns the state, the
    observation and the cost. All observations are summed, so that the compiler must compute them.
    """

    def draw(key: Key) -> tuple[Key, Any]:
        action_key, step_key = jax.random.split(key)
        return jax.random.split(step_key, count), choose(jax.random.bits(action_key, (count,), jnp.uint32))

    def advance(carry: Any, given: Any) -> tuple[Any, None]:
        states, seen, total = carry
        keys, actions = draw(given) if draws_inside else given
        states, observations, costs = jax.vmap(step)(keys, states, actions)
        return (states, jax.tree.map(jnp.add, seen, observations), total + costs), None

    @jax.jit
    def play(key: Key, given: Any) -> Any:
        states, seen = jax.vmap(reset)(jax.random.split(key, count))
        return jax.lax.scan(advance, (states, seen, jnp.zeros(count)), given)[0]

    keys = jax.random.split(jax.random.key(0), steps)
    return partial(play, jax.random.key(1), keys if draws_inside else jax.vmap(draw)(keys))


def _random_play(model: Model[Any, Any], count: int, steps: int = _STEPS) -> Work:
    step = partial(model.step, theta=model.theta)
    return _jitted(model.reset, step, lambda bits: bits % model.n_actions, count, steps)


def _step_seconds(env: Any, count: int = 1) -> float:
    return median_seconds(_stepping(env, count)) / (_EPISODES * _STEPS * count)


def _network(hosts: int | None) -> Network | None:
    return generate_network(hosts) if hosts else None


def cyborg(hosts: int | None = None) -> float:
    random.seed(0)
    return _step_seconds(plain_challenge("b_line", _network(hosts)))


def single_env(backend: str) -> float:
    return _step_seconds(gymnasium.make("mobal/Cage2-v0", backend=backend))


def vector_env(count: int) -> float:
    return _step_seconds(gymnasium.make_vec("mobal/Cage2-v0", num_envs=count), count)


def rollouts(
    attacker: str = "b_line", count: int = _COUNT, steps: int = _STEPS, green: bool = False, hosts: int | None = None
) -> float:
    model = Cage2(attacker, green=green, scenario_file=_network(hosts))
    return median_seconds(_random_play(model, count, steps)) / (count * steps)


def drawn_networks_against_one(is_jitted: bool, count: int = 1024) -> float:
    """Return the steps a second of `Cage2Networks-v0`, as a share of those of `Cage2-v0`. B-line attacks in both."""
    plain: dict[str, Any] = {
        "attacker": "b_line",
        "users": 0,
        "pause": 0,
        "delay": 0,
        "exploit_choice": "favourite",
        "rules": "leaderboard",
    }
    if is_jitted:
        return median_ratio(_random_play(Cage2(), count), _random_play(Cage2Networks(**plain), count), rounds=21)
    one = gymnasium.make_vec("mobal/Cage2-v0", count)
    drawn = gymnasium.make_vec("mobal/Cage2Networks-v0", count, **plain)
    return median_ratio(_stepping(one, count), _stepping(drawn, count), rounds=11)


def game_against_cyborg(draws_inside: bool) -> float:
    """Return how many times as fast a step of two players is."""
    game = Cage2Game()
    n_blue, n_red = game.model.n_actions, int(game.red_action_space.n)

    def reset(key: Key) -> Any:
        first = game.reset()
        return first.state, (first.blue_observation, first.red_observation)

    def step(key: Key, state: Any, actions: Any) -> Any:
        moved = game.step(key, state, *actions)
        return moved.state, (moved.blue_observation, moved.red_observation), moved.cost

    games = _jitted(
        reset, step, lambda bits: ((bits >> 16) % n_blue, (bits & 0xFFFF) % n_red), _COUNT, _STEPS, draws_inside
    )
    return median_ratio(_stepping(plain_challenge()), games, rounds=40) * _COUNT / _EPISODES


def gymnax_overhead(env_id: str, count: int = _COUNT, rounds: int = 41) -> float:
    """Return the environment's time for whole episodes, automatic reset included, over the bare model's."""
    import mobal_gym.gymnax

    env, params = mobal_gym.gymnax.make(env_id)
    model = env.model

    def bare_reset(key: Key) -> Any:
        state, observation = model.reset(key)
        return state, observation.astype(jnp.float32)  # As a network would take it.

    def bare_step(key: Key, state: Any, action: jax.Array) -> Any:
        return model.step(key, state, model.action_at(action), model.theta)

    def env_step(key: Key, state: Any, action: jax.Array) -> Any:
        observation, state, reward, *_ = env.step(key, state, action, params)
        return state, observation, -reward

    alike = (lambda bits: (bits % model.n_actions).astype(jnp.int32)), count, params.max_steps_in_episode
    wrapped = _jitted(lambda key: env.reset(key, params)[::-1], env_step, *alike)
    return median_ratio(wrapped, _jitted(bare_reset, bare_step, *alike), rounds)
