"""The challenge's 145 actions."""

from enum import IntEnum

import numpy as np

from mobal_gym.cage2._network import NETWORK, Decoy, Host
from mobal_gym.checks import one_of


class Verb(IntEnum):
    Sleep = 0
    Monitor = 1
    Analyse = 2
    Remove = 3
    Decoy = 4
    Restore = 5


_PER_HOST = [(Verb.Analyse, None), (Verb.Remove, None), *((Verb.Decoy, kind) for kind in Decoy), (Verb.Restore, None)]
_ACTIONS: list[tuple[Verb, Decoy | None, Host | None]] = [(Verb.Sleep, None, None), (Verb.Monitor, None, None)]
_ACTIONS += [(verb, decoy, host) for verb, decoy in _PER_HOST for host in Host]

ACTION_NAMES = tuple(
    verb.name + ("" if decoy is None else decoy.name) + ("" if host is None else f" {host.name}")
    for verb, decoy, host in _ACTIONS
)
SLEEP = 0
MAX_DECOYS = 4
"""No host fits more. A set of decoys is a number whose bit i is decoy i of the host's list."""


def action_number(name: str) -> int:
    """The number of an action such as "Restore Enterprise0" or "DecoyFemitter User2"."""
    return ACTION_NAMES.index(one_of("action", name, ACTION_NAMES))


def on_host(verb: Verb, host: Host, decoy: Decoy | None = None) -> int:
    return _ACTIONS.index((verb, decoy, host))


def _decoy_bit(decoy: Decoy | None, host: Host | None) -> int:
    fitting = () if host is None else NETWORK[host].machine.decoys
    return 1 << fitting.index(decoy) if decoy is not None and decoy in fitting else 0


VERB = np.array([verb for verb, _, _ in _ACTIONS], np.uint32)
TARGET = np.array([host or 0 for _, _, host in _ACTIONS], np.uint32)
DECOY_BIT = np.array([_decoy_bit(decoy, host) for _, decoy, host in _ACTIONS], np.uint32)
"""Zero for a decoy that does not fit its host, and for other actions."""
