"""Ranks in which agents tie if they are close, and not because the training runs of one of them differ much."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobal_bench._statistics.replicates import Played, cost_difference, method_cost

_ROUNDING = 1e-9


class Place(NamedTuple):
    rank: int
    is_unsure: bool
    """Whether the agent's interval is too wide to tell it from one that has another rank."""


def places(agents: Sequence[Played]) -> list[Place]:
    """Return a rank as in sport, 1, 2, 2, 4, for each of the agents, which must come in the order of their means.

    Going down the order, an agent ties with the group above it unless it is dearer than one of that group.
    """
    is_dearer, is_too_wide = _compare(agents)
    waiting, ranks, tied = list(range(len(agents))), np.zeros(len(agents), int), list[int]()
    for place in range(1, len(agents) + 1):
        # A short run can have the lower mean by luck, and yet lose on the episodes that both played.
        agent = next((each for each in waiting if not is_dearer[each, waiting].any()), waiting[0])
        waiting.remove(agent)
        tied = [agent] if is_dearer[agent, tied].any() else [*tied, agent]
        ranks[agent] = place - len(tied) + 1
    is_unsure = (is_too_wide & (ranks[:, None] != ranks)).any(axis=1)
    return list(map(Place, ranks.tolist(), is_unsure.tolist()))


def _compare(agents: Sequence[Played]) -> tuple[np.ndarray, np.ndarray]:
    """Return two matrices of agents by agents: whether one is dearer, and whether its interval hides that gap.

    An agent is dearer if the interval of the difference is above zero. But a method whose few training runs differ
    much would then tie with everything. So where a method's interval is over twice as wide as the other's, a gap also
    counts if it is larger than the width of the narrow one. Being dearer carries over through other agents.
    """
    widths = [np.ptp(method_cost(agent).bounds) for agent in agents]
    is_dearer, is_too_wide = np.zeros((2, len(agents), len(agents)), bool)
    for pair in itertools.combinations(range(len(agents)), 2):
        gap, (low, high), _ = cost_difference(agents[pair[0]], agents[pair[1]])
        narrow, wide = sorted(pair, key=widths.__getitem__)
        is_clear = low > _ROUNDING or high < -_ROUNDING
        is_far = len(agents[wide]) > 1 and widths[narrow] + _ROUNDING < min(abs(gap), widths[wide] / 2)
        is_dearer[pair if gap > 0 else pair[::-1]] = is_clear or is_far
        is_too_wide[wide, narrow] = is_far and not is_clear
    for through in range(len(agents)):
        is_dearer |= np.outer(is_dearer[:, through], is_dearer[through])
    return is_dearer & ~np.eye(len(agents), dtype=bool), is_too_wide
