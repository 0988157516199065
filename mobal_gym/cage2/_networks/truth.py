"""The names under which both backends reveal CAGE-2's hidden state and the parts of its cost."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mobal_gym.cage2._networks.actions import Move
from mobal_gym.cage2._networks.network import Network


def of_hosts(access: Any, decoys: Any) -> dict[str, Any]:
    """Name two numbers for each host.

    The attacker's access is 0 for none, 1 for a shell and 2 for privileged access. Decoys are counted by the ports on
    which they listen, since a second one on a port adds nothing.
    """
    return {"access": access.astype(np.int8), "decoys": decoys.astype(np.int8)}


def of_attack(move_number: Any, succeeded: Any) -> dict[str, Any]:
    """Name the attacker's last move, as a place in `Network.red_action_names`, and whether it worked."""
    return {"attacker_move": move_number.astype(np.int32), "attacker_succeeded": succeeded}


def move_numbers(network: Network) -> np.ndarray:
    """Return the place in `red_action_names` of each `Move` on each host. A sweep names any host of its subnet."""
    view, numbers = network._red_view, np.zeros((len(Move), network.n_hosts), np.int32)
    for move in list(Move)[Move.SWEEP :]:
        targets = network.subnets if move == Move.SWEEP else np.arange(network.n_hosts)
        numbers[move] = np.argmax(view.moves == move) + targets
    return numbers


def cost_parts(network: Network, by_host: Iterable[Any], impact: Any, restore: Any) -> dict[str, Any]:
    """Name the cost of privileged access to each host, that of the service being down, and that of a Restore."""
    access = {f"access {name}": cost for name, cost in zip(network.host_names, by_host, strict=True)}
    return access | {"Impact": impact, "Restore": restore}
