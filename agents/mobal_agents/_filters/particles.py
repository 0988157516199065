"""A particle filter for each conjecture, and the posterior that their evidence gives.

Theta is no part of a particle, so resampling never loses a conjecture.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mobal_agents import filters, posterior
from mobal_agents._interface.episodes import as_seen
from mobal_agents._interface.trees import take
from mobal_agents.filters import Particles
from mobal_gym import Model, Step
from mobal_gym.jax_tools import choose, computed_once
from mobal_gym.types import Action, Key, Observation, Scalar

_RESAMPLE_BELOW = 0.4
"""A share of the particles. Resampling adds noise, so it waits until their effective number is below this."""
_MOST_LOG_EVIDENCE = 10.0
"""Against a conjecture in one step. Particles that happen to miss an observation must not rule it out for good."""


class Belief(NamedTuple):
    states: Any
    """[conjectures, particles, ...]"""
    weights: Float[Array, "conjectures particles"]
    """Each row sums to one."""
    log_posterior: Float[Array, " conjectures"]
    conjectures: Int[Array, " conjectures"]
    """The place of each among the thetas."""

    @property
    def joint(self) -> Float[Array, "conjectures particles"]:
        return jnp.exp(self.log_posterior)[:, None] * self.weights


def first_belief(model: Model[Any, Any], key: Key, conjectures: jax.Array, count: int) -> Belief:
    """With `count` particles for each conjecture."""
    particles = filters.first_particles(model, key, count)
    states, weights = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(conjectures), *leaf.shape)), particles)
    return Belief(states, weights, posterior.uniform(conjectures.shape), conjectures)


def predict(model: Model[Any, Any], thetas: Any, key: Key, belief: Belief, action: Action) -> Step[Any]:
    """A step of every particle. Conjectures share their random numbers, and so do actions that get the same key."""
    keys = jax.random.split(key, belief.weights.shape[1])
    step = jax.vmap(jax.vmap(model.step, (0, 0, None, None)), (None, 0, None, 0))
    return Step(*computed_once(step, keys, belief.states, action, take(thetas, belief.conjectures)))


def condition(
    model: Model[Any, Any], thetas: Any, predicted: Belief, action: Action, observation: Observation
) -> tuple[Belief, Bool[Array, " conjectures"]]:
    """Bayes' rule, on the states and on the conjectures.

    Also says which conjectures are lost: none of their particles explains the observation, so all keep their weights.
    """
    likelihood = jax.vmap(jax.vmap(model.log_likelihood, (None, 0, None, None)), (None, 0, None, 0))
    fits = likelihood(as_seen(model, observation), predicted.states, action, take(thetas, predicted.conjectures))
    fits = jnp.asarray(fits, jnp.float32).reshape(predicted.weights.shape)
    fits = jnp.where((fits > filters.IMPOSSIBLE) & (predicted.weights > 0), fits, -jnp.inf)  # NaN fails that test too.
    best = fits.max(axis=1)
    is_lost = best == -jnp.inf
    # Taking the best out first keeps large magnitudes from rounding the weights away.
    relative = jnp.where(is_lost[:, None], 0, fits - best[:, None])
    log_weights, evidence = posterior.update(jnp.log(predicted.weights), relative)
    evidence = jnp.where(is_lost.all(), 0, best - best.max() + evidence)
    bounded = jnp.maximum(evidence - evidence.max(), -_MOST_LOG_EVIDENCE)
    log_posterior, _ = posterior.update(predicted.log_posterior, bounded)
    return predicted._replace(weights=jnp.exp(log_weights), log_posterior=log_posterior), is_lost


def effective_sizes(belief: Belief) -> Float[Array, " conjectures"]:
    return jax.vmap(filters.effective_size)(belief.weights)


def resampled(key: Key, belief: Belief) -> Belief:
    """Where the weights have become too uneven."""
    count = belief.weights.shape[1]

    def if_needed(particles: Particles[Any], size: Scalar) -> Particles[Any]:
        return choose(size < _RESAMPLE_BELOW * count, filters.resample(key, particles, count), particles)

    states, weights = jax.vmap(if_needed)(Particles(belief.states, belief.weights), effective_sizes(belief))
    return belief._replace(states=states, weights=weights)


def narrowed(key: Key, belief: Belief, most: int) -> Belief:
    """With at most so many conjectures, drawn from the posterior."""
    if len(belief.conjectures) <= most:
        return belief
    every = Particles(jnp.arange(len(belief.conjectures)), jnp.exp(belief.log_posterior))
    return take(belief, filters.resample(key, every, most).states)._replace(log_posterior=posterior.uniform((most,)))


def thinned(key: Key, belief: Belief, count: int) -> Belief:
    """With so many particles for each conjecture."""
    states, weights = jax.vmap(lambda each: filters.resample(key, each, count))(
        Particles(belief.states, belief.weights)
    )
    return belief._replace(states=states, weights=weights)
