"""95% intervals for the mean of training runs, and for the mean of episodes, whose costs are skewed."""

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
