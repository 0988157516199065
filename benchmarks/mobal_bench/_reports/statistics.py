"""Statistics of episode costs."""

import math

import numpy as np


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
