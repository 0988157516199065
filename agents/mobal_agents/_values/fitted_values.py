"""Values for features too large to tabulate: a small network, fitted to simulated play."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Generic, NamedTuple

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
from mobal_gym.types import AnyArray, Index, Key, StateT

_HIDDEN = (96, 48)
_ENVS, _UNROLL, _MINIBATCHES = 256, 16, 8
_TRACE_DECAY, _LEARNING_RATE = 0.6, 3e-3
_EXPLORATION = 0.04
_RESTART = 1 / 50
"""The chance on each step that a simulation starts over, so that openings are seen often."""


def last_layer(network: Network) -> int:
    """The number of the output layer. Layer n has the arrays `weights{n}` and `bias{n}`, and the first is layer 0."""
    return len(network) // 2 - 1


def outputs(network: Network, vectors: jax.Array) -> jax.Array:
    """Return all of the last layer, [..., outputs], for `vectors` [..., features]."""
    last = last_layer(network)
    for layer in range(last):
        vectors = jax.nn.relu(vectors @ network[f"weights{layer}"] + network[f"bias{layer}"])
    return vectors @ network[f"weights{last}"] + network[f"bias{last}"]


def evaluate(network: Network, vectors: jax.Array) -> jax.Array:
    """Return the value, [...], of `vectors` [..., features]."""
    return outputs(network, vectors)[..., 0]


def first_network(key: Key, width: int, hidden: tuple[int, ...] = _HIDDEN, n_outputs: int = 1) -> Network:
    network = {}
    for layer, shape in enumerate(pairwise((width, *hidden, n_outputs))):
        scale = np.sqrt(2 / shape[0]) * (0.1 if layer == len(hidden) else 1)
        draws = jax.random.normal(jax.random.fold_in(key, layer), shape, jnp.float32)
        network[f"weights{layer}"] = float(scale) * draws
        network[f"bias{layer}"] = jnp.zeros(shape[1], jnp.float32)
    return network


class Afterstates(NamedTuple):
    """What each control makes of a belief."""

    values: jax.Array
    """[controls]: the control's own cost, and the value of the belief that it leaves."""
    own_costs: jax.Array
    inputs_of: Callable[[Index], jax.Array]
    """Gives the network's inputs for the belief that one control leaves."""


class ValueFunction(Generic[StateT]):
    """Values a belief by one network over its mean feature vector. A subclass may use a network of another shape."""

    def __init__(self, guide: Guide, features: VectorFeatures) -> None:
        self.guide, self.features = guide, features

    def first_network(self, key: Key, state: StateT, theta: jax.Array) -> Network:
        return first_network(key, len(jax.eval_shape(self.features.vector, state, theta)))

    def evaluate(self, network: Network, inputs: jax.Array) -> jax.Array:
        return evaluate(network, inputs)

    def afterstates(self, network: Network, theta: jax.Array, belief: Particles) -> Afterstates:
        states, costs = jax.vmap(self.guide.afterstates)(belief.states)
        vectors = mean_over(belief, jax.vmap(jax.vmap(partial(self.features.vector, theta=theta)))(states))
        return Afterstates(costs[0] + evaluate(network, vectors), costs[0], lambda control: vectors[control])

    def action_values(self, network: Network, theta: jax.Array, belief: Particles) -> jax.Array:
        return self.afterstates(network, theta, belief).values


class SharedFeatures(VectorFeatures[StateT]):
    """These are features for which values may ship that were fitted on other models of the same kind."""

    @abstractmethod
    def shared_values(self, guide: Guide, discount: float) -> tuple[ValueFunction, Network] | None:
        """Return those values, or None if they do not suit this model and its own theta."""


def mean_over(belief: Particles, arrays: jax.Array) -> jax.Array:
    """Return the weighted mean of `arrays` [particles, ...], as a sum that the compiler can fuse with them."""
    return sum((weight * each for weight, each in zip(belief.weights, arrays, strict=True)), jnp.float32(0))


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


class _Steps(NamedTuple):
    inputs: jax.Array
    own_cost: jax.Array
    other_cost: jax.Array
    best: jax.Array
    follows: jax.Array
    valid: jax.Array


def _certain(state: StateT, width: int) -> Particles:
    return Particles(jax.tree.map(lambda leaf: jnp.stack([leaf] * width), state), jnp.eye(width)[0])


