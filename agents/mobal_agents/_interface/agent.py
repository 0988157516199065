"""What an agent is, and what it is told."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NoReturn, Protocol, TypeVar

import numpy as np
from gymnasium import spaces

from mobal_agents._advising.advice import Advice, default_advice
from mobal_agents._interface.steps import Episode, Steps, for_a_batch, for_one_episode
from mobal_gym import Model, UsageError
from mobal_gym.checks import array_space, bounds, member
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Key, Observation

Params = TypeVar("Params")
"""An agent's fixed arrays, such as a network's weights: a pytree."""
Memory = TypeVar("Memory")
"""All that an agent remembers of an episode: a pytree of arrays."""


@dataclass(frozen=True)
class Task:
    """What an agent is told before it plays. It holds no episode length, no seed and no hidden parameter."""

    model: Model
    """The simulator that the agent may use. In the misspecified scenario its theta is not the environment's."""
    conjectures: Any = None
    """The values of theta that the agent should consider, stacked on a leading axis; None when the model is right. If
    the advice sets `conjectures_are_probabilities`, they are the values that each entry of theta may take.
    """
    env: str = "custom"
    """The problem's name, such as `cage2` or `recovery`."""
    rules: str | None = None
    """CAGE-2's rule set, `leaderboard` or `current`; None for other problems."""
    attacker: str | None = None
    """The attacker's name; None when the problem has no attacker or hides which one it is."""
    advice: Callable[[Any], Advice[Any]] | None = None
    """The subclass of `Advice` for the model; None takes the one that goes with the model's class."""

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            return
        array_space("the model's observation_space", getattr(self.model, "observation_space", None))
        if isinstance(array_space("the model's action_space", getattr(self.model, "action_space", None)), spaces.Box):
            raise UsageError(
                f"the model's action_space is {self.model.action_space!r:.80}, which agents cannot play; "
                "give Discrete(n) or MultiBinary(n), and turn that number or those bits into your action in step"
            )

    @property
    def _untraced(self) -> set[str]:
        """Built-in agents use the advice, and what the harness attaches, only while they are constructed."""
        return vars(self).keys() - {"model", "conjectures", "env", "rules", "attacker"}

    def advise(self) -> Advice[Any]:
        """Construct the task's advice. Its `model` may pay a step's mean cost in place of a sampled one."""
        model = self.model.with_mean_costs() if isinstance(self.model, Model) else self.model
        return (self.advice or default_advice)(model)

    @property
    def scenario(self) -> str:
        """`misspecified` if there are conjectures, and otherwise `known`."""
        return "known" if self.conjectures is None else "misspecified"

    @property
    def observation_space(self) -> spaces.Space[Any]:
        """The Gymnasium space of one episode's observation."""
        return self.model.observation_space

    @property
    def action_space(self) -> spaces.Space[Any]:
        """The Gymnasium space of one episode's action: `Discrete` or `MultiBinary`."""
        return self.model.action_space


class Agent(Protocol):
    """Any class with `reset` and `act` is an agent. If its constructor takes an argument, the harness gives a `Task`.

    An agent that also has `reset_batch(seeds)` and `act_batch(observations)` is given many episodes at once on the
    `jax` backend. Observations and actions are then stacked on a leading axis.
    """

    def reset(self, seed: int) -> None:
        """Begin an episode, and forget the last. Everything random in the episode must follow from `seed`."""

    def act(self, observation: Any) -> Any:
        """Return the next action. The first call of an episode gets the observation from the environment's reset."""


def words_of(seeds: Iterable[Any]) -> np.ndarray:
    """`key_words(np.random.default_rng(seed))` for each, in half the time."""
    drawn = np.array([np.random.PCG64(seed).random_raw() for seed in seeds], "<u8")
    return drawn.view("<u4").reshape(-1, 2)


def first_words(seeds: Sequence[int | None]) -> np.ndarray:
    """Each episode's random key. The spawn key keeps it apart from that of an environment with the same seed."""
    return words_of(np.random.SeedSequence(each, spawn_key=[1]) for each in seeds)


_Episode = Episode
"""An agent that a release pickled during an episode looks for the class under this name."""


class _NotConstructedError(UsageError, AttributeError):
    """`hasattr` must still answer no."""


class _SetByConstructor:
    """Found only where an instance lacks the attribute."""

    def __get__(self, agent: object, owner: type) -> NoReturn:
        raise _NotConstructedError(f"{owner.__name__} has no task; call super().__init__(task) first in its __init__")


