"""A plan for any number of like components, each of which is treated as one among neighbours like itself."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._advising.guide import Factors
from mobal_agents._filters.factored import likeliest_components
from mobal_agents._parts import Explanation, Plan, PlannerMemory
from mobal_agents.quantizer import Simplex, quantize
from mobal_agents.solver import policy_regrets, solve
from mobal_gym.checks import whole
from mobal_gym.types import Key

_DEGREE_CLASSES, _ROUNDS, _SETTLING_STEPS = 8, 8, 30
_MAX_RESOLUTION = 2_000
_VERBS = "wait", "block"


def _local_values(
    factors: Factors, grid: Simplex, discount: float, p_attack: jax.Array, degree: jax.Array
) -> jax.Array:
    """Return the values [grid, 2] of waiting and of blocking, for one component in a mean field of neighbours.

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
        harm = (harm + discount * degree * p_attack * (1 - share) * (rate < 1) * loss) / 2
        return (share, harm), policy_regrets(mdp, solution, policy, discount)

    return jax.lax.scan(improve, (jnp.float32(0), jnp.float32(0)), length=_ROUNDS)[1][-1]


class FactoredPlan(Plan):
    """This plan makes a decision for each component, so its values are [components, 2]: to wait, and to block."""

    def __init__(self, factors: Factors, conjectures: np.ndarray, discount: float, resolution: int | None) -> None:
        self.conjectures, self.discount = conjectures, discount
        self.grid = Simplex(2, 100 if resolution is None else whole("resolution", resolution, 1, _MAX_RESOLUTION))
        distinct = np.unique(factors.degrees)
        planned = np.unique(np.quantile(distinct, np.linspace(0, 1, _DEGREE_CLASSES), method="nearest"))
        self.degree_class = np.abs(factors.degrees[:, None] - planned).argmin(axis=1)
        for_each = jax.vmap(jax.vmap(partial(_local_values, factors, self.grid, discount), (None, 0)), (0, None))
        self.params = jax.jit(for_each)(conjectures, planned.astype(np.float32))

    def action_values(self, params: jax.Array, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        nearest = jnp.abs(self.conjectures - memory.weights @ self.conjectures).argmin()
        belief = memory.weights @ memory.belief
        point = self.grid.index(jnp.stack([1 - belief, belief], axis=-1))
        return jnp.arange(2), params[nearest, self.degree_class, point]

    def describe(self, memory: PlannerMemory) -> Explanation:
        """The options are the decision itself, and the decision with one of a few components treated otherwise."""
        other = {each: int(memory.values[each].argmax()) for each in likeliest_components(memory)}
        values = {f"C{each}: {_VERBS[bit]} instead": float(memory.values[each, bit]) for each, bit in other.items()}
        return {"values": {"as decided": 0.0} | values}

    def _key_for_choice(self, key: Key) -> Key:
        return key  # The plan itself draws nothing.
