"""Applies the `R` entries of a `.pomdp` file in order, so that the last one wins."""

from typing import NamedTuple

import numpy as np

from mobal_gym.checks import UsageError
from mobal_gym.tabular._limits import MAX_ENTRIES
from mobal_gym.tabular._outcome_costs import OutcomeCosts, expectation

Choice = int | slice


class CostEntry(NamedTuple):
    action: Choice
    state: Choice
    next_state: Choice
    observation: Choice
    value: np.ndarray
    """A number, a row over observations, or a matrix of next states by observations."""


class _Rows:
    """A growing `OutcomeCosts.of_observation`. Moves share a row until an entry tells them apart."""

    def __init__(self, observations: int) -> None:
        self._costs, self._count = np.full((1, observations), np.nan), 1
        self._sharers = np.array([-1])
        """No fewer than the moves that have each row; -1 for a row that must never be changed in place."""

    @property
    def costs(self) -> np.ndarray:
        return self._costs[: self._count]

    def add(self, rows: np.ndarray, sharers: np.ndarray | int) -> np.ndarray:
        """The numbers of the new `rows`."""
        self._make_room(len(rows))
        numbers = np.arange(self._count, self._count + len(rows))
        self._costs[numbers], self._sharers[numbers] = rows, sharers
        self._count += len(rows)
        return numbers

    def change(self, numbers: np.ndarray, observation: int, cost: np.ndarray) -> np.ndarray:
        """The rows of the moves that had `numbers`, once `observation` has `cost` for them and for no others."""
        old, place, counts = self._distinct(np.ravel(numbers))
        is_shared = counts != self._sharers[old]
        new = old.copy()
        if is_shared.any():
            self._make_room(int(is_shared.sum()))
            new[is_shared] = self.add(self._costs[old[is_shared]], counts[is_shared])
            self._sharers[old[is_shared]] -= counts[is_shared]
        self._costs[new, observation] = cost
        return new[place].reshape(np.shape(numbers))

    def _distinct(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `np.unique` with the inverse and the counts. Counting is quicker than sorting for a wide wildcard."""
        if len(numbers) < self._count:
            return np.unique(numbers, return_inverse=True, return_counts=True)
        counts = np.bincount(numbers)
        present = counts > 0
        return np.flatnonzero(present), (np.cumsum(present) - 1)[numbers], counts[present]

    def _make_room(self, more: int) -> None:
        needed, most = self._count + more, 1 + MAX_ENTRIES // self._costs.shape[1]
        if needed > most:
            raise UsageError(f"the rewards by observation take over {MAX_ENTRIES:,} entries; write a Model instead")
        if needed > len(self._costs):
            extra = min(2 * needed, most) - len(self._costs)
            self._costs = np.pad(self._costs, ((0, extra), (0, 0)))
            self._sharers = np.pad(self._sharers, (0, extra))


def outcome_costs(entries: list[CostEntry], transition: np.ndarray, observation: np.ndarray) -> OutcomeCosts:
    of_move, row = np.zeros(transition.shape), np.zeros(transition.shape, np.int32)
    rows = _Rows(observation.shape[-1])
    for entry in entries:
        moves = entry[:3]
        if isinstance(entry.observation, int):
            row[moves] = rows.change(row[moves], entry.observation, entry.value)
        elif entry.value.ndim:
            listed = np.atleast_2d(entry.value)
            row[moves] = rows.add(listed, row[moves].size // len(listed)).squeeze()
        else:
            of_move[moves], row[moves] = entry.value, 0
    mean = expectation(of_move, row, rows.costs, transition, observation) + 0.0
    return OutcomeCosts(of_move, row, rows.costs, mean)
