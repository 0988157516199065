"""The POMDP model interface: pure JAX functions of one instance, to `jit` and `vmap` from outside."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from jaxtyping import Float

from mobal_gym._drawing import Event, Scene
from mobal_gym.checks import UsageError
from mobal_gym.types import Action, AnyArray, Index, Key, Observation, Scalar, StateT, ThetaT


class Step(NamedTuple, Generic[StateT]):
    """The result of one step of a model.

    Attributes:
        state: The next state.
        observation: What the agent sees of that state.
        cost: Minus the reward, as a scalar.
    """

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
    """A POMDP as pure JAX functions of one episode, to `jit` and `vmap` from outside.

    A subclass sets the two spaces and writes `reset` and `step`. Most filters also need `log_likelihood`. Treat a model
    as immutable, because compiled code is cached under it.

    The functions do not check actions, and JAX silently clamps an index that is out of range. The environments do check
    them.

    Attributes:
        observation_space: A `Discrete`, `MultiDiscrete`, `MultiBinary` or `Box`.
        action_space: One of the same four kinds.
        theta: The parameter of the dynamics that an environment built on the model runs with. Like a state, it is a
            pytree of arrays. The functions take theta as an argument so that a planner can try other values.
    """

    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    theta: ThetaT = _NoParameter()  # type: ignore[assignment]
    _fixed_fields: tuple[str, ...] = ()
    """If the state is a named tuple, these are its large fields that only `reset` sets."""
    _has_small_kernels = False
    """Whether its functions may call `one_kernel`, as those of an agent inside it may."""

    @abstractmethod
    def reset(self, key: Key) -> tuple[StateT, Observation]:
        """Draw a first state, and return it with its observation. The observation must not reveal what was drawn."""

    @abstractmethod
    def step(self, key: Key, state: StateT, action: Action, theta: ThetaT) -> Step[StateT]:
        """Draw the next state, its observation and the cost. Use the argument `theta`, not `self.theta`."""

    def log_likelihood(self, observation: Observation, state: StateT, action: Action, theta: ThetaT) -> Scalar:
        """The log probability of `observation` in `state`, which `action` led to. Only particle filters need it."""
        raise UsageError(f"{type(self).__name__} has no log_likelihood, which a particle filter needs; add that method")

    def with_mean_costs(self) -> Self:
        """The model that planners use. It makes the same draws, but may pay the mean of a cost that is random."""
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
        """The action numbered `index`, below `n_actions`. Bit i of the number is entry i of a `MultiBinary` action."""
        if isinstance(self.action_space, spaces.Discrete):
            return index
        return (index >> np.arange(int(np.prod(self.action_space.shape or ())), dtype=np.int32)) & 1

    def action_mask(self) -> np.ndarray:
        """bool [actions]: false for each action that can never do anything.

        As in MaskablePPO, a `MultiBinary` space has two entries for each bit, one for each of its values.
        """
        return np.ones(spaces.flatdim(self.action_space) * (1 if self.action_space.shape == () else 2), bool)

    def scene(self, state: StateT, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        """What `render` shows a person, which may include hidden state.

        `action` is the one that led to `state`, or None at the start of an episode.
        """
        return Scene(f"state {state}   observation {observation}   action {action}")

    def events(self, before: StateT, action: np.ndarray, after: StateT) -> list[Event]:
        """What a replay says happened in the step from the state `before` to the state `after`."""
        return []

    def truth_of(self, state: StateT) -> Mapping[str, AnyArray]:
        """Return what is worth knowing of `state` and hidden from the agent, as named arrays. It must be pure JAX.

        `reveal=True` puts it into `info`, and `mobal_bench.trajectories` gives it for stored episodes.
        """
        return {}

    def cost_parts_of(self, before: StateT, action: Action, after: StateT) -> Mapping[str, Scalar]:
        """Return named numbers that add up to the cost of the step from `before` to `after`. It must be pure JAX."""
        return {}

    def _step_and_truth(
        self, key: Key, state: StateT, action: Action, theta: ThetaT
    ) -> tuple[Step[StateT], Mapping[str, AnyArray]]:
        """Return `step`, and the truth after it. A subclass may add what happened in the step and is in no state."""
        step = Step(*self.step(key, state, action, theta))
        return step, self.truth_of(step.state)

    @property
    def fits_one_kernel(self) -> bool:
        """Whether `step` is known to do nothing that `jax_tools.one_kernel` forbids, so that it can run faster."""
        return False

    def fingerprint(self) -> Hashable:
        """A value that differs between any two models of this class that behave differently.

        Models with equal fingerprints are equal, and share compiled code. By default no two instances are equal.
        """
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
    """The mean cost of taking an action in a state."""
    initial: Float[AnyArray, " S"]
    """The distribution of the first state."""


class FiniteModel(Model[StateT, ThetaT]):
    """A model that is small enough to write out as `Tables`, so that agents can compute beliefs exactly.

    Attributes:
        n_states: The number of states, S.
        n_observations: The number of observations, O.
    """

    n_states: int
    n_observations: int

    def state_name(self, state: int) -> str:
        """What to call the state with that number when it is shown to a person."""
        return f"state {state}"

    @abstractmethod
    def tables(self, theta: ThetaT) -> Tables:
        """The arrays under `theta`. Actions are numbered as in `action_at`."""

    @abstractmethod
    def observation_index(self, observation: Observation) -> Index:
        """The number of `observation` in the tables."""


class Branch(NamedTuple, Generic[StateT]):
    """One possible outcome of a step. Its probability is `base + slope * theta.ravel()[entry]`.

    Attributes:
        state: The next state.
        cost: The cost of the step.
        base: The part of the probability that does not depend on theta.
        slope: The factor on the one entry of theta that it depends on.
        entry: That entry's index in the flattened theta.
    """

    state: StateT
    cost: Scalar
    base: Scalar
    slope: Scalar
    entry: Index

    def probability(self, theta: AnyArray) -> Scalar:
        """The probability of this outcome under `theta`."""
        return self.base + self.slope * theta.ravel()[self.entry]


class BranchingModel(Model[StateT, ThetaT]):
    """A model with too many states to list, but few outcomes to each step. Theta is an array of probabilities.

    Attributes:
        n_branches: The most outcomes that a step can have.
        n_signals: How many values `signal` can take.
    """

    n_branches: int
    n_signals: int

    @abstractmethod
    def branch(self, state: StateT, action: Action, index: Index) -> Branch[StateT]:
        """The outcome numbered `index`, below `n_branches`, of taking `action` in `state`.

        An index that this step does not use has probability zero.
        """

    @abstractmethod
    def signal(self, state: StateT, action: Action) -> Index:
        """A number below `n_signals` that stands for the observation in `state`, which `action` led to.

        Among the states that one history and action can lead to, equal signals mean equal observations.
        """
