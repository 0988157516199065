"""Costs that depend on the next state or the observation, kept without an array over all four indices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym._jit import look_up
from mobal_gym.checks import UsageError
from mobal_gym.tabular._limits import MAX_OPERATIONS
from mobal_gym.types import Action, Index, Observation, Scalar

_ENTRIES_AT_ONCE = 2_000_000


class OutcomeCosts(NamedTuple):
    """A *move* is an action, a state and a next state. An axis of length 1 stands for every index."""

    of_move: np.ndarray
    """[A, S, S]: the cost of a move, unless its row names one for the observation."""
    row: np.ndarray
    """[A, S, S]: the move's row in `of_observation`. Row 0 names no cost."""
    of_observation: np.ndarray
    """[rows, O], with NaN where a row names no cost."""
    mean: np.ndarray
    """[S, A]: the expectation over next states and observations."""

    def paid(self, action: Action, state: Index, next_state: Index, observation: Observation) -> Scalar:
        move = action, state, next_state
        named = look_up(self.of_observation, look_up(self.row, *move), observation)
        return jax.lax.select(jnp.isnan(named), look_up(self.of_move, *move), named)


def expectation(
    of_move: np.ndarray, row: np.ndarray, of_observation: np.ndarray, transition: np.ndarray, observation: np.ndarray
) -> np.ndarray:
    """[S, A]: the mean of the moves' own costs, corrected for the observations that have theirs."""
    of_move, row = np.broadcast_to(of_move, transition.shape), np.broadcast_to(row, transition.shape)
    mean = np.einsum("ast,ast->sa", transition, of_move)
    moves = action, state, next_state = np.nonzero((row > 0) & (transition > 0))
    # Moves with the same action, next state and row share their sums over observations.
    sizes = (*observation.shape[:2], len(of_observation))
    groups, group_of = np.unique(np.ravel_multi_index((action, next_state, row[moves]), sizes), return_inverse=True)
    chance_named, cost_named = _sums(np.unravel_index(groups, sizes), of_observation, observation)
    correction = cost_named[group_of] - chance_named[group_of] * of_move[moves]
    np.add.at(mean, (state, action), transition[moves] * correction)
    return mean


def _sums(groups: tuple[np.ndarray, ...], of_observation: np.ndarray, observation: np.ndarray) -> np.ndarray:
    """[2, groups]: the chance of an observation that the row names a cost for, and the chances times those costs."""
    columns = np.flatnonzero(~np.isnan(of_observation).all(axis=0))
    count = len(groups[0])
    if count * len(columns) > MAX_OPERATIONS:
        raise UsageError(f"the rewards differ among over {MAX_OPERATIONS:,} outcomes; write a Model instead")
    sums, stride = np.zeros((2, count)), 1 + _ENTRIES_AT_ONCE // (1 + len(columns))
    for first in range(0, count, stride):
        part = slice(first, first + stride)
        action, next_state, row = (index[part, None] for index in groups)
        costs = of_observation[row, columns]
        chances = np.where(np.isnan(costs), 0, observation[action, next_state, columns])
        sums[:, part] = chances.sum(axis=1), np.nansum(chances * costs, axis=1)
    return sums


def compact(costs: OutcomeCosts, transition: np.ndarray) -> OutcomeCosts | None:
    """As small as it can be made, in 32 bits; None if the state and the action alone decide every cost."""
    possible = transition > 0
    lowest = costs.of_move.min(axis=-1, where=possible, initial=np.inf)
    highest = costs.of_move.max(axis=-1, where=possible, initial=-np.inf)
    if np.array_equal(lowest, highest) and not costs.row.any(where=possible):
        return None
    row = _collapsed(costs.row)
    used = np.union1d(0, row)
    return OutcomeCosts(
        of_move=_collapsed(costs.of_move).astype(np.float32),
        row=np.searchsorted(used, row).astype(np.int32),
        of_observation=costs.of_observation[used].astype(np.float32),
        mean=costs.mean.astype(np.float32),
    )


def _collapsed(array: np.ndarray) -> np.ndarray:
    """With length 1 on each axis along which nothing changes."""
    for axis in range(array.ndim):
        first = array.take([0], axis)
        if (array == first).all():
            array = first
    return array
