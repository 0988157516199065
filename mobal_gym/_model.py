"""The POMDP model interface: pure JAX functions of one instance, to `jit` and `vmap` from outside."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from jaxtyping import Float

from mobal_gym._drawing import Event, Scene
from mobal_gym.checks import UsageError
from mobal_gym.types import Action, AnyArray, Index, Key, Observation, Scalar, StateT, ThetaT


class Step(NamedTuple, Generic[StateT]):
    """The next state, what the agent sees of it, and the cost of the step."""

    state: StateT
    observation: Observation
    cost: Scalar


class _NoParameter:
    """The theta of a model that sets none. The class itself has none, or a dataclass would take it for a default."""

    def __get__(self, model: object, owner: type) -> tuple[()]:
        if model is None:
            raise AttributeError("theta")
        return ()


class Model(ABC, Generic[StateT, ThetaT]):
    """A POMDP whose dynamics depend on a parameter `theta`.

    States and `theta` are pytrees of arrays. `self.theta` is the parameter that an environment built on the model
    runs with; the functions take theta as an argument so that a planner can try others. Treat a model as immutable.
    """

    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    theta: ThetaT = _NoParameter()  # type: ignore[assignment]
    _has_small_kernels = False
    """Whether its functions may call `one_kernel`, as those of an agent inside it may."""

    @abstractmethod
    def reset(self, key: Key) -> tuple[StateT, Observation]:
        """Draw a first state. The observation that comes with it must say nothing about the draw."""

    @abstractmethod
    def step(self, key: Key, state: StateT, action: Action, theta: ThetaT) -> Step[StateT]:
        """Draw one transition and its observation. `key` is used up."""

    def log_likelihood(self, observation: Observation, state: StateT, action: Action, theta: ThetaT) -> Scalar:
        """log z(observation | state, action), where `action` led to `state`. Only particle filters need it."""
        raise UsageError(f"{type(self).__name__} has no log_likelihood, which a particle filter needs; add that method")

    def with_mean_costs(self) -> Self:
        """The model that planners use: the same draws, but a cost that depends on the outcome may be its mean."""
        return self

    @property
    def planning_discount(self) -> float | None:
        """The discount that comes with the model, if one does. Planners default to it, and results report under it."""
        return None

    @property
    def n_actions(self) -> int:
        """How many actions there are to choose from. Agents that number the actions need this."""
        space = self.action_space
        if isinstance(space, spaces.Discrete) and space.start == 0:
            return int(space.n)
        if isinstance(space, spaces.MultiBinary) and len(space.shape) == 1:
            return int(2 ** space.shape[0])
        raise UsageError(
            f"the model's action_space is {space!r:.80}, which this agent cannot number; "
            "give Discrete(n) or MultiBinary(n), and turn that number or those bits into your action in step"
        )

    def action_at(self, index: Index) -> Action:
        """The action numbered `index`; bit i of the number is entry i of a `MultiBinary` action."""
        if isinstance(self.action_space, spaces.Discrete):
            return index
        return (index >> np.arange(int(np.prod(self.action_space.shape or ())), dtype=np.int32)) & 1

    def action_mask(self) -> np.ndarray:
        """False for each action that can never do anything. A `MultiBinary` space has two entries for each bit."""
        return np.ones(spaces.flatdim(self.action_space) * (1 if self.action_space.shape == () else 2), bool)

    def scene(self, state: StateT, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        """What `render` shows a person. It may include hidden state."""
        return Scene(f"state {state}   observation {observation}   action {action}")

    def events(self, before: StateT, action: np.ndarray, after: StateT) -> list[Event]:
        """What a replay says happened in a step."""
        return []

    @property
    def fits_one_kernel(self) -> bool:
        """Whether `step` is known to do nothing that `one_kernel` forbids. A subclass's may do anything."""
        return False

    def fingerprint(self) -> Hashable:
        """All that tells two models of this class apart. Those with equal fingerprints share compiled code."""
        return id(self)

    @cached_property
    def _key(self) -> Hashable:
        # A subclass may add fields that an inherited fingerprint knows nothing of.
        return type(self), self.fingerprint() if "fingerprint" in vars(type(self)) else id(self)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_key"}


class Tables(NamedTuple):
    """A finite POMDP as arrays over S states, A actions and O observations."""

    transition: Float[AnyArray, "A S S"]
    """P(next state | action, state)."""
    observation: Float[AnyArray, "A S O"]
    """P(observation | action, next state)."""
    cost: Float[AnyArray, "S A"]
    initial: Float[AnyArray, " S"]
    """The distribution of the first state."""


class FiniteModel(Model[StateT, ThetaT]):
    """A model that can be written out as `Tables`, for the exact filter and the simplex quantizer."""

    n_states: int
    n_observations: int

    def state_name(self, state: int) -> str:
        return f"state {state}"

    @abstractmethod
    def tables(self, theta: ThetaT) -> Tables:
        """The arrays under `theta`. Actions are numbered as in `action_at`."""

    @abstractmethod
    def observation_index(self, observation: Observation) -> Index:
        """The number of `observation` in the tables."""


class Branch(NamedTuple, Generic[StateT]):
    """One way a step can go. Its probability is `base + slope * theta.ravel()[entry]`."""

    state: StateT
    cost: Scalar
    base: Scalar
    slope: Scalar
    entry: Index

    def probability(self, theta: AnyArray) -> Scalar:
        return self.base + self.slope * theta.ravel()[self.entry]


class BranchingModel(Model[StateT, ThetaT]):
    """A model with too many states to list, but few outcomes to each step. Theta is an array of probabilities."""

    n_branches: int
    n_signals: int

    @abstractmethod
    def branch(self, state: StateT, action: Action, index: Index) -> Branch[StateT]:
        """Outcome `index` of `n_branches`. Unused indices have probability zero."""

    @abstractmethod
    def signal(self, state: StateT, action: Action) -> Index:
        """A number below `n_signals`. After one history and action, equal signals mean equal observations."""
