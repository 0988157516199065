"""Fits the values of the `Chooser` in self-play, by expected Sarsa(lambda) on its afterstates."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from mobal_agents._values.fitted_values import Network, first_network, last_layer
from mobal_agents.problems.cage2._adversary.chooser import HIDDEN, Belief, Chooser, first_layer, later_layers
from mobal_agents.problems.cage2.attacker_ppo import Layers
from mobal_agents.problems.cage2.self_play import League, Pool, Round
from mobal_gym import Cage2
from mobal_gym.cage2 import Cage2Worlds, TrainedAttacker
from mobal_gym.jax_tools import choose
from mobal_gym.types import Action, Key, Observation, Scalar

EPISODES, STEPS, _MINIBATCHES = 128, 100, 32
_TRACE_DECAY, _LEARNING_RATE = 0.7, 2e-3
_FIRST_TEMPERATURE, _FIRST_COST_RATE = 0.08, 0.3
_EXPLORATION, _CARELESS_EXPLORATION = 0.02, 0.6
_CARELESS_SHARE, _CARELESS_STEPS = 0.3, 12
"""The planner meets a chooser after an opening that was meant for the scripts. So some openings here are at random."""


class _Memory(NamedTuple):
    belief: Belief
    action: Action
    step: jax.Array
    careless_until: jax.Array


class _Notes(NamedTuple):
    last_afterstate: jax.Array
    """The features that the previous step's action left, which are known only with this step's observation."""
    own_cost: Scalar
    chosen_value: Scalar
    expected_value: Scalar


class Fitter:
    def __init__(self, told: Cage2, discount: float) -> None:
        self._chooser, self._discount = Chooser(told), discount
        self._league = League(told, Cage2Worlds(told.but(attacker=("b_line", "meander"))), EPISODES, STEPS)
        self._optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())
        self._play_and_fit = jax.jit(self._round)

    def fit(
        self, rounds: int, known: Sequence[TrainedAttacker], report: Callable[[int, Pool], None], seed: int = 0
    ) -> Network:
        """The pool starts with the `known` attackers. `report` is called after each round."""
        width = jax.eval_shape(lambda: self._chooser.features(self._chooser.begin())).size
        network = first_network(jax.random.key(seed), width, HIDDEN)
        network[f"bias{last_layer(network)}"] += _FIRST_COST_RATE / (1 - self._discount)
        state, pool = self._optimizer.init(network), self._league.start(seed, known)
        for number in range(rounds):
            generator = np.random.default_rng([seed, number])
            places, actors = self._league.line_up(pool, generator)
            key = jax.random.key(generator.integers(2**31))
            network, state, played = self._play_and_fit(network, state, actors, key, 1 - number / rounds)
            pool = self._league.learn(pool, places, played, number, generator)
            report(number, pool)
        return network

    def _defend(
        self, network: Network, temperature: float, memory: _Memory, key: Key, observation: Observation
    ) -> tuple[_Memory, Action, _Notes]:
        chooser = self._chooser
        afterstate = chooser.features(chooser.defended(memory.belief, memory.action, observation))
        belief = choose(memory.step > 0, chooser.update(memory.belief, memory.action, observation), memory.belief)
        actions = chooser.options(belief)
        values, on_offer = chooser.action_values(network, belief, actions), chooser.on_offer(belief, actions)
        policy = jax.nn.softmax(jnp.where(on_offer, -values / temperature, -jnp.inf))
        exploration = jnp.where(memory.step < memory.careless_until, _CARELESS_EXPLORATION, _EXPLORATION)
        cumulative = jnp.cumsum((1 - exploration) * policy + exploration * on_offer / on_offer.sum())
        choice = jnp.minimum(jnp.sum(cumulative <= jax.random.uniform(key) * cumulative[-1]), len(actions) - 1)
        action = actions[choice]
        notes = _Notes(afterstate, chooser.own_cost(action), values[choice], jnp.sum(policy * values))
        return _Memory(belief, action, memory.step + 1, memory.careless_until), action, notes

    def _first_memory(self, key: Key) -> _Memory:
        coin, length = jax.random.uniform(key, (2,))
        return _Memory(
            self._chooser.begin(), jnp.int32(0), jnp.int32(0), (coin < _CARELESS_SHARE) * length * _CARELESS_STEPS
        )

    def _targets(self, notes: _Notes, costs: jax.Array) -> jax.Array:
        """The lambda-return of each step's afterstate."""

        def earlier(later: jax.Array, step: tuple[_Notes, jax.Array]) -> tuple[jax.Array, jax.Array]:
            now, cost = step
            outcome = cost + self._discount * later
            return now.expected_value + _TRACE_DECAY * (outcome - now.chosen_value), outcome - now.own_cost

        steps = jax.tree.map(lambda leaf: leaf[:-1], (notes, costs))
        return jax.lax.scan(earlier, notes.expected_value[-1], steps, reverse=True)[1]

    def _round(
        self, network: Network, optimizer_state: Any, actors: list[Layers], key: Key, remaining: float
    ) -> tuple[Network, Any, Round]:
        memory_key, play_key, shuffle_key = jax.random.split(key, 3)
        temperature = Chooser.temperature + (_FIRST_TEMPERATURE - Chooser.temperature) * remaining**4
        memories = jax.vmap(self._first_memory)(jax.random.split(memory_key, EPISODES))
        played = self._league.play(partial(self._defend, network, temperature), memories, actors, play_key)
        features = played.notes.last_afterstate[1:].reshape(STEPS * EPISODES, -1)
        targets = self._targets(played.notes, played.costs).ravel()

        def loss(network: Network, rows: jax.Array) -> Scalar:
            return jnp.mean((later_layers(network, first_layer(network, features[rows])) - targets[rows]) ** 2)

        def descend(carry: tuple[Network, Any], rows: jax.Array) -> tuple[tuple[Network, Any], None]:
            direction, state = self._optimizer.update(jax.grad(loss)(carry[0], rows), carry[1])
            size = _LEARNING_RATE * jnp.maximum(remaining**1.5, 0.02)
            return (jax.tree.map(lambda old, change: old - size * change, carry[0], direction), state), None

        order = jax.random.permutation(shuffle_key, len(targets)).reshape(_MINIBATCHES, -1)
        (network, optimizer_state), _ = jax.lax.scan(descend, (network, optimizer_state), order)
        return network, optimizer_state, played._replace(notes=None)
