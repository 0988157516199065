"""Turns the three functions of a `JaxAgent` into the compiled steps of an episode."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from mobal_agents._interface.trees import Bundle
from mobal_gym.jax_tools import split_words
from mobal_gym.programs.stored import StoredJit
from mobal_gym.types import Action, Key, Observation


class Functions(Protocol):
    """What this module needs of a `JaxAgent`."""

    @property
    def task(self) -> Any: ...
    def begin(self, params: Any, key: Key, observation: Observation) -> Any: ...
    def observe(self, params: Any, key: Key, memory: Any, action: Action, observation: Observation) -> Any: ...
    def decide(self, params: Any, key: Key, memory: Any) -> tuple[Any, Action]: ...
    def carry(self, old: Any, new: Any) -> Any: ...


class Episode(NamedTuple):
    """An agent's side of an episode, between two steps."""

    words: Any
    """The data of its random key."""
    memory: Any
    """A `Bundle`; None before the first episode."""
    action: Any


class Steps(NamedTuple):
    """`begin` and `advance` of one agent, compiled."""

    begin: Callable[[Any, Episode, Any], Episode]
    advance: Callable[[Any, Episode, Any, bool], Episode]


def begin(agent: Functions, params: Any, episode: Episode, observation: Observation) -> Episode:
    """Make the first memory of an episode."""
    words, key = split_words(episode.words)
    memory = agent.begin(params, key, observation)
    memory = memory if episode.memory is None else agent.carry(episode.memory.open(), memory)
    return Episode(words, Bundle.of(memory), jnp.zeros(agent.task.action_space.shape or (), jnp.int32))


def advance(agent: Functions, params: Any, episode: Episode, observation: Observation, started: jax.Array) -> Episode:
    """Observe, unless this is the first step, and then decide."""
    words, observe_key, decide_key = _keys(episode)
    observed = partial(_observed, agent, params, observe_key, episode, observation)
    return _decided(agent, params, decide_key, words, jax.lax.cond(started, observed, lambda: episode.memory))


def for_one_episode(agent: Functions, in_halves: bool) -> Steps:
    """The steps of a single episode. Each is compiled, or loaded from the cache, when it is first called.

    With `in_halves`, observing and deciding are two programs. They are ready sooner, but a step takes one more call.
    """

    def step(function: Callable[..., Episode]) -> StoredJit:
        return StoredJit(partial(function, agent), like=_the_episode)

    advancing = _InHalves(step(_first_half), step(_second_half)) if in_halves else step(advance)
    return Steps(StoredJit(partial(begin, agent)), advancing)


def for_a_batch(agent: Functions) -> Steps:
    """The same steps with the episodes on a leading axis."""
    begin_all = partial(_vmapped, partial(begin, agent), (None, 0, 0))
    advance_all = partial(_vmapped, partial(advance, agent), (None, 0, 0, None))
    return Steps(StoredJit(begin_all), StoredJit(advance_all, like=_the_episode))


class _InHalves:
    """`advance` as two programs, which are compiled, or loaded, on two cores at once."""

    def __init__(self, observe: StoredJit, decide: StoredJit) -> None:
        self._observe, self._decide = observe, decide
        self._is_prepared = False

    def __call__(self, params: Any, episode: Episode, observation: Observation, started: bool) -> Episode:
        if not self._is_prepared:
            first = self._observe.prepare_in_a_thread(params, episode, observation)
            self._decide.prepare(params, episode)
            first.result()
            self._is_prepared = True
        return self._decide(params, self._observe(params, episode, observation) if started else episode)


def _first_half(agent: Functions, params: Any, episode: Episode, observation: Observation) -> Episode:
    _, key, _ = _keys(episode)
    return episode._replace(memory=_observed(agent, params, key, episode, observation))


def _second_half(agent: Functions, params: Any, episode: Episode) -> Episode:
    words, _, key = _keys(episode)
    return _decided(agent, params, key, words, episode.memory)


def _keys(episode: Episode) -> tuple[jax.Array, Key, Key]:
    """The words to keep for the next step, and this step's keys for `observe` and `decide`."""
    words, key = split_words(episode.words)
    observe_key, decide_key = jax.random.split(key)
    return words, observe_key, decide_key


def _observed(agent: Functions, params: Any, key: Key, episode: Episode, observation: Observation) -> Bundle[Any]:
    return Bundle.of(agent.observe(params, key, episode.memory.open(), episode.action, observation))


def _decided(agent: Functions, params: Any, key: Key, words: jax.Array, bundle: Bundle[Any]) -> Episode:
    memory, action = agent.decide(params, key, bundle.open())
    return Episode(words, Bundle.of(memory), jnp.asarray(action).astype(jnp.int32))


def _the_episode(params: Any, episode: Episode, *_: Any) -> Episode:
    return episode


def _vmapped(function: Callable[..., Episode], axes: tuple[int | None, ...], *arguments: Any) -> Episode:
    return jax.vmap(function, axes)(*arguments)
