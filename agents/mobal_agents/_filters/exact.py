"""Bayes' filter on a finite model. Its belief is an array [conjectures, states], with a distribution in each row."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters, posterior
from mobal_agents._parts import Explanation, Filter, PlannerMemory
from mobal_agents._planning.explaining import labelled_posterior
from mobal_agents._values.sparse import SparseModel, sparse_model
from mobal_gym import FiniteModel, Tables
from mobal_gym.types import Action, Index, Key, Observation

_Updated = tuple[jax.Array, jax.Array, jax.Array]


class _OnTables(Filter):
    def __init__(self, model: FiniteModel, conjectures: Any, params: Tables | SparseModel) -> None:
        self.model, self.conjectures, self.params = model, conjectures, params

    def _numbers(self, action: Action, observation: Observation) -> tuple[Index, Index]:
        """Return the places of the action and the observation in the tables."""
        matches = every_action(self.model) == action
        return matches.reshape(len(matches), -1).all(axis=1).argmax(), self.model.observation_index(observation)

    def describe(self, memory: PlannerMemory) -> Explanation:
        belief = np.exp(memory.log_posterior) @ memory.belief
        return {
            "belief": {self.model.state_name(state): float(p / belief.sum()) for state, p in enumerate(belief)},
            "posterior": labelled_posterior(memory, self.conjectures),
        }


class ExactFilter(_OnTables):
    """This filter updates each conjecture's belief by itself or, if `is_shared`, gives them all the chosen one's."""

    def __init__(self, model: FiniteModel, conjectures: Any, tables: Tables, is_shared: bool) -> None:
        super().__init__(model, conjectures, tables)
        self.is_shared = is_shared

    def begin(self, params: Tables, key: Key) -> tuple[jax.Array, jax.Array]:
        return jnp.asarray(params.initial), posterior.uniform(params.initial.shape[:1])

    def update(
        self, params: Tables, key: Key, memory: PlannerMemory, action: Action, observation: Observation
    ) -> _Updated:
        taken, seen = self._numbers(action, observation)
        predictions = jax.vmap(filters.predict)(memory.belief, params.transition[:, taken])
        belief, log_likelihood = jax.vmap(filters.condition)(predictions, params.observation[:, taken, :, seen])
        if self.is_shared:
            belief = jnp.broadcast_to(memory.weights @ belief, belief.shape)
        return belief, log_likelihood, jnp.all(memory.log_posterior + log_likelihood == -jnp.inf)


class JointFilter(_OnTables):
    """This filter takes the conjecture for a hidden part of the state, and skips the transitions that cannot happen.

    It suits many states. An observation that nothing explains starts the posterior afresh too. Until then a
    conjecture that was ruled out keeps a belief only if the planner will `learn`, since otherwise it keeps its weight.
    """

    def __init__(self, model: FiniteModel, tables: Tables, learn: bool) -> None:
        super().__init__(model, None, sparse_model(tables))
        self.count, self.learn = len(tables.initial), learn

    def begin(self, params: SparseModel, key: Key) -> tuple[jax.Array, jax.Array]:
        return params.initial.reshape(self.count, -1) * self.count, posterior.uniform((self.count,))

    def update(
        self, params: SparseModel, key: Key, memory: PlannerMemory, action: Action, observation: Observation
    ) -> _Updated:
        taken, seen = self._numbers(action, observation)
        prediction = params.predict(taken, memory.belief.ravel()).reshape(self.count, -1)
        likelihood, prior = params.observation[taken, seen].reshape(self.count, -1), jnp.exp(memory.log_posterior)
        joint, log_evidence = filters.condition(prior[:, None] * prediction, likelihood)
        weights, alone = joint.sum(axis=1), jax.vmap(filters.condition)(prediction, likelihood)[0]
        belief = jnp.where((log_evidence == -jnp.inf) & (weights[:, None] > 0), joint / weights[:, None], alone)
        belief = jnp.where(self.learn | (weights[:, None] > 0), belief, 0)
        return belief, posterior.implied_likelihood(memory.log_posterior, weights), log_evidence == -jnp.inf


def every_action(model: FiniteModel) -> jax.Array:
    """Return the model's actions in the order of its tables, stacked on a leading axis."""
    return jax.vmap(model.action_at)(jnp.arange(model.n_actions))
