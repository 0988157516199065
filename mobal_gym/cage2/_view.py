"""CAGE-2 as a scene, the same for both backends."""

from collections.abc import Sequence

import numpy as np

from mobal_gym._drawing import Node, Scene
from mobal_gym.cage2._actions import ACTION_NAMES
from mobal_gym.cage2._network import ENTRY_HOSTS, FOOTHOLD, NETWORK, Host

_PLACES = {
    Host.User0: (0.0, 0.5),
    **{host: (0.2, row / 3) for row, host in enumerate(ENTRY_HOSTS)},
    Host.Enterprise1: (0.42, 1 / 6),
    Host.Enterprise0: (0.42, 5 / 6),
    Host.Enterprise2: (0.62, 0.5),
    Host.Defender: (0.62, 0.0),
    Host.Op_Server0: (0.81, 0.5),
    **{host: (1.0, 0.1 + 0.4 * row) for row, host in enumerate((Host.Op_Host0, Host.Op_Host1, Host.Op_Host2))},
}
_EDGES = (
    *((FOOTHOLD, host) for host in ENTRY_HOSTS),
    *((host, site.link) for host, site in NETWORK.items() if site.link is not None),
    *((host, Host.Enterprise2) for host in (Host.Enterprise0, Host.Enterprise1, Host.Defender)),
    *((host, Host.Op_Server0) for host in (Host.Op_Host0, Host.Op_Host1, Host.Op_Host2)),
)
_ACTIVITY = ("", "scan", "exploit")
_MEMORY = (("", "user"), ("unknown", "privileged"))


def scene(access: Sequence[int], observation: np.ndarray, action: np.ndarray | None) -> Scene:
    nodes = []
    for host, (activity, exploit, examined, suspected) in zip(Host, observation.reshape(-1, 4), strict=True):
        note = ", ".join(filter(None, (_ACTIVITY[activity + exploit], _MEMORY[examined][suspected])))
        nodes.append(Node(host.name, *_PLACES[host], access[host], note, bool(activity)))
    return Scene("Start" if action is None else ACTION_NAMES[int(action)], tuple(nodes), _EDGES)
