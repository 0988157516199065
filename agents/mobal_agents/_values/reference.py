"""J* by point-based value iteration over cost vectors, in float64. It shares no code with the quantizer."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from mobal_gym import Tables, Tabular, UsageError
from mobal_gym.checks import discount_factor, floats, whole

_MAX_WORK = 300_000_000
_SWEEPS, _HORIZONS = 5_000, 25


class OptimalCost(NamedTuple):
    """J*, the optimal discounted cost, as the least of some linear functions. Call it on beliefs [..., S]."""

    vectors: np.ndarray
    """The linear functions (alpha vectors), one in each row of S entries."""
    residual: float
    """The span of the last Bellman residual at the points."""

    def __call__(self, beliefs: Any) -> np.ndarray:
        return np.min(as_beliefs(beliefs, self.vectors.shape[1]) @ self.vectors.T, axis=-1)


def as_float64(tables: Tables) -> Tables:
    """Checked, and with rows that sum to one in float64: an error of 1e-7 would show near a discount of one."""
    if not isinstance(tables, Tables):
        raise UsageError(f"got a {type(tables).__name__} where Tables belong; give model.tables(model.theta)")
    tables = Tabular(*tables).theta
    transition, observation, cost, initial = (np.asarray(table, np.float64) for table in tables)
    return Tables(
        transition / transition.sum(-1, keepdims=True), observation / observation.sum(-1, keepdims=True), cost, initial
    )


def as_beliefs(beliefs: Any, states: int) -> np.ndarray:
    array = floats("beliefs", beliefs)
    if array.shape[-1:] != (states,) or (array < -1e-6).any() or (np.abs(array.sum(axis=-1) - 1) > 1e-3).any():
        raise UsageError(f"beliefs has shape {array.shape}; give rows of {states} probabilities that sum to 1")
    return array.clip(0, 1)


def warn_if_unsettled(residual: float, largest_cost: float, discount: float) -> None:
    if residual > 1e-3 * largest_cost:
        error = residual / (2 * (1 - discount))
        warnings.warn(f"value iteration did not settle, so values may be {error:.3g} off", RuntimeWarning, stacklevel=3)


def spread_beliefs(states: int, count: int) -> np.ndarray:
    """The corners of the simplex and about `count` more beliefs, the same on every call."""
    if states == 2:
        return np.linspace([1, 0], [0, 1], count + 1)
    rng = np.random.default_rng(0)
    return np.concatenate([np.eye(states), *(rng.dirichlet(np.full(states, a), count // 2) for a in (0.3, 1))])


def optimal_cost(tables: Tables, discount: float, points: int = 400, tolerance: float = 1e-6) -> OptimalCost:
    """Estimate J* by point-based value iteration. It is exact in the limit of many `points`, and otherwise too high.

    Args:
        tables: The POMDP, from `model.tables(theta)`.
        discount: The discount of the costs.
        points: About how many beliefs to back up.
        tolerance: Stop once further sweeps would move no value by more than about this share of the largest cost.
    """
    discount = discount_factor(discount)
    transition, observation, cost, _ = as_float64(tables)
    actions, states, observations = observation.shape
    count = whole("points", points, 1, 10**6) + states
    if (
        count * actions * observations * max(count, states) > 8 * _MAX_WORK
        or count * actions * observations * states > _MAX_WORK
    ):
        raise UsageError(
            f"{count:,} points, {actions} actions and {observations} observations are too many; lower points"
        )
    beliefs, vectors = spread_beliefs(states, points), np.zeros((1, states))
    threshold = tolerance * (1 - discount) * np.abs(cost).max()
    for _ in range(max(_SWEEPS, round(_HORIZONS / (1 - discount)))):
        candidates = []
        for action in range(actions):
            # [O, vectors, S]: the cost to come, if each vector is followed after each observation.
            later = (observation[action].T[:, None] * vectors) @ transition[action].T
            best = np.argmin(later @ beliefs.T, axis=1)
            candidates.append(cost[:, action] + discount * later[np.arange(observations)[:, None], best].sum(axis=0))
        stacked = np.stack(candidates)
        backed_up = stacked[np.einsum("abs,bs->ab", stacked, beliefs).argmin(axis=0), np.arange(len(beliefs))]
        change = np.sum(backed_up * beliefs, axis=1) - np.min(beliefs @ vectors.T, axis=1)
        vectors = np.unique(backed_up, axis=0)
        if np.ptp(change) <= threshold:
            break
    warn_if_unsettled(float(np.ptp(change)), np.abs(cost).max(), discount)
    return OptimalCost(vectors + discount / (1 - discount) * (change.min() + change.max()) / 2, float(np.ptp(change)))
