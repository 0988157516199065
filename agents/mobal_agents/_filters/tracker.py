"""The belief over a large model's states, and a posterior on theta that factors by entry."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mobal_agents import filters, posterior
from mobal_agents._advising.guide import Guide
from mobal_agents._interface.trees import take
from mobal_agents._parts import Filter, Plan
from mobal_agents.filters import Particles
from mobal_gym.types import Action, Key, Observation, Scalar, StateT

_GUESSES = 256
_FIRST_DRAWS = 256
WEIGHED_STATES = 4
"""How many of the likeliest states a decision averages over."""


class Knowledge(NamedTuple):
    """What a `Tracker` knows at one step of an episode. It is a pytree, so it can be a `JaxAgent`'s memory."""

    particles: Particles
    """The belief over states."""
    log_posterior: Float[Array, "*theta values"] | None
    """For each entry of theta, the log probability of each of the tracker's `values`; None when theta is known."""
    recoveries: jax.Array
    """How many observations no particle explained."""
    world: Any = None
    """Whatever else a subclass of `Tracker` learns."""


class Filtered(NamedTuple):
    """One step of a `Tracker`, short of updating the posterior on theta."""

    knowledge: Knowledge
    log_likelihood: Float[Array, "*theta values"]
    foreseen: Scalar
    """The probability with which a noise-free hypothesis predicted the observation."""


