"""What a large problem supplies to the planners, which know nothing else about it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from mobal_gym import BranchingModel, Tables
from mobal_gym.types import Action, Index, Key, Observation, Scalar, StateT


class TableFeatures(ABC, Generic[StateT]):
    """A map from states onto `0 .. sum(block_sizes) - 1` that keeps what matters for the cost.

    Blocks are consecutive ranges. No action leaves a block, and a transition may only leave it for an earlier one,
    so that replanning can skip the blocks that are out of reach.
    """

    model: BranchingModel
    block_sizes: tuple[int, ...]
    n_controls: int | None = None

    @abstractmethod
    def index(self, state: StateT) -> Index:
        """It must give a valid index for any state at all."""

    @abstractmethod
    def state(self, index: Index) -> StateT:
        """A state that stands for all with this index."""

    def options(self, state: StateT) -> jax.Array | None:
        """A shorter list than the guide's, of the only actions that matter here: `n_controls` that change the state,
        among them `idle`, then those that look. Its length must not depend on the state.
        """
        return None

    def branches(self) -> jax.Array:
        """Those of the model's that a state with an index can take."""
        return jnp.arange(self.model.n_branches)

    def is_undecided(self, state: StateT) -> jax.Array:
        """Whether it has no index yet, and may come to any block. `values_of` must then say what it is worth."""
        return jnp.bool_(False)

    def values_of(self, values: Float[Array, " indices"], afterstates: StateT) -> Float[Array, "states actions"]:
        return values[jax.vmap(jax.vmap(self.index))(afterstates)]


class VectorFeatures(ABC, Generic[StateT]):
    """A map from states to vectors, for when a table would be too large."""

    model: BranchingModel

    @abstractmethod
    def vector(self, state: StateT, theta: Float[Array, "*theta"]) -> Float[Array, " features"]:
        """`theta` is the one that is planned for, which under misspecification is not the model's."""


class Guide(ABC, Generic[StateT]):
    """Features and candidate actions for a `BranchingModel` in which the agent's half of a step is deterministic.

    A state belongs for good to one hypothesis, such as which attacker is at work. Each has features of its own, or
    None if nothing ever costs anything under it.
    """

    model: BranchingModel
    hypotheses: Mapping[str, TableFeatures | VectorFeatures | None]
    idle: int
    """The action that changes nothing."""
    n_options: int
    n_controls: int
    """The first `n_controls` options change the state. The others only gather information."""
    hope: np.ndarray | float = 0.0
    """For each entry of theta, by how many standard deviations an optimist takes it to be below its mean."""

    def hypothesis(self, state: StateT) -> Index:
        """Its place in `hypotheses`."""
        return jnp.int32(0)

    @abstractmethod
    def options(self, state: StateT) -> tuple[jax.Array, jax.Array]:
        """[n_options] actions, and which of them are on offer. Both depend only on what the agent knows.

        Of options with equal values the first is taken.
        """

    @abstractmethod
    def apply(self, state: StateT, action: Action) -> tuple[StateT, jax.Array]:
        """The afterstate and the action's own cost: a step is this, and then a step with `idle`."""

    @abstractmethod
    def guess(self, key: Key, state: StateT) -> StateT:
        """`state` with its hidden part redrawn, for when no particle explains an observation."""

    @abstractmethod
    def reconcile(self, state: StateT, observation: Observation) -> StateT:
        """`state` changed as little as can be to agree with `observation`."""

    def describe(self, states: StateT, weights: np.ndarray) -> dict[str, float]:
        """A belief as labelled probabilities."""
        return {}

    def entry_name(self, entry: int) -> str:
        """What replays call an entry of the flattened theta."""
        return f"entry {entry}"

    def reluctance(self, state: StateT, actions: jax.Array) -> jax.Array:
        """A little added to each action's value, for a harm that the features do not show."""
        return jnp.zeros(len(actions), jnp.float32)

    def afterstates(self, state: StateT) -> tuple[StateT, jax.Array]:
        """The afterstate and the cost of each control. One that is not on offer is `idle`."""
        return jax.vmap(self.apply, (None, 0))(state, self.options(state)[0][: self.n_controls])


class Factors(ABC):
    """A model of many like components on a graph, each safe or compromised, for a belief that factors over them.

    Theta is one number. A safe component falls with probability theta times one more than its number of compromised
    neighbours. An action has a bit for each component, which heals it, and an observation a number for each.
    """

    degrees: Int[np.ndarray, " components"]
    likelihoods: Float[np.ndarray, "2 observations"]
    """Of one component's observation, when it is safe and when it is compromised."""

    @abstractmethod
    def neighbour_sum(self, values: Float[Array, " components"]) -> Float[Array, " components"]:
        """For each component, the sum of `values` over its neighbours."""

    @abstractmethod
    def alone(self, rate: Scalar) -> Tables:
        """One component that falls at `rate`."""
