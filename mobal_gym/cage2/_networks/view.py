"""CAGE-2 as a scene, the same for both backends."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mobal_gym._drawing import Event, Node, Scene
from mobal_gym.cage2._networks.actions import Move, Verb
from mobal_gym.cage2._networks.network import Network

_MOST_IN_A_COLUMN = 6
_ACTIVITY = ("", "scan", "exploit")
_MEMORY = (("", "user"), ("unknown", "privileged"))


@lru_cache(maxsize=8)
def _layout(network: Network) -> tuple[dict[int, tuple[float, float]], tuple[tuple[int, int], ...]]:
    """Each host's place, in columns from the foothold to the target, and the ways that an attack can go."""
    hosts, subnets = range(network.n_hosts), network.subnets
    entries, links = network.entry_hosts, network.links
    gates = list(dict.fromkeys(gate for entry in entries for gate in hosts if links[entry, gate]))
    beyond = [host for host in hosts if subnets[host] == subnets[network.target] and host != network.target]
    stages: list[Sequence[int]] = [[network.foothold], entries, gates, hosts, [network.target], beyond]
    # The fourth stage gets whatever no other has.
    stage_of = {host: number for number in (3, 5, 2, 1, 4, 0) for host in stages[number]}
    columns = []
    for number, stage in enumerate(stages):
        own = [host for host in stage if stage_of[host] == number]
        columns += np.array_split(own, -(-len(own) // _MOST_IN_A_COLUMN)) if own else []
    places = {
        int(host): (across / (len(columns) - 1), (down + 0.25) / (len(column) - 0.5) if len(column) > 1 else 0.5)
        for across, column in enumerate(columns)
        for down, host in enumerate(column)
    }
    edges = [(network.foothold, host) for host in entries] + [(network.target, host) for host in beyond]
    edges += [(first, second) for first in hosts for second in hosts if links[first, second]]
    edges += [
        (gate, host) for gate in gates for host in hosts if stage_of[host] == 3 and subnets[host] == subnets[gate]
    ]
    return places, tuple(edges)


def scene(
    network: Network, access: Sequence[int], decoys: Sequence[int], observation: np.ndarray, action: np.ndarray | None
) -> Scene:
    (places, edges), nodes = _layout(network), []
    for host, (activity, exploit, examined, suspected) in enumerate(observation.reshape(-1, 4).astype(int)):
        note = ", ".join(filter(None, (_ACTIVITY[activity + exploit], _MEMORY[examined][suspected])))
        nodes.append(Node(network.host_names[host], *places[host], access[host], note, bool(activity), decoys[host]))
    return Scene("Start" if action is None else network.action_names[int(action)], tuple(nodes), edges)


def events(
    network: Network, action: int, move: Move, host: int | None, broke_in: bool, users_scan: int | None
) -> list[Event]:
    names, on_a_host = network.host_names, network.action_verbs[action] >= Verb.Analyse
    happened = [
        Event("defender", int(network.action_hosts[action]) if on_a_host else None, network.action_names[action])
    ]
    happened += [] if users_scan is None else [Event("user", users_scan, f"scans {names[users_scan]}")]
    if move == Move.SLEEP or host is None:
        return [*happened, Event("attacker", None, "does nothing")]
    if move == Move.SWEEP:
        return [*happened, Event("attacker", None, f"sweeps the {network.subnet_names[network.subnets[host]]} subnet")]
    doing = {Move.SCAN: "scans", Move.ESCALATE: "tries to escalate on", Move.IMPACT: "tries to stop the service on"}
    return [
        *happened,
        Event("attacker", host, f"{doing.get(move, 'breaks into' if broke_in else 'fails to exploit')} {names[host]}"),
    ]
