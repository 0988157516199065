"""Seeded networks of a given size, as scenario files."""

from os import PathLike
from pathlib import Path

import numpy as np
import yaml

from mobal_gym.cage2._networks import scenario as _scenario
from mobal_gym.cage2._networks.network import FOOTHOLD, MAX_HOSTS, TARGET, Network, Site, Subnet
from mobal_gym.checks import UsageError, whole
from mobal_gym.inputs.stored_files import write_whole

MIN_HOSTS = 7
_DESKTOPS = ("windows_user_host1", "windows_user_host2", "linux_user_host1", "linux_user_host2")
_SERVERS = ("Gateway", "Internal")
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
    n_servers = 3 + int(rng.integers(spare // _HOSTS_TO_A_SPARE_SERVER + 1))
    n_beyond = int(rng.integers(spare // 2 + 1) if spare < 8 else rng.integers(1, spare // 4 + 2))
    servers = [f"Enterprise{number}" for number in range(n_servers)]
    beyond = [f"Op_Host{number}" for number in range(n_beyond)]
    users = [f"User{number}" for number in range(1, hosts - n_servers - n_beyond - 2)]
    gates = [name for name in servers if name != _INNER]
    sites = (
        Site("Defender", "Velociraptor_Server", 0.1),
        *(Site(name, str(rng.choice(_SERVERS)), 1.0, (TARGET,) * (name == _INNER)) for name in servers),
        *(Site(name, "Gateway", 0.1) for name in beyond),
        Site(TARGET, "OP_Server", 1.0),
        Site(FOOTHOLD, _DESKTOPS[0], 0.0),
        *(Site(name, str(rng.choice(_DESKTOPS)), 0.1, (str(rng.choice(gates)),)) for name in users),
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
