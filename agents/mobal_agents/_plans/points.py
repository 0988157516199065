"""A plan for a finite model that is too large for a grid. It is solved on the beliefs that can be reached."""

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import point_based
from mobal_agents._filters.exact import every_action
from mobal_agents._parts import Plan, PlannerMemory
from mobal_agents._values import stored_values
from mobal_agents.solver import regrets
from mobal_gym import FiniteModel, Tables
from mobal_gym.types import Key

_STATES_A_SECOND, _LEAST_SECONDS, _MOST_SECONDS = 30, 3, 25
_Vectors = tuple[jax.Array, jax.Array]


class PointPlan(Plan):
    """This plan is over pairs of a conjecture and a state, so it gives value to telling the conjectures apart."""

    def __init__(self, model: FiniteModel, tables: Tables, discount: float, seconds: float | None) -> None:
        self.model, self.discount = model, discount
        usual = float(np.clip(tables.initial.size / _STATES_A_SECOND, _LEAST_SECONDS, _MOST_SECONDS))
        budget = usual if seconds is None else seconds
        stored = stored_values.kept(
            [tables, discount, budget], lambda: point_based.solve(tables, discount, budget, repeatable=True)._asdict()
        )
        self.bounds = float(stored["lower"]), float(stored["upper"])
        self.params = jnp.asarray(stored["vectors"]), jnp.asarray(stored["actions"])

    def action_values(self, params: _Vectors, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        """An action's value is that of the best policy that was found to begin with it."""
        vectors, actions = params
        costs = vectors @ jnp.ravel(memory.weights[:, None] * memory.belief)
        values = jax.ops.segment_min(costs, actions, self.model.n_actions)
        return every_action(self.model), regrets(values, actions[costs.argmin()])
