"""One step ahead of a belief, for every action.

An action is worth its mean cost, plus the value of its afterstate: the belief that it predicts, before the next
observation. The action is among the afterstate's features, since it decides how much that observation will tell.
The values are fitted on play in which the agent filters as it will later, so they include what that is worth.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mobal_agents._filters import beliefs
from mobal_agents._filters.beliefs import Belief, allowed_actions, as_numbers, n_conjectures
from mobal_agents._interface.trees import take
from mobal_agents._plans.simulated.histograms import Histograms
from mobal_gym import Model, Step, UsageError
from mobal_gym.jax_tools import choose, jit
from mobal_gym.types import Key

MOST_CONJECTURES = 8
"""In one lookahead, or in one simulated episode. Of more, so many are drawn."""
_WALKS, _WALK_STEPS = 256, 100
_MOST_THETA_ENTRIES = 8


class Outlook(NamedTuple):
    steps: Step[Any]
    """[actions, conjectures, particles, ...]"""
    costs: Float[Array, " actions"]
    features: Float[Array, "actions features"]


def _random_walks(model: Model[Any, Any], thetas: Any) -> tuple[jax.Array, jax.Array]:
    """States and costs of random play. Some walks keep repeating an action, to get far from the start."""
    actions = jnp.asarray(allowed_actions(model))

    def walk(key: Key, number: jax.Array) -> tuple[jax.Array, jax.Array]:
        theta, persistence = take(thetas, number % n_conjectures(thetas)), 0.95 * number / _WALKS

        def step(carry: Any, key: Key) -> tuple[Any, Any]:
            (state, action), (coin_key, step_key) = carry, jax.random.split(key)
            coin, draw = jax.random.uniform(coin_key, (2,))
            action = choose(coin < persistence, action, actions[(draw * len(actions)).astype(jnp.int32)])
            after, _, cost = model.step(step_key, state, model.action_at(action), theta)
            return (after, action), (state, cost)

        first = model.reset(key)[0], actions[number % len(actions)]
        states, costs = jax.lax.scan(step, first, jax.random.split(key, _WALK_STEPS))[1]
        return as_numbers(states, 1), costs

    return jax.vmap(walk)(jax.random.split(jax.random.key(0), _WALKS), jnp.arange(_WALKS))


def _theta_numbers(thetas: Any) -> np.ndarray:
    """[conjectures, numbers]: the entries in which they differ or, if those are many, just their places."""
    count = n_conjectures(thetas)
    numbers = np.hstack([np.zeros((count, 0)), *(np.reshape(leaf, (count, -1)) for leaf in jax.tree.leaves(thetas))])
    varying = numbers[:, np.ptp(numbers, axis=0) > 0]
    return (varying if varying.shape[1] <= _MOST_THETA_ENTRIES else np.arange(count)[:, None]).astype(np.float32)


class Lookahead:
    """Constructing it simulates random play, from which it finds its features. `thetas` are stacked."""

    def __init__(self, model: Model[Any, Any], thetas: Any) -> None:
        self.model, self.actions = model, allowed_actions(model)
        numbers, costs = jax.device_get(jit(lambda thetas: _random_walks(model, thetas))(thetas))
        if not np.isfinite(costs).all():
            raise UsageError("the model returned a cost that is not finite in random play; check its step function")
        self.cost_scale = float(costs.std()) or 1.0
        self._of_states = Histograms(numbers.reshape(_WALKS * _WALK_STEPS, -1))
        self._theta_numbers = _theta_numbers(thetas)
        self._of_thetas = Histograms(self._theta_numbers)

    def __call__(self, thetas: Any, key: Key, belief: Belief) -> Outlook:
        joint = belief.joint
        of_thetas = self._of_thetas(jnp.asarray(self._theta_numbers)[belief.conjectures], joint.sum(axis=1))

        def after(action: jax.Array) -> Outlook:
            steps = beliefs.predict(self.model, thetas, key, belief, self.model.action_at(action))
            of_states = self._of_states(as_numbers(steps.state, 2), joint.ravel())
            features = jnp.concatenate([of_states, of_thetas, action == self.actions], dtype=jnp.float32)
            return Outlook(steps, jnp.sum(joint * steps.cost.reshape(joint.shape)), features)

        return jax.vmap(after)(jnp.asarray(self.actions))
