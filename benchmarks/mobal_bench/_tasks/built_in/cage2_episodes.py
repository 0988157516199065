"""What the arrays of CAGE-2's episodes mean, for exports and for `mobal explain`."""

from collections.abc import Mapping, Sequence

import numpy as np

from mobal_bench._tasks.family import HostHistory
from mobal_gym.cage2 import Network, Verb

_BITS = ("activity", "exploit", "examined", "suspected")


def labels(network: Network) -> dict[str, Sequence[str]]:
    return {
        "observations": [f"{host}.{bit}" for host in network.host_names for bit in _BITS],
        "actions": network.action_names,
        "access": network.host_names,
        "decoys": network.host_names,
        "attacker_move": network.red_action_names,
    }


def host_history(
    network: Network, actions: np.ndarray, truth: Mapping[str, np.ndarray], parts: Mapping[str, np.ndarray]
) -> HostHistory:
    """Return what happened on each host. Impact counts as a cost of the operational server."""
    hosts = np.arange(network.n_hosts)
    restores = (network.action_verbs == Verb.Restore)[:, None] & (network.action_hosts[:, None] == hosts)
    is_restored = restores[actions]
    costs = np.stack([parts[f"access {name}"].sum(axis=1) for name in network.host_names], axis=1)
    costs += np.einsum("es,esh->eh", parts["Restore"], is_restored)
    costs[:, network.target] += parts["Impact"].sum(axis=1)
    return HostHistory(network.host_names, truth["access"] > 0, is_restored, costs, [network.foothold])
