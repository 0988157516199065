"""Exploration by optimism: the theta to plan for lies on the hopeful side of the posterior's mean."""

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._filters.tracker import Knowledge, Tracker

_HYPERPRIOR = np.array([[0.94, 0, 1], [0.04, 5, 1], [0.02, 15, 0]], np.float32)
"""The hope is sound, slight or vain. Each case has a probability, and a Beta prior as successes and failures."""


def optimistic_theta(tracker: Tracker, knowledge: Knowledge, optimism: float) -> jax.Array:
    """Return the posterior's mean less `optimism` times the guide's hope, as far as experience bears that hope out.

    The cases of the hyperprior pool the evidence of all the entries that hope bears on, so that a few disappointments
    speak for the entries that have not been tried.
    """
    mean, deviation = tracker.moments(knowledge)
    hoped = jnp.clip(mean - optimism * tracker.guide.hope * deviation, 0, 1)
    if not optimism or knowledge.log_posterior is None:
        return hoped
    values, (first_odds, successes, failures) = jnp.asarray(tracker.values)[:, None], _HYPERPRIOR.T
    priors = values**successes * (1 - values) ** failures + 1e-9
    priors /= priors.sum(axis=0)
    posterior, is_hoped_for = jnp.exp(knowledge.log_posterior), np.asarray(tracker.guide.hope) > 0
    fits = posterior @ priors
    evidence = jnp.log(fits) * is_hoped_for[..., None]
    weights = jax.nn.softmax(np.log(first_odds) + evidence.reshape(-1, len(_HYPERPRIOR)).sum(axis=0))
    means = posterior @ (priors * values) / fits
    return jnp.where(is_hoped_for, weights[0] * hoped + means[..., 1:] @ weights[1:], hoped)
