"""The two larger parts of a `Planner`, its filter and its plan, and the memory that they read."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mobal_gym.types import Action, Index, Key, Observation

LogPosterior = Float[Array, "... conjectures"]
Explanation = dict[str, dict[str, float]]


class PlannerMemory(NamedTuple):
    """All that a `Planner` remembers of an episode. Its parts read this, and only the planner writes it."""

    belief: Any
    """The belief over states, in whatever form the filter keeps it."""
    log_posterior: LogPosterior
    """The log probability of each conjecture. Any earlier axes are entries of theta, each with its own posterior."""
    conjecture: Int[Array, "..."] | None
    """The latest choice from each posterior. It is None if the planner chooses none, and plans for them all."""
    solution: Any
    """The latest result of `Plan.replan`."""
    options: Any
    """The actions that the latest decision chose among, stacked on a leading axis. They and their values are for
    `Plan.pick` and `describe`, and may be None anywhere else.
    """
    values: Any
    """Their values, which are costs. An option that is not on offer has an infinite value."""
    recoveries: Index
    """How many observations the filter could not explain."""

    @property
    def weights(self) -> jax.Array:
        """The weight of each conjecture in the decision: 1 for the chosen one or, if there is none, the posterior."""
        if self.conjecture is None:
            return jnp.exp(self.log_posterior)
        return jax.nn.one_hot(self.conjecture, self.log_posterior.shape[-1])


class _Part:
    params: Any = ()
    """Its large arrays, as a pytree. Its methods get them as `params`, so that they are not compiled in."""
    batch_size: int = 50
    """The most episodes that it should play at once."""
    _untraced = ("params", "_own_filter")

    def describe(self, memory: PlannerMemory) -> Explanation:
        """Return groups of labelled numbers to put in `Planner.explain`. It is ordinary Python, on NumPy arrays."""
        return {}


class Filter(_Part, ABC):
    """A filter keeps the belief over states, and says how well each conjecture predicted each observation.

    Write `begin` and `update`, as pure JAX functions of one episode. To join a built-in plan, keep the belief in the
    form that the plan reads:

    - On a finite model it is an array [conjectures, states], with a distribution in each row.
    - For the factored planner it is an array [conjectures, components] of the probabilities of being compromised.
    - On a bare simulator it is a named tuple with `states` and `weights`, on the axes [conjectures, particles].
      `RejectionFilter` keeps one.
    - With a guide it is a `Knowledge`.
    """

    _has_one_conjecture = False

    @abstractmethod
    def begin(self, params: Any, key: Key) -> tuple[Any, LogPosterior]:
        """Return the first belief, which is any pytree of arrays, and the log prior [..., conjectures]."""

    @abstractmethod
    def update(
        self, params: Any, key: Key, memory: PlannerMemory, action: Action, observation: Observation
    ) -> tuple[Any, LogPosterior, Bool[Array, ""]]:
        """Take in the `observation` that `action` has led to from `memory.belief`.

        Returns:
            The next belief; the observation's log likelihood under each conjecture, up to a constant and with the
            prior's shape; and whether the filter had to recover, because nothing explained the observation.
        """

    def carry(self, old: PlannerMemory, new: PlannerMemory) -> PlannerMemory:
        """Return an episode's first memory, `new`, with what the last episode had learnt by its end, `old`."""
        return new._replace(log_posterior=old.log_posterior)


class Plan(_Part, ABC):
    """A plan gives each option a value, which is its expected cost from the belief, and then picks the cheapest.

    Solve the problem in the constructor, and write `action_values` as a pure JAX function of one episode.
    """

    _own_filter: Filter | None = None
    """The filter that a built-in plan was made for. Another must give the same form of prior and belief."""
    _follows_the_conjecture = True
    _is_slow_to_compile = False

    @abstractmethod
    def action_values(self, params: Any, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        """Return the options, which are actions on a leading axis, and their values [options].

        Plan for `memory.belief` under `memory.conjecture`. Using `memory.weights` also suits a planner that has none.
        To decide each bit of a `MultiBinary` action by itself, return the options [0, 1] and values [bits, 2].
        """

    def begin(self, params: Any) -> Any:
        """Return the solution that an episode starts with. Only a plan that overrides `replan` needs one."""
        return None

    def replan(self, params: Any, key: Key, memory: PlannerMemory) -> Any:
        """Return the solution for the latest conjecture, if there are too many conjectures to solve in advance."""
        return memory.solution

    def pick(self, key: Key, memory: PlannerMemory) -> Action:
        """Return the action to play, out of `memory.options`. By default it is the first with the least value."""
        return memory.options[memory.values.argmin(axis=-1)]

    def _key_for_choice(self, key: Key) -> Key:
        """Return a key that is apart from those into which the plan may split `key`."""
        return jax.random.fold_in(key, 2**30)

    def _blank_options(self, params: Any, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        """Return zeros in the shapes of `action_values`."""
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(self.action_values, params, key, memory))
