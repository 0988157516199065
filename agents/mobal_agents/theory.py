"""The MOBAL paper's guarantees, computed for any finite POMDP. docs/theory.md has an example.

Models are given as `Tables`, from `model.tables(theta)`: `truth` is the real one, and `conjecture` the one that is
planned in. J* is the optimal discounted cost as a function of the belief, and gamma is the discount. S is the number of
states, and `resolution` is that of the grid of beliefs, `quantizer.Simplex`.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from mobal_agents._values.reference import (
    OptimalCost,
    as_beliefs,
    as_float64,
    optimal_cost,
    spread_beliefs,
    warn_if_unsettled,
)
from mobal_agents.quantizer import Simplex, check_size, quantize, successors
from mobal_agents.solver import solve
from mobal_gym import Tables, UsageError
from mobal_gym.checks import discount_factor, real

__all__ = [
    "Bound",
    "OptimalCost",
    "alpha",
    "approximation_bound",
    "approximation_error",
    "c_max",
    "consistent_conjectures",
    "discrepancy",
    "epsilon",
    "joint_alpha",
    "misspecification_bound",
    "optimal_cost",
    "quantized_cost",
    "suboptimality_bound",
]

_PROBES = 10_000
_ALPHA_PROBES, _SAME_BELIEF = 100, 1e-5


class Bound(NamedTuple):
    """An upper bound on a distance between discounted costs."""

    value: float
    """The bound, in units of cost."""
    exact: bool
    """False if it rests on a supremum estimated from finitely many beliefs, which can only come out too low."""
    vacuous: bool
    """True if it says no more than the range of the costs does: any two values are that close."""


def _bound(value: float, exact: bool, discount: float, *models: Tables) -> Bound:
    return Bound(
        float(value), exact, bool(value >= np.ptp([np.asarray(each.cost) for each in models]) / (1 - discount))
    )


def _same_size(truth: Tables, conjecture: Tables) -> tuple[Tables, Tables]:
    truth, conjecture = as_float64(truth), as_float64(conjecture)
    if truth.observation.shape != conjecture.observation.shape:
        shapes = truth.observation.shape, conjecture.observation.shape
        raise UsageError(
            f"the models have [actions, states, observations] {shapes[0]} and {shapes[1]}; give equal sizes"
        )
    return truth, conjecture


def discrepancy(
    truth: Tables, conjecture: Tables, beliefs: Any, actions: Any, conjectured_beliefs: Any = None
) -> float:
    """The paper's K: the mean KL divergence between the true and the conjectured distributions of the next observation.

    It is exact, and is infinite if the conjecture rules out something that can happen.

    Args:
        truth: The real model.
        conjecture: The model to judge.
        beliefs: The beliefs that were visited, [T, S].
        actions: The number of the action taken at each, [T].
        conjectured_beliefs: The beliefs [T, S] that the conjecture predicts from, if they are not `beliefs`.
    """
    truth, conjecture = _same_size(truth, conjecture)
    taken, (n_actions, n_states, _) = np.asarray(actions), truth.observation.shape
    if (
        taken.ndim != 1
        or taken.dtype.kind not in "iu"
        or not taken.size
        or not ((taken >= 0) & (taken < n_actions)).all()
    ):
        raise UsageError(f"actions must list numbers from 0 to {n_actions - 1}; give one for each belief")

    def predictions(tables: Tables, given: Any) -> np.ndarray:
        visited = as_beliefs(given, n_states)
        if visited.shape != (len(taken), n_states):
            raise UsageError(f"beliefs has shape {visited.shape}; give {(len(taken), n_states)}, one for each action")
        seen = tables.transition @ tables.observation
        return np.concatenate([visited[taken == action] @ seen[action] for action in range(n_actions)])

    own = beliefs if conjectured_beliefs is None else conjectured_beliefs
    return float(special.rel_entr(predictions(truth, beliefs), predictions(conjecture, own)).sum(axis=1).mean())


def consistent_conjectures(discrepancies: Any, tolerance: float = 1e-9) -> np.ndarray:
    """The indices of those `discrepancies`, one for each conjecture, that are within `tolerance` of the least."""
    values = np.asarray(discrepancies, float)
    return np.flatnonzero(values <= values.min() + tolerance)


def c_max(tables: Tables) -> float:
    """The largest absolute value of a step's expected cost. Exact."""
    return float(np.abs(as_float64(tables).cost).max())


def alpha(truth: Tables, conjecture: Tables) -> float:
    """The paper's alpha: the largest L1 distance between the two models' distributions of the next belief.

    It is estimated on about 100 beliefs. Two models nearly always reach different beliefs, however close they are, so
    it is nearly always 2.
    """
    truth, conjecture = _same_size(truth, conjecture)
    largest = 0.0
    for belief in spread_beliefs(len(truth.initial), _ALPHA_PROBES):
        (odds, reached), (other_odds, other_reached) = jax.device_get(
            [successors(t, belief) for t in (truth, conjecture)]
        )
        for mass, points in zip(np.hstack([odds, -other_odds]), np.hstack([reached, other_reached]), strict=True):
            _, group = np.unique(np.round(points / _SAME_BELIEF), axis=0, return_inverse=True)
            largest = max(largest, float(np.abs(np.bincount(group, mass)).sum()))
        if largest > 2 - _SAME_BELIEF:
            return 2.0
    return largest


