"""95% intervals for means of skewed costs, and for sums of such means."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import scipy

ENOUGH_EPISODES = 30
"""With fewer, a rare costly episode has often not been seen, and no interval from the sample alone can know of it."""


def student_margin(*samples: np.ndarray) -> float:
    """Return half the 95% interval: Student's for one sample's mean, and Welch's for the difference of two.

    This is the rule for training runs, which are too few to tell their skewness.
    """
    counts = np.array([len(sample) for sample in samples])
    variances = np.array([sample.var(ddof=1) for sample in samples]) / counts
    if not variances.any():
        return 0.0
    freedom = 1 / np.sum((variances / variances.sum()) ** 2 / (counts - 1))
    return float(scipy.special.stdtrit(freedom, 0.975) * np.sqrt(variances.sum()))


def mean_interval(costs: np.ndarray) -> tuple[float, float] | None:
    """Return the t interval for episodes, stretched towards the longer tail by Hall's (1992) correction."""
    count = len(costs)
    if count < 2:
        return None
    mean, deviation = float(costs.mean()), float(costs.std(ddof=1))
    below = above = quantile = float(scipy.special.stdtrit(count - 1, 0.975))
    if count > 2 and deviation > 0:
        skewness = count * np.sum(((costs - mean) / deviation) ** 3) / ((count - 1) * (count - 2))
        if abs(bend := skewness / (6 * np.sqrt(count))) > 1e-9:
            low, high = ((np.cbrt(1 + 6 * bend * (end - bend)) - 1) / (2 * bend) for end in (quantile, -quantile))
            below, above = max(quantile, low), max(quantile, -high)
    error = deviation / np.sqrt(count)
    return float(mean - below * error), float(mean + above * error)


def total_interval(cells: Sequence[Mapping[Hashable, float]]) -> tuple[float, float] | None:
    """For the sum of the cells' means. Costs under the same key, such as a seed and an episode, may be dependent.

    Each key gets the sum of its pulls on the means. If every cell has every key, that is its total across the cells.
    """
    if min(map(len, cells)) < 2:
        return None
    place = {key: number for number, key in enumerate(dict.fromkeys(key for cell in cells for key in cell))}
    pulls, total = np.zeros(len(place)), 0.0
    for cell in cells:
        costs = np.fromiter(cell.values(), float)
        pulls[[place[key] for key in cell]] += (costs - costs.mean()) / len(costs)
        total += costs.mean()
    return mean_interval(total + len(place) * pulls)
