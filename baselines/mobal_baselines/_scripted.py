"""Defenders that follow a fixed rule and use no model."""

import copy
from typing import Any

import numpy as np

from mobal_agents import Task
from mobal_gym import Cage2, Recovery, UsageError
from mobal_gym.cage2._actions import SLEEP, Verb, on_host
from mobal_gym.cage2._network import FOOTHOLD, NETWORK, Host
from mobal_gym.checks import whole
from mobal_gym.recovery import ALERT_LEVELS

_MOST_VALUABLE_FIRST = sorted((host for host in Host if host != FOOTHOLD), key=lambda h: (-NETWORK[h].value, -h))


def require(task: Task, agent: str, *models: type) -> None:
    if not isinstance(task.model, models):
        envs = " and ".join(model.__name__.lower() for model in models)
        raise UsageError(f"{agent} plays only {envs}, not {task.env}; choose another agent or env")


def _suspects(observation: Any, hosts: list[Host]) -> list[Host]:
    """Those of `hosts` that the observer marks as broken into."""
    marked = np.reshape(observation, (len(Host), 4))[:, 3]
    return [host for host in hosts if marked[host]]


class Sleep:
    """Never acts."""

    def __init__(self, task: Task) -> None:
        self._nothing = np.zeros(task.action_space.shape or (), task.action_space.dtype)

    def reset(self, seed: int | None = None) -> None:
        """It remembers nothing."""

    def act(self, observation: Any) -> Any:
        return self._nothing.copy()[()]


class Random:
    """Draws each action uniformly."""

    def __init__(self, task: Task) -> None:
        self._space = copy.deepcopy(task.action_space)

    def reset(self, seed: int | None = None) -> None:
        self._space.seed(seed)

    def act(self, observation: Any) -> Any:
        return self._space.sample()


class AlertThreshold:
    """On Recovery, blocks each component that shows at least `threshold` alerts. The default suits N >= 3."""

    def __init__(self, task: Task, *, threshold: int = 3) -> None:
        require(task, "alert-threshold", Recovery)
        self._threshold = whole("threshold", threshold, 0, ALERT_LEVELS)

    def reset(self, seed: int | None = None) -> None:
        """It remembers nothing."""

    def act(self, observation: Any) -> Any:
        return (np.asarray(observation) >= self._threshold).astype(np.int8)


class ReactRestore:
    """Restores the most valuable host that shows a break-in. On Recovery it is `AlertThreshold`."""

    def __init__(self, task: Task) -> None:
        require(task, "react-restore", Cage2, Recovery)
        self._on_recovery = AlertThreshold(task) if isinstance(task.model, Recovery) else None

    def reset(self, seed: int | None = None) -> None:
        """It remembers nothing."""

    def act(self, observation: Any) -> Any:
        if self._on_recovery is not None:
            return self._on_recovery.act(observation)
        return next((on_host(Verb.Restore, host) for host in _suspects(observation, _MOST_VALUABLE_FIRST)), SLEEP)


class DecoyReact:
    """Fills the decoys, nearest the attacker first, and restores a server as soon as it shows a break-in.

    It leaves user hosts alone: B-line takes one back within a few steps, so restoring it costs more than it saves.
    """

    _SERVERS = tuple(host for host in _MOST_VALUABLE_FIRST if NETWORK[host].value >= 1)
    _FILL_ORDER = (
        *(Host.User2, Host.User2, Host.Enterprise0, Host.Enterprise1, Host.Enterprise0, Host.Enterprise0),
        *(Host.Enterprise2, Host.Op_Server0, Host.Op_Server0, Host.Op_Server0),
    )

    def __init__(self, task: Task) -> None:
        require(task, "decoy-react", Cage2)
        self._decoys = [
            (host, on_host(Verb.Decoy, host, NETWORK[host].machine.decoys[self._FILL_ORDER[:place].count(host)]))
            for place, host in enumerate(self._FILL_ORDER)
        ]
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._running: set[tuple[Host, int]] = set()

    def act(self, observation: Any) -> int:
        for host in _suspects(observation, list(self._SERVERS)):
            self._running = {decoy for decoy in self._running if decoy[0] != host}
            return on_host(Verb.Restore, host)
        for decoy in self._decoys:
            if decoy not in self._running:
                self._running.add(decoy)
                return decoy[1]
        return SLEEP
