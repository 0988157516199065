"""Self-play on CAGE-2: a growing pool of attackers for a defender that is learning.

In each round the defender plays one batch of episodes, which eight seats share. Three go to attackers that are still
learning. Three go to finished ones from the pool, drawn with a lean towards the costliest, so that the defender does
not forget how to meet them. The last two go to the scripts. An attacker learns for `LIFE` rounds, joins the pool, and
leaves its seat to a new one, which starts from nothing, from the costliest of the pool, or from any of the pool.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents.problems.cage2 import attacker_ppo
from mobal_agents.problems.cage2.attacker_ppo import Layers, Learning, UpdateSettings
from mobal_gym import Cage2
from mobal_gym.cage2 import Cage2Game, GameStep, TrainedAttacker
from mobal_gym.types import Action, Key, Observation

__all__ = ["League", "Pool", "Round"]

_LEARNERS, _FROM_POOL = 3, 3
LIFE, CAPACITY = 120, 64
_LEAN = 4
"""An attacker of the pool is drawn in proportion to this power of its cost."""
_RESTART_SHARPNESS = 0.5

Defender = Callable[[Any, Key, Observation], tuple[Any, Action, Any]]
"""From its memory, a key and an observation to its next memory, its action, and notes to learn from."""


class Pool(NamedTuple):
    """The attackers' side of self-play, as arrays that go into a checkpoint."""

    learners: list[Learning]
    """The three attackers that are still learning."""
    actors: list[Layers]
    """The networks of the finished attackers, in 64 places. A place whose cost is NaN is still empty."""
    costs: np.ndarray
    """For each place, a running mean of what that attacker's episodes cost the defender, or NaN."""


class Round(NamedTuple):
    """One batch of episodes, with those of the scripted attackers last.

    Each has one extra step, so that a learner can value the state that the episode ends in.
    """

    notes: Any
    """What the defender returned to learn from, with each array as [steps + 1, episodes, ...]."""
    costs: jax.Array
    """The defender's costs, [steps + 1, episodes]."""
    actions: jax.Array
    """The defender's actions, [steps + 1, episodes]."""
    moves: jax.Array
    """The attackers' actions, [steps + 1, episodes], without the scripts' episodes."""
    words: jax.Array
    """The data of each episode's random key, [episodes, 2], without the scripts' episodes."""


class _Attack(NamedTuple):
    words: jax.Array
    now: GameStep
    memory: jax.Array


