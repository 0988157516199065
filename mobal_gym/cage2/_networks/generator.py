"""Seeded networks of a given size, as scenario files."""

import itertools
from collections.abc import Callable, Sequence
from operator import itemgetter
from os import PathLike
from pathlib import Path

import numpy as np
import yaml

from mobal_gym.cage2._networks import scenario as _scenario
from mobal_gym.cage2._networks.network import FOOTHOLD, MAX_HOSTS, TARGET, Network, Site, Subnet
from mobal_gym.checks import UsageError, whole
from mobal_gym.inputs.stored_files import write_whole

MIN_HOSTS = 7
DESKTOPS = ("windows_user_host1", "windows_user_host2", "linux_user_host1", "linux_user_host2")
SERVERS = ("Gateway", "Internal")
_INNER = "Enterprise2"
_HOSTS_TO_A_SPARE_SERVER = 12


def generate_network(hosts: int, seed: int = 0) -> Network:
    """A random network with the official network's three subnets. The same arguments give the same network.

    Args:
        hosts: The number of hosts, from 7 to 32.
        seed: Decides the size of each subnet, the hosts' images and the links between hosts.
    """
    spare = whole("hosts", hosts, MIN_HOSTS, MAX_HOSTS) - MIN_HOSTS
    rng = np.random.default_rng([whole("seed", seed, 0, 2**63 - 1), hosts])
    n_servers, n_beyond = (int(rng.integers(counts.start, counts.stop)) for counts in _subnet_sizes(spare))
    return _network(hosts, n_servers, n_beyond, lambda names: str(rng.choice(names)))


def patterns(hosts: int) -> list[Network]:
    """Return a network for each of the equally likely ways in which `generate_network` sizes the subnets."""
    return [_network(hosts, *sizes, itemgetter(0)) for sizes in itertools.product(*_subnet_sizes(hosts - MIN_HOSTS))]


def _subnet_sizes(spare: int) -> tuple[range, range]:
    """Return how many enterprise servers there may be, and how many hosts beside the operational server."""
    n_beyond = range(spare // 2 + 1) if spare < 8 else range(1, spare // 4 + 2)
    return range(3, 4 + spare // _HOSTS_TO_A_SPARE_SERVER), n_beyond


def _network(hosts: int, n_servers: int, n_beyond: int, pick: Callable[[Sequence[str]], str]) -> Network:
    servers = [f"Enterprise{number}" for number in range(n_servers)]
    beyond = [f"Op_Host{number}" for number in range(n_beyond)]
    users = [f"User{number}" for number in range(1, hosts - n_servers - n_beyond - 2)]
    gates = [name for name in servers if name != _INNER]
    sites = (
        Site("Defender", "Velociraptor_Server", 0.1),
        *(Site(name, pick(SERVERS), 1.0, (TARGET,) * (name == _INNER)) for name in servers),
        *(Site(name, "Gateway", 0.1) for name in beyond),
        Site(TARGET, "OP_Server", 1.0),
        Site(FOOTHOLD, DESKTOPS[0], 0.0),
        *(Site(name, pick(DESKTOPS), 0.1, (pick(gates),)) for name in users),
    )
    subnets = (
        Subnet("Enterprise", (*servers, "Defender")),
        Subnet("Operational", (TARGET, *beyond), guarded=True),
        Subnet("User", (FOOTHOLD, *users)),
    )
    return Network(sites, subnets)


def write_network(network: Network, file: str | PathLike[str]) -> Path:
    """Write `network` as a CybORG scenario file that names the official images, and return the file's path."""
    if network.inexact:
        raise UsageError(f"a part of this network would be lost ({network.inexact}); copy its file instead")
    document = _scenario.with_users(_scenario.document(network), network)
    document["Agents"]["Green"]["agent_type"] = "GreenAgent" if network.has_users else "SleepAgent"
    write_whole(Path(file), yaml.safe_dump(document, sort_keys=False, default_flow_style=None))
    return Path(file)
