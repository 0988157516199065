"""Fits the values of afterstates by Q(lambda), on simulated play over beliefs.

A simulated episode has no true state. Its next observation is that of one of its own particles, drawn by weight, so
the few particles that the fit can afford never lose track, and a step's cost is a mean with little noise.
"""

import sys
import time
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents._filters import beliefs
from mobal_agents._filters.beliefs import Belief, n_conjectures
from mobal_agents._filters.particles import ParticleFilter
from mobal_agents._interface.trees import take
from mobal_agents._plans.simulated.lookahead import MOST_CONJECTURES, Lookahead
from mobal_agents._values.fitted_values import Network, evaluate, first_network, lambda_returns, last_layer
from mobal_agents.learning import Adam
from mobal_gym import UsageError
from mobal_gym.jax_tools import choose, jit
from mobal_gym.types import Key, Scalar

_UNROLL, _ROUNDS = 16, 200
_LEAST_EPISODES, _MOST_EPISODES = 16, 128
"""Played at once. A small budget takes few, so that values still have `_ROUNDS` rounds in which to spread."""
_PARTICLES, _LEAST_PARTICLES = 64, 16
"""For all conjectures together, and for each."""
_ROUNDS_KEPT, _MINIBATCHES, _MINIBATCH = 8, 16, 256
_LEARNING_RATE, _TRACE_DECAY = 3e-3, 0.7
_FIRST_EXPLORATION, _LAST_EXPLORATION, _PERSISTENCE = 0.3, 0.03, 0.5
_RESTART = 1 / 64
_MOST_STEPS, _LEAST_STEPS, _BYTES_MOVED = 500_000, 30_000, 2.5e11
"""The usual budget. The last is for all steps together, and takes about half a minute on one core."""
_COSTLY_PARTICLE = 80_000
"""In bytes moved to look ahead from one."""
_SECONDS_BETWEEN_LINES = 10.0


class Values(NamedTuple):
    """The network gives the discounted cost to come in units that follow its targets, as in PopArt."""

    network: Network
    offset: Scalar
    scale: Scalar

    def __call__(self, features: jax.Array) -> jax.Array:
        return self.offset + self.scale * evaluate(self.network, features)

    def in_units(self, offset: Scalar, scale: Scalar) -> "Values":
        """The same function, with a network whose output is in other units."""
        ratio, last = self.scale / scale, last_layer(self.network)
        weights = ratio * self.network[f"weights{last}"]
        bias = ratio * self.network[f"bias{last}"] + (self.offset - offset) / scale
        return Values(self.network | {f"weights{last}": weights, f"bias{last}": bias}, offset, scale)


class FitReport(NamedTuple):
    """How well fitted values foretell fresh simulated play. Costs are discounted, from the start of an episode."""

    steps: int
    """Of simulated play that the values were fitted on."""
    predicted_cost: float
    simulated_cost: float
    standard_error: float
    """Of `simulated_cost`."""
    error: float
    """The gap between the two costs, as a share of their size or of the values' spread, whichever is larger."""


class _Episode(NamedTuple):
    belief: Belief
    wandering: jax.Array
    """The place of the random action that it may repeat, or -1."""


class _Played(NamedTuple):
    features: jax.Array
    cost: Scalar
    best: Scalar
    follows: jax.Array
    """Whether the step was greedy and its episode goes on, so that a return may run through it."""
    goes_on: jax.Array


class _Progress(NamedTuple):
    values: Values
    optimizer_state: Any
    episodes: _Episode
    recent: tuple[jax.Array, jax.Array, jax.Array]
    """[rounds, samples, ...]: features, their targets, and whether those count."""


class _RoundSettings(NamedTuple):
    learning_rate: float
    exploration: float
    restart: float


