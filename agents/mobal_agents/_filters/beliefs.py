"""A particle filter for each conjecture, and the posterior that their evidence gives.

Theta is no part of a particle, so resampling never loses a conjecture.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mobal_agents import filters, posterior
from mobal_agents._interface.trees import take
from mobal_agents.filters import Particles
from mobal_gym import Model, Step
from mobal_gym.jax_tools import choose, computed_once
from mobal_gym.types import Action, Key, Scalar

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


def stacked_thetas(model: Model[Any, Any], conjectures: Any) -> Any:
    """Return the conjectures or, if they are None, the model's own theta as the only one."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], model.theta) if conjectures is None else conjectures


def n_conjectures(thetas: Any) -> int:
    return next((len(leaf) for leaf in jax.tree.leaves(thetas)), 1)


def allowed_actions(model: Model[Any, Any]) -> np.ndarray:
    """Return the numbers of the actions that can do anything."""
    numbers = np.arange(model.n_actions, dtype=np.int32)
    return numbers[np.asarray(model.action_mask(), bool)] if model.action_space.shape == () else numbers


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


def condition(predicted: Belief, fits: jax.Array) -> tuple[Belief, jax.Array, Bool[Array, " conjectures"]]:
    """Apply Bayes' rule to the states and the conjectures, given each particle's log likelihood, `fits`.

    Also returns each conjecture's log likelihood, and whether it is lost: if none of its particles explains the
    observation, all keep their weights.
    """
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
    return predicted._replace(weights=jnp.exp(log_weights), log_posterior=log_posterior), bounded, is_lost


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


def as_numbers(states: Any, batch: int) -> Float[Array, "states numbers"]:
    """The leaves side by side, with their first `batch` axes as one. Random keys say nothing, and are left out."""
    leaves = jax.tree.leaves(states)
    count = int(np.prod(leaves[0].shape[:batch]))
    numeric = [leaf for leaf in leaves if not jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)]
    return jnp.concatenate(
        [jnp.zeros((count, 0)), *(leaf.reshape(count, -1).astype(jnp.float32) for leaf in numeric)], 1
    )
