"""Features of a belief, found from a sample of states: a histogram and the moments of each number in the state.

A number that takes few values, such as a flag or a category, gets a bin for each, so its histogram is its exact
distribution. Any other gets bins at its quantiles, and a value is shared between the two nearest of them.
"""

from collections import defaultdict

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_ALL_BINS, _MOST_BINS = 512, 128
"""For all numbers together, and for one that takes few values."""
_QUANTILES = 16
_FARTHEST = 6.0
"""In standard deviations. Play may reach states far outside the sample."""


def _centres(values: np.ndarray, most: int) -> np.ndarray:
    distinct = np.unique(values)
    if len(distinct) <= most:
        return distinct
    quantiles = np.quantile(values, np.linspace(0.002, 0.998, min(most, _QUANTILES)), method="nearest")
    return np.union1d(quantiles, distinct[[0, -1]]) if quantiles[0] == quantiles[-1] else np.unique(quantiles)


class Histograms:
    """Numbers that never vary in `sample`, which is [states, numbers], are left out."""

    def __init__(self, sample: np.ndarray) -> None:
        sample = np.nan_to_num(sample, posinf=0, neginf=0)
        varying = np.flatnonzero(np.ptp(sample, axis=0) > 0)
        most = int(np.clip(_ALL_BINS // max(len(varying), 1), 2, _MOST_BINS))
        centres = {column: _centres(sample[:, column], most) for column in varying}
        by_size = defaultdict(list)
        for column, own in centres.items():
            by_size[len(own)].append(column)
        self._groups = [(np.array(each), np.stack([centres[column] for column in each])) for each in by_size.values()]
        self._ordered = np.array([column for column, own in centres.items() if len(own) > 2], int)
        spread = sample[:, self._ordered].astype(float)
        self._mean, self._deviation = spread.mean(axis=0).astype(np.float32), spread.std(axis=0).astype(np.float32)

    def __call__(self, numbers: Float[Array, "states numbers"], weights: Float[Array, " states"]) -> jax.Array:
        """The features of a weighted set of states. The weights sum to one."""
        numbers = jnp.nan_to_num(numbers)
        histograms = [_histograms(numbers[:, columns], weights, centres) for columns, centres in self._groups]
        standard = jnp.clip((numbers[:, self._ordered] - self._mean) / self._deviation, -_FARTHEST, _FARTHEST)
        mean = jnp.sum(weights[:, None] * standard, axis=0)
        deviation = jnp.sqrt(jnp.sum(weights[:, None] * (standard - mean) ** 2, axis=0))
        return jnp.concatenate([*histograms, mean, deviation, jnp.sqrt(deviation)])


def _histograms(numbers: jax.Array, weights: jax.Array, centres: np.ndarray) -> jax.Array:
    """Of numbers that have equally many bins. `centres` is [numbers, bins]."""
    passed = jnp.clip((numbers[..., None] - centres[:, :-1]) * (1 / np.diff(centres)), 0, 1)
    beyond = jnp.sum(weights[:, None, None] * passed, axis=0)
    return -jnp.diff(beyond, prepend=1.0, append=0.0).ravel()
