"""A stretch of one attacker's training is a job like any other, so any worker can do it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import jax
import numpy as np

from mobal_agents.problems.cage2.attacker_ppo import Learner, Learning, UpdateSettings, minibatches
from mobal_bench._attack.training_env import AttackerTrainingEnv
from mobal_bench._playing.jobs import PlayJob
from mobal_bench._playing.loops import InBatches, Loop, OneAtATime
from mobal_bench._playing.player import Player
from mobal_bench._tasks.cell import Cell
from mobal_bench._workers.jobs import Record
from mobal_gym.cage2 import Cage2, Cage2Game, Habits
from mobal_gym.jax_tools import with_standard_flags

EPISODES_PER_UPDATE = 25
_MOST_STEPS_PER_UPDATE = 10_000


def game_of(cell: Cell) -> Cage2Game:
    settings = cell.all_settings
    world = {name: settings[name] for name in ("scenario_file", *Habits._fields)}
    return Cage2Game(settings["rules"], settings["theta"], **world)


@lru_cache(maxsize=1)
def _compiled(model: Cage2) -> tuple[Learner, AttackerTrainingEnv]:
    """By the game's model, since equal models are one key."""
    game = Cage2Game(model.rules, model.theta, scenario_file=model.network, **model.habits._asdict())
    return Learner(game), AttackerTrainingEnv(game)


@dataclass(frozen=True, kw_only=True)
class AttackerTraining(PlayJob):
    name: str
    """Its result is stored under this."""
    learning: Learning
    seed: tuple[int, ...]
    length: int
    """In episodes."""
    life: tuple[float, float]
    """How far the attacker's whole training has come, from 0 to 1, when the job begins and when it ends."""

    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        """One for each update, with the steps that it played. The last has the result."""
        cell, generator = self.entry.cell, np.random.default_rng(self.seed)
        learner, training_env = _compiled(game_of(cell).model)
        count = min(EPISODES_PER_UPDATE, self.length, _MOST_STEPS_PER_UPDATE // cell.steps)
        loop, learning, costs = _loop(player, cell, count, training_env), self.learning, []
        ready()
        for life in np.linspace(*self.life, self.length // count, endpoint=False):
            seeds = generator.integers(2**32, size=(count, 2)).tolist()
            order = minibatches(generator, count * cell.steps)
            training_env.begin(learning.weights.actor)
            costs.append(_play(player, loop, seeds))
            learning = with_standard_flags(learner.update)(
                learning, training_env.episodes(), order, UpdateSettings.at(life)
            )
            yield {"trained": count * cell.steps}
        yield {"job": self.name, "costs": costs, "arrays": [leaf.tolist() for leaf in jax.tree.leaves(learning)]}


def _loop(player: Player, cell: Cell, count: int, training_env: AttackerTrainingEnv) -> Loop:
    """In batches if the defender takes them."""
    size = max(size for size in range(1, min(count, player.loop.size) + 1) if count % size == 0)
    return InBatches(cell, size, training_env) if size > 1 else OneAtATime(cell, player.agent, training_env)


def _play(player: Player, loop: Loop, seeds: list[tuple[int, int]]) -> float:
    """The mean cost of an episode."""
    player.has_played = True
    batches = (seeds[first : first + loop.size] for first in range(0, len(seeds), loop.size))
    return float(np.mean([loop.play(player.agent, batch, player.timer).costs.sum(axis=1) for batch in batches]))