def _play(
    function: ValueFunction, network: Network, theta: jax.Array, carry: tuple[Any, Particles], key: Key
) -> tuple[tuple[Any, Particles], _Steps]:
    """Take one nearly greedy step, from a state and the agent's belief about it."""
    (state, belief), (step_key, coin_key, reset_key) = carry, jax.random.split(key, 3)
    model, width = function.features.model, len(belief.weights)
    coins = jax.random.uniform(coin_key, (3,), jnp.float32)
    explore, restart = coins[0] < _EXPLORATION, coins[1] < _RESTART
    values, own_costs, inputs_of = function.afterstates(network, theta, belief)
    choice = jnp.where(explore, (coins[2] * len(values)).astype(jnp.int32), values.argmin())
    action = function.guide.options(state)[0][choice]
    state, observation, cost = model.step(step_key, state, action, theta)
    state = jax.tree.map(partial(jnp.where, restart), model.reset(reset_key)[0], state)
    after = _certain(state, width)
    if width > 1:
        successors, _ = filters.expand(model, belief, action, observation, theta)
        tracked = ~restart & (successors.weights.sum() > 0)
        after = jax.tree.map(partial(jnp.where, tracked), filters.heaviest(successors, width), after)
    # A restart abandons this afterstate, so it serves only to close the return of the step before.
    own_cost, follows = own_costs[choice], ~explore & ~restart
    return (state, after), _Steps(inputs_of(choice), own_cost, cost - own_cost, values.min(), follows, ~restart)


def fit_together(
    problems: Sequence[tuple[ValueFunction[Any], AnyArray]],
    discount: float,
    steps: int,
    width: int,
    compiled: Callable[[Callable[..., Any]], Callable[..., Any]] = jit,
) -> Network:
    """Fit one network by approximate value iteration on afterstates: Q(lambda) along nearly greedy play.

    Args:
        problems: Each is a value function and its model's theta. They share the network and the steps equally.
        discount: The discount of the values.
        steps: How many steps are simulated in all.
        width: How many of its likeliest states the simulated agent keeps, so that the values include what doubt costs.
            With a width of one it is told the state, and that is the fully observed MDP.
        compiled: A caller that traces the fit gives `jax.jit`, since compiler options are for the outermost function.
    """
    import optax  # Only a fit needs it, and importing it would delay every start.

    functions, thetas = [function for function, _ in problems], [jnp.asarray(theta) for _, theta in problems]
    rounds, shape = max(1, steps // (_ENVS * _UNROLL)), (len(problems), _ENVS // len(problems))
    optimizer, step_size = Adam(), optax.cosine_decay_schedule(_LEARNING_RATE, rounds * _MINIBATCHES, 0.003)

    def simulate(number: int, network: Network, carry: Any, keys: Key) -> tuple[Any, tuple[jax.Array, ...]]:
        carry, played = jax.lax.scan(jax.vmap(partial(_play, functions[number], network, thetas[number])), carry, keys)
        inputs, *costs, valid = take(played, slice(-1))
        samples = inputs, lambda_returns(tuple(costs), played.best[-1], discount, _TRACE_DECAY), valid
        return carry, tuple(each.swapaxes(0, 1).reshape(_MINIBATCHES, -1, *each.shape[2:]) for each in samples)

    def loss(network: Network, batches: Sequence[tuple[jax.Array, ...]]) -> jax.Array:
        errors = [
            valid * (function.evaluate(network, inputs) - targets) ** 2
            for function, (inputs, targets, valid) in zip(functions, batches, strict=True)
        ]
        return jnp.mean(jnp.concatenate(errors))

    @compiled
    def one_round(network: Network, optimizer_state: Any, carries: Any, key: Key) -> tuple[Network, Any, Any]:
        keys = jax.random.split(key, (_UNROLL + 1, *shape))
        played = [simulate(number, network, carry, keys[:, number]) for number, carry in enumerate(carries)]
        carries, batches = map(list, zip(*played, strict=True))
        return *optimizer.descend(loss, network, optimizer_state, batches, step_size), carries

    network_key, reset_key, play_key = jax.random.split(jax.random.key(0), 3)
    carries = []
    for function, keys in zip(functions, jax.random.split(reset_key, shape), strict=True):
        states, _ = jax.vmap(function.features.model.reset)(keys)
        carries.append((states, jax.vmap(partial(_certain, width=width))(states)))
    network = functions[0].first_network(network_key, take(carries[0][0], 0), thetas[0])
    optimizer_state = optimizer.init(network)
    for key in jax.random.split(play_key, rounds):
        network, optimizer_state, carries = one_round(network, optimizer_state, carries, key)
    return network


def fit(guide: Guide, features: VectorFeatures, theta: jax.Array, discount: float, steps: int, width: int) -> Network:
    """Fit the values of one model's features, as `fit_together` does."""
    return fit_together([(ValueFunction(guide, features), theta)], discount, steps, width)


def fit_once(
    guide: Guide, features: VectorFeatures, theta: jax.Array, discount: float, steps: int, width: int
) -> Network:
    """`fit`, kept on disk. A fit of one round calls all that a longer one does, so its trace is part of the key."""
    traced = traced_key(partial(_shortest_fit, guide, features, discount, width), theta)
    whole_fit = partial(fit, guide, features, theta, discount, steps, width)
    return jax.device_put(stored_values.kept([traced, np.asarray(theta), steps], whole_fit))


def _shortest_fit(guide: Guide, features: VectorFeatures, discount: float, width: int, theta: jax.Array) -> Network:
    return fit_together([(ValueFunction(guide, features), theta)], discount, 1, width, jax.jit)
