"""Statistics of episode costs."""

import math

import numpy as np

_RESAMPLES = 5_000


def bootstrap_interval(costs: np.ndarray) -> tuple[float, float] | None:
    """The 95% percentile interval of the mean. It is seeded, so a report always says the same."""
    if len(costs) < 2:
        return None
    rng, batch = np.random.default_rng(0), max(1, 2**22 // len(costs))
    sizes = np.diff([*range(0, _RESAMPLES, batch), _RESAMPLES])
    low, high = np.percentile(
        np.concatenate([rng.choice(costs, (n, len(costs))).mean(axis=1) for n in sizes]), [2.5, 97.5]
    )
    return float(low), float(high)


def interquartile_mean(costs: np.ndarray) -> float:
    quarter = len(costs) // 4
    return float(np.sort(costs)[quarter : len(costs) - quarter].mean())


def worst_five_percent(costs: np.ndarray) -> float:
    """The mean of the costliest twentieth of the episodes."""
    return float(np.sort(costs)[-math.ceil(len(costs) / 20) :].mean())


def probability_of_improvement(costs: np.ndarray, others: np.ndarray) -> float:
    """The chance that an episode of `costs` is cheaper than an independent one of `others`; a tie counts half."""
    ordered = np.sort(others)
    not_dearer = np.searchsorted(ordered, costs, "left") + np.searchsorted(ordered, costs, "right")
    return float(1 - not_dearer.mean() / (2 * len(others)))
