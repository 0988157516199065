"""What a large problem supplies to the planners, which know nothing else about it."""

from abc import ABC, abstractmethod
from typing import Any

import jax
import numpy as np

from mobal_gym import BranchingModel


class TableFeatures(ABC):
    """A map from states onto `0 .. sum(block_sizes) - 1` that keeps what matters for the cost.

    Blocks are consecutive ranges. No action leaves a block, and a transition may only leave it for an earlier one,
    so that replanning can skip the blocks that are out of reach.
    """

    model: BranchingModel
    block_sizes: tuple[int, ...]

    @abstractmethod
    def index(self, state: Any) -> jax.Array:
        """It must give a valid index for any state at all."""

    @abstractmethod
    def state(self, index: jax.Array) -> Any:
        """A state that stands for all with this index."""


class VectorFeatures(ABC):
    """A map from states to vectors, for when a table would be too large."""

    model: BranchingModel

    @abstractmethod
    def vector(self, state: Any, theta: Any) -> jax.Array:
        """`theta` is the one that is planned for, which under misspecification is not the model's."""


class Guide(ABC):
    """Features and candidate actions for a `BranchingModel` in which the agent's half of a step is deterministic.

    A state belongs for good to one hypothesis, such as which attacker is at work. Each has features of its own, or
    None if nothing ever costs anything under it.
    """

    model: BranchingModel
    hypotheses: dict[str, TableFeatures | VectorFeatures | None]
    idle: int
    """The action that changes nothing."""
    n_options: int
    n_controls: int
    """The first `n_controls` options change the state. The others only gather information."""
    hope: np.ndarray
    """For each entry of theta, by how many standard deviations an optimist takes it to be below its mean."""

    @abstractmethod
    def hypothesis(self, state: Any) -> jax.Array:
        """Its place in `hypotheses`."""

    @abstractmethod
    def options(self, state: Any) -> tuple[jax.Array, jax.Array]:
        """[n_options] actions, and which of them are on offer. Both depend only on what the agent knows.

        Of options with equal values the first is taken.
        """

    @abstractmethod
    def apply(self, state: Any, action: jax.Array) -> tuple[Any, jax.Array]:
        """The afterstate and the action's own cost: a step is this, and then a step with `idle`."""

    @abstractmethod
    def guess(self, key: jax.Array, state: Any) -> Any:
        """`state` with its hidden part redrawn, for when no particle explains an observation."""

    @abstractmethod
    def reconcile(self, state: Any, observation: jax.Array) -> Any:
        """`state` changed as little as can be to agree with `observation`."""

    @abstractmethod
    def describe(self, states: Any, weights: np.ndarray) -> dict[str, float]:
        """A belief as labelled probabilities."""

    @abstractmethod
    def entry_name(self, entry: int) -> str: ...

    def afterstates(self, state: Any) -> tuple[Any, jax.Array]:
        """The afterstate and the cost of each control. One that is not on offer is `idle`."""
        return jax.vmap(self.apply, (None, 0))(state, self.options(state)[0][: self.n_controls])