class Fitter:
    def __init__(self, lookahead: Lookahead, filter: ParticleFilter, discount: float, steps: int | None) -> None:
        self._lookahead, self._filter, self._discount = lookahead, filter, discount
        self._model, self._thetas = filter.model, filter.params
        self._conjectures = min(n_conjectures(self._thetas), MOST_CONJECTURES)
        self._particles = max(_PARTICLES // self._conjectures, _LEAST_PARTICLES)
        self._optimizer = Adam()
        work = self._bytes_moved_in_a_step()
        self.steps = steps or int(round(np.clip(_BYTES_MOVED / work, _LEAST_STEPS, _MOST_STEPS), -4))
        self.is_costly = work > _COSTLY_PARTICLE * self._conjectures * self._particles
        self._episodes = int(np.clip(self.steps // (_UNROLL * _ROUNDS), _LEAST_EPISODES, _MOST_EPISODES))
        self._begin, self._advance = jit(self._first_progress), jit(self._round)

    def _bytes_moved_in_a_step(self) -> float:
        """A measure of its work. XLA counts it, as a clock would make the fit differ from run to run."""
        key = jax.random.key(0)
        belief = jax.eval_shape(self._first_episode, key).belief
        counts = jax.jit(self._lookahead).lower(self._thetas, key, belief).cost_analysis() or {}
        return float(max(counts.get("bytes accessed", 0), 1))

    def fit(self) -> tuple[Values, FitReport]:
        rounds = max(1, self.steps // (self._episodes * _UNROLL))
        progress, said = self._begin(self._thetas), time.monotonic()
        for number in range(rounds):
            remaining = 1 - number / rounds
            exploration = _LAST_EXPLORATION + (_FIRST_EXPLORATION - _LAST_EXPLORATION) * remaining**3
            settings = _RoundSettings(_LEARNING_RATE * max(remaining, 0.01), exploration, _RESTART)
            progress, costs, _ = jax.block_until_ready(self._advance(self._thetas, progress, number, settings))
            if number and time.monotonic() - said > _SECONDS_BETWEEN_LINES:
                said, cost = time.monotonic(), np.mean(costs)
                print(f"mobal: fitting values, {1 - remaining:.0%} done; a step costs {cost:.3g}", file=sys.stderr)
        report = self._report(progress.values, rounds)
        if not np.isfinite(report).all():
            raise UsageError("fitting values gave numbers that are not finite; check that step's cost always is")
        return progress.values, report

    def _report(self, values: Values, rounds: int) -> FitReport:
        """Greedy play from the start. What is left after it is taken from the values."""
        progress, played = self._begin(self._thetas)._replace(values=values), []
        for number in range(rounds, rounds + 8):
            progress, *costs_and_best = self._advance(self._thetas, progress, number, _RoundSettings(0.0, 0.0, 0.0))
            played.append(jax.device_get(costs_and_best))
        costs, best = np.concatenate(played, axis=1, dtype=float)
        returns = self._discount ** np.arange(len(costs)) @ np.vstack([costs[:-1], best[-1:]])
        predicted, simulated = best[0].mean(), returns.mean()
        size = max(abs(predicted), abs(simulated), best.std(), 1e-3 * self._lookahead.cost_scale)
        figures = predicted, simulated, returns.std() / np.sqrt(self._episodes), abs(predicted - simulated) / size
        return FitReport(rounds * self._episodes * _UNROLL, *map(float, figures))

    def _first_episode(self, key: Key) -> _Episode:
        """Of many conjectures it takes one from each stratum of the list."""
        belief_key, strata_key = jax.random.split(key)
        offsets, count = jax.random.uniform(strata_key, (self._conjectures,)), n_conjectures(self._thetas)
        strata = (jnp.arange(self._conjectures) + offsets) / self._conjectures
        conjectures = jnp.minimum(strata * count, count - 1).astype(jnp.int32)
        return _Episode(beliefs.first_belief(self._model, belief_key, conjectures, self._particles), jnp.int32(-1))

    def _first_progress(self, thetas: Any) -> _Progress:
        key = jax.random.key(1)
        episodes = jax.vmap(self._first_episode)(jax.random.split(key, self._episodes))
        width = jax.eval_shape(self._lookahead, thetas, key, take(episodes.belief, 0)).features.shape[1]
        values = Values(first_network(key, width), jnp.float32(0), jnp.float32(self._lookahead.cost_scale))
        shape = _ROUNDS_KEPT, _UNROLL * self._episodes
        recent = jnp.zeros((*shape, width)), jnp.zeros(shape), jnp.zeros(shape, bool)
        return _Progress(values, self._optimizer.init(values.network), episodes, recent)

    def _step(
        self, thetas: Any, values: Values, settings: _RoundSettings, fresh: _Episode, episode: _Episode, key: Key
    ) -> tuple[_Episode, _Played]:
        outlook_key, coin_key, resample_key = jax.random.split(key, 3)
        explore, persist, random_action, particle, restart = jax.random.uniform(coin_key, (5,))
        belief, outlook = episode.belief, self._lookahead(thetas, outlook_key, episode.belief)
        worth = outlook.costs + self._discount * values(outlook.features)
        wandering = jnp.where(explore < settings.exploration, (random_action * len(worth)).astype(jnp.int32), -1)
        wandering = jnp.where((episode.wandering >= 0) & (persist < _PERSISTENCE), episode.wandering, wandering)
        choice = jnp.where(wandering >= 0, wandering, worth.argmin())

        steps, cost, features = take(outlook, choice)
        cumulative = jnp.cumsum(belief.joint)
        drawn = jnp.argmax(cumulative > particle * cumulative[-1])
        observation = steps.observation[jnp.divmod(drawn, self._particles)]
        action = self._model.action_at(jnp.asarray(self._lookahead.actions)[choice])
        fits = self._filter.log_likelihoods(take(thetas, belief.conjectures), steps, action, observation)
        belief, _, _ = beliefs.condition(belief._replace(states=steps.state), fits)

        goes_on = restart >= settings.restart
        after = choose(goes_on, _Episode(beliefs.resampled(resample_key, belief), wandering), fresh)
        return after, _Played(features, cost, worth.min(), goes_on & (choice == worth.argmin()), goes_on)

    def _round(
        self, thetas: Any, progress: _Progress, number: int, settings: _RoundSettings
    ) -> tuple[_Progress, Any, Any]:
        """Also gives the cost and the least value of each step."""
        fresh_key, play_key, sample_key = jax.random.split(jax.random.fold_in(jax.random.key(2), number), 3)
        fresh = jax.vmap(self._first_episode)(jax.random.split(fresh_key, self._episodes))
        step = partial(jax.vmap(partial(self._step, thetas, progress.values, settings)), fresh)
        keys = jax.random.split(play_key, (_UNROLL + 1, self._episodes))
        episodes, played = jax.lax.scan(step, progress.episodes, keys)

        now = take(played, slice(-1))
        steps = now.cost, jnp.zeros_like(now.cost), now.best, now.follows
        targets = lambda_returns(steps, played.best[-1], self._discount, _TRACE_DECAY)
        targets /= self._discount or 1
        new = now.features.reshape(targets.size, -1), targets.ravel(), now.goes_on.ravel()
        recent = jax.tree.map(lambda old, each: old.at[number % _ROUNDS_KEPT].set(each), progress.recent, new)
        progress, filled = progress._replace(episodes=episodes, recent=recent), jnp.minimum(number + 1, _ROUNDS_KEPT)
        return self._improved(progress, sample_key, filled, settings), played.cost, played.best

    def _improved(self, progress: _Progress, key: Key, filled: jax.Array, settings: _RoundSettings) -> _Progress:
        features, targets, counts = (each.reshape(-1, *each.shape[2:]) for each in progress.recent)
        offset = jnp.mean(targets, where=counts)
        scale = jnp.maximum(jnp.std(targets, where=counts), 1e-2 * self._lookahead.cost_scale)
        values = progress.values.in_units(offset, scale)

        def loss(network: Network, rows: jax.Array) -> Scalar:
            return jnp.mean(counts[rows] * (evaluate(network, features[rows]) - (targets[rows] - offset) / scale) ** 2)

        rows = jax.random.randint(key, (_MINIBATCHES, _MINIBATCH), 0, filled * _UNROLL * self._episodes)
        state = progress.optimizer_state
        network, state = self._optimizer.descend(loss, values.network, state, rows, settings.learning_rate)
        return progress._replace(values=values._replace(network=network), optimizer_state=state)
