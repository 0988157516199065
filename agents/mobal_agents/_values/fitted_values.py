"""Values for features too large to tabulate: a small network, fitted to simulated play."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import filters
from mobal_agents._advising.guide import Guide, VectorFeatures
from mobal_agents._interface.trees import take
from mobal_agents._values import stored_values
from mobal_agents._values.stored_values import Network
from mobal_agents.filters import Particles
from mobal_agents.learning import Adam
from mobal_gym.jax_tools import jit
from mobal_gym.programs.stored import traced_key
from mobal_gym.types import Key, StateT

_HIDDEN = (96, 48)
_ENVS, _UNROLL, _MINIBATCHES = 256, 16, 8
_TRACE_DECAY, _LEARNING_RATE = 0.6, 3e-3
_EXPLORATION = 0.04
_RESTART = 1 / 50
"""The chance on each step that a simulation starts over, so that openings are seen often."""


def last_layer(network: Network) -> int:
    """The number of the output layer. Layer n has the arrays `weights{n}` and `bias{n}`, and the first is layer 0."""
    return len(network) // 2 - 1


def evaluate(network: Network, vectors: jax.Array) -> jax.Array:
    """[..., features] -> [...]."""
    last = last_layer(network)
    for layer in range(last):
        vectors = jax.nn.relu(vectors @ network[f"weights{layer}"] + network[f"bias{layer}"])
    return (vectors @ network[f"weights{last}"] + network[f"bias{last}"])[..., 0]


def _afterstates(
    guide: Guide, features: VectorFeatures, theta: jax.Array, belief: Particles
) -> tuple[jax.Array, jax.Array]:
    """For each control, the features averaged over the belief that it leaves, and its cost."""
    afterstates, costs = jax.vmap(guide.afterstates)(belief.states)
    vectors = jax.vmap(jax.vmap(partial(features.vector, theta=theta)))(afterstates)
    return sum((weight * each for weight, each in zip(belief.weights, vectors, strict=True)), jnp.float32(0)), costs[0]


def action_values(
    guide: Guide, features: VectorFeatures, network: Network, theta: jax.Array, belief: Particles
) -> jax.Array:
    """[controls]."""
    vectors, costs = _afterstates(guide, features, theta, belief)
    return costs + evaluate(network, vectors)


def first_network(key: Key, width: int, hidden: tuple[int, ...] = _HIDDEN) -> Network:
    network = {}
    for layer, shape in enumerate(pairwise((width, *hidden, 1))):
        scale = np.sqrt(2 / shape[0]) * (0.1 if shape[1] == 1 else 1)
        draws = jax.random.normal(jax.random.fold_in(key, layer), shape, jnp.float32)
        network[f"weights{layer}"] = float(scale) * draws
        network[f"bias{layer}"] = jnp.zeros(shape[1], jnp.float32)
    return network


def lambda_returns(steps: tuple[jax.Array, ...], last_value: jax.Array, discount: float, decay: float) -> jax.Array:
    """The target of Q(lambda) for each step's afterstate.

    `steps` has, with time on the first axis: the cost up to the afterstate, the rest of the step's cost, the least
    value among the actions, and whether the return may run through the step.
    """

    def earlier(later: jax.Array, step: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        own_cost, cost, best, follows = step
        target = cost + discount * later
        return jnp.where(follows, best + decay * (own_cost + target - best), best), target

    return jax.lax.scan(earlier, last_value, steps, reverse=True)[1]


def fit(
    guide: Guide,
    features: VectorFeatures,
    theta: jax.Array,
    discount: float,
    steps: int,
    width: int,
    compiled: Callable[[Callable[..., Any]], Callable[..., Any]] = jit,
) -> Network:
    """Approximate value iteration on afterstates, by Q(lambda) along `steps` steps of nearly greedy play.

    The simulated agent keeps its `width` likeliest states, so the values include what doubt costs. With a width of
    one it is told the state: that is the fully observed MDP. A caller that traces the fit gives `jax.jit` as
    `compiled`, since compiler options are for the outermost function alone.
    """
    import optax  # Only a fit needs it, and importing it would delay every start.

    theta = jnp.asarray(theta)
    model, rounds = features.model, max(1, steps // (_ENVS * _UNROLL))
    optimizer, step_size = Adam(), optax.cosine_decay_schedule(_LEARNING_RATE, rounds * _MINIBATCHES, 0.003)

    def certain(state: StateT) -> Particles:
        return Particles(jax.tree.map(lambda leaf: jnp.stack([leaf] * width), state), jnp.eye(width)[0])

    def play(network: Network, carry: tuple[Any, Particles], key: Key) -> tuple[Any, Any]:
        (state, belief), (step_key, coin_key, reset_key) = carry, jax.random.split(key, 3)
        coins = jax.random.uniform(coin_key, (3,), jnp.float32)
        explore, restart = coins[0] < _EXPLORATION, coins[1] < _RESTART
        vectors, own_costs = _afterstates(guide, features, theta, belief)
        values = own_costs + evaluate(network, vectors)
        choice = jnp.where(explore, (coins[2] * len(values)).astype(jnp.int32), values.argmin())
        action = guide.options(state)[0][choice]
        state, observation, cost = model.step(step_key, state, action, theta)
        state = jax.tree.map(partial(jnp.where, restart), model.reset(reset_key)[0], state)
        after = certain(state)
        if width > 1:
            successors, _ = filters.expand(model, belief, action, observation, theta)
            tracked = ~restart & (successors.weights.sum() > 0)
            after = jax.tree.map(partial(jnp.where, tracked), filters.heaviest(successors, width), after)
        # A restart abandons this afterstate, so it serves only to close the return of the step before.
        own_cost, follows = own_costs[choice], ~explore & ~restart
        return (state, after), (vectors[choice], own_cost, cost - own_cost, values.min(), follows, ~restart)

    def loss(network: Network, batch: tuple[jax.Array, ...]) -> jax.Array:
        vectors, targets, valid = batch
        return jnp.mean(valid * (evaluate(network, vectors) - targets) ** 2)

    @compiled
    def one_round(network: Network, optimizer_state: StateT, states: Any, key: Key) -> tuple[Network, Any, Any]:
        keys = jax.random.split(key, (_UNROLL + 1, _ENVS))
        states, played = jax.lax.scan(jax.vmap(partial(play, network)), states, keys)
        vectors, own_cost, cost, best, follows, valid = take(played, slice(-1))
        targets = lambda_returns((own_cost, cost, best, follows), played[3][-1], discount, _TRACE_DECAY)
        samples = vectors, targets, valid
        batches = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1).reshape(_MINIBATCHES, -1, *leaf.shape[2:]), samples)
        return *optimizer.descend(loss, network, optimizer_state, batches, step_size), states

    network_key, reset_key, play_key = jax.random.split(jax.random.key(0), 3)
    states, _ = jax.vmap(model.reset)(jax.random.split(reset_key, _ENVS))
    network = first_network(network_key, jax.eval_shape(jax.vmap(features.vector, (0, None)), states, theta).shape[1])
    optimizer_state, states = optimizer.init(network), (states, jax.vmap(certain)(states))
    for key in jax.random.split(play_key, rounds):
        network, optimizer_state, states = one_round(network, optimizer_state, states, key)
    return network


def fit_once(
    guide: Guide, features: VectorFeatures, theta: jax.Array, discount: float, steps: int, width: int
) -> Network:
    """`fit`, kept on disk. A fit of one round calls all that a longer one does, so its trace is part of the key."""
    traced = traced_key(partial(_shortest_fit, guide, features, discount, width), theta)
    whole_fit = partial(fit, guide, features, theta, discount, steps, width)
    return jax.device_put(stored_values.kept([traced, np.asarray(theta), steps], whole_fit))


def _shortest_fit(guide: Guide, features: VectorFeatures, discount: float, width: int, theta: jax.Array) -> Network:
    return fit(guide, features, theta, discount, 1, width, jax.jit)