class League:
    """The attackers' side of self-play. Call `start` once, and then `line_up`, `play` and `learn` for each round.

    Args:
        told: The attackers learn on this model's network, with its rules, theta and habits.
        scripts: The model that the scripted attackers' episodes are played in.
        episodes: The number in a round: a multiple of 8, and at least 16. An attacker learns by comparing its episodes.
        steps: The length of an episode.
    """

    SEATS = 8
    """The number of equal shares into which a round's episodes are divided."""

    def __init__(self, told: Cage2, scripts: Cage2, episodes: int, steps: int) -> None:
        self._game = Cage2Game(told.rules, told.theta, scenario_file=told.network, **told.habits._asdict())
        self._learner, self._scripts = attacker_ppo.Learner(self._game), scripts
        self._episodes, self._steps, self._seat = episodes, steps, episodes // self.SEATS

    def start(self, seed: int, known: Sequence[TrainedAttacker] = ()) -> Pool:
        """Three new learners, and a pool of the `known` attackers."""
        learners = [self._learner.start([seed, place]) for place in range(_LEARNERS)]
        actors = [self._learner.start([seed], each).weights.actor for each in known]
        costs = np.where(np.arange(CAPACITY) < len(known), self._steps, np.nan).astype(np.float32)
        return Pool(learners, actors + [learners[0].weights.actor] * (CAPACITY - len(known)), costs)

    def line_up(self, pool: Pool, generator: np.random.Generator) -> tuple[np.ndarray, list[Layers]]:
        """Draw a round's opponents. Returns their places in the pool, for `learn`, and the `actors` for `play`."""
        learning = [each.weights.actor for each in pool.learners]
        if np.isnan(pool.costs).all():
            return np.array([], int), 2 * learning
        odds = np.nan_to_num(pool.costs.astype(float) + 1e-3) ** _LEAN
        places = generator.choice(CAPACITY, _FROM_POOL, p=odds / odds.sum())
        return places, learning + [pool.actors[place] for place in places]

    def play(self, defender: Defender, memories: Any, actors: list[Layers], key: Key) -> Round:
        """Play one round. It is a pure function, for `jax.jit`.

        Args:
            defender: A pure function of one episode. It takes a memory, a key and an observation, and returns the next
                memory, an action, and any pytree of notes to learn from.
            memories: The defender's first memory in each episode, stacked on a leading axis.
            actors: The attackers' networks, from `line_up`.
            key: The round's random key.
        """
        words_key, reset_key, play_key = jax.random.split(key, 3)
        stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *actors)
        attacked = len(actors) * self._seat
        words = jax.random.bits(words_key, (len(actors), self._seat, 2), jnp.uint32)
        attacks = jax.vmap(jax.vmap(self._first_attack))(words)
        scripted, seen = jax.vmap(self._scripts.reset)(jax.random.split(reset_key, self._episodes - attacked))

        def joined(by_seat: jax.Array, of_scripts: jax.Array) -> jax.Array:
            return jnp.concatenate([by_seat.reshape(attacked, *by_seat.shape[2:]), of_scripts])

        def step(carry: Any, key: Key) -> tuple[Any, Any]:
            memories, attacks, scripted, seen = carry
            defender_keys, script_keys = jax.random.split(key, (2, self._episodes))
            observations = joined(attacks.now.blue_observation, seen)
            memories, actions, notes = jax.vmap(defender)(memories, defender_keys, observations)
            by_seat = actions[:attacked].reshape(-1, self._seat)
            attacks, moves = jax.vmap(jax.vmap(self._attack, (None, 0, 0)))(stacked, attacks, by_seat)
            scripted, seen, costs = jax.vmap(self._scripts.step, (0, 0, 0, None))(
                script_keys[attacked:], scripted, actions[attacked:], jnp.asarray(self._scripts.theta)
            )
            played = notes, joined(attacks.now.cost, costs), actions, moves.ravel()
            return (memories, attacks, scripted, seen), played

        _, played = jax.lax.scan(step, (memories, attacks, scripted, seen), jax.random.split(play_key, self._steps + 1))
        return Round._make([*played, words.reshape(-1, 2)])

    def _first_attack(self, words: jax.Array) -> _Attack:
        return _Attack(words, self._game.reset(), jnp.asarray(TrainedAttacker.first_memory(self._game.network)))

    def _attack(self, actor: Layers, attack: _Attack, action: Action) -> tuple[_Attack, jax.Array]:
        words, game_key, move_key = attacker_ppo.step_keys(attack.words)
        memory, inputs, mask = attacker_ppo.perceive(self._game.network, attack.memory, attack.now.red_observation)
        move = attacker_ppo.draw_move(move_key, jnp.cumsum(jnp.exp(attacker_ppo.log_odds(actor, inputs, mask))))
        return _Attack(words, self._game.step(game_key, attack.now.state, action, move), memory), move

    def learn(self, pool: Pool, places: np.ndarray, played: Round, number: int, generator: np.random.Generator) -> Pool:
        """Update the attackers on the round `played`, and return the new pool.

        `places` is from `line_up`, and `number` counts the rounds from 0.
        """
        totals = np.asarray(played.costs)[:-1, : len(played.words)].sum(axis=0).reshape(-1, self._seat).mean(axis=1)
        pool = Pool(list(pool.learners), list(pool.actors), pool.costs.copy())
        for place, total in zip(places, totals[_LEARNERS:], strict=False):
            pool.costs[place] += 0.3 * (total - pool.costs[place])
        for seat in range(_LEARNERS):
            age = (number + seat * LIFE // _LEARNERS) % LIFE  # They take turns to finish.
            order = attacker_ppo.minibatches(generator, self._seat * self._steps)
            episodes = self._episodes_of(seat, played)
            pool.learners[seat] = self._learner.update(
                pool.learners[seat], episodes, order, UpdateSettings.at(age / LIFE)
            )
            if age == LIFE - 1:
                cheapest = np.nan_to_num(pool.costs, nan=-1).argmin()
                pool.actors[cheapest], pool.costs[cheapest] = pool.learners[seat].weights.actor, totals[seat]
                pool.learners[seat] = self._successor(pool, seat, generator)
        return pool

    def _episodes_of(self, seat: int, played: Round) -> attacker_ppo.Episodes:
        own = slice(seat * self._seat, (seat + 1) * self._seat)
        actions, moves = (np.asarray(each)[:-1, own].T for each in (played.actions, played.moves))
        return attacker_ppo.Episodes(np.asarray(played.words)[own], actions, moves)

    def _successor(self, pool: Pool, seat: int, generator: np.random.Generator) -> Learning:
        seed = [int(generator.integers(2**32))]
        if seat == 0:
            return self._learner.start(seed)
        place = np.nanargmax(pool.costs) if seat == 1 else generator.choice(np.flatnonzero(~np.isnan(pool.costs)))
        return self._learner.start(seed, self.attacker(pool, int(place)), _RESTART_SHARPNESS)

    def attacker(self, pool: Pool, place: int) -> TrainedAttacker:
        """The finished attacker at `place` in the pool, to play or to save."""
        return attacker_ppo.as_attacker(pool.actors[place], self._game.network)
