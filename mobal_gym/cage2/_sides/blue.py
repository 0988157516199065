"""The defender's side, against any attacker on either backend."""

import copy
from typing import Any

import numpy as np

from mobal_gym._env import ModelEnv, RenderedEnv, observed_space
from mobal_gym.cage2._networks.options import BACKENDS, is_own_attacker
from mobal_gym.cage2._players.plug_ins import Player, attacking_player
from mobal_gym.cage2._players.trained import is_trained
from mobal_gym.cage2._real.env import CyborgEnv
from mobal_gym.cage2._real.official_names import allow_official_names
from mobal_gym.cage2._sides.outer import OuterEnv
from mobal_gym.cage2._twin.game import Cage2Game
from mobal_gym.cage2._twin.sides import BothSides
from mobal_gym.cage2._twin.variants import make_model
from mobal_gym.checks import UsageError, member, one_of, spelled
from mobal_gym.inputs import imports


class TwinEnv(OuterEnv):
    """The twin, with an attacker that is called from Python on each step."""

    def __init__(self, game: Cage2Game, attacker: Any, render_mode: str | None, float_observations: bool) -> None:
        super().__init__(render_mode)
        self.attacker, self.network = attacker, game.network
        self.observation_space = observed_space(game.model.observation_space, float_observations)
        self.action_space = copy.deepcopy(game.model.action_space)
        self._inner = ModelEnv(BothSides(game))
        allow_official_names()
        if (player := attacking_player(attacker, self.network)) is None:
            raise UsageError(
                f"the twin cannot play {attacker}, a red agent of CybORG's; use backend cyborg, "
                "or give it reset(seed) and act(observation) in place of get_action"
            )
        self._seated: Player = player
        self._attackers_seed: int | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        inner_seed, self._attackers_seed = self._seeds(seed, options)
        self._observation, info = self._inner.reset(seed=inner_seed)
        return self._blue_observation(), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._begin_step()
        pair = np.array([member("action", action, self.action_space), self._move()])
        self._observation, reward, *_, info = self._inner.step(pair)
        return self._blue_observation(), float(reward), False, False, info

    def _info_to_give(self) -> dict[str, Any]:
        return self._inner._info_to_give()

    def _move(self) -> int:
        try:
            if self._attackers_seed is not None:
                self._seated.reset(self._attackers_seed)
                self._attackers_seed = None
            return int(self._seated.act(self._red_observation()))
        except Exception as error:
            raise RuntimeError(
                f"the fault is not the defender's: the attacker {self.attacker} {imports.describe(error)}"
            ) from error

    def _blue_observation(self) -> np.ndarray:
        return np.array(self._observation[: 4 * self.network.n_hosts], self.observation_space.dtype)

    def _red_observation(self) -> np.ndarray:
        return np.array(self._observation[4 * self.network.n_hosts :])

    def action_masks(self) -> np.ndarray:
        return self.network.action_mask.copy()


def plays_in_jax(attacker: Any) -> bool:
    """Whether the twin has this attacker inside its model."""
    return is_trained(attacker) or not is_own_attacker(attacker)


def make_env(
    attacker: Any = "b_line",
    rules: str = "leaderboard",
    backend: str = "jax",
    theta: Any = None,
    render_mode: str | None = None,
    float_observations: bool = False,
    **world: Any,
) -> RenderedEnv:
    """`mobal/Cage2-v0`, without Gymnasium's wrappers and so without a time limit.

    Args:
        attacker: One of `ATTACKERS`, or anything for which `is_trained` or `is_own_attacker` holds. The twin also plays
            `VARIANT_ATTACKERS`.
        rules: `leaderboard` or `current`.
        backend: `jax` for the twin, or `cyborg`.
        theta: The probability that an exploit works, as `Cage2` takes it. Only the twin has it.
        render_mode: `ansi`, `rgb_array` or None.
        float_observations: Whether to give the bits in a `Box` of float32.
        **world: `scenario_file`, as `read_network` takes it, and the fields of `Habits`.
    """
    if one_of("backend", spelled(backend, BACKENDS), BACKENDS) == "cyborg":
        if theta is not None:
            raise UsageError("CybORG has no theta to set; use backend 'jax' or leave theta out")
        return CyborgEnv(attacker, rules, render_mode=render_mode, float_observations=float_observations, **world)
    if plays_in_jax(attacker):
        return ModelEnv(make_model(attacker, rules, theta, **world), render_mode, float_observations)
    return TwinEnv(Cage2Game(rules, theta, **world), attacker, render_mode, float_observations)