class JaxAgent(ABC, Generic[Params, Memory]):
    """An agent written as three pure JAX functions, from which it gets `reset`, `act` and batches.

    Implement `begin`, `observe` and `decide`. An episode calls `begin` and then `decide` for its first action, and
    `observe` and then `decide` for each later one. They pass along the *memory*, a pytree of arrays whose structure,
    shapes and types must never change.

    Each function handles one episode and runs under `jax.jit` and `jax.vmap`, so it must not branch on an array in
    Python or change `self`. Each gets a fresh random `key`, and `self.params` as `params`. Observations and actions
    have the shapes of the task's spaces. If you write a constructor, call `super().__init__(task)` first.

    This agent for Recovery blocks each component whose running mean of alerts is high:

    ```py
    class Smoother(JaxAgent):
        batch_size = 500

        def __init__(self, task, threshold=2.5):
            super().__init__(task)
            self.params = jnp.float32(threshold)

        def begin(self, params, key, observation):
            return observation.astype(jnp.float32)

        def observe(self, params, key, memory, action, observation):
            return (memory * (1 - action) + observation) / 2

        def decide(self, params, key, memory):
            return memory, memory > params
    ```
    """

    params: Params = ()  # type: ignore[assignment]
    """Put weights and other large arrays here. Those that the functions read from `self` are compiled in."""
    batch_size: int = 1
    """The most episodes that the harness should play at once. Give a network 500, and a heavy search fewer."""
    carries_over: bool = False
    """Whether an episode depends on those before it. If you set this, also override `carry`."""
    is_as_shipped: bool = False
    """The harness sets this on a built-in agent that it has constructed itself, which plays alone as in a batch."""
    task: Task = _SetByConstructor()  # type: ignore[assignment]
    """What the agent was told."""
    _episode: Episode | None = None
    _batch: tuple[int, ...] = ()
    _started = False
    _is_slow_to_compile = False
    """Whether `observe` and `decide` are large enough to be compiled side by side."""
    _untraced = ("params", "is_as_shipped", "_episode", "_batch", "_started")
    """They are no part of the key under which a built-in agent's programs are stored."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self._episode, self._batch, self._started = None, (), False

    @abstractmethod
    def begin(self, params: Params, key: Key, observation: Observation) -> Memory:
        """Return the memory at the start of an episode, given the observation from the environment's reset."""

    @abstractmethod
    def observe(self, params: Params, key: Key, memory: Memory, action: Action, observation: Observation) -> Memory:
        """Return the memory after the agent's last `action` has led to `observation`."""

    @abstractmethod
    def decide(self, params: Params, key: Key, memory: Memory) -> tuple[Memory, Action]:
        """Return the memory, changed or not, and the next action. The action is cast to integers for you."""

    def carry(self, old: Memory, new: Memory) -> Memory:
        """Return an episode's first memory, from the last episode's final one, `old`, and the `new` one from `begin`.

        It is called only if `carries_over` is set.
        """
        return new

    def explain(self) -> dict[str, dict[str, float]]:
        """What the agent believes, for replays: groups of labelled probabilities, as `{"belief": {"safe": 0.9}}`.

        It is ordinary Python, and can read `self.memory`.
        """
        return {}

    @property
    def is_pure(self) -> bool:
        """Whether it overrides none of `reset`, `act` and their batch forms, and carries nothing between episodes."""
        stepwise = ("reset", "act", "reset_batch", "act_batch")
        kept = (getattr(getattr(self, name), "__func__", None) is getattr(JaxAgent, name) for name in stepwise)
        return all(kept) and not self.carries_over

    @property
    def recoveries(self) -> np.ndarray:
        """How many of the episode's observations its filter could not explain. In a batch, one count for each."""
        return np.zeros(self._batch, np.int32)

    @property
    def memory(self) -> Memory:
        """The memory after the latest `act`. In a batch, each array has the episodes on a leading axis."""
        if self._episode is None or not self._started:
            raise UsageError("the agent has no memory yet; call reset(seed) and then act(observation)")
        return self._episode.memory.open()

    def reset(self, seed: int | Sequence[int] | None = None) -> None:
        """Begin an episode, or one for each of a list of seeds; `act` then takes and returns a batch."""
        seeds: Sequence[int | None] = seed if isinstance(seed, Sequence) else [seed]
        batch = (len(seeds),) if isinstance(seed, Sequence) else ()
        words = first_words(seeds)
        keep = self.carries_over and self._episode is not None and batch == self._batch
        old = self._episode.memory if keep and self._episode else None
        self._episode, self._batch, self._started = Episode(np.reshape(words, (*batch, 2)), old, None), batch, False

    @with_standard_flags
    def act(self, observation: Any) -> Any:
        """Return the next action as NumPy. After `reset` with a list of seeds, both have a leading axis of episodes."""
        if self._episode is None:
            raise UsageError("the episode has not begun; call reset(seed) before act(observation)")
        seen = member("observation", observation, self.task.observation_space, self._batch)
        begin, advance = self._compiled[len(self._batch)]
        if not self._started:
            self._episode = begin(self.params, self._episode, seen)
        self._episode = advance(self.params, self._episode, seen, self._started)
        self._started = True
        return np.asarray(self._episode.action).astype(self.task.action_space.dtype)[()]

    def reset_batch(self, seeds: Sequence[int]) -> None:
        """Begin an episode for each seed."""
        self.reset([int(seed) for seed in seeds])

    def act_batch(self, observations: Any) -> Any:
        """An action for each of those episodes, from its observation. Both are stacked on a leading axis."""
        return self.act(observations)

    def warm_up(self, batch_size: int | None = None) -> None:
        """Compile for single episodes, or for batches of `batch_size`. It discards any episode in progress."""
        space = self.task.observation_space
        batch = (batch_size,) if batch_size else ()
        blank = np.zeros((*batch, *(space.shape or ())), space.dtype).clip(*bounds(space))
        for _ in range(1 + self.carries_over):
            self.reset([0] * batch_size if batch_size else 0)
            self.act(blank)
        self._episode = None

    @cached_property
    def _compiled(self) -> list[Steps]:
        """For single episodes, and for batches."""
        return [for_one_episode(self, in_halves=self._is_slow_to_compile), for_a_batch(self)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}
