"""Whole episodes of a `JaxAgent` on a model, as one compiled loop."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from jaxtyping import Float

from mobal_agents._interface.agent import JaxAgent, first_words, words_of
from mobal_agents._interface.steps import Episode, advance, begin
from mobal_gym import Model
from mobal_gym.checks import bounds
from mobal_gym.jax_tools import as_reward, split_words, with_standard_flags
from mobal_gym.programs.stored import compiled_for

_MOST_SMALL = 50
"""Up to this size our compiler settings for small arrays pay."""


class Episodes(NamedTuple):
    """What `EpisodeLoop.play` returns."""

    costs: Float[np.ndarray, "episodes steps"]
    actions: np.ndarray
    """[episodes, steps, ...]"""
    is_legal: bool
    """False if an action or an observation left its space. The rest then means nothing."""


class EpisodeLoop:
    """Plays whole episodes of a `JaxAgent` on a model as one compiled loop. Constructing it compiles it.

    The episodes are those that `agent.act` plays on a `ModelEnv` of `model` from the same seeds.

    Args:
        agent: An agent for which `EpisodeLoop.fits` is true. Its `params` are read once, here.
        model: The environment, which is played with its own theta.
        steps: The length of an episode.
        size: The number of episodes in each call of `play`.
    """

    _untraced = ("_params", "_theta")

    @with_standard_flags
    def __init__(self, agent: JaxAgent[Any, Any], model: Model[Any, Any], steps: int, size: int) -> None:
        self.model, self.steps, self.size, self._agent = model, steps, size, agent
        self._theta = jax.device_put(model.theta)
        self._params = jax.device_put(agent.params)
        words = np.zeros((size, 2), np.uint32)
        play, arguments = self._batch if size > 1 else self._batch_of_one, (self._params, self._theta, words, words)
        self._compiled = compiled_for(play, arguments, is_small=size <= _MOST_SMALL, like=lambda *_: (0, 0, 0))

    @staticmethod
    def fits(agent: object) -> bool:
        """Whether the agent can be played in such a loop."""
        return isinstance(agent, JaxAgent) and agent.is_pure and not jax.config.values["jax_disable_jit"]

    @with_standard_flags
    def play(self, env_seeds: Sequence[int], agent_seeds: Sequence[int]) -> Episodes:
        """Play `size` episodes, from one seed of the environment and one of the agent for each.

        The result has `costs` [size, steps], `actions` [size, steps, ...] and `is_legal`. If `is_legal` is false, an
        action or an observation left its space, and the rest means nothing.
        """
        words = words_of(env_seeds), first_words(agent_seeds)
        costs, actions, is_legal = self._compiled(self._params, self._theta, *words)
        return Episodes(0.0 - as_reward(costs), np.asarray(actions), bool(np.all(is_legal)))

    def _batch(self, params: Any, theta: Any, env_words: jax.Array, agent_words: jax.Array) -> Any:
        return jax.vmap(self._episode, (None, None, 0, 0))(params, theta, env_words, agent_words)

    def _batch_of_one(self, params: Any, theta: Any, env_words: jax.Array, agent_words: jax.Array) -> Any:
        """Without `vmap`, under which both sides of a branch would run."""
        return jax.tree.map(lambda leaf: leaf[None], self._episode(params, theta, env_words[0], agent_words[0]))

    def _episode(self, params: Any, theta: Any, env_words: jax.Array, agent_words: jax.Array) -> Any:
        agent, model = self._agent, self.model

        def step(carry: Any, started: jax.Array) -> tuple[Any, tuple[jax.Array, jax.Array, jax.Array]]:
            words, state, observation, episode = carry
            episode = advance(agent, params, episode, observation, started)
            is_legal = _is_inside(model.observation_space, observation) & _is_inside(model.action_space, episode.action)
            words, key = split_words(words)
            state, observation, cost = model.step(key, state, episode.action, theta)
            return (words, state, as_seen(model, observation), episode), (cost, episode.action, is_legal)

        words, key = split_words(env_words)
        state, observation = model.reset(key)
        observation = as_seen(model, observation)
        episode = begin(agent, params, Episode(agent_words, None, None), observation)
        return jax.lax.scan(step, (words, state, observation, episode), jnp.arange(self.steps) > 0)[1]


def as_seen(model: Model[Any, Any], observation: Any) -> jax.Array:
    """With the type and the shape in which an agent gets it from an environment."""
    space = model.observation_space
    return jnp.asarray(observation).astype(jnp.float32 if is_real(space) else jnp.int32).reshape(space.shape or ())


def is_real(space: spaces.Space[Any]) -> bool:
    return isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating)


def _is_inside(space: spaces.Space[Any], value: jax.Array) -> jax.Array:
    if is_real(space):
        return jnp.isfinite(value).all()
    low, high = bounds(space)
    return ((value >= low) & (value <= high)).all()
