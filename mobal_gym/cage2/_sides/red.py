"""The attacker's side, against any defender on either backend."""

from typing import Any, cast

import numpy as np
from gymnasium import spaces

from mobal_gym._env import ModelEnv, RenderedEnv, observed_space
from mobal_gym._vector import ModelVectorEnv
from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._networks.options import BACKENDS
from mobal_gym.cage2._players.plug_ins import Puppet, unshared
from mobal_gym.cage2._real.env import CyborgEnv
from mobal_gym.cage2._sides.blue import TwinEnv, make_env
from mobal_gym.cage2._sides.defenders import build_defender, check_spaces
from mobal_gym.cage2._sides.outer import OuterEnv
from mobal_gym.cage2._twin.game import Cage2Game
from mobal_gym.cage2._twin.sides import AgainstDefender
from mobal_gym.checks import UsageError, member, spelled
from mobal_gym.inputs.generators import HasOwnGenerators
from mobal_gym.inputs.players import NeedsViewError, numbered, reset_player


def red_info(network: Network, observation: np.ndarray) -> dict[str, Any]:
    """Of one observation or a batch. The mask is int8, as `Discrete.sample` takes it."""
    success = network._red_view.split(observation).success[..., 0] != 0
    mask = np.array(network.red_action_mask(observation), np.int8)
    return {"success": success if success.ndim else bool(success), "action_mask": mask}


class Match:
    """The defender's environment, with an attacker whose moves are given from outside."""

    def __init__(self, float_observations: bool, **options: Any) -> None:
        self.env = cast(TwinEnv | CyborgEnv, make_env(Puppet(), float_observations=float_observations, **options))
        self.network = network = self.env.network
        bits = spaces.MultiBinary(len(network.red_observation_names))
        self.red_observation_space = observed_space(bits, float_observations)
        self.red_action_space = spaces.Discrete(len(network.red_action_names))

    def choose(self, move: Any, name: str) -> None:
        """Red's move in the next step of `env`. `name` is what an error calls it."""
        cast(Puppet, self.env._seated).move = int(member(name, move, self.red_action_space))

    def red_observation(self) -> np.ndarray:
        return self.env._red_observation().astype(self.red_observation_space.dtype)


class RedEnv(HasOwnGenerators, OuterEnv):
    """The attacker's environment, against a defender that is called from Python on each step, or against none.

    The defender and its wrapper draw from global generators of their own, which each reset seeds.
    """

    def __init__(self, defender: Any, render_mode: str | None, float_observations: bool, **options: Any) -> None:
        super().__init__(render_mode)
        defender = unshared(defender, self)
        self.defender, self._match = defender, Match(False, **options)
        self.network, self._inner = self._match.network, self._match.env
        check_spaces(defender, self._inner)
        self._defenders_view = self._view()
        self.observation_space = observed_space(self._match.red_observation_space, float_observations)
        self.action_space = self._match.red_action_space

    def _view(self) -> Any:
        """The inner environment, as the defender's own wrapper shows it if it has one."""
        try:
            return self.defender.view_of(self._inner) if hasattr(self.defender, "view_of") else self._inner
        except NeedsViewError:
            raise UsageError(
                "the defender reads the real simulator, raw or through its own wrap; give backend='cyborg'"
            ) from None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._episode_seeds = self._seeds(seed, options)
        self._begin_episode()
        return self._seen()

    def _begin_episode(self) -> None:
        inner_seed, defenders_seed = self._episode_seeds
        with self._own_generators(defenders_seed):
            self._defender_sees, _ = self._defenders_view.reset(seed=inner_seed)
            if self.defender is not None:
                reset_player(self.defender, defenders_seed)

    def _defence(self) -> Any:
        """The defender's next action."""
        if self.defender is None:
            return self.network.idle
        try:
            with self._own_generators():
                return self.defender.act(self._defender_sees)
        except NeedsViewError:  # Its very first call has shown what it reads, and nothing has been played yet.
            self._defenders_view = self._view()
            self._begin_episode()
        with self._own_generators():
            return self.defender.act(self._defender_sees)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        move = member("action", action, self.action_space)
        defence = self._defence()
        self._begin_step()
        self._match.choose(move, "action")
        with self._own_generators():
            try:
                defence = numbered(defence, lambda: self.network.action_names)
                self._defender_sees, reward, *_ = self._defenders_view.step(defence)
            except UsageError as error:
                raise RuntimeError(f"the fault is not the attacker's: the defender's {error}") from None
        observation, info = self._seen()
        return observation, 0.0 - float(reward), False, False, info

    def _seen(self) -> tuple[np.ndarray, dict[str, Any]]:
        self._observation = self._match.red_observation()
        return self._observation.astype(self.observation_space.dtype), self._info_to_give()

    def _info_to_give(self) -> dict[str, Any]:
        """The attacker's cost is minus the defender's, and so is each part."""
        revealed = self._inner._info_to_give()
        if revealed:
            revealed["cost_parts"] = {name: 0.0 - cost for name, cost in revealed["cost_parts"].items()}
        return red_info(self.network, self._observation) | revealed

    def action_masks(self) -> np.ndarray:
        self._require_reset()
        return np.asarray(self.network.red_action_mask(self._observation))


def _checked(rewards: Any) -> Any:
    if np.isnan(rewards).any():
        raise RuntimeError("the fault is not the attacker's: the defender chose an action that is not in its space")
    return rewards


class RedModelEnv(ModelEnv):
    """Against a defender that is a part of the model."""

    model: AgainstDefender

    @property
    def network(self) -> Network:
        return self.model.network

    def _info_to_give(self) -> dict[str, Any]:
        return red_info(self.network, np.asarray(self._observation)) | super()._info_to_give()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, *_, info = super().step(action)
        return observation, _checked(reward), False, False, info

    def action_masks(self) -> np.ndarray:
        self._require_reset()
        return np.asarray(self.network.red_action_mask(np.asarray(self._observation)))


class RedVectorEnv(ModelVectorEnv):
    """Many of those."""

    model: AgainstDefender

    @property
    def network(self) -> Network:
        return self.model.network

    def _info_arrays(self) -> dict[str, Any]:
        return red_info(self.network, self._observations) | super()._info_arrays()

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = super().step(actions)
        return observations, _checked(rewards), terminated, truncated, infos

    def action_masks(self) -> np.ndarray:
        self._require_reset()
        return np.asarray(self.network.red_action_mask(self._observations))


def make_red_env(
    defender: Any, backend: str, render_mode: str | None, float_observations: bool, **options: Any
) -> RenderedEnv:
    defender = build_defender(defender, **options)
    if spelled(backend, BACKENDS) == "jax" and (defender is None or getattr(defender, "is_pure", False) is True):
        game = Cage2Game(**options)
        check_spaces(defender, game.model)
        return RedModelEnv(AgainstDefender(game, defender), render_mode, float_observations)
    return RedEnv(defender, render_mode, float_observations, backend=backend, **options)
