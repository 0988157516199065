"""Gymnasium's interface over the real simulator."""

import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np
from gymnasium import spaces

from mobal_gym._drawing import Scene
from mobal_gym._env import RenderedEnv, observed_space, refuse_options
from mobal_gym.cage2 import _shortcuts, _simulator, _view
from mobal_gym.cage2._model import RULES, attacker_name
from mobal_gym.cage2._network import OFFICIAL
from mobal_gym.cage2._scenario import derived_scenario, read_scenario
from mobal_gym.checks import member, one_of, spelled

_GLOBAL_RANDOM = threading.Lock()


def _keep_ports(address: object) -> None:
    """Stands in for the attacker's `clearports`, which the leaderboard's simulator did not have."""


class CyborgEnv(RenderedEnv):
    """CAGE-2 on CybORG, in this process. `reset(seed=s)` plays as the simulator does after `random.seed(s)`."""

    def __init__(
        self,
        attacker: str = "b_line",
        rules: str = "leaderboard",
        scenario_file: str | PathLike[str] | None = None,
        render_mode: str | None = None,
        float_observations: bool = False,
    ) -> None:
        super().__init__(render_mode)
        self.attacker, self.rules = attacker_name(attacker), one_of("rules", spelled(rules, RULES), RULES)
        self.network = OFFICIAL
        self.observation_space = observed_space(spaces.MultiBinary(4 * self.network.n_hosts), float_observations)
        self.action_space = spaces.Discrete(len(self.network.action_names))
        scenario = derived_scenario() if scenario_file is None else read_scenario(scenario_file)
        self._random = random.Random().getstate()
        with self._own_randomness():
            self._challenge = _simulator.challenge(scenario, self.attacker)

    @property
    def _table(self) -> Any:
        """The wrapper that makes the 52 bits. The ones above it would only list the same 145 actions again."""
        return self._challenge.env.env.env

    @property
    def _controller(self) -> Any:
        return self._table.env.env.environment_controller

    @contextmanager
    def _own_randomness(self) -> Iterator[None]:
        with _GLOBAL_RANDOM:
            outer = random.getstate()
            random.setstate(self._random)
            try:
                yield
            finally:
                self._random = random.getstate()
                random.setstate(outer)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        self._observation, _ = self._restart(seed, self._challenge.reset)
        self._action = None
        return self._observation.astype(self.observation_space.dtype), {}

    def _restart(self, seed: int | None, reset: Callable[[], Any]) -> Any:
        if seed is not None:
            self._random = random.Random(seed).getstate()
        _shortcuts.undo(self._controller)
        with self._own_randomness():
            first = reset()
        if self.rules == "leaderboard":
            self._use_leaderboard_rules()
        return first

    def _use_leaderboard_rules(self) -> None:
        from csle_cyborg.shared.enums import ProcessType, ProcessVersion

        state = self._controller.state
        state.sessions["Red"][0].clearports = _keep_ports
        for host in state.hosts.values():
            for process in host.original_processes:
                if process.process_type == ProcessType.SMTP:
                    process.version = ProcessVersion.UNKNOWN

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        self._action = member("action", action, self.action_space)
        with self._own_randomness():
            result = self._table.step("Blue", self._challenge.env.env.possible_actions[self._action])
        _shortcuts.take(self._controller, self._table)
        self._observation = result.observation
        return self._observation.astype(self.observation_space.dtype), result.reward + 0.0, False, False, {}

    def action_masks(self) -> np.ndarray:
        return self.network.action_mask.copy()

    def scene(self) -> Scene:
        access = [0] * self.network.n_hosts
        for session in self._controller.state.sessions["Red"].values():
            host = self.network.host_number(session.host)
            access[host] = max(access[host], 2 if session.username in ("root", "SYSTEM") else 1)
        return _view.scene(self.network, access, self._observation, self._action)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_challenge": _simulator.freeze(self._challenge)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _challenge=_simulator.thaw(state["_challenge"]))
