"""The paper's plan for a finite model: round the belief to a grid, and solve the MDP on the grid's points."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._filters.exact import every_action
from mobal_agents._interface.trees import take
from mobal_agents._parts import Plan, PlannerMemory
from mobal_agents.quantizer import Simplex, check_size, finest_resolution, quantize, successors
from mobal_agents.solver import policy_regrets, solve
from mobal_gym import FiniteModel, Tables
from mobal_gym.types import Key

_DEFAULT_ENTRIES = 8_000_000
_MOST_PLANS = 5
"""Many scalar conjectures share this many plans: each uses the plan of the nearest one that was solved."""


class _Plans(NamedTuple):
    tables: Tables
    """Those of each conjecture."""
    plan_of: jax.Array
    values: jax.Array
    """They are [plans, points] for a lookahead, and otherwise [plans, points, actions]."""


def default_resolution(model: FiniteModel, samples: int | None = None) -> int:
    width = model.n_actions * (samples or model.n_observations)
    return finest_resolution(model.n_states, max(width, model.n_states), _DEFAULT_ENTRIES)


def _conjectures_to_solve(conjectures: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return their places, and which of them each conjecture follows."""
    if not isinstance(conjectures, np.ndarray) or conjectures.ndim != 1 or count <= 2 * _MOST_PLANS:
        return np.arange(count), np.arange(count)
    solved = np.argsort(conjectures)[(count * ((np.arange(_MOST_PLANS) + 0.5) / _MOST_PLANS) ** 1.5).astype(int)]
    return solved, np.abs(conjectures[:, None] - conjectures[solved]).argmin(axis=1)


class GridPlan(Plan):
    """This plan reads the values at the nearest grid point or, with `lookahead`, those one exact step further on."""

    def __init__(
        self,
        model: FiniteModel,
        conjectures: Any,
        discount: float,
        resolution: int | None,
        samples: int | None,
        lookahead: bool,
    ) -> None:
        self.model, self.discount, self.lookahead = model, discount, lookahead
        jax.eval_shape(model.tables, model.theta)  # A model too large for tables says so here.
        width = model.n_actions * (samples or model.n_observations)
        self.grid = Simplex(model.n_states, default_resolution(model, samples) if resolution is None else resolution)
        check_size(self.grid, width)
        self.batch_size = int(np.clip(2**21 // (width * model.n_states), 1, 50))
        tables = jax.tree.map(jnp.float32, jax.vmap(model.tables)(conjectures))
        solved, plan_of = _conjectures_to_solve(conjectures, len(tables.cost))
        values = []
        for index in solved:
            mdp = quantize(take(tables, index), self.grid, samples, jax.random.key(0))
            solution, policy = solve(mdp, discount)
            values.append(solution.values if lookahead else policy_regrets(mdp, solution, policy, discount))
        self.params = _Plans(tables, jnp.asarray(plan_of), jnp.stack(values))

    def action_values(self, params: _Plans, key: Key, memory: PlannerMemory) -> tuple[jax.Array, jax.Array]:
        weights, options = memory.weights, every_action(self.model)
        belief = weights @ memory.belief
        if not self.lookahead:
            return options, params.values[params.plan_of[weights.argmax()], self.grid.index(belief)]
        tables = jax.tree.map(lambda each: jnp.tensordot(weights, each, 1), params.tables)
        values = jax.ops.segment_sum(weights, params.plan_of, len(params.values)) @ params.values
        probability, beliefs = successors(tables, belief)
        future = jnp.sum(probability * (values - values.mean())[self.grid.index(beliefs)], axis=-1)
        return options, belief @ tables.cost + self.discount * future

    def _key_for_choice(self, key: Key) -> Key:
        return key  # The plan itself draws nothing.
