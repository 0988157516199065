"""Any finite POMDP, from its arrays."""

from collections.abc import Hashable

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mobal_gym._model import FiniteModel, Step, Tables
from mobal_gym.checks import UsageError, entry_name, floats, probabilities
from mobal_gym.types import Action, Index, Key, Observation

MAX_ENTRIES = 50_000_000
_SUM_TOLERANCE = 2e-3
"""Room for float16, and for thirds written as 0.333. Long rows get more."""
_ROUNDING_AN_ENTRY, _MOST_ROUNDING, _NOISE = 5e-5, 0.02, 1e-6


def _distributions(name: str, value: ArrayLike, shapes: dict[str, tuple[int, ...]]) -> np.ndarray:
    """`value`, if it has one of `shapes` (-1 for any length) and its last axis sums to one."""
    array = floats(name, value)
    array = probabilities(name, np.where(np.abs(array - array.clip(0, 1)) <= _NOISE, array.clip(0, 1), array))
    if array.size == 0 or not any(
        array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
        for shape in shapes.values()
    ):
        wanted = " or ".join(f"[{axes}] = {shape}".replace("-1", "any") for axes, shape in shapes.items())
        raise UsageError(f"{name} has shape {array.shape}; give {wanted}")
    sums = array.sum(axis=-1, keepdims=True)
    room = np.clip(_ROUNDING_AN_ENTRY * np.count_nonzero(array, axis=-1, keepdims=True), _SUM_TOLERANCE, _MOST_ROUNDING)
    if (wrong := np.abs(sums - 1) > room).any():
        row = tuple(np.argwhere(wrong)[0][:-1])
        raise UsageError(f"{entry_name(name, row)} sums to {sums[row].item():g}; give probabilities that sum to 1")
    return array / sums


class Tabular(FiniteModel[Index, Tables]):
    """A POMDP over S states, A actions and O observations, each numbered from 0. Its theta is its `Tables`.

    Args:
        transition: [A, S, S], P(next state | action, state).
        observation: [S, O] or [A, S, O], P(observation | next state) or P(observation | action, next state).
        cost: [S, A].
        initial: [S], the distribution of the first state; uniform if left out. The first observation is always 0.
    """

    def __init__(
        self, transition: ArrayLike, observation: ArrayLike, cost: ArrayLike, initial: ArrayLike | None = None
    ) -> None:
        for name, array in (("transition", transition), ("observation", observation), ("cost", cost)):
            if (size := getattr(array, "size", 0)) > MAX_ENTRIES:
                raise UsageError(f"{name} has {size:,} entries, over {MAX_ENTRIES:,}; write a Model instead")
        costs = floats("cost", cost)
        if costs.ndim != 2 or costs.size == 0 or np.abs(costs).max() > 1e30:
            raise UsageError(f"cost has shape {costs.shape}; give [states, actions], with entries below 1e30")
        states, actions = costs.shape
        moves = _distributions("transition", transition, {"actions, states, states": (actions, states, states)})
        seen = _distributions(
            "observation",
            observation,
            {"states, observations": (states, -1), "actions, states, observations": (actions, states, -1)},
        )
        if actions * states * seen.shape[-1] > MAX_ENTRIES:
            raise UsageError(f"observation has over {MAX_ENTRIES:,} entries across the actions; write a Model instead")
        first = (
            np.full(states, 1 / states)
            if initial is None
            else _distributions("initial", initial, {"states": (states,)})
        )
        self.n_states, self.n_observations = states, seen.shape[-1]
        arrays = moves, np.broadcast_to(seen, (actions, states, self.n_observations)), costs, first
        self.theta = Tables(*(array.astype(np.float32) for array in arrays))
        self.observation_space = spaces.Discrete(self.n_observations)
        self.action_space = spaces.Discrete(actions)

    @property
    def fits_one_kernel(self) -> bool:
        return type(self) is Tabular

    def fingerprint(self) -> Hashable:
        return tuple((array.shape, array.tobytes()) for array in self.theta)

    def reset(self, key: Key) -> tuple[Index, Observation]:
        return _draw(jax.random.uniform(key, dtype=jnp.float32), self.theta.initial), jnp.int32(0)

    def step(self, key: Key, state: Index, action: Action, theta: Tables) -> Step[Index]:
        theta = jax.tree.map(jnp.asarray, theta)
        move_draw, observation_draw = jax.random.uniform(key, (2,), jnp.float32)
        after = _draw(move_draw, theta.transition[action, state])
        return Step(after, _draw(observation_draw, theta.observation[action, after]), theta.cost[state, action])

    def log_likelihood(self, observation: Observation, state: Index, action: Action, theta: Tables) -> jax.Array:
        return jnp.log(jnp.asarray(theta.observation)[action, state, observation])

    def tables(self, theta: Tables) -> Tables:
        return theta

    def observation_index(self, observation: Observation) -> jax.Array:
        return observation


def _draw(uniform: jax.Array, odds: jax.Array | np.ndarray) -> jax.Array:
    cumulative = jnp.cumsum(odds)
    return jnp.argmax((uniform * cumulative[-1] < cumulative) & (odds > 0)).astype(jnp.int32)
