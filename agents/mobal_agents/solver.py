"""Value iteration."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mobal_agents.quantizer import QuantizedMDP
from mobal_gym.checks import discount_factor

__all__ = ["Solution", "iterate", "solve"]

_SWEEPS, _HORIZONS = 20_000, 25
_STEP = 0.8
"""Part steps have the same fixed point, and damp the cycles that an attacker's loops would otherwise keep up."""


class Solution(NamedTuple):
    values: jax.Array
    residual: jax.Array
    """The span of the last Bellman residual. No value is further than residual / (2 (1 - discount)) from exact."""
    sweeps: jax.Array


def iterate(
    backup: Callable[[jax.Array], jax.Array],
    values: jax.Array,
    discount: Any,
    tolerance: Any,
    max_sweeps: Any = _SWEEPS,
    closed: Any = True,
) -> Solution:
    """Apply the Bellman operator `backup` until the residual's span is below `tolerance`.

    A residual that is the same in every state adds up to a constant, so that part is summed in closed form
    (MacQueen's bounds) and not by sweeping. This needs a `closed` set of states, one that no transition leaves.
    Values are kept near zero meanwhile, where float32 resolves small residuals.
    """

    def sweep(carry: Any) -> Any:
        values, _, _, sweeps = carry
        change = backup(values) - values
        low, high = (jnp.where(closed, end(change), end(change, initial=0)) for end in (jnp.min, jnp.max))
        common = jnp.where(closed, (low + high) / 2, 0)
        return values + _STEP * (change - common), common, high - low, sweeps + 1

    start = values - jnp.where(closed, values.mean(), 0), jnp.float32(0), jnp.float32(jnp.inf), jnp.int32(0)
    values, common, span, sweeps = jax.lax.while_loop(lambda c: (c[2] > tolerance) & (c[3] < max_sweeps), sweep, start)
    return Solution(values + common / (1 - discount), span, sweeps)


def solve(mdp: QuantizedMDP, discount: float, tolerance: float = 2e-5) -> tuple[Solution, jax.Array]:
    """The optimal cost of each grid point, and the number of its best action."""
    return _solve(mdp, discount if isinstance(discount, jax.Array) else discount_factor(discount), tolerance)


@jax.jit
def _solve(mdp: QuantizedMDP, discount: float, tolerance: float) -> tuple[Solution, jax.Array]:
    solution = iterate(
        lambda values: mdp.action_values(values, discount).min(axis=1),
        jnp.zeros(len(mdp.cost), jnp.float32),
        discount,
        tolerance * jnp.maximum(jnp.abs(mdp.cost).max(), 1e-30),
        jnp.maximum(_SWEEPS, _HORIZONS / (1 - discount)),
    )
    return solution, mdp.action_values(solution.values - solution.values.mean(), discount).argmin(axis=1)
