"""Values for features too large to tabulate: a small network, fitted to simulated play of the fully observed MDP."""

from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from mobal_agents._guide import Guide, VectorFeatures
from mobal_gym._jit import jit

Network = dict[str, Any]

_HIDDEN = (96, 48)
_ENVS, _UNROLL, _MINIBATCHES = 256, 16, 8
_TRACE_DECAY, _LEARNING_RATE = 0.6, 3e-3
_EXPLORATION = 0.04
_RESTART = 1 / 40
"""The chance on each step that a simulation starts over, so that openings are seen often."""
STEPS_PER_ROUND = _ENVS * _UNROLL


def evaluate(network: Network, vectors: jax.Array) -> jax.Array:
    """[..., features] -> [...]."""
    for layer in range(len(_HIDDEN)):
        vectors = jax.nn.relu(vectors @ network[f"weights{layer}"] + network[f"bias{layer}"])
    return (vectors @ network[f"weights{len(_HIDDEN)}"] + network[f"bias{len(_HIDDEN)}"])[..., 0]


def action_values(guide: Guide, features: VectorFeatures, network: Network, state: Any) -> jax.Array:
    """[controls]."""
    afterstates, costs = guide.afterstates(state)
    return costs + evaluate(network, jax.vmap(features.vector)(afterstates))


def _first_network(key: jax.Array, width: int) -> Network:
    network = {}
    for layer, shape in enumerate(pairwise((width, *_HIDDEN, 1))):
        scale = np.sqrt(2 / shape[0]) * (0.1 if shape[1] == 1 else 1)
        network[f"weights{layer}"] = float(scale) * jax.random.normal(
            jax.random.fold_in(key, layer), shape, jnp.float32
        )
        network[f"bias{layer}"] = jnp.zeros(shape[1], jnp.float32)
    return network


def fit(guide: Guide, features: VectorFeatures, theta: jax.Array, discount: float, steps: int) -> Network:
    """Approximate value iteration on afterstates, by Q(lambda) along `steps` steps of nearly greedy play."""
    model, rounds = features.model, max(1, steps // STEPS_PER_ROUND)
    optimizer = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, rounds * _MINIBATCHES, 0.003)),
    )

    def play(network: Network, state: Any, key: jax.Array) -> tuple[Any, tuple[jax.Array, ...]]:
        choice_key, step_key, coin_key, reset_key = jax.random.split(key, 4)
        explore, restart = jax.random.uniform(coin_key, (2,)) < np.array([_EXPLORATION, _RESTART])
        values = action_values(guide, features, network, state)
        choice = jnp.where(explore, jax.random.randint(choice_key, (), 0, len(values)), values.argmin())
        afterstate, own_cost = guide.apply(state, guide.options(state)[0][choice])
        moved, _, cost = model.step(step_key, afterstate, jnp.int32(guide.idle), theta)
        # A restart abandons this afterstate, so it serves only to close the return of the step before.
        moved = jax.tree.map(partial(jnp.where, restart), model.reset(reset_key)[0], moved)
        return moved, (features.vector(afterstate), own_cost, cost, values.min(), ~explore & ~restart, ~restart)

    def returns(later: jax.Array, step: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        own_cost, cost, best, follows = step
        target = cost + discount * later
        return jnp.where(follows, best + _TRACE_DECAY * (own_cost + target - best), best), target

    def descend(carry: tuple[Network, Any], batch: tuple[jax.Array, ...]) -> tuple[tuple[Network, Any], None]:
        network, optimizer_state = carry
        vectors, targets, valid = batch
        gradient = jax.grad(lambda net: jnp.mean(valid * (evaluate(net, vectors) - targets) ** 2))(network)
        updates, optimizer_state = optimizer.update(gradient, optimizer_state)
        return (optax.apply_updates(network, updates), optimizer_state), None

    @jit
    def one_round(network: Network, optimizer_state: Any, states: Any, key: jax.Array) -> tuple[Network, Any, Any]:
        keys = jax.random.split(key, (_UNROLL + 1, _ENVS))
        states, (vectors, own_cost, cost, best, follows, valid) = jax.lax.scan(
            jax.vmap(partial(play, network)), states, keys
        )
        _, targets = jax.lax.scan(returns, best[-1], (own_cost[:-1], cost[:-1], best[:-1], follows[:-1]), reverse=True)
        batches = jax.tree.map(
            lambda leaf: leaf.swapaxes(0, 1).reshape(_MINIBATCHES, -1, *leaf.shape[2:]),
            (vectors[:-1], targets, valid[:-1]),
        )
        (network, optimizer_state), _ = jax.lax.scan(descend, (network, optimizer_state), batches)
        return network, optimizer_state, states

    network_key, reset_key, play_key = jax.random.split(jax.random.key(0), 3)
    states, _ = jax.vmap(model.reset)(jax.random.split(reset_key, _ENVS))
    network = _first_network(network_key, jax.eval_shape(jax.vmap(features.vector), states).shape[1])
    optimizer_state = optimizer.init(network)
    for key in jax.random.split(play_key, rounds):
        network, optimizer_state, states = one_round(network, optimizer_state, states, key)
    return network