def joint_alpha(truth: Tables, conjecture: Tables) -> float:
    """The largest L1 distance between the two models' distributions of the next state and observation. Exact.

    The misspecification bound holds with this too, and unlike `alpha` it goes to zero as the models meet.
    """
    truth, conjecture = _same_size(truth, conjecture)

    def joint(tables: Tables, action: int, state: int) -> np.ndarray:
        return np.asarray(tables.transition[action, state, :, None] * tables.observation[action])

    pairs = np.ndindex(truth.observation.shape[:2])
    return max(float(np.abs(joint(truth, *pair) - joint(conjecture, *pair)).sum()) for pair in pairs)


def misspecification_bound(truth: Tables, conjecture: Tables, discount: float, joint: bool = True) -> Bound:
    """The bound gamma alpha c_max / (1 - gamma)^2 on the distance between the two models' J*.

    It uses `joint_alpha`, or the paper's `alpha` if `joint` is false. The paper's models share their costs. Where these
    do not, the largest difference divided by (1 - gamma) is added.
    """
    discount, distance = discount_factor(discount), (joint_alpha if joint else alpha)(truth, conjecture)
    cost_gap = np.abs(np.asarray(truth.cost) - conjecture.cost).max()
    value = discount * distance * c_max(truth) / (1 - discount) ** 2 + cost_gap / (1 - discount)
    return _bound(value, joint or distance == 2, discount, truth, conjecture)


def _probes(grid: Simplex) -> tuple[np.ndarray, np.ndarray]:
    """Beliefs all over the simplex, the grid's own among them, and the cell of each.

    Each has its mirror image through its grid point, so that cells are probed on both sides however many there are.
    """
    check_size(grid, grid.n_states)
    points, spread = grid.points(), spread_beliefs(grid.n_states, _PROBES)
    mirrored = np.maximum(2 * points[np.asarray(grid.index(spread))] - spread, 0)
    beliefs = np.concatenate([spread, mirrored / mirrored.sum(axis=1, keepdims=True), points])
    return beliefs, np.asarray(grid.index(beliefs))


def epsilon(optimal: OptimalCost, resolution: int) -> float:
    """The largest variation of J* among beliefs that round to one grid point. Estimated on 20,000 beliefs.

    `optimal` is the result of `optimal_cost`.
    """
    grid = Simplex(optimal.vectors.shape[1], resolution)
    beliefs, cells = _probes(grid)
    order = np.argsort(cells, kind="stable")
    values, starts = optimal(beliefs)[order], np.unique(cells[order], return_index=True)[1]
    return float(np.max(np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)))


def approximation_bound(
    conjecture: Tables, discount: float, resolution: int, optimal: OptimalCost | None = None
) -> Bound:
    """The bound epsilon / (1 - gamma) on the distance between the conjecture's quantized cost and its J*.

    If you have the conjecture's `optimal_cost`, pass it as `optimal` to save computing it again.
    """
    discount = discount_factor(discount)
    variation = epsilon(optimal or optimal_cost(conjecture, discount), resolution)
    return _bound(variation / (1 - discount), False, discount, conjecture)


def suboptimality_bound(
    truth: Tables, conjecture: Tables, discount: float, resolution: int, joint: bool = True
) -> Bound:
    """The bound on the distance between the conjecture's quantized cost and the true J*.

    It is the sum of `misspecification_bound`, which gets `joint`, and `approximation_bound`.
    """
    parts = (
        misspecification_bound(truth, conjecture, discount, joint),
        approximation_bound(conjecture, discount, resolution),
    )
    return _bound(sum(part.value for part in parts), False, discount, truth, conjecture)


def quantized_cost(
    tables: Tables, discount: float, resolution: int, beliefs: Any, tolerance: float = 2e-6
) -> np.ndarray:
    """The paper's approximation of J* at `beliefs` [..., S]: the quantized MDP's value at the nearest grid point.

    `tolerance` is that of `solver.solve`.
    """
    tables = as_float64(tables)
    grid, beliefs = Simplex(len(tables.initial), resolution), as_beliefs(beliefs, len(tables.initial))
    solution, _ = solve(quantize(tables, grid), discount, real("tolerance", tolerance, 0, 1))
    warn_if_unsettled(float(solution.residual), c_max(tables), discount)
    return np.asarray(solution.values[grid.index(beliefs)])


def approximation_error(tables: Tables, discount: float, resolution: int, optimal: OptimalCost | None = None) -> float:
    """The largest distance between the quantized cost and J*. Estimated on 20,000 beliefs.

    If you have the model's `optimal_cost`, pass it as `optimal` to save computing it again.
    """
    beliefs, _ = _probes(Simplex(len(as_float64(tables).initial), resolution))
    reference = optimal or optimal_cost(tables, discount)
    return float(np.abs(quantized_cost(tables, discount, resolution, beliefs) - reference(beliefs)).max())
