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
    """Maps states to the rows of a table, keeping what matters for the cost. The planner solves that table exactly.

    Set `model` and `block_sizes`, and implement `index` and `state`. Methods handle one state and must be pure JAX.
    """

    model: BranchingModel
    """The model whose transitions the table is built from."""
    block_sizes: tuple[int, ...]
    """The sizes of consecutive ranges of rows, which add up to the table's size. One block is always enough.

    More let replanning skip the blocks that are out of reach. The agent's half of a step must then stay in its block,
    and the rest of the step may leave it only for an earlier one.
    """
    n_controls: int | None = None
    """If you override `options`, how many of those change the state."""

    @abstractmethod
    def index(self, state: StateT) -> Index:
        """The row of `state`, from 0 to `sum(block_sizes) - 1`. It must be a valid row for any state at all."""

    @abstractmethod
    def state(self, index: Index) -> StateT:
        """One state that stands for all those in the row `index`."""

    def options(self, state: StateT) -> jax.Array | None:
        """The only actions that matter in `state`, as a shorter array than the guide's; None uses the guide's.

        First come `n_controls` that change the state, the guide's `idle` among them, and then those that only gather
        information. The length must not depend on the state.
        """
        return None

    def branches(self) -> jax.Array:
        """The numbers of the model's branches that can happen from a state in the table. By default, all of them."""
        return jnp.arange(self.model.n_branches)

    def is_undecided(self, state: StateT) -> jax.Array:
        """Whether `state` has no row yet, and may still reach any block. `values_of` must then give its value."""
        return jnp.bool_(False)

    def values_of(self, values: Float[Array, " indices"], afterstates: StateT) -> Float[Array, "states actions"]:
        """Look up `afterstates`, whose arrays are [states, actions, ...], in the table's `values`."""
        return values[jax.vmap(jax.vmap(self.index))(afterstates)]

    def _shipped_table(self, discount: float) -> jax.Array | None:
        """Return the table's values for the model's own theta, if they ship with the package."""
        return None


class VectorFeatures(ABC, Generic[StateT]):
    """Maps states to vectors, for when a table would be too large. The planner fits a network on them by simulation."""

    model: BranchingModel
    """The model that the network is fitted in."""

    @abstractmethod
    def vector(self, state: StateT, theta: Float[Array, "*theta"]) -> Float[Array, " features"]:
        """The features of one state. They are averaged over the belief, so encode categories one-hot.

        `theta` is the one that the agent plans for, which in the misspecified scenario need not be the model's.
        """


class Guide(ABC, Generic[StateT]):
    """Features and candidate actions for a `BranchingModel` that is too large to write out as arrays.

    A step must split into two halves: the agent's action changes the state deterministically (`apply`), and the rest is
    a step with the action `idle`. Set the attributes, and implement `options`, `apply`, `guess` and `reconcile`. These
    handle one state and must be pure JAX. examples/pursuit has a whole guide.
    """

    model: BranchingModel
    """The model that the agent is told."""
    hypotheses: Mapping[str, TableFeatures | VectorFeatures | None]
    """The features of each hypothesis, by name. A hypothesis is a kind of state that lasts for the whole episode, such
    as which attacker is at work. At most one may have `TableFeatures`. None means that only actions cost anything.
    """
    idle: int
    """The action that changes nothing."""
    n_options: int
    """The number of candidate actions that `options` returns."""
    n_controls: int
    """The first `n_controls` options change the state. The others only gather information."""
    hope: np.ndarray | float = 0.0
    """How many standard deviations below its posterior mean each entry of theta is taken to be, for each unit of
    `optimism`. It is a number, or an array with theta's shape.
    """

    def hypothesis(self, state: StateT) -> Index:
        """The position in `hypotheses` of the one that `state` belongs to."""
        return jnp.int32(0)

    @abstractmethod
    def options(self, state: StateT) -> tuple[jax.Array, jax.Array]:
        """The candidate actions [n_options], and a mask [n_options] of those that are available.

        Both must depend only on what the agent knows of `state`. The action `idle` must be among the first
        `n_controls`. Of options with equal values, the first is taken.
        """

    @abstractmethod
    def apply(self, state: StateT, action: Action) -> tuple[StateT, jax.Array]:
        """The agent's half of a step: the state just after `action` (the afterstate), and the action's own cost."""

    @abstractmethod
    def guess(self, key: Key, state: StateT) -> StateT:
        """`state` with its hidden part redrawn, for when no particle explains an observation."""

    @abstractmethod
    def reconcile(self, state: StateT, observation: Observation) -> StateT:
        """`state` changed as little as can be to agree with `observation`."""

    def describe(self, states: StateT, weights: np.ndarray) -> dict[str, float]:
        """A belief as labelled probabilities, for replays. `states` are stacked on a leading axis, like `weights`."""
        return {}

    def entry_name(self, entry: int) -> str:
        """What replays call an entry of the flattened theta."""
        return f"entry {entry}"

    def reluctance(self, state: StateT, actions: jax.Array) -> jax.Array:
        """A small cost to add to the value of each of `actions` [n_options], for a harm that the features miss."""
        return jnp.zeros(len(actions), jnp.float32)

    def afterstates(self, state: StateT) -> tuple[StateT, jax.Array]:
        """`apply` for each of the first `n_controls` options: the stacked afterstates, and their costs [n_controls]."""
        return jax.vmap(self.apply, (None, 0))(state, self.options(state)[0][: self.n_controls])


class Factors(ABC):
    """Describes a model of many similar components on a graph, each safe or compromised, to the factored planner.

    Theta is one number. A safe component is compromised with probability theta times one more than its number of
    compromised neighbours. An action has a bit for each component, which heals it. An observation has a whole number
    for each.
    """

    degrees: Int[np.ndarray, " components"]
    """Each component's number of neighbours."""
    likelihoods: Float[np.ndarray, "2 observations"]
    """The distribution of one component's observation when it is safe (row 0) and when it is compromised (row 1)."""

    @abstractmethod
    def neighbour_sum(self, values: Float[Array, " components"]) -> Float[Array, " components"]:
        """For each component, the sum of `values` over its neighbours."""

    @abstractmethod
    def alone(self, rate: Scalar) -> Tables:
        """The POMDP of a single component that is compromised with probability `rate` on each step."""
