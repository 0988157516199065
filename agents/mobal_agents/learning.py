"""The steps that all our learners share: gradient descent over minibatches, discounted sums, and PPO's objective."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from mobal_gym.types import Scalar

__all__ = ["Adam", "clipped_loss", "discounted_sums"]


class Adam:
    """The Adam optimizer, on gradients that are clipped to the norm `max_norm`. `init(weights)` gives its state."""

    def __init__(self, max_norm: float = 1.0, epsilon: float = 1e-8) -> None:
        import optax  # Only training needs it, and importing it would delay every start.

        self.init, self._update = optax.chain(optax.clip_by_global_norm(max_norm), optax.scale_by_adam(eps=epsilon))

    def descend(
        self, loss: Callable[[Any, Any], Scalar], weights: Any, state: Any, minibatches: Any, step_size: Any
    ) -> tuple[Any, Any]:
        """Take a step down `loss(weights, minibatch)` for each of `minibatches`, and return the weights and the state.

        `step_size` is a number, or a function of how many steps have been taken since `init`.
        """

        def step(carry: tuple[Any, Any], minibatch: Any) -> tuple[tuple[Any, Any], None]:
            weights, state = carry
            size = step_size(state[1].count) if callable(step_size) else step_size
            direction, state = self._update(jax.grad(loss)(weights, minibatch), state)
            return (jax.tree.map(lambda old, change: old - size * change, weights, direction), state), None

        return jax.lax.scan(step, (weights, state), minibatches)[0]


def discounted_sums(terms: jax.Array, factor: float) -> jax.Array:
    """Return the discounted sum of `terms` [steps, ...] from each step on. Of TD errors, that is the advantage."""
    last = jnp.zeros_like(terms[0])
    return jax.lax.scan(lambda later, now: (now + factor * later,) * 2, last, terms, reverse=True)[1]


def clipped_loss(log_ratio: jax.Array, advantage: jax.Array, clip: float) -> jax.Array:
    """Return PPO's loss for each action, given the log of its new probability over its old one."""
    ratio = jnp.exp(log_ratio)
    return -jnp.minimum(ratio * advantage, jnp.clip(ratio, 1 - clip, 1 + clip) * advantage)
