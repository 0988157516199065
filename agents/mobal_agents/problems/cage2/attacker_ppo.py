"""PPO for the attacker, against a defender of which it knows only the actions.

The actor sees what the attacker may see, and only moves in the mask are drawn. The critic is used in training alone,
so it also sees the true state. Episodes are played elsewhere, and come here as their keys and both sides' actions,
from which the twin gives all the rest again.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._interface.trees import take
from mobal_agents.learning import Adam, clipped_loss, discounted_sums
from mobal_gym.cage2 import Cage2Game, GameStep, Network, TrainedAttacker
from mobal_gym.cage2.host_sets import count, has
from mobal_gym.jax_tools import split_words
from mobal_gym.types import AnyArray, Key, Scalar

__all__ = [
    "Episodes",
    "Layers",
    "Learner",
    "Learning",
    "Pace",
    "UpdateSettings",
    "draw_move",
    "log_odds",
    "minibatches",
    "perceive",
    "step_keys",
]

Layers: TypeAlias = list[tuple[AnyArray, AnyArray]]
"""A ReLU network: the weights [inputs, outputs] and the biases [outputs] of each layer, first layer first."""

HIDDEN, CRITIC_HIDDEN = (128, 64), (64, 64)
DISCOUNT, GAE_LAMBDA, CLIP = 0.97, 0.9, 0.2
EPOCHS, MINIBATCH = 2, 500
_LARGEST_WEIGHT, _LEAST_SCALE = 30, 0.02


class Weights(NamedTuple):
    actor: Layers
    critic: Layers


class Learning(NamedTuple):
    """All that one attacker's training carries from update to update."""

    weights: Weights
    """The `Layers` of the `actor` and of the `critic`."""
    optimizer_state: Any
    """The state of Adam."""
    scale: Scalar
    """A running mean of the cost of a step, in which rewards are measured."""


class Episodes(NamedTuple):
    """Played episodes, as the little from which `Learner.update` replays them."""

    words: np.ndarray
    """The data of each episode's random key, [episodes, 2], which `step_keys` splits."""
    blue_actions: np.ndarray
    """The defender's actions, [episodes, steps]."""
    moves: np.ndarray
    """The attacker's actions, [episodes, steps]."""


class Samples(NamedTuple):
    inputs: jax.Array
    truth: jax.Array
    masks: jax.Array
    moves: jax.Array


class UpdateSettings(NamedTuple):
    """The settings of an update that change over an attacker's training."""

    learning_rate: float
    """The step size of Adam."""
    entropy_weight: float
    """The weight of the entropy bonus."""
    discovery_bonus: float
    """A reward for each thing that the attacker finds out, in mean costs of a step. It leads a new one to the server.
    """

    @classmethod
    def at(cls, life: float) -> "UpdateSettings":
        """The settings when the share `life` of the training, from 0 to 1, is done.

        The entropy bonus falls slowly, since only an attacker that stays random for long finds the costliest tricks.
        """
        return cls(0.002 * (1 - 0.8 * life), 0.2 * (1 - life), 2 * max(0.0, 1 - 2 * life))


Pace = UpdateSettings
"""Another name of `UpdateSettings`."""


def forward(layers: Layers, inputs: jax.Array) -> jax.Array:
    *hidden, (last_weights, last_bias) = layers
    for weights, bias in hidden:
        inputs = jax.nn.relu(inputs @ weights + bias)
    return inputs @ last_weights + last_bias


def log_odds(actor: Layers, inputs: jax.Array, mask: jax.Array) -> jax.Array:
    """The log probability of each move, [..., moves], given the `inputs` and the `mask` from `perceive`."""
    return jax.nn.log_softmax(jnp.where(mask, forward(actor, inputs), -1e9))


def draw_move(key: Key, cumulative_odds: jax.Array) -> jax.Array:
    """Draw a move's number, given the cumulative sum [moves] of the probabilities. Use `key` for nothing else."""
    draw = (jax.random.key_data(key)[0] >> 8) * 2.0**-24
    return jnp.sum(cumulative_odds <= draw * cumulative_odds[-1])


