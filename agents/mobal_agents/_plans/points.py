"""MOBAL on a finite model too large for a grid: exact beliefs, and a plan on those that can be reached."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters, point_based
from mobal_agents._interface.agent import JaxAgent, Task
from mobal_agents._values import stored_values
from mobal_agents._values.sparse import SparseModel, sparse_model
from mobal_gym import FiniteModel, Tables
from mobal_gym.types import Action, Index, Key, Observation

_STATES_A_SECOND, _LEAST_SECONDS, _MOST_SECONDS = 30, 3, 25


class _Params(NamedTuple):
    model: SparseModel
    vectors: jax.Array
    actions: jax.Array


class _Memory(NamedTuple):
    belief: jax.Array
    """[conjectures, S]: jointly."""
    action: Index
    recoveries: Index


class PointPlanner(JaxAgent[_Params, _Memory]):
    """The conjecture is a hidden part of the state, so the belief holds the posterior and the plan is made under it."""

    batch_size = 50

    def __init__(self, task: Task, conjectures: object, *, discount: float, seconds: float | None, learn: bool) -> None:
        super().__init__(task)
        assert isinstance(task.model, FiniteModel)
        self.model, self.learn = task.model, learn
        tables = Tables(*map(np.asarray, jax.vmap(self.model.tables)(conjectures)))
        sparse, self._shape = sparse_model(tables), tables.initial.shape
        budget = (
            float(np.clip(tables.initial.size / _STATES_A_SECOND, _LEAST_SECONDS, _MOST_SECONDS))
            if seconds is None
            else seconds
        )
        stored = stored_values.kept(
            [tables, discount, budget], lambda: point_based.solve(tables, discount, budget, repeatable=True)._asdict()
        )
        self.bounds = float(stored["lower"]), float(stored["upper"])
        self.params = _Params(sparse, jnp.asarray(stored["vectors"]), jnp.asarray(stored["actions"]))

    def begin(self, params: _Params, key: Key, observation: Observation) -> _Memory:
        return _Memory(params.model.initial.reshape(self._shape), jnp.int32(0), jnp.int32(0))

    def carry(self, old: _Memory, new: _Memory) -> _Memory:
        return new._replace(belief=_with_posterior(new.belief, old.belief.sum(axis=1, keepdims=True)))

    def observe(self, params: _Params, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
        likelihood = params.model.observation[memory.action, self.model.observation_index(observation)]
        belief, evidence = filters.condition(params.model.predict(memory.action, memory.belief.ravel()), likelihood)
        belief = belief.reshape(self._shape)
        return _Memory(
            belief if self.learn else _with_posterior(belief, 1.0),
            memory.action,
            memory.recoveries + (evidence == -jnp.inf),
        )

    def decide(self, params: _Params, key: Key, memory: _Memory) -> tuple[_Memory, Action]:
        action = params.actions[jnp.argmin(params.vectors @ memory.belief.ravel())]
        return memory._replace(action=action), self.model.action_at(action)

    @property
    def recoveries(self) -> np.ndarray:
        return np.asarray(self.memory.recoveries)

    def explain(self) -> dict[str, dict[str, float]]:
        belief = np.asarray(self.memory.belief)
        return {
            "belief": {self.model.state_name(state): float(p) for state, p in enumerate(belief.sum(axis=0))},
            "posterior": {f"theta {number}": float(p) for number, p in enumerate(belief.sum(axis=1))},
        }


def _with_posterior(belief: jax.Array, weights: jax.Array | float) -> jax.Array:
    joint = belief / jnp.maximum(belief.sum(axis=1, keepdims=True), 1e-30) * weights
    return joint / joint.sum()
