"""PPO with memory, in JAX, for any model. It reads from top to bottom: copy it to start an agent of your own."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from jaxtyping import Array, Float

from mobal_agents import JaxAgent, Task
from mobal_agents.learning import Adam, clipped_loss, discounted_sums
from mobal_baselines import _options, _policy
from mobal_baselines._log import Log
from mobal_gym import Model, UsageError
from mobal_gym.checks import flag
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Key, Observation, Scalar

__all__ = ["Learner", "RecurrentPPO", "Settings", "learn"]

Params = dict[str, jax.Array]
Hidden = Float[Array, "*batch hidden"]


@dataclass(frozen=True)
class Settings:
    """The hyperparameters of recurrent PPO.

    The defaults were chosen from seven trials of 2.5 million steps, with learning rates from 0.002 to 0.01, entropy
    bonuses from 0.004 to 0.02, and discounts from 0.9 to 0.98. The network's size was not tuned.
    """

    features: int = 64
    """The units in the dense layer before the GRU."""
    hidden: int = 96
    """The units in the GRU."""
    envs: int = 128
    """The episodes that each update plays."""
    steps: int = 100
    """The length of an episode."""
    epochs: int = 2
    """The passes over an update's episodes."""
    minibatches: int = 8
    """The minibatches in a pass. Each holds whole episodes, so this must divide `envs`."""
    learning_rate: float = 4e-3
    """Adam's step size at the start. It falls linearly, to no less than 3% of this."""
    discount: float = 0.95
    """The discount of the costs in training."""
    trace_decay: float = 0.8
    """The lambda of generalised advantage estimation."""
    clip: float = 0.2
    """How far the probability ratio may move from 1."""
    entropy: float = 0.005
    """The entropy bonus at the start. It falls linearly to 0."""
    updates_per_checkpoint: int = 25
    """The updates from one checkpoint, and line of the log, to the next."""


# The network: the observation and the last action, one dense layer, a GRU, and a head each for scores and value.


def first_params(key: Key, model: Model[Any, Any], settings: Settings) -> Params:
    seen, actions = spaces.flatdim(model.observation_space), spaces.flatdim(model.action_space)
    features, hidden = settings.features, settings.hidden
    shapes = {
        "observation": (seen, features),
        "action": (actions, features),
        "input": (features, 3 * hidden),
        "recurrent": (hidden, 3 * hidden),
        "head": (hidden + features, actions + 1),
    }
    scales = {"observation": 0.5, "action": 0.3, "input": features**-0.5, "recurrent": hidden**-0.5, "head": 0.01}
    keys = dict(zip(shapes, jax.random.split(key, len(shapes)), strict=True))
    params = {name: scales[name] * jax.random.normal(keys[name], shape) for name, shape in shapes.items()}
    # The update gates start out keeping what they hold.
    gates = jnp.zeros(3 * hidden).at[:hidden].set(jnp.linspace(-1, 3, hidden))
    return params | {"feature_bias": jnp.zeros(features), "gate_bias": gates, "head_bias": jnp.zeros(actions + 1)}


def encode(params: Params, model: Model[Any, Any], observation: Observation, last_action: Action) -> jax.Array:
    bits = isinstance(model.action_space, spaces.MultiBinary)
    acted = last_action @ params["action"] if bits else params["action"][last_action]
    seen = _policy.as_inputs(model.observation_space, observation) @ params["observation"]
    return jax.nn.relu(seen + acted + params["feature_bias"])


def gate_inputs(params: Params, features: jax.Array) -> jax.Array:
    return features @ params["input"] + params["gate_bias"]


def remember(params: Params, hidden: Hidden, inputs: jax.Array) -> Hidden:
    new, old = jnp.split(inputs, 3, axis=-1), jnp.split(hidden @ params["recurrent"], 3, axis=-1)
    keep, recall = jax.nn.sigmoid(new[0] + old[0]), jax.nn.sigmoid(new[1] + old[1])
    return keep * hidden + (1 - keep) * jnp.tanh(new[2] + recall * old[2])