def as_attacker(actor: Layers, network: Network) -> TrainedAttacker:
    return TrainedAttacker(jax.tree.map(lambda part: np.clip(part, -_LARGEST_WEIGHT, _LARGEST_WEIGHT), actor), network)


def perceive(network: Network, memory: jax.Array, observation: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Take in one observation of the attacker's. Returns its next memory, the actor's inputs, and the mask of moves.

    An episode's first memory is `TrainedAttacker.first_memory(network)`.
    """
    memory, inputs = map(jnp.asarray, TrainedAttacker.remember(network, memory, observation))
    return memory, inputs * TrainedAttacker.UNIT, jnp.asarray(network.red_action_mask(observation))


def step_keys(words: jax.Array) -> tuple[jax.Array, Key, Key]:
    """Split an episode's key data [2] into that for the next step, a key for the game's step, and one for the move.

    Play each step with these keys, so that `Learner.update` can replay the episode.
    """
    words, game_key = split_words(words)
    words, move_key = split_words(words)
    return words, game_key, move_key


def _first_layers(generator: np.random.Generator, widths: tuple[int, ...]) -> Layers:
    sizes = itertools.pairwise(widths)
    layers = [(generator.normal(0, np.sqrt(2 / size[0]), size), np.zeros(size[1])) for size in sizes]
    return _with_outputs_scaled(layers, 0.02)


def _with_outputs_scaled(layers: Sequence[tuple[AnyArray, AnyArray]], factor: float) -> Layers:
    *hidden, (weights, bias) = [tuple(np.asarray(part, np.float32) for part in layer) for layer in layers]
    return [(first, second) for first, second in (*hidden, (factor * weights, factor * bias))]


def _knowledge(now: GameStep) -> Scalar:
    """How much the attacker has found out. The deeper things count for more."""
    known = now.state.discoveries
    hosts = count(known.found) + count(now.state.hosts.scanned)
    return (hosts + 2 * count(known.subnets_found) + 3 * known.service_known).astype(jnp.float32)


class Learner:
    """Trains attackers for `game` by PPO. Call `start`, then `update` on each batch of episodes, and then `attacker`.

    Attributes:
        game: The two-player model in which episodes are replayed.
        network: Its network.
        update: The compiled function `update(learning, episodes, order, settings)`, which returns the next `Learning`.
            It takes `Episodes` that this attacker played, an `order` from `minibatches`, and its `UpdateSettings`.
    """

    def __init__(self, game: Cage2Game) -> None:
        self.game, self.network = game, game.network
        self._optimizer = Adam(epsilon=1e-6)
        self.update = jax.jit(self._update)

    def start(self, seed: Sequence[int], earlier: TrainedAttacker | None = None, sharpness: float = 1.0) -> Learning:
        """Begin a training from `seed`, a list of whole numbers.

        If an `earlier` attacker is given, the actor starts as that one with its logits multiplied by `sharpness`. A
        value below 1 makes it explore again.
        """
        generator, network = np.random.default_rng(seed), self.network
        inputs = len(network.red_observation_names) + len(TrainedAttacker.first_memory(network))
        truth = jax.eval_shape(lambda: self._truth(self.game.reset())).size
        actor = _first_layers(generator, (inputs, *HIDDEN, len(network.red_action_names)))
        if earlier is not None:
            actor = _with_outputs_scaled(earlier.layers, sharpness)
        weights = Weights(actor, _first_layers(generator, (inputs + truth, *CRITIC_HIDDEN, 1)))
        return Learning(weights, self._optimizer.init(weights), jnp.float32(0))

    def attacker(self, learning: Learning) -> TrainedAttacker:
        """The attacker as trained so far, to play or to save."""
        return as_attacker(learning.weights.actor, self.network)

    def _truth(self, now: GameStep) -> jax.Array:
        state, hosts = now.state.hosts, np.arange(self.network.n_hosts)
        sets = (has(each, hosts) for each in (state.shell, state.lasting, state.root, state.restored))
        decoys = count(state.decoys.get(hosts)) / 2
        return jnp.concatenate([*sets, decoys, jnp.ravel(state.outage), now.blue_observation], dtype=jnp.float32)

    def _replay(self, words: AnyArray, blue_actions: AnyArray, moves: AnyArray) -> tuple[Samples, jax.Array, jax.Array]:
        """One episode's samples, costs, and gains in knowledge."""

        def step(carry: Any, actions: Any) -> tuple[Any, Any]:
            words, now, memory = carry
            words, key, _ = step_keys(words)
            memory, inputs, mask = perceive(self.network, memory, now.red_observation)
            after = self.game.step(key, now.state, *actions)
            sample = Samples(inputs, self._truth(now), mask, moves=actions[1])
            return (words, after, memory), (sample, after.cost, _knowledge(after) - _knowledge(now))

        first = words, self.game.reset(), jnp.asarray(TrainedAttacker.first_memory(self.network))
        return jax.lax.scan(step, first, (blue_actions, moves))[1]

    def _values(self, critic: Layers, samples: Samples) -> jax.Array:
        return forward(critic, jnp.concatenate([samples.inputs, samples.truth], axis=-1))[..., 0]

    def _chosen(self, actor: Layers, samples: Samples) -> tuple[jax.Array, jax.Array]:
        """The log probability of each move that was made, and the entropy of its draw."""
        logs = log_odds(actor, samples.inputs, samples.masks)
        chosen = jnp.take_along_axis(logs, samples.moves[..., None], axis=-1)[..., 0]
        return chosen, -jnp.sum(jnp.exp(logs) * jnp.where(samples.masks, logs, 0), axis=-1)

    def _advantages(self, rewards: jax.Array, values: jax.Array) -> jax.Array:
        """Of one episode, by generalised advantage estimation."""
        errors = rewards + DISCOUNT * jnp.append(values[1:], 0) - values
        return discounted_sums(errors, DISCOUNT * GAE_LAMBDA)

    def _loss(self, weights: Weights, batch: Any, entropy_weight: float) -> Scalar:
        samples, old_chosen, advantages, returns = batch
        chosen, entropy = self._chosen(weights.actor, samples)
        error = self._values(weights.critic, samples) - returns
        return jnp.mean(error**2 + clipped_loss(chosen - old_chosen, advantages, CLIP) - entropy_weight * entropy)

    def _update(self, learning: Learning, episodes: Episodes, order: jax.Array, settings: UpdateSettings) -> Learning:
        """`order` has a row for each minibatch, with the places of its steps among all the episodes' steps."""
        samples, costs, discoveries = jax.vmap(self._replay)(*episodes)
        mean = costs.mean() + _LEAST_SCALE
        scale = jnp.where(learning.scale > 0, 0.9 * learning.scale + 0.1 * mean, mean)
        values = self._values(learning.weights.critic, samples)
        rewards = (1 - DISCOUNT) * (costs / scale + settings.discovery_bonus * discoveries)
        advantages = jax.vmap(self._advantages)(rewards, values)
        returns = advantages + values
        advantages -= advantages.mean(axis=0)  # A new critic knows nothing yet, not even the time.
        advantages /= advantages.std() + 1e-8
        table = samples, self._chosen(learning.weights.actor, samples)[0], advantages, returns
        table = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), table)

        def loss(weights: Weights, rows: jax.Array) -> Scalar:
            return self._loss(weights, take(table, rows), settings.entropy_weight)

        weights, state = self._optimizer.descend(loss, *learning[:2], order, settings.learning_rate)
        return Learning(weights, state, scale)


def minibatches(generator: np.random.Generator, steps: int) -> np.ndarray:
    """The `order` for `Learner.update` on episodes with `steps` steps in all: a row of shuffled steps per minibatch."""
    size = min(MINIBATCH, steps)
    used = steps // size * size
    return np.concatenate([generator.permutation(steps)[:used] for _ in range(EPOCHS)]).reshape(-1, size)
