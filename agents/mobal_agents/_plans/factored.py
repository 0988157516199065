"""MOBAL on any number of like components: a belief for each component, and a plan over one component's features."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import posterior
from mobal_agents._advising.guide import Factors
from mobal_agents._interface.agent import JaxAgent, Task
from mobal_agents.quantizer import Simplex, quantize
from mobal_agents.solver import solve
from mobal_gym.checks import whole
from mobal_gym.types import Action, Index, Key, Observation

_DEGREE_CLASSES, _ROUNDS, _SETTLING_STEPS = 8, 8, 30
_MAX_RESOLUTION = 2_000
_SHOWN_COMPONENTS = 8


class _Memory(NamedTuple):
    beliefs: jax.Array
    """[conjectures, N]: the probability that each component is compromised."""
    log_posterior: jax.Array
    recoveries: Index


def _local_policy(
    factors: Factors, grid: Simplex, discount: float, p_attack: jax.Array, degree: jax.Array
) -> jax.Array:
    """[grid]: whether to block, for one component among neighbours like itself (a mean field).

    The neighbours raise its attack rate by how often they are compromised, and it is charged for the harm that it
    does them in turn. Both depend on the policy, so a few rounds find the fixed point.
    """
    compromised = grid.points()[:, 1]
    safe_point, compromised_point = compromised.argmin(), compromised.argmax()

    def improve(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        share, harm = carry
        rate = jnp.minimum(p_attack * (1 + degree * share), 1)
        tables = factors.alone(rate)
        mdp = quantize(tables._replace(cost=jnp.asarray(tables.cost).at[1].add(harm)), grid)
        solution, policy = solve(mdp, discount)
        successor, odds = (table[np.arange(grid.size), policy] for table in (mdp.successor, mdp.probability))
        mass = jax.lax.fori_loop(
            0,
            _SETTLING_STEPS,
            lambda _, mass: (mass + jnp.zeros_like(mass).at[successor].add(mass[:, None] * odds)) / 2,
            jnp.zeros(grid.size, jnp.float32).at[safe_point].set(1),
        )
        share = mass @ compromised
        loss = solution.values[compromised_point] - solution.values[safe_point]
        return (share, (harm + discount * degree * p_attack * (1 - share) * (rate < 1) * loss) / 2), policy

    return jax.lax.scan(improve, (jnp.float32(0), jnp.float32(0)), length=_ROUNDS)[1][-1]


def _condition(predicted: jax.Array, if_safe: jax.Array, if_compromised: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Bayes' rule for each component: the probability that it is compromised, and that of its observation.

    An impossible observation is treated as in `filters.condition`, which rounds differently and would change episodes.
    """
    evidence = predicted * if_compromised + (1 - predicted) * if_safe
    either = if_safe + if_compromised
    recovered = jnp.where(either > 0, if_compromised / either, predicted)
    return jnp.where(evidence > 0, predicted * if_compromised / evidence, recovered), evidence


class FactoredPlanner(JaxAgent[jax.Array, _Memory]):
    """The belief is a product over components, which drops their correlations. Time and memory grow with the links."""

    def __init__(
        self,
        task: Task,
        factors: Factors,
        conjectures: np.ndarray,
        *,
        discount: float,
        resolution: int | None,
        average: bool,
    ) -> None:
        super().__init__(task)
        self.factors, self.conjectures, self.average = factors, conjectures, average
        self.grid = Simplex(2, 100 if resolution is None else whole("resolution", resolution, 1, _MAX_RESOLUTION))
        self.batch_size = int(np.clip(2**20 // (len(conjectures) * len(self.factors.degrees)), 1, 50))
        degrees = factors.degrees
        distinct = np.unique(degrees)
        planned = np.unique(np.quantile(distinct, np.linspace(0, 1, _DEGREE_CLASSES), method="nearest"))
        self.degree_class = np.abs(degrees[:, None] - planned).argmin(axis=1)
        for_each = jax.vmap(jax.vmap(partial(_local_policy, factors, self.grid, discount), (None, 0)), (0, None))
        self.params = jax.jit(for_each)(conjectures, planned.astype(np.float32))

    def begin(self, params: jax.Array, key: Key, observation: Observation) -> _Memory:
        count = len(self.conjectures)
        beliefs = jnp.zeros((count, len(self.factors.degrees)), jnp.float32)
        return _Memory(beliefs, posterior.uniform((count,)), jnp.int32(0))

    def carry(self, old: _Memory, new: _Memory) -> _Memory:
        return new._replace(log_posterior=old.log_posterior)

    def observe(
        self, params: jax.Array, key: Key, memory: _Memory, action: Action, observation: Observation
    ) -> _Memory:
        beliefs = memory.beliefs
        rate = jnp.minimum(self.conjectures[:, None] * (1 + jax.vmap(self.factors.neighbour_sum)(beliefs)), 1)
        predicted = beliefs * (action == 0) + (1 - beliefs) * rate
        beliefs, evidence = _condition(predicted, *jnp.asarray(self.factors.likelihoods)[:, observation])
        log_posterior, log_evidence = posterior.update(memory.log_posterior, jnp.log(evidence).sum(axis=1))
        return _Memory(beliefs, log_posterior, memory.recoveries + (log_evidence == -jnp.inf))

    def decide(self, params: jax.Array, key: Key, memory: _Memory) -> tuple[_Memory, jax.Array]:
        if self.average:
            weights = jnp.exp(memory.log_posterior)
            conjecture, belief = (
                jnp.abs(self.conjectures - weights @ self.conjectures).argmin(),
                weights @ memory.beliefs,
            )
        else:
            conjecture = posterior.sample(key, memory.log_posterior)
            belief = memory.beliefs[conjecture]
        return memory, params[conjecture, self.degree_class, self.grid.index(jnp.stack([1 - belief, belief], axis=-1))]

    @property
    def recoveries(self) -> np.ndarray:
        return np.asarray(self.memory.recoveries)

    def explain(self) -> dict[str, dict[str, float]]:
        memory = jax.device_get(self.memory)
        weights = np.exp(memory.log_posterior)
        belief = weights @ memory.beliefs
        return {
            "belief": {f"C{i} compromised": float(belief[i]) for i in np.sort(np.argsort(-belief)[:_SHOWN_COMPONENTS])},
            "posterior": {f"theta {theta:.3g}": float(p) for theta, p in zip(self.conjectures, weights, strict=True)},
        }
