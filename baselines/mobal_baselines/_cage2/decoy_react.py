"""A defender of CAGE-2 that follows a fixed rule and uses no model of the attacker."""

import numpy as np
from numpy.typing import ArrayLike

from mobal_agents import Task
from mobal_baselines._fitting import require
from mobal_gym import Cage2
from mobal_gym.cage2 import Verb

_FILL_ORDER = (
    "User2",
    "User2",
    "Enterprise0",
    "Enterprise1",
    "Enterprise0",
    "Enterprise0",
    "Enterprise2",
    *["Op_Server0"] * 3,
)


class DecoyReact:
    """Fills the decoys, nearest the attacker first, and restores a server as soon as it shows a break-in.

    It leaves user hosts alone: B-line takes one back within a few steps, so restoring it costs more than it saves.
    """

    def __init__(self, task: Task) -> None:
        self._network = network = require(task, "decoy-react", Cage2).network
        servers = np.flatnonzero(network.values >= 1).tolist()
        self._servers = sorted(servers, key=lambda host: (-network.values[host], -host))
        order = [network.host_number(name) for name in _FILL_ORDER]
        self._decoys = [
            (host, int(network.decoy_actions[host, order[:place].count(host)])) for place, host in enumerate(order)
        ]
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._running: set[tuple[int, int]] = set()

    def act(self, observation: ArrayLike) -> int:
        suspected = np.asarray(observation)[3::4]
        for host in self._servers:
            if suspected[host]:
                self._running = {decoy for decoy in self._running if decoy[0] != host}
                return self._network.action_on(Verb.Restore, host)
        for decoy in self._decoys:
            if decoy not in self._running:
                self._running.add(decoy)
                return decoy[1]
        return self._network.idle
