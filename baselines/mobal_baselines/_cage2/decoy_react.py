"""A defender of CAGE-2 that follows a fixed rule and uses no model of the attacker."""

import numpy as np
from numpy.typing import ArrayLike

from mobal_agents import Task
from mobal_baselines._fitting import require
from mobal_gym import Cage2
from mobal_gym.cage2 import Network, Role, Verb

_EASILY_FOOLED = "windows_user_host2"
"""The one desktop whose first decoy outranks all its real services."""
_ENOUGH = 3


def decoys_in_order(network: Network) -> list[tuple[int, int]]:
    """Hosts and actions, nearest the attacker first. The first three are CARDIFF's opening on the official network."""
    paths = network.b_line_paths[list(network.entry_hosts)]
    user = [host for host in network.entry_hosts if network.images[host] == _EASILY_FOOLED][:1]
    gates, inner = (sorted(set(paths[:, role].tolist())) for role in (Role.GATE, Role.INNER))
    order = [*user * 2, *gates * _ENOUGH, *inner * _ENOUGH, *[network.target] * _ENOUGH]
    placed = ((host, order[:place].count(host)) for place, host in enumerate(order))
    return [(host, int(network.decoy_actions[host, n])) for host, n in placed if n < network.decoy_capacity[host]]


class DecoyReact:
    """On CAGE-2, places decoys, nearest the attacker first, and restores a server as soon as it shows a break-in.

    It never restores a user host: B-line takes one back within a few steps, so that would cost more than it saves.
    """

    def __init__(self, task: Task) -> None:
        self._network = network = require(task, "decoy-react", Cage2).network
        servers = np.flatnonzero(network.values >= 1).tolist()
        self._servers = sorted(servers, key=lambda host: (-network.values[host], -host))
        self._decoys = decoys_in_order(network)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget which decoys are running. It is deterministic, so it ignores `seed`."""
        self._running: set[tuple[int, int]] = set()

    def act(self, observation: ArrayLike) -> int:
        """The number of a Restore if one is due, or else of the next missing decoy, or else of Sleep."""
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
