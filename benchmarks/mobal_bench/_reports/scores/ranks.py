"""Ranks that claim no more than the episodes and the training runs show."""

import itertools
from collections.abc import Sequence

import numpy as np

from mobal_bench._reports.scores.boards import Contender, Standing
from mobal_bench._reports.scores.totals import total_of
from mobal_bench._statistics.intervals import mean_interval
from mobal_bench._statistics.replicates import Played, cost_difference

_ROUNDING = 1e-9


def shared_ranks(agents: Sequence[Sequence[Contender]]) -> list[int]:
    """For each agent, given its standing in every cell, a rank as in sport: 1, 2, 2, 4.

    Going down the order, an agent ties with the group above it unless it is clearly dearer than one of that group.
    """
    is_dearer = _is_clearly_dearer(agents)
    waiting = sorted(range(len(agents)), key=lambda agent: sum(each.mean for each in agents[agent]))
    ranks, tied = [0] * len(agents), list[int]()
    for place in range(1, len(agents) + 1):
        # A short run can have the lower mean by luck, and yet lose on the episodes that both played.
        agent = next((each for each in waiting if not is_dearer[each, waiting].any()), waiting[0])
        waiting.remove(agent)
        tied = [agent] if is_dearer[agent, tied].any() else [*tied, agent]
        ranks[agent] = place - len(tied) + 1
    return ranks


def _is_clearly_dearer(agents: Sequence[Sequence[Contender]]) -> np.ndarray:
    """[agents, agents]: whether the interval of the difference is above zero, directly or through other agents."""
    first_runs = [[each.runs[0] for each in cells] for cells in agents]
    totals = [episode_totals(standings) for standings in first_runs]
    is_dearer = np.zeros((len(agents), len(agents)), bool)
    for first, second in itertools.combinations(range(len(agents)), 2):
        if has_replicates(agents[first][0]) or has_replicates(agents[second][0]):
            low, high = cost_difference(played(agents[first]), played(agents[second])).ci95 or (0.0, 0.0)
        else:
            paired = mean_interval(paired_differences(totals[first], totals[second]))
            low, high = paired or _unpaired(first_runs[first], first_runs[second])
        is_dearer[first, second], is_dearer[second, first] = low > _ROUNDING, high < -_ROUNDING
    for through in range(len(agents)):
        is_dearer |= np.outer(is_dearer[:, through], is_dearer[through])
    return is_dearer & ~np.eye(len(agents), dtype=bool)


def has_replicates(contender: Contender) -> bool:
    return len(contender.runs) > 1


def played(cells: Sequence[Contender]) -> Played:
    """Of one contender, which must have the same training runs in each cell."""
    return [
        [{seed: result["costs"] for seed, result in standing.by_seed.items()} for standing in run]
        for run in zip(*(each.runs for each in cells), strict=True)
    ]


def episode_totals(standings: Sequence[Standing]) -> dict[int, np.ndarray]:
    """By seed, for the episodes that it played in every cell."""
    totals = {}
    for seed in set.intersection(*(set(each.by_seed) for each in standings)):
        cells = [each.by_seed[seed]["costs"] for each in standings]
        count = min(map(len, cells))
        totals[seed] = np.sum([costs[:count] for costs in cells], axis=0)
    return totals


def paired_differences(own: dict[int, np.ndarray], other: dict[int, np.ndarray]) -> np.ndarray:
    """One agent's `episode_totals` less another's, on the episodes that both played."""
    seeds = sorted(own.keys() & other.keys())
    return np.concatenate([[], *(own[seed][: len(other[seed])] - other[seed][: len(own[seed])] for seed in seeds)])


def _unpaired(own: Sequence[Standing], other: Sequence[Standing]) -> tuple[float, float]:
    """The two agents' margins added in quadrature, so that the smaller sample keeps its degrees of freedom."""
    (mean, below, above), (theirs, their_below, their_above) = _with_margins(own), _with_margins(other)
    return float(mean - theirs - np.hypot(below, their_above)), float(mean - theirs + np.hypot(above, their_below))


def _with_margins(standings: Sequence[Standing]) -> tuple[float, float, float]:
    """A single episode has no interval, and stands for itself."""
    total = total_of([list(each.by_seed.values()) for each in standings])
    low, high = total["total_ci95"] or [total["total"]] * 2
    return total["total"], total["total"] - low, high - total["total"]
