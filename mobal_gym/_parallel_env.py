"""CAGE-2 under PettingZoo's parallel interface. Importing this needs PettingZoo."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from mobal_gym._env import RenderedEnv
from mobal_gym.cage2._networks.machines import Decoy
from mobal_gym.cage2._sides.red import Match, red_info
from mobal_gym.checks import UsageError

BySide = dict[str, Any]
_PRIVILEGED = 2
"""The highest `access` of a host in a scene."""


def _state_space(match: Match) -> spaces.Box:
    hosts, red_bits = match.network.n_hosts, len(match.network.red_observation_names)
    highest = [np.ones(4 * hosts), np.ones(red_bits), np.full(hosts, _PRIVILEGED), np.full(hosts, len(Decoy))]
    return spaces.Box(0, np.concatenate(highest, dtype=np.float32), dtype=np.float32)


class Cage2ParallelEnv(ParallelEnv[str, Any, Any]):
    metadata = {"name": "mobal_cage2_v0", "is_parallelizable": True, **RenderedEnv.metadata}  # noqa: RUF012

    def __init__(self, match: Match, max_episode_steps: int) -> None:
        self.metadata = copy.deepcopy(self.metadata)  # Libraries that make a batch of games write into it.
        self.possible_agents = ["blue", "red"]
        self.agents: list[str] = []
        self.observation_spaces = {"blue": match.env.observation_space, "red": match.red_observation_space}
        self.action_spaces = {"blue": match.env.action_space, "red": match.red_action_space}
        self.state_space = _state_space(match)
        self.network, self.render_mode = match.network, match.env.render_mode
        self.max_cycles = max_episode_steps
        """The length of an episode, under PettingZoo's name for it."""
        self._match, self._steps = match, 0

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[BySide, BySide]:
        """`options` are ignored, since PettingZoo's tests pass some."""
        observation, _ = self._match.env.reset(seed=seed)
        self.agents, self._steps = list(self.possible_agents), 0
        return self._seen(observation)

    def step(self, actions: BySide) -> tuple[BySide, BySide, BySide, BySide, BySide]:
        if not self.agents:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset() first")
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise UsageError(f"actions is {actions!r:.80}; give a dictionary with an action for 'blue' and for 'red'")
        self._match.choose(actions["red"], "red's action")
        observation, reward, *_ = self._match.env.step(actions["blue"])
        self._steps += 1
        is_over = self._steps == self.max_cycles
        terminated, truncated = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, is_over)
        if is_over:
            self.agents = []
        observations, infos = self._seen(observation)
        return observations, {"blue": reward, "red": 0.0 - reward}, terminated, truncated, infos

    def _seen(self, blue: Any) -> tuple[BySide, BySide]:
        self._blue_sees, red = blue.copy(), self._match.red_observation()
        infos = {"blue": {"action_mask": self.network.action_mask.astype("int8")}, "red": red_info(self.network, red)}
        return {"blue": blue, "red": red}, infos

    def state(self) -> np.ndarray:
        """What a central critic sees: both observations, then Red's true access and the decoys on each host."""
        env = self._match.env
        env._require_reset()
        hosts = env.scene().nodes
        access, decoys = [host.access for host in hosts], [host.decoys for host in hosts]
        return np.concatenate([self._blue_sees, self._match.red_observation(), access, decoys], dtype=np.float32)

    def render(self) -> Any:
        return self._match.env.render()
