"""The simplex quantizer, and the MDP that it makes of a finite POMDP."""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from mobal_gym import Tables, UsageError
from mobal_gym.checks import whole

__all__ = ["QuantizedMDP", "Simplex", "quantize", "successors"]

MAX_ENTRIES = 200_000_000
"""The most transitions in a quantized MDP (8 bytes each), and the most coordinates in a grid."""
_CHUNK = 2**19
_SORT_FROM = 33


@dataclass(frozen=True)
class Simplex:
    """A grid of beliefs: all those whose probabilities are multiples of 1 / `resolution`."""

    n_states: int
    """The number of states, S."""
    resolution: int
    """The paper's r. At 1 the grid holds only the beliefs that are certain."""

    def __post_init__(self) -> None:
        if not isinstance(self.n_states, int) or self.n_states < 1:  # `check_size` speaks for too many.
            whole("n_states", self.n_states, 1, 100_000)
        whole("resolution", self.resolution, 1, 1_000_000)

    @property
    def size(self) -> int:
        """The number of points in the grid."""
        return math.comb(self.n_states + self.resolution - 1, self.resolution)

    def nearest(self, belief: jax.Array) -> jax.Array:
        """The grid point nearest to `belief` [..., S] in the sup norm, as whole numbers that sum to `resolution`.

        It rounds down, and then gives the missing units to the largest remainders. Ties go to the earlier state.
        """
        scaled = belief * self.resolution
        floor = jnp.floor(scaled)
        remainder = scaled - floor
        if self.n_states >= _SORT_FROM:
            place = jnp.argsort(jnp.argsort(-remainder, axis=-1), axis=-1)
        else:
            others = (remainder[..., i, None] for i in range(self.n_states))
            later = np.arange(self.n_states)[:, None] < np.arange(self.n_states)
            ahead = (jnp.where(tie, x >= remainder, x > remainder) for x, tie in zip(others, later, strict=True))
            place = sum((each.astype(jnp.int32) for each in ahead), jnp.int32(0))
        return (floor + (place < self.resolution - floor.sum(axis=-1, keepdims=True))).astype(jnp.int32)

    def rank(self, counts: jax.Array) -> jax.Array:
        """The number [...] of the grid point that `nearest` gave as `counts` [..., S], from 0 to `size - 1`."""
        self._require_fit()
        bars = np.arange(self.n_states - 1)
        binomials = scipy.special.comb(bars[:, None] + np.arange(self.resolution + 1), bars[:, None] + 1).round()
        return jnp.asarray(binomials, jnp.int32)[bars, jnp.cumsum(counts[..., :-1], axis=-1)].sum(axis=-1)

    def index(self, belief: jax.Array | np.ndarray) -> jax.Array:
        """The number [...] of the grid point nearest to `belief` [..., S]. This is the paper's quantizer, Phi."""
        return self.rank(self.nearest(jnp.asarray(belief)))

    def points(self) -> np.ndarray:
        """All the grid's beliefs, [size, S], in the order of `index`."""
        self._require_fit()
        falling = itertools.combinations_with_replacement(range(self.resolution, -1, -1), self.n_states - 1)
        sums = np.fromiter(itertools.chain.from_iterable(falling), np.int32).reshape(self.size, -1)[::-1, ::-1]
        return (np.diff(sums, axis=1, prepend=0, append=self.resolution) / self.resolution).astype(np.float32)

    def _require_fit(self) -> None:
        check_size(self, self.n_states)


def check_size(grid: Simplex, entries_per_belief: int) -> None:
    """Refuse a grid that would not fit, before anything is allocated."""
    if grid.size * entries_per_belief > MAX_ENTRIES:
        size = f"{grid.size:,}" if grid.size < 10**15 else f"about 10^{math.log10(grid.size):.0f}"
        raise UsageError(
            f"the grid over {grid.n_states:,} states at resolution {grid.resolution} has {size} beliefs of "
            f"{entries_per_belief:,} entries each, over the limit of {MAX_ENTRIES:,} entries; "
            "lower the resolution or, for many like components, use the factored planner (factored=true)"
        )


def finest_resolution(n_states: int, entries_per_belief: int, budget: int, most: int = 100) -> int:
    """The largest resolution up to `most` whose MDP has at most `budget` entries, or else 1."""
    fits = (r for r in range(most, 1, -1) if Simplex(n_states, r).size * entries_per_belief <= budget)
    return next(fits, 1)


class QuantizedMDP(NamedTuple):
    """A finite MDP over B grid points and A actions, in which each action has K outcomes."""

    cost: jax.Array
    """The expected cost of each action at each point, [B, A]."""
    successor: jax.Array
    """The number of the point that each outcome leads to, [B, A, K]."""
    probability: jax.Array
    """The probability of each outcome, [B, A, K]."""

    def action_values(self, values: jax.Array, discount: float) -> jax.Array:
        """The Q-values [B, A], given the cost to come from each point, `values` [B]."""
        return self.cost + discount * jnp.sum(self.probability * values[self.successor], axis=-1)


def successors(tables: Tables, belief: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One step from `belief` [S]: each observation's probability after each action [A, O], and next beliefs [A, O, S].

    After an impossible observation, the next belief is the prediction.
    """
    predicted = jnp.einsum("s,ast->at", belief, tables.transition)[:, None]
    joint = predicted * jnp.swapaxes(tables.observation, 1, 2)
    probability = joint.sum(axis=-1, keepdims=True)
    return probability[..., 0], jnp.where(probability > 0, joint / probability, predicted)


def quantize(tables: Tables, grid: Simplex, samples: int | None = None, key: jax.Array | None = None) -> QuantizedMDP:
    """Build the MDP on `grid`: from each point, follow each action and observation, and round the next belief.

    Args:
        tables: The POMDP, from `model.tables(theta)`.
        grid: A grid over its states.
        samples: How many observations to simulate for each point and action. By default all are followed exactly.
        key: The random key, which `samples` needs.
    """
    actions, _, observations = tables.observation.shape
    if samples is not None and key is None:
        raise UsageError("samples needs a key; pass key=jax.random.key(seed)")
    check_size(grid, actions * (observations if samples is None else whole("samples", samples, 1, 10**6)))
    keys = None if key is None else jax.random.split(key, grid.size)
    return _quantize(jax.tree.map(jnp.float32, tables), grid.points(), keys, grid, samples)


@partial(jax.jit, static_argnums=(3, 4))
def _quantize(
    tables: Tables, points: jax.Array, keys: jax.Array | None, grid: Simplex, samples: int | None
) -> QuantizedMDP:
    def row(inputs: tuple[jax.Array, jax.Array]) -> QuantizedMDP:
        belief, key = inputs
        probability, beliefs = successors(tables, belief)
        if samples is not None:
            keys = jax.random.split(key, len(probability))
            drawn = jax.vmap(lambda k, p: jax.random.choice(k, len(p), (samples,), p=p))(keys, probability)
            beliefs = jnp.take_along_axis(beliefs, drawn[..., None], axis=1)
            probability = jnp.full(drawn.shape, 1 / samples, jnp.float32)
        return QuantizedMDP(belief @ tables.cost, grid.index(beliefs), probability)

    return jax.lax.map(row, (points, keys), batch_size=max(1, _CHUNK // tables.observation.size))
