"""A filter for many like components, which drops their correlations. Its time and memory grow with the links."""

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import posterior
from mobal_agents._advising.guide import Factors
from mobal_agents._parts import Explanation, Filter, PlannerMemory
from mobal_agents._planning.explaining import labelled_posterior
from mobal_gym.types import Action, Key, Observation

_SHOWN_COMPONENTS = 8


class FactoredFilter(Filter):
    """Its belief is an array [conjectures, components] of the probability that each component is compromised."""

    def __init__(self, factors: Factors, conjectures: np.ndarray) -> None:
        self.factors, self.conjectures = factors, conjectures
        self.batch_size = int(np.clip(2**20 // (len(conjectures) * len(factors.degrees)), 1, 50))

    def begin(self, params: object, key: Key) -> tuple[jax.Array, jax.Array]:
        count = len(self.conjectures)
        return jnp.zeros((count, len(self.factors.degrees)), jnp.float32), posterior.uniform((count,))

    def update(
        self, params: object, key: Key, memory: PlannerMemory, action: Action, observation: Observation
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        rate = jnp.minimum(self.conjectures[:, None] * (1 + jax.vmap(self.factors.neighbour_sum)(memory.belief)), 1)
        predicted = memory.belief * (action == 0) + (1 - memory.belief) * rate
        belief, evidence = _condition(predicted, *jnp.asarray(self.factors.likelihoods)[:, observation])
        log_likelihood = jnp.log(evidence).sum(axis=1)
        return belief, log_likelihood, jnp.all(memory.log_posterior + log_likelihood == -jnp.inf)

    def describe(self, memory: PlannerMemory) -> Explanation:
        belief = {f"C{component} compromised": p for component, p in likeliest_components(memory).items()}
        return {"belief": belief, "posterior": labelled_posterior(memory, self.conjectures)}


def likeliest_components(memory: PlannerMemory) -> dict[int, float]:
    """Return the few components that are likeliest to be compromised, with their probabilities."""
    belief = np.exp(memory.log_posterior) @ memory.belief
    return {int(each): float(belief[each]) for each in np.sort(np.argsort(-belief)[:_SHOWN_COMPONENTS])}


def _condition(predicted: jax.Array, if_safe: jax.Array, if_compromised: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Bayes' rule for each component: the probability that it is compromised, and that of its observation.

    An impossible observation is treated as in `filters.condition`, which rounds differently and would change episodes.
    """
    evidence = predicted * if_compromised + (1 - predicted) * if_safe
    either = if_safe + if_compromised
    recovered = jnp.where(either > 0, if_compromised / either, predicted)
    return jnp.where(evidence > 0, predicted * if_compromised / evidence, recovered), evidence
