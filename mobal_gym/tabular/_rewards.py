"""The expected reward of each state and action, from entries over four indices, without an array over all four."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

Choice = int | slice


class RewardEntry(NamedTuple):
    action: Choice
    state: Choice
    next_state: Choice
    observation: Choice
    value: np.ndarray
    """A number, a row over observations, or a matrix of next states by observations."""


def expected_rewards(entries: list[RewardEntry], transition: np.ndarray, observation: np.ndarray) -> np.ndarray:
    """[S, A]. The last entry wins. Those that hold for every observation go in one array; the rest correct it."""
    shared, written = np.zeros(transition.shape), np.full(transition.shape, -1, np.int32)
    particular = defaultdict(list)
    for number, entry in enumerate(entries):
        if isinstance(entry.observation, int):
            particular[entry.observation].append((number, entry[:3], entry.value))
        elif entry.value.ndim:
            for seen in range(observation.shape[-1]):
                particular[seen].append((number, entry[:3], entry.value[..., seen]))
        else:
            shared[entry[:3]], written[entry[:3]] = entry.value, number
    expected, change = np.einsum("ast,ast->sa", transition, shared), np.zeros(transition.shape)
    for seen, own in particular.items():
        for number, where, value in own:
            change[where] = np.where(written[where] < number, value - shared[where], 0)
        shown = np.flatnonzero(observation[..., seen].any(axis=0))
        expected += np.einsum("ast,at->sa", transition[..., shown] * change[..., shown], observation[:, shown, seen])
        for _, where, _ in own:
            change[where] = 0
    return expected