class Tracker:
    """A particle filter for a guide's model, which can also learn a posterior over each entry of theta.

    Call `begin` at the start of an episode and `update` after each step. Both are pure functions of one episode. An
    update weighs every outcome of every particle, under the posterior's mean theta. That is the exact one-step
    prediction, because the probability of an outcome is affine in theta.

    Args:
        guide: It gives the model, and the way to recover when no particle explains an observation.
        count: The number of particles to keep.
        exact: Keep the likeliest distinct states with their weights. False resamples.
        values: The values that each entry of theta may take, as a vector. None takes the model's theta as known.
    """

    def __init__(self, guide: Guide, count: int, exact: bool, values: np.ndarray | None = None) -> None:
        filters.require_likelihood(guide.model)
        self.guide, self.model, self.count, self.exact, self.values = guide, guide.model, count, exact, values

    def begin(self, key: Key) -> Knowledge:
        """The knowledge at the start of an episode, with equal weight on each hypothesis and each of `values`."""
        draw_key, keep_key = jax.random.split(key)
        drawn = filters.first_particles(self.model, draw_key, max(self.count, _FIRST_DRAWS))
        # Each hypothesis gets the same prior mass, whatever the draw. In order, the strata keep those shares.
        hypotheses = jax.vmap(self.guide.hypothesis)(drawn.states)
        order = jnp.argsort(hypotheses)
        weights = 1 / jnp.bincount(hypotheses, length=len(self.guide.hypotheses))[hypotheses[order]]
        particles = filters.resample(keep_key, Particles(drawn.take(order), weights), self.count)
        prior = None if self.values is None else posterior.uniform((*self.model.theta.shape, len(self.values)))
        return Knowledge(filters.heaviest(particles, self.count) if self.exact else particles, prior, jnp.int32(0))

    def moments(self, knowledge: Knowledge) -> tuple[jax.Array, jax.Array]:
        """The posterior's mean and standard deviation, each with theta's shape. A known theta has no deviation."""
        if knowledge.log_posterior is None:
            return jnp.asarray(self.model.theta), jnp.zeros(self.model.theta.shape, jnp.float32)
        return posterior.moments(knowledge.log_posterior, jnp.asarray(self.values))

    def update(self, key: Key, knowledge: Knowledge, action: Action, observation: Observation) -> Knowledge:
        """The knowledge after `action` has led to `observation`.

        If no particle explains it, the hidden part of the states is redrawn and `recoveries` rises by one.
        """
        learnt, log_likelihood, _ = self._filter(key, knowledge, action, observation)
        if knowledge.log_posterior is None:
            return learnt
        return learnt._replace(log_posterior=posterior.update(knowledge.log_posterior, log_likelihood)[0])

    def observe(
        self, key: Key, knowledge: Knowledge, action: Action, observation: Observation
    ) -> tuple[Knowledge, Scalar]:
        """The result of `update`, and the probability with which a noise-free hypothesis predicted the observation.

        That probability is 0, unless the guide's own filter can tell a script from other attackers.
        """
        return self.update(key, knowledge, action, observation), self._filter(key, knowledge, action, observation)[2]

    def _filter(self, key: Key, knowledge: Knowledge, action: Action, observation: Observation) -> Filtered:
        keep_key, recover_key = jax.random.split(key)
        theta, _ = self.moments(knowledge)
        successors, slopes = filters.expand(self.model, knowledge.particles, action, observation, theta)
        evidence = successors.weights.sum()
        explained = evidence > 0
        # Under vmap a loop runs only if some episode needs it, where a cond would always run.
        _, particles = jax.lax.while_loop(
            lambda carry: ~carry[0],
            lambda _: (jnp.bool_(True), self._recover(recover_key, knowledge.particles, action, observation, theta)),
            (explained, self._keep(keep_key, successors)),
        )
        learnt = Knowledge(particles, None, knowledge.recoveries + ~explained)
        return Filtered(learnt, self._log_likelihood(theta, evidence, slopes), jnp.float32(0))

    def _log_likelihood(self, theta: jax.Array, evidence: Scalar, slopes: jax.Array) -> jax.Array:
        """Return that of each value of each entry of theta, while the other entries stay at their means."""
        if self.values is None:
            return jnp.zeros(1)
        return jnp.log(jnp.maximum(evidence + slopes[..., None] * (self.values - theta[..., None]), 0))

    def carry(self, old: Knowledge, new: Knowledge) -> Knowledge:
        """The first knowledge of an episode, `new`, with the posterior from the end of the last one, `old`."""
        return new._replace(log_posterior=old.log_posterior)

    def weighed(self, knowledge: Knowledge) -> Particles:
        """The particles that a decision averages over: the four likeliest if the filter is exact, or else all."""
        return jax.tree.map(lambda leaf: leaf[: WEIGHED_STATES if self.exact else None], knowledge.particles)

    def doubted(self, knowledge: Knowledge) -> Particles:
        """The particles that a lookahead starts from. By default they are those of `weighed`."""
        return self.weighed(knowledge)

    def describe(self, knowledge: Knowledge) -> dict[str, float]:
        """What a subclass has learnt of the world, as labelled probabilities for replays."""
        return {}

    def _reordered(self, knowledge: Knowledge, order: jax.Array) -> Knowledge:
        """Return it with its particles in that order. A subclass also moves whatever it keeps for each."""
        return knowledge._replace(particles=take(knowledge.particles, order))

    def _keep(self, key: Key, particles: Particles | filters.Successors) -> Particles:
        return filters.heaviest(particles, self.count) if self.exact else filters.resample(key, particles, self.count)

    def _recover(
        self, key: Key, particles: Particles, action: Action, observation: Observation, theta: jax.Array
    ) -> Particles:
        """Redraw what is hidden and try again. If that explains nothing either, the guesses step on blind."""
        parent_key, guess_key, step_key, keep_key = jax.random.split(key, 4)
        parents = filters.resample(parent_key, particles, max(_GUESSES, self.count))
        guesses = jax.vmap(self.guide.guess)(jax.random.split(guess_key, len(parents.weights)), parents.states)
        step_keys = jax.random.split(step_key, len(parents.weights))
        moved = jax.vmap(self.model.step, (0, 0, None, None))(step_keys, guesses, action, theta).state
        fit = jax.vmap(self.model.log_likelihood, (None, 0, None, None))(observation, moved, action, theta)
        weights = jnp.where(jnp.any(fit > -jnp.inf), jnp.exp(fit), 1)
        return self._keep(keep_key, Particles(jax.vmap(self.guide.reconcile, (0, None))(moved, observation), weights))


class LearningGuide(Guide[StateT]):
    """A guide with a filter of its own, which learns more about the world than theta, such as an attacker's habits."""

    parts: Sequence[str]
    """The names of the things that its filter learns, which the option `freeze` of `mobal_plus` takes."""
    shipped_values: Path | None = None
    """A file of precomputed values for this model, if there is one. Otherwise the planner computes them."""

    @abstractmethod
    def tracker(self, count: int, exact: bool, values: np.ndarray | None, frozen: Collection[str]) -> Tracker:
        """Make the filter. The parts named in `frozen` must keep their prior, and the rest is as for `Tracker`."""

    def _parts_to_freeze(self, discount: float) -> Sequence[str]:
        return self.parts

    def _extended(self, filter: Any, plan: Any, frozen: Collection[str]) -> tuple[Filter, Plan]:
        """Return the planner's filter and plan, wrapped in any further conjecture that the problem has."""
        return filter, plan
