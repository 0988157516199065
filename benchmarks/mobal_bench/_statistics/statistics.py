"""Statistics of the costs of episodes, or of training runs."""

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


def improvement_across_runs(costs: np.ndarray, others: np.ndarray) -> float:
    """The chance that a run of one method is cheaper than a run of another on a random task. Both are runs by tasks."""
    return float(np.mean([probability_of_improvement(*pair) for pair in zip(costs.T, others.T, strict=True)]))


def performance_profile(costs: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """For each threshold, the share of all pairs of a run and a task that cost no more."""
    return np.searchsorted(np.sort(costs, axis=None), thresholds, "right") / costs.size
