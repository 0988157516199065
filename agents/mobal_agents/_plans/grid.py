"""MOBAL on a POMDP small enough to write out: exact beliefs and a simplex grid."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters, posterior
from mobal_agents._interface.agent import JaxAgent, Task
from mobal_agents.quantizer import Simplex, check_size, finest_resolution, quantize, successors
from mobal_agents.solver import solve
from mobal_gym import FiniteModel, Tables
from mobal_gym.checks import one_of
from mobal_gym.types import Action, Key, Observation

_DEFAULT_ENTRIES = 8_000_000
_MOST_PLANS = 5
"""Many scalar conjectures share this many plans: each uses the plan of the nearest one that was solved."""


class _Plans(NamedTuple):
    tables: Tables
    """For each conjecture."""
    plan_of: jax.Array
    values: jax.Array
    policy: jax.Array


class _Memory(NamedTuple):
    beliefs: jax.Array
    """[conjectures, S]."""
    log_posterior: jax.Array
    conjecture: jax.Array
    action: Action
    recoveries: jax.Array


def default_resolution(model: FiniteModel, samples: int | None = None) -> int:
    width = model.n_actions * (samples or model.n_observations)
    return finest_resolution(model.n_states, max(width, model.n_states), _DEFAULT_ENTRIES)


class FinitePlanner(JaxAgent[_Plans, _Memory]):
    """Keeps a belief for each conjecture, or with `belief="sampled"` one that follows the sampled conjecture.

    It acts as the sampled conjecture's plan says, or looks ahead: in that conjecture or, with `average`, in the
    posterior's mean model, which never explores.
    """

    def __init__(
        self,
        task: Task,
        conjectures: Any,
        *,
        discount: float,
        resolution: int | None,
        samples: int | None,
        belief: str,
        lookahead: bool,
        average: bool,
    ) -> None:
        super().__init__(task)
        assert isinstance(task.model, FiniteModel)
        self.model, self.conjectures, self.discount, self.average = task.model, conjectures, discount, average
        self.lookahead = lookahead
        self.shared_belief = one_of("belief", belief, ("per-conjecture", "sampled")) == "sampled"
        jax.eval_shape(self.model.tables, self.model.theta)  # A model too large for tables says so here.
        width = self.model.n_actions * (samples or self.model.n_observations)
        resolution = default_resolution(self.model, samples) if resolution is None else resolution
        self.grid = Simplex(self.model.n_states, resolution)
        check_size(self.grid, width)
        self.batch_size = int(np.clip(2**21 // (width * self.model.n_states), 1, 50))
        tables = jax.tree.map(jnp.float32, jax.vmap(self.model.tables)(conjectures))
        solved, plan_of = self._conjectures_to_solve(len(tables.cost))
        values, policies = [], []
        for index in solved:
            mdp = quantize(Tables(*(table[index] for table in tables)), self.grid, samples, jax.random.key(0))
            solution, policy = solve(mdp, discount)
            values.append(solution.values)
            policies.append(policy)
        self.params = _Plans(tables, jnp.asarray(plan_of), jnp.stack(values), jnp.stack(policies))

    @property
    def _numbers(self) -> np.ndarray | None:
        """The conjectures, if each is a number."""
        return self.conjectures if isinstance(self.conjectures, np.ndarray) and self.conjectures.ndim == 1 else None

    def _conjectures_to_solve(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        if self._numbers is None or count <= 2 * _MOST_PLANS:
            return np.arange(count), np.arange(count)
        solved = np.argsort(self._numbers)[(count * ((np.arange(_MOST_PLANS) + 0.5) / _MOST_PLANS) ** 1.5).astype(int)]
        return solved, np.abs(self._numbers[:, None] - self._numbers[solved]).argmin(axis=1)

    def begin(self, params: _Plans, key: Key, observation: Observation) -> _Memory:
        beliefs, zero = jnp.asarray(params.tables.initial), jnp.int32(0)
        return _Memory(beliefs, posterior.uniform((len(beliefs),)), zero, zero, zero)

    def carry(self, old: _Memory, new: _Memory) -> _Memory:
        return new._replace(log_posterior=old.log_posterior)

    def observe(self, params: _Plans, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
        predictions = jax.vmap(filters.predict)(memory.beliefs, params.tables.transition[:, memory.action])
        likelihoods = params.tables.observation[:, memory.action, :, self.model.observation_index(observation)]
        beliefs, fit = jax.vmap(filters.condition)(predictions, likelihoods)
        log_posterior, evidence = posterior.update(memory.log_posterior, fit)
        return memory._replace(
            beliefs=jnp.broadcast_to(beliefs[memory.conjecture], beliefs.shape) if self.shared_belief else beliefs,
            log_posterior=log_posterior,
            recoveries=memory.recoveries + (evidence == -jnp.inf),
        )

    def decide(self, params: _Plans, key: Key, memory: _Memory) -> tuple[_Memory, jax.Array]:
        conjecture = posterior.sample(key, memory.log_posterior)
        weights = jnp.exp(memory.log_posterior) if self.average else jax.nn.one_hot(conjecture, len(memory.beliefs))
        if self.lookahead:
            action = self._look_ahead(params, memory, weights)
        elif self.average:
            action = params.policy[params.plan_of[weights.argmax()], self.grid.index(weights @ memory.beliefs)]
        else:
            action = params.policy[params.plan_of[conjecture], self.grid.index(memory.beliefs[conjecture])]
        action = action.astype(jnp.int32)
        return memory._replace(conjecture=conjecture, action=action), self.model.action_at(action)

    def _look_ahead(self, params: _Plans, memory: _Memory, weights: jax.Array) -> jax.Array:
        """One exact step from the unrounded belief, in the weighted mean model, with the grid's values after it."""
        belief, tables = jax.tree.map(lambda each: jnp.tensordot(weights, each, 1), (memory.beliefs, params.tables))
        values = jax.ops.segment_sum(weights, params.plan_of, len(params.values)) @ params.values
        probability, beliefs = successors(tables, belief)
        future = jnp.sum(probability * (values - values.mean())[self.grid.index(beliefs)], axis=-1)
        return jnp.argmin(belief @ tables.cost + self.discount * future)

    @property
    def recoveries(self) -> np.ndarray:
        return np.asarray(self.memory.recoveries)

    def explain(self) -> dict[str, dict[str, float]]:
        memory = jax.device_get(self.memory)
        weights = np.exp(memory.log_posterior)
        names = range(len(weights)) if self._numbers is None else self._numbers
        return {
            "belief": {self.model.state_name(state): float(p) for state, p in enumerate(weights @ memory.beliefs)},
            "posterior": {f"theta {name:.3g}": float(p) for name, p in zip(names, weights, strict=True)},
        }
