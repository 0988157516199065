"""The posterior over conjectures, in log space. The last axis runs over conjectures; earlier axes are independent."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

__all__ = ["moments", "sample", "uniform", "update"]

Update = Callable[[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]
Choice = Callable[[jax.Array, jax.Array], jax.Array]
_LOG_ZERO = -120.0


def uniform(shape: tuple[int, ...]) -> jax.Array:
    """The log probabilities of a uniform prior, of `shape` [..., conjectures]."""
    return jnp.full(shape, -jnp.log(shape[-1]), jnp.float32)


def update(log_prior: jax.Array, log_likelihood: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Bayes' rule. Both arguments are [..., conjectures]. Returns the log posterior, and the log evidence [...].

    An observation that no conjecture explains has a log evidence of -inf, and leaves the prior as it was.
    """
    joint = log_prior + log_likelihood
    evidence = jax.nn.logsumexp(joint, axis=-1, keepdims=True)
    return jnp.where(evidence > -jnp.inf, joint - evidence, log_prior), evidence[..., 0]


def keep(log_prior: jax.Array, log_likelihood: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the prior unchanged, and the log evidence. This is the update of a planner that does not learn."""
    return log_prior, update(log_prior, log_likelihood)[1]


def implied_likelihood(log_prior: jax.Array, weights: jax.Array) -> jax.Array:
    """Return a log likelihood with which `update` gives `weights`, for a filter that weighs the conjectures itself.

    A weight of 0 becomes one that only rounds to 0, since such a filter may bring a conjecture back when it recovers.
    """
    return jnp.maximum(jnp.log(weights), _LOG_ZERO) - jnp.maximum(log_prior, _LOG_ZERO)


def sample(key: jax.Array, log_posterior: jax.Array) -> jax.Array:
    """Draw the index of a conjecture: [..., conjectures] -> [...]."""
    return jax.random.categorical(key, log_posterior).astype(jnp.int32)


def moments(log_posterior: jax.Array, values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean and the standard deviation, each [...], when conjecture i is the number `values[i]`."""
    weights = jnp.exp(log_posterior)
    mean = jnp.sum(weights * values, axis=-1)
    return mean, jnp.sqrt(jnp.sum(weights * (values - mean[..., None]) ** 2, axis=-1))
