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
    """The result of value iteration."""

    values: jax.Array
    """The discounted cost to come from each state."""
    residual: jax.Array
    """The span of the last Bellman residual. No value is further than residual / (2 (1 - discount)) from exact."""
    sweeps: jax.Array
    """How many times the Bellman operator was applied."""


def iterate(
    backup: Callable[[jax.Array], jax.Array],
    values: jax.Array,
    discount: Any,
    tolerance: Any,
    max_sweeps: Any = _SWEEPS,
    closed: Any = True,
) -> Solution:
    """Value iteration with any Bellman operator. It can run under `jax.jit`.

    The part of the residual that is the same in every state is summed in closed form (MacQueen's bounds), and not by
    sweeping. Values are kept near zero meanwhile, where float32 resolves small residuals.

    Args:
        backup: The Bellman operator, from values [states] to new values [states].
        values: The values to start from.
        discount: The discount that `backup` uses.
        tolerance: Stop when the span of the residual, its largest entry less its least, is no more than this.
        max_sweeps: Stop after this many sweeps in any case.
        closed: Whether no transition leaves these states. The closed form is used only then.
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
    """Solve a quantized MDP. Returns the `Solution`, and the number of the best action at each grid point.

    `tolerance` bounds the span of the final residual, as a share of the largest absolute cost of a step.
    """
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


@jax.jit
def policy_regrets(mdp: QuantizedMDP, solution: Solution, policy: jax.Array, discount: float) -> jax.Array:
    """Return how much more each action costs than the policy's, [B, A], from the results of `solve`."""
    return regrets(mdp.action_values(solution.values - solution.values.mean(), discount), policy)


def regrets(values: jax.Array, best: jax.Array) -> jax.Array:
    """Return `values` [..., A] less their least. Only the action `best` [...] gets 0, so that it wins any tie."""
    behind = jnp.maximum(values - values.min(axis=-1, keepdims=True), 1e-9)
    return jnp.where(jnp.arange(values.shape[-1]) == best[..., None], 0, behind)
