"""A `Tracker` as a planner's filter, for a model that has a guide."""

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import posterior
from mobal_agents._filters.tracker import Filtered, Knowledge, Tracker
from mobal_agents._parts import Explanation, Filter, PlannerMemory
from mobal_agents.filters import Particles
from mobal_gym.types import Action, Key, Observation


class GuidedFilter(Filter):
    """Its belief is the tracker's `Knowledge`, less the posterior, which the planner keeps.

    The conjectures are the values of each entry of theta. If theta is known there is one conjecture or, with
    `over_hypotheses`, one for each of the guide's hypotheses. Otherwise the particles alone weigh those.
    """

    def __init__(self, tracker: Tracker, over_hypotheses: bool) -> None:
        self.tracker, self.over_hypotheses = tracker, over_hypotheses and tracker.values is None
        self._has_one_conjecture = tracker.values is None and not self.over_hypotheses
        # Finding equal particles takes memory in the square of their number.
        self.batch_size = int(np.clip(2**21 // tracker.count**2, 1, 50))

    def begin(self, params: object, key: Key) -> tuple[Knowledge, jax.Array]:
        first = self.tracker.begin(key)
        others = posterior.uniform((len(self.tracker.guide.hypotheses) if self.over_hypotheses else 1,))
        return first._replace(log_posterior=None), others if first.log_posterior is None else first.log_posterior

    def update(
        self, params: object, key: Key, memory: PlannerMemory, action: Action, observation: Observation
    ) -> tuple[Knowledge, jax.Array, jax.Array]:
        knowledge, log_likelihood, _ = self.step(key, memory, action, observation)
        return knowledge, log_likelihood, knowledge.recoveries > memory.belief.recoveries

    def step(self, key: Key, memory: PlannerMemory, action: Action, observation: Observation) -> Filtered:
        """Filter one observation. A tracker with an `update` of its own tells its likelihood by its posterior."""
        before = knowledge_in(self.tracker, memory, jnp.exp(memory.log_posterior))
        if type(self.tracker).update is Tracker.update:
            after, log_likelihood, foreseen = self.tracker._filter(key, before, action, observation)
        else:
            after, foreseen = self.tracker.update(key, before, action, observation), jnp.float32(0)
            weights = jnp.ones(1) if after.log_posterior is None else jnp.exp(after.log_posterior)
            log_likelihood = posterior.implied_likelihood(memory.log_posterior, weights)
        if self.over_hypotheses:
            log_likelihood = posterior.implied_likelihood(memory.log_posterior, _masses(self.tracker, after.particles))
        return Filtered(after._replace(log_posterior=None), log_likelihood, foreseen)

    def carry(self, old: PlannerMemory, new: PlannerMemory) -> PlannerMemory:
        first = self.tracker.carry(*(knowledge_in(self.tracker, each, None) for each in (old, new)))
        log_posterior = new.log_posterior if first.log_posterior is None else first.log_posterior
        return new._replace(belief=first._replace(log_posterior=None), log_posterior=log_posterior)

    def describe(self, memory: PlannerMemory) -> Explanation:
        """The posterior has each hypothesis's probability, and the mean of each entry of theta that has been seen."""
        guide, knowledge = self.tracker.guide, knowledge_in(self.tracker, memory, np.exp(memory.log_posterior))
        masses = jax.jit(_masses, static_argnums=0)(self.tracker, knowledge.particles)
        shown = dict(zip(guide.hypotheses, masses.tolist(), strict=True))
        if knowledge.log_posterior is not None:
            means = np.asarray(self.tracker.moments(knowledge)[0]).ravel()
            visited = np.flatnonzero(np.ptp(knowledge.log_posterior, axis=-1) > 1e-3)
            shown |= {f"theta: {guide.entry_name(int(entry))}": float(means[entry]) for entry in visited}
        belief, world = guide.describe(*jax.device_get(knowledge.particles)), self.tracker.describe(knowledge)
        return {"belief": belief, "posterior": shown} | ({"world": world} if world else {})


def knowledge_in(tracker: Tracker, memory: PlannerMemory, weights: jax.Array | np.ndarray | None) -> Knowledge:
    """Return the belief with the planner's posterior in it. Conjectures that are hypotheses get the `weights`."""
    knowledge: Knowledge = memory.belief
    if tracker.values is not None:
        return knowledge._replace(log_posterior=memory.log_posterior)
    if weights is None or len(weights) == 1:
        return knowledge
    states, old = knowledge.particles
    new = old * (weights / jnp.maximum(_masses(tracker, knowledge.particles), 1e-30))[_hypotheses(tracker, states)]
    new = jnp.where(new.sum() > 0, new / new.sum(), old)  # No particle may be left of the one that was chosen.
    return tracker._reordered(knowledge._replace(particles=Particles(states, new)), jnp.argsort(-new))


def _hypotheses(tracker: Tracker, states: object) -> jax.Array:
    return jax.vmap(tracker.guide.hypothesis)(states)


def _masses(tracker: Tracker, particles: Particles) -> jax.Array:
    return jnp.bincount(_hypotheses(tracker, particles.states), particles.weights, length=len(tracker.guide.hypotheses))
