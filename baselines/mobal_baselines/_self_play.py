"""`self-play-ppo`: the recurrent defender, trained against a growing pool of attackers that train against it."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_agents import Task
from mobal_agents.problems.cage2.attacker_ppo import Layers
from mobal_agents.problems.cage2.self_play import League, Pool, Round
from mobal_baselines import recurrent_ppo
from mobal_baselines._fitting import require
from mobal_baselines.recurrent_ppo import Episodes, Params, Progress, RecurrentPPO, Settings
from mobal_gym import Cage2, UsageError
from mobal_gym.types import Action, Key, Observation, Scalar

METHOD = "self-play-ppo"
DEFAULTS = Settings(hidden=64, entropy=0.03)
"""In trials of 3.84 million steps with seed 100, the pool's worst attacker cost 40.6, 33.9 and 42.7 at entropy bonuses
of 0.01, 0.03 and 0.06. With 0.03, twice the learning rate and a discount of 0.9, it cost 49.8.
"""


class SelfPlayPPO(RecurrentPPO):
    """Plays a CAGE-2 policy from `mobal train self-play-ppo`. Its arguments are those of `RecurrentPPO`.

    By default it samples its actions, because an attacker can learn what a deterministic defender will do.

    The cost that training prints is the mean over all its attackers, but that in the log is against the scripts alone.
    In the policy's record, `pool_costs` says what each attacker in the pool cost when training ended.
    """

    _method = METHOD

    def __init__(
        self,
        task: Task,
        *,
        weights: str | PathLike[str] | None = None,
        deterministic: bool = False,
        _params: Params | None = None,
    ) -> None:
        require(task, METHOD, Cage2)
        super().__init__(task, weights=weights, deterministic=deterministic, _params=_params)


class _BothSides(NamedTuple):
    defender: Progress
    pool: Pool

    @property
    def params(self) -> Params:
        return self.defender.params


class _SelfPlay:
    def __init__(self, task: Task, settings: Settings) -> None:
        told, scripts = require(task, METHOD, Cage2), task.advise().training_model()
        assert isinstance(scripts, Cage2)
        self._learner = recurrent_ppo.Learner(scripts, settings)
        self._league = League(told, scripts, settings.envs, settings.steps)
        self._play_and_improve = jax.jit(self._round)

    def start(self, key: Key) -> _BothSides:
        return _BothSides(self._learner.start(key), self._league.start(int(jax.random.key_data(key)[0])))

    def update(self, sides: _BothSides, key: Key, remaining: float, number: int) -> tuple[_BothSides, Scalar]:
        generator = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        places, actors = self._league.line_up(sides.pool, generator)
        defender, cost, played = self._play_and_improve(sides.defender, actors, key, remaining)
        return _BothSides(defender, self._league.learn(sides.pool, places, played, number, generator)), cost

    def _round(
        self, progress: Progress, actors: list[Layers], key: Key, remaining: float
    ) -> tuple[Progress, Scalar, Round]:
        model, settings = self._learner.model, self._learner.settings

        def defend(memory: Any, key: Key, observation: Observation) -> tuple[Any, Action, Any]:
            hidden, last_action = memory
            hidden, log_odds, value = recurrent_ppo.think(progress.params, model, hidden, observation, last_action)
            action = recurrent_ppo.draw(key, log_odds)[0]
            notes = observation, last_action, action, recurrent_ppo.log_probability(log_odds, action), value
            return (hidden, action), action, notes

        play_key, shuffle_key = jax.random.split(key)
        blank = jnp.zeros((settings.envs, settings.hidden)), jnp.zeros(settings.envs, jnp.int32)
        played = self._league.play(defend, blank, actors, play_key)
        episodes = Episodes._make([*played.notes, played.costs])
        return *self._learner.improve(progress, episodes, shuffle_key, remaining), played._replace(notes=None)


def _about_the_pool(sides: _BothSides) -> dict[str, Any]:
    costs = sides.pool.costs[~np.isnan(sides.pool.costs)]
    return {"pool_costs": [round(cost, 2) for cost in sorted(costs.tolist(), reverse=True)]}


def check(task: Task, settings: Settings) -> None:
    """Refuse what `learn` could not train."""
    if settings.envs % League.SEATS or settings.envs == League.SEATS:
        raise UsageError(
            f"envs is {settings.envs}, but {League.SEATS} attackers share the episodes, and each needs two to learn; "
            f"give a multiple of {League.SEATS} from {2 * League.SEATS} on"
        )
    _SelfPlay(task, settings)


def learn(
    task: Task, out: Path, steps: int, seed: int, report: Callable[[int, float], None], settings: Settings
) -> Path:
    self_play = _SelfPlay(task, settings)
    recipe = recurrent_ppo.Recipe(SelfPlayPPO, DEFAULTS, self_play.start, self_play.update, _about_the_pool)
    return recurrent_ppo.run(recipe, task, out, steps, seed, report, settings)
