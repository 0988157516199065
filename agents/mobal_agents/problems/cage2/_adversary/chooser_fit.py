"""Fits the values of the `Chooser` in self-play, by expected Sarsa(lambda) on its afterstates."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._interface.trees import take
from mobal_agents._values.fitted_values import Network, evaluate, first_network, last_layer
from mobal_agents.learning import Adam, discounted_sums
from mobal_agents.problems.cage2._adversary.chooser import HIDDEN, Belief, Chooser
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
        self._optimizer = Adam()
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
        """Return each afterstate's lambda-return: its value, plus the discounted sum of the TD errors from there."""
        now = take(notes, slice(-1))
        errors = costs[:-1] + self._discount * notes.expected_value[1:] - now.chosen_value
        return now.chosen_value - now.own_cost + discounted_sums(errors, self._discount * _TRACE_DECAY)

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
            return jnp.mean((evaluate(network, features[rows]) - targets[rows]) ** 2)

        order = jax.random.permutation(shuffle_key, len(targets)).reshape(_MINIBATCHES, -1)
        step_size = _LEARNING_RATE * jnp.maximum(remaining**1.5, 0.02)
        return *self._optimizer.descend(loss, network, optimizer_state, order, step_size), played._replace(notes=None)
