"""The intervals of every score and difference. Training runs are the replicates, and a single agent is one run.

A method's cost is the mean of its runs' mean costs. It is uncertain for two reasons. Other runs would have given
another mean, which the spread of the runs shows. But all runs play the same episodes, so the luck of those episodes
moves them together and does not show in their spread. That part is estimated from the covariance between runs over
the episodes. Each part gets a margin with its own degrees of freedom, and the margins add in quadrature.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mobal_bench._statistics.intervals import mean_interval, student_margin

Played = Sequence[Sequence[Mapping[int, Sequence[float]]]]
"""For each training run, and each cell of a total: the episodes' costs by seed. A task alone is one cell."""


class Estimate(NamedTuple):
    mean: float
    bounds: tuple[float, float]
    """The ends of the 95% interval, where a single episode stands for itself."""
    has_enough_episodes: bool

    @property
    def ci95(self) -> tuple[float, float] | None:
        return self.bounds if self.has_enough_episodes else None


def method_cost(played: Played) -> Estimate:
    """Return the mean cost of a method or of a single agent, summed over the cells."""
    sides = _aligned([played])
    return _estimate(sides, _episode_margins(sides))


def cost_difference(own: Played, other: Played) -> Estimate:
    """On the episodes that both played, or on all if that leaves a run under two. Either may have a single run."""
    first, second = _aligned([own, other])
    sides, in_both = [first, -second], np.isfinite(first).any(axis=0) & np.isfinite(second).any(axis=0)
    paired = [np.where(in_both, costs, np.nan) for costs in sides]
    if min(np.isfinite(costs).sum(axis=2).min() for costs in paired) >= 2:
        return _estimate(paired, _episode_margins(paired))
    # Each side gets margins of its own, so that the smaller sample keeps its degrees of freedom.
    return _estimate(sides, np.hypot(*(_episode_margins([costs]) for costs in sides)))


def _aligned(sides: Sequence[Played]) -> list[np.ndarray]:
    """For each side an array of runs by cells by episodes, with NaN for an episode that a run did not play."""
    lengths: dict[int, int] = {}
    for cell in (cell for side in sides for run in side for cell in run):
        lengths |= {seed: max(len(costs), lengths.get(seed, 0)) for seed, costs in cell.items()}
    starts = dict(zip(lengths, np.cumsum([0, *lengths.values()]), strict=False))
    arrays = [np.full((len(side), len(side[0]), sum(lengths.values())), np.nan) for side in sides]
    for side, array in zip(sides, arrays, strict=True):
        for run, cell in np.ndindex(array.shape[:2]):
            for seed, costs in side[run][cell].items():
                array[run, cell, starts[seed] : starts[seed] + len(costs)] = costs
    return arrays


def _estimate(sides: Sequence[np.ndarray], episode_margins: np.ndarray) -> Estimate:
    """For the sum of the sides' costs. They were trained independently, and may share episodes."""
    totals = [np.nanmean(costs, axis=2).sum(axis=1) for costs in sides]
    mean = float(sum(each.mean() for each in totals))
    below, above = np.hypot(student_margin(*(each for each in totals if len(each) > 1)), episode_margins)
    fewest = min(np.isfinite(costs).sum(axis=2).max(axis=0).min() for costs in sides)
    return Estimate(mean, (mean - float(below), mean + float(above)), fewest >= 2)


def _episode_margins(sides: Sequence[np.ndarray]) -> np.ndarray:
    """What the episodes' luck adds, less the part that differs between runs and so is in their spread already."""
    played = np.any([np.isfinite(costs).any(axis=(0, 1)) for costs in sides], axis=0)
    pulls = [_pulls(costs[:, :, played]) for costs in sides]
    together = np.sum([each.mean(axis=0) for each in pulls], axis=0)
    variance = np.sum(together**2)
    in_spread = sum(each.var(axis=0, ddof=1).sum() / len(each) for each in pulls if len(each) > 1)
    if variance <= in_spread:
        return np.zeros(2)
    margins = np.abs(np.array(mean_interval(len(together) * together)))  # The pulls sum to zero.
    return np.asarray(margins * np.sqrt(1 - in_spread / variance))


def _pulls(costs: np.ndarray) -> np.ndarray:
    """Runs by episodes: how far each episode moves each run's total from where its other episodes put it."""
    deviations = costs - np.nanmean(costs, axis=2, keepdims=True)
    return np.asarray(np.nansum(deviations / np.isfinite(costs).sum(axis=2, keepdims=True), axis=1))