def heads(params: Params, model: Model[Any, Any], hidden: Hidden, features: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Log probabilities [..., choices, options], and the value. Each bit of a `MultiBinary` action is a choice."""
    outputs = jnp.concatenate([hidden, features], axis=-1) @ params["head"] + params["head_bias"]
    scores, value = outputs[..., :-1], outputs[..., -1]
    if isinstance(model.action_space, spaces.MultiBinary):
        return jax.nn.log_sigmoid(jnp.stack([-scores, scores], axis=-1)), value
    return jax.nn.log_softmax(jnp.where(model.action_mask(), scores, -1e9))[..., None, :], value


def think(
    params: Params, model: Model[Any, Any], hidden: Hidden, observation: Observation, last_action: Action
) -> tuple[Hidden, jax.Array, Scalar]:
    features = encode(params, model, observation, last_action)
    hidden = remember(params, hidden, gate_inputs(params, features))
    return hidden, *heads(params, model, hidden, features)


def draw(key: Key, log_odds: jax.Array) -> jax.Array:
    """One random number for each choice, where `jax.random.categorical` takes one for each option."""
    cumulative = jnp.cumsum(jnp.exp(log_odds), axis=-1)
    return jnp.sum(cumulative <= jax.random.uniform(key, (len(log_odds), 1)) * cumulative[:, -1:], axis=-1)


def log_probability(log_odds: jax.Array, actions: jax.Array) -> jax.Array:
    return jnp.take_along_axis(log_odds, actions.reshape(*log_odds.shape[:-1], 1), axis=-1).sum(axis=(-2, -1))


# Playing.


class _Memory(NamedTuple):
    hidden: Hidden
    observation: Observation
    last_action: Action


class RecurrentPPO(JaxAgent[Params, _Memory]):
    """Plays a policy from `mobal train recurrent-ppo`, which is a GRU over the observation and the last action.

    Args:
        task: What the agent is told.
        weights: The path of a `policy.npz`. By default it is the one that ships for the task.
        deterministic: Take the likeliest action. False samples one.

    Attributes:
        weight_files: A list of the file that was loaded.
        training_seconds: How long its training took.
    """

    batch_size = 500
    _method = "recurrent-ppo"

    @with_standard_flags
    def __init__(
        self,
        task: Task,
        *,
        weights: str | PathLike[str] | None = None,
        deterministic: bool = True,
        _params: Params | None = None,
    ) -> None:
        super().__init__(task)
        self.deterministic = flag("deterministic", deterministic)
        if _params is not None:
            self.params = _params
            return
        path = Path(weights) if weights is not None else _policy.shipped_path(self._method, task, broad=True)
        record, arrays = _policy.read_arrays(path)
        sizes = [len(arrays.get(name, ())) for name in ("observation", "action")]
        if record.get("method") != self._method or sizes != [
            *map(spaces.flatdim, (task.observation_space, task.action_space))
        ]:
            raise UsageError(f"{path} holds no {self._method} policy for these spaces; train one for this task")
        _policy.warn_of_other_numbering(path, record, task)
        self.params, self.weight_files, self.training_seconds = (
            jax.device_put(arrays),
            [path],
            record["training_seconds"],
        )

    def begin(self, params: Params, key: Key, observation: Observation) -> _Memory:
        return _Memory(
            jnp.zeros(len(params["recurrent"])), observation, jnp.zeros(self.task.action_space.shape or (), jnp.int32)
        )

    def observe(self, params: Params, key: Key, memory: _Memory, action: Action, observation: Observation) -> _Memory:
        return _Memory(memory.hidden, observation, action)

    def decide(self, params: Params, key: Key, memory: _Memory) -> tuple[_Memory, Action]:
        hidden, log_odds, _ = think(params, self.task.model, *memory)
        choices = log_odds.argmax(axis=-1) if self.deterministic else draw(key, log_odds)
        return memory._replace(hidden=hidden), choices.reshape(memory.last_action.shape)


# Learning. Values are of the cost to come, in units of `scale`.


class Episodes(NamedTuple):
    """Each array is [steps, envs, ...]."""

    observations: jax.Array
    last_actions: jax.Array
    actions: jax.Array
    log_probabilities: jax.Array
    values: jax.Array
    costs: jax.Array


class Progress(NamedTuple):
    params: Params
    optimizer_state: Any
    scale: Scalar


class Learner:
    """The PPO update for `model`, with no files and no log. Call `start`, and then `update` in a loop.

    Attributes:
        model: The model that it plays in, with that model's own theta.
        settings: The hyperparameters.
        update: The compiled function `update(progress, key, remaining)`. It plays a batch of episodes, and returns the
            result of `improve` on them.
    """

    def __init__(self, model: Model[Any, Any], settings: Settings) -> None:
        self.model, self.settings = model, settings
        self._optimizer = Adam(max_norm=0.5, epsilon=1e-5)
        self.update = jax.jit(partial(self._update, jax.device_put(model.theta)))

    def start(self, key: Key) -> Progress:
        """The first training state: a random network as `params`, the optimizer's state, and the scale of the costs."""
        params = self._first_params(key)
        return Progress(params, self._optimizer.init(params), jnp.float32(0))

    # These four methods are all that knows the network. A learner with another network overrides them.

    def _first_params(self, key: Key) -> Params:
        return first_params(key, self.model, self.settings)

    def _first_hidden(self) -> Hidden:
        return jnp.zeros(self.settings.hidden)

    def _think(self, params: Params, memory: _Memory) -> tuple[Hidden, jax.Array, Scalar]:
        return think(params, self.model, *memory)

    def _think_again(self, params: Params, batch: Episodes) -> tuple[jax.Array, jax.Array]:
        """Return the log probabilities and the values on every step of whole episodes."""
        features = jax.vmap(jax.vmap(partial(encode, params, self.model)))(batch.observations, batch.last_actions)
        blank = jnp.zeros((features.shape[1], self.settings.hidden))
        _, hidden = jax.lax.scan(
            lambda old, new: (remember(params, old, new),) * 2, blank, gate_inputs(params, features)
        )
        return heads(params, self.model, hidden, features)

    def _play(self, params: Params, theta: Any, key: Key) -> Episodes:
        """One episode, and one step more for the value of where it ends."""

        def step(carry: tuple[Any, _Memory], keys: Key) -> tuple[tuple[Any, _Memory], Episodes]:
            state, memory = carry
            hidden, log_odds, value = self._think(params, memory)
            action = draw(keys[0], log_odds).reshape(memory.last_action.shape)
            state, observation, cost = self.model.step(keys[1], state, action, theta)
            played = Episodes(
                memory.observation, memory.last_action, action, log_probability(log_odds, action), value, cost
            )
            return (state, _Memory(hidden, observation, action)), played

        reset_key, play_key = jax.random.split(key)
        state, observation = self.model.reset(reset_key)
        blank = _Memory(self._first_hidden(), observation, jnp.zeros(self.model.action_space.shape or (), jnp.int32))
        return jax.lax.scan(step, (state, blank), jax.random.split(play_key, (self.settings.steps + 1, 2)))[1]

    def _loss(self, params: Params, batch: Episodes, excess: jax.Array, entropy_weight: float) -> Scalar:
        """`excess` is the advantage with its sign turned: how much costlier a step proved than its value said."""
        log_odds, values = self._think_again(params, batch)
        log_ratio = log_probability(log_odds, batch.actions) - batch.log_probabilities
        standard = (excess - excess.mean()) / (excess.std() + 1e-8)
        entropy = -jnp.sum(jnp.exp(log_odds) * log_odds, axis=(-2, -1))
        value_error = (values - batch.values - excess) ** 2
        policy_loss = clipped_loss(log_ratio, -standard, self.settings.clip)
        return jnp.mean(policy_loss + 0.5 * value_error - entropy_weight * entropy)

    def _update(self, theta: Any, progress: Progress, key: Key, remaining: float) -> tuple[Progress, Scalar]:
        play_key, shuffle_key = jax.random.split(key)
        keys = jax.random.split(play_key, self.settings.envs)
        episodes = jax.vmap(self._play, (None, None, 0), 1)(progress.params, theta, keys)
        return self.improve(progress, episodes, shuffle_key, remaining)

    def improve(self, progress: Progress, longer: Episodes, key: Key, remaining: float) -> tuple[Progress, Scalar]:
        """Learn from one batch of episodes. Returns the new training state, and the episodes' mean cost.

        Args:
            progress: The training state, from `start` or the last update.
            longer: The episodes, as arrays [steps + 1, envs, ...]. The extra step gives the value of where they end.
            key: The random key that shuffles the minibatches.
            remaining: The share of the training that is left, from 1 to 0. It scales the step size and entropy bonus.
        """
        settings = self.settings
        episodes = jax.tree.map(lambda leaf: leaf[:-1], longer)
        spread = discounted_sums(episodes.costs, settings.discount).std() + 1e-8
        scale = jnp.where(progress.scale > 0, 0.95 * progress.scale + 0.05 * spread, spread)
        errors = episodes.costs / scale + settings.discount * longer.values[1:] - episodes.values
        excess = discounted_sums(errors, settings.discount * settings.trace_decay)

        def loss(params: Params, envs: jax.Array) -> Scalar:
            batch = jax.tree.map(lambda leaf: leaf[:, envs], episodes)
            return self._loss(params, batch, excess[:, envs], settings.entropy * remaining)

        keys = jax.random.split(key, settings.epochs)
        orders = jax.vmap(lambda key: jax.random.permutation(key, settings.envs))(keys)
        minibatches = orders.reshape(settings.epochs * settings.minibatches, -1)
        step_size = settings.learning_rate * jnp.maximum(remaining, 0.03)
        params, state = self._optimizer.descend(loss, progress.params, progress.optimizer_state, minibatches, step_size)
        return Progress(params, state, scale), episodes.costs.sum(axis=0).mean()


class Recipe(NamedTuple):
    """What `run` needs to know of a way to train this network."""

    player: Any
    """The agent's class. It has the name of its `_method`, and takes the network in training as `_params`."""
    defaults: Settings
    start: Callable[[Key], Any]
    """Gives a pytree of all that is learnt, with the network as its `params`."""
    update: Callable[[Any, Key, float, int], tuple[Any, Scalar]]
    """Takes that, a key, the share of the training that remains, and the update's number. Gives it and a cost."""
    facts: Callable[[Any], dict[str, Any]] = lambda progress: {}
    """For the policy's record."""


def recipe_of(learner: Learner, player: Any, defaults: Settings) -> Recipe:
    def update(progress: Progress, key: Key, remaining: float, number: int) -> tuple[Progress, Scalar]:
        return learner.update(progress, key, remaining)

    return Recipe(player, defaults, learner.start, update)


def learn(
    task: Task, out: Path, steps: int, seed: int, report: Callable[[int, float], None], settings: Settings | None = None
) -> Path:
    """Train in the existing folder `out`, resuming from its checkpoint if it has one, and return the policy's path.

    The arguments are as for `mobal_baselines.train`, with `report` as its `progress`, but they are not checked.
    """
    settings = settings or Settings()
    learner = Learner(task.advise().training_model(), settings)
    return run(recipe_of(learner, RecurrentPPO, Settings()), task, out, steps, seed, report, settings)


def run(
    recipe: Recipe,
    task: Task,
    out: Path,
    steps: int,
    seed: int,
    report: Callable[[int, float], None],
    settings: Settings,
) -> Path:
    """Each update's key follows from the steps so far, so a resumed run ends exactly as an unbroken one."""
    options = _options.changed(settings, recipe.defaults)
    record, stored = _policy.resume(out, recipe.player._method, task, steps, seed, options)
    key = jax.random.wrap_key_data(jnp.asarray(np.random.SeedSequence(seed).generate_state(2)))
    leaves, structure = jax.tree.flatten(recipe.start(key))
    progress = jax.tree.unflatten(structure, [stored.get(f"leaf{number}", leaf) for number, leaf in enumerate(leaves)])
    batch, player = settings.envs * settings.steps, recipe.player(task, _params=progress.params)
    with closing(Log(out, task, record, steps, settings.steps)) as log:
        while record["steps"] < steps:
            started, costs = time.perf_counter(), []
            for done in range(record["steps"], steps, batch)[: settings.updates_per_checkpoint]:
                number = done // batch
                progress, cost = recipe.update(progress, jax.random.fold_in(key, 1 + number), 1 - done / steps, number)
                costs.append(float(cost))
            record |= {"steps": done + batch, "selection_cost": float(np.mean(costs)), **recipe.facts(progress)}
            record["training_seconds"] += time.perf_counter() - started
            player.params = progress.params
            log.add(record["steps"], record["training_seconds"], log.cost_of(player))
            arrays = {f"leaf{number}": leaf for number, leaf in enumerate(jax.tree.leaves(progress))}
            _policy.write_arrays(out / _policy.CHECKPOINT, record, arrays)
            report(record["steps"], record["selection_cost"])
    _policy.write_arrays(out / _policy.POLICY, record, progress.params)
    return out / _policy.POLICY
