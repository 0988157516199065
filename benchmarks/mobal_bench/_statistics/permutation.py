"""A permutation test of whether two sets of episodes come from one agent, on several tasks at once.

If they do, any other way to deal the episodes into two sets is as likely as the real one. So the test assumes nothing
of the costs' long tails, nor of how the tasks depend on each other through their shared seeds. It takes the largest
standardised gap over the tasks, as Westfall and Young (1993) do, so its error rate holds for all of them together.
"""

import math

import numpy as np
from jaxtyping import Float

_DEALS_IN_THE_TAIL, _DEALS_AT_ONCE = 20, 1_000
_ROUNDING = 1e-9


def gaps_by_chance(
    first: Float[np.ndarray, "episodes *tests tasks"],
    second: Float[np.ndarray, "others *tests tasks"],
    error_rate: float,
    rng: np.random.Generator,
) -> Float[np.ndarray, "*tests tasks"]:
    """Return, for each task, the largest gap between the two mean costs that chance explains.

    If both sets come from one agent, the probability that any task has a larger gap is at most `error_rate`.
    """
    pooled = np.concatenate([first, second])
    deviations = pooled.std(axis=0)
    standardised = (pooled - pooled.mean(axis=0)) / np.where(deviations > _ROUNDING, deviations, np.inf)
    weights = np.repeat([1 / len(first), -1 / len(second)], [len(first), len(second)])
    n_deals = math.ceil(_DEALS_IN_THE_TAIL / error_rate)
    largest = []
    for done in range(0, n_deals, _DEALS_AT_ONCE):
        deals = rng.permuted(np.tile(weights, (min(_DEALS_AT_ONCE, n_deals - done), 1)), axis=1)
        largest.append(np.abs(np.tensordot(deals, standardised, axes=1)).max(axis=-1))
    limit = np.sort(np.concatenate(largest), axis=0)[-_DEALS_IN_THE_TAIL]
    return np.asarray(limit[..., None] * deviations + _ROUNDING)
