"""Ranks that claim no more than the episodes and the training runs show."""

import itertools
from collections.abc import Sequence

import numpy as np

from mobal_bench._statistics.replicates import Played, cost_difference

_ROUNDING = 1e-9


def shared_ranks(agents: Sequence[Played]) -> list[int]:
    """Return a rank as in sport, 1, 2, 2, 4, for each of the agents, which must come in the order of their means.

    Going down the order, an agent ties with the group above it unless it is clearly dearer than one of that group.
    """
    is_dearer, waiting = _is_clearly_dearer(agents), list(range(len(agents)))
    ranks, tied = [0] * len(agents), list[int]()
    for place in range(1, len(agents) + 1):
        # A short run can have the lower mean by luck, and yet lose on the episodes that both played.
        agent = next((each for each in waiting if not is_dearer[each, waiting].any()), waiting[0])
        waiting.remove(agent)
        tied = [agent] if is_dearer[agent, tied].any() else [*tied, agent]
        ranks[agent] = place - len(tied) + 1
    return ranks


def _is_clearly_dearer(agents: Sequence[Played]) -> np.ndarray:
    """[agents, agents]: whether the interval of the difference is above zero, directly or through other agents."""
    is_dearer = np.zeros((len(agents), len(agents)), bool)
    for first, second in itertools.combinations(range(len(agents)), 2):
        low, high = cost_difference(agents[first], agents[second]).bounds
        is_dearer[first, second], is_dearer[second, first] = low > _ROUNDING, high < -_ROUNDING
    for through in range(len(agents)):
        is_dearer |= np.outer(is_dearer[:, through], is_dearer[through])
    return is_dearer & ~np.eye(len(agents), dtype=bool)
