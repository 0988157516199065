"""What can be seen of a user's simulator without running it: whether it will do, and the code that it traces to."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._interface.episodes import as_seen
from mobal_agents._interface.trees import take
from mobal_agents.filters import has_likelihood
from mobal_gym import Model, UsageError
from mobal_gym.programs.stored import traced_key
from mobal_gym.types import Action, Key

MAX_ACTIONS, MAX_STATE_SIZE = 256, 1_000
MAX_NUMBERS = 20_000_000
"""In all particles together."""


def _one_step(model: Model[Any, Any], key: Key, number: Action, thetas: Any) -> tuple[Any, ...]:
    """The barriers make arrays of Python's numbers, so that no arithmetic on them is done before it is traced."""
    action, theta = model.action_at(number), take(thetas, 0)
    first = jax.lax.optimization_barrier(model.reset(key)[0])
    second, observation, cost = jax.lax.optimization_barrier(tuple(model.step(key, first, action, theta)))
    fit = model.log_likelihood(as_seen(model, observation), second, action, theta) if has_likelihood(model) else cost
    return first, second, cost, fit, observation


def check_conjectures(model: Model[Any, Any], thetas: Any) -> None:
    leaves = jax.tree.leaves(thetas)
    count = np.shape(leaves[0])[:1] if leaves else (1,)
    if not count or jax.tree.map(np.shape, thetas) != jax.tree.map(lambda leaf: count + np.shape(leaf), model.theta):
        raise UsageError("the conjectures must be like theta with one more axis in front; stack them with np.stack")


def check_simulator(model: Model[Any, Any], thetas: Any, particles: int) -> None:
    if model.n_actions > MAX_ACTIONS:
        raise UsageError(
            f"mobal-plus tries every action on a simulator, and this has over {MAX_ACTIONS}; "
            "offer fewer, or give advice with a guide"
        )
    traced = jax.eval_shape(lambda *rest: _one_step(model, *rest), jax.random.key(0), jnp.int32(0), thetas)
    first, second = (jax.tree.map(lambda leaf: f"{leaf.dtype}{list(leaf.shape)}", each) for each in traced[:2])
    if first != second:
        raise UsageError(f"reset gives a state of {first}, but step gives {second}; make their types and shapes equal")
    for name, value in zip(("the cost", "log_likelihood"), traced[2:4], strict=True):
        if value.size != 1:
            raise UsageError(f"{name} has shape {value.shape}, but must be one number; sum its entries")
    size = sum(leaf.size for leaf in jax.tree.leaves(traced[0]))
    if not 1 <= size <= MAX_STATE_SIZE:
        raise UsageError(
            f"a state has {size:,} numbers, but mobal-plus finds features for 1 to {MAX_STATE_SIZE:,}; "
            "give advice with a guide, or use pomcp"
        )
    if size * particles > MAX_NUMBERS:
        raise UsageError(f"the particles would hold over {MAX_NUMBERS:,} numbers; give fewer particles or conjectures")


def code_of(model: Model[Any, Any], thetas: Any) -> str | None:
    """A key for the model's three functions, with their constants. None if they call back into Python."""
    return traced_key(partial(_one_step, model), jax.random.key(0), jnp.int32(0), thetas)
