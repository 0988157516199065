"""Reads from CybORG's own state what the defender cannot see, and what it is charged for."""

from typing import Any, NamedTuple

import numpy as np

from mobal_gym.cage2._networks import truth
from mobal_gym.cage2._networks.actions import Move
from mobal_gym.cage2._networks.network import Network
from mobal_gym.cage2._real.moves import ACTION_CLASSES

_MOVES = {name: move for move, name in ACTION_CLASSES.items()}


class Attack(NamedTuple):
    move: Move
    host: int | None
    succeeded: bool


def host_of(controller: Any, network: Network, action: Any) -> int | None:
    """Return the number of the host that an action aims at, or of one in the subnet that it aims at."""
    subnet = controller.state.subnets.get(getattr(action, "subnet", None))
    address = subnet.ip_addresses[0] if subnet else getattr(action, "ip_address", None)
    name = getattr(action, "hostname", None) or controller.state.ip_addresses.get(address)
    return network.host_number(name) if name in network.host_names else None


def last_attack(controller: Any, network: Network, as_chosen: bool = False) -> Attack:
    """Return the attacker's last move. One that the simulator refused has no host, unless it is wanted `as_chosen`."""
    action, succeeded = controller.action.get("Red"), controller.observation["Red"].data["success"].name == "TRUE"
    if as_chosen and type(action).__name__ == "InvalidAction":
        action = action.action
    return Attack(_MOVES.get(type(action).__name__, Move.EXPLOIT), host_of(controller, network, action), succeeded)


def of_hosts(controller: Any, network: Network) -> dict[str, np.ndarray]:
    access, decoys = np.zeros((2, network.n_hosts), np.int8)
    for session in controller.state.sessions["Red"].values():
        host = network.host_names.index(session.host)
        access[host] = max(access[host], 2 if session.username in ("root", "SYSTEM") else 1)
    for host, name in enumerate(network.host_names):
        running = [each for each in controller.state.hosts[name].processes if each.decoy_type.name != "NONE"]
        decoys[host] = len({port["local_port"] for each in running for port in each.open_ports})
    return truth.of_hosts(access, decoys)


def revealed(controller: Any, network: Network, has_stepped: bool) -> dict[str, Any]:
    """Return the truth and the parts of the last cost. Before the first step, the simulator still has the old ones."""
    no_attack = Attack(Move.SLEEP, None, False)
    move, host, succeeded = last_attack(controller, network, as_chosen=True) if has_stepped else no_attack
    number = np.int32(0) if host is None else truth.move_numbers(network)[move, host]
    parts = _cost_parts(controller, network) if has_stepped else truth.cost_parts(network, network.values * 0, 0, 0)
    return {"truth": of_hosts(controller, network) | truth.of_attack(number, succeeded), "cost_parts": parts}


def _cost_parts(controller: Any, network: Network) -> dict[str, float]:
    """The defender's reward calculator keeps a score for each host, unless the network's file names another one."""
    scores = getattr(controller.agent_interfaces["Blue"].reward_calculator, "host_scores", {})
    by_host = (-scores[name].confidentiality if name in scores else 0 for name in network.host_names)
    impact = -sum(each.availability for each in scores.values())
    return truth.cost_parts(network, by_host, impact, -controller.action["Blue"].cost)
