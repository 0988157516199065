"""A network as arrays, so that it can be a constant of a compiled program or one of its arguments."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mobal_gym.cage2._networks.actions import DEFENCES
from mobal_gym.cage2._networks.machines import IMAGES
from mobal_gym.cage2._networks.network import USERS_HOSTS, Network
from mobal_gym.cage2.host_sets import HostSet, Number, set_of
from mobal_gym.types import AnyArray

HOST_VALUES = (0.1, 1.0, 10.0)
"""All that a scenario file can make a host worth, apart from nothing."""


class Layout(NamedTuple):
    """All that play depends on in a network. Its arrays are NumPy's, or JAX's if the network is drawn in JAX.

    An array over hosts may have places to spare after the last host. They hold zeros.
    """

    hosts: HostSet
    """The places that hold a host."""
    images: AnyArray
    """[hosts]: a place in `IMAGES`."""
    subnets: AnyArray
    """[hosts]: the number of the host's subnet."""
    members: AnyArray
    """[subnets]: the set of the subnet's hosts."""
    links: AnyArray
    """[hosts]: the set of hosts that privileged access to this one reveals."""
    b_line_paths: AnyArray
    """[hosts, roles], as `Network.b_line_paths`."""
    foothold: Number
    target: Number
    entry_hosts: HostSet
    enterprise_servers: HostSet
    named_operational: HostSet
    """Meander tells hosts apart by their names. These have Op in theirs."""
    named_enterprise: HostSet
    """These have Ent in theirs."""
    guarded: HostSet
    """The hosts behind a firewall."""
    valued: AnyArray
    """[values]: for each of `HOST_VALUES`, the set of hosts that are worth it."""
    outage_tenths: Number
    """Ten times the cost of a step on which the operational service is down."""
    users_hosts: AnyArray
    """For each of `USERS_HOSTS`, the set of that host, if users can scan it. An empty set follows, for no scan."""
    defences: Number
    """Bit i says whether the defender has the kind of action that is at place i in `DEFENCES`."""

    @property
    def n_places(self) -> int:
        """The length of an array over hosts."""
        return len(self.images)


def sets_of(rows: Iterable[np.ndarray]) -> np.ndarray:
    """Return the set of hosts that each row of booleans marks."""
    return np.array([set_of(np.flatnonzero(row)) for row in rows])


def _padded(array: np.ndarray, length: int) -> np.ndarray:
    return np.concatenate([array, np.zeros((length - len(array), *array.shape[1:]), array.dtype)])


def layout_of(network: Network, n_places: int | None = None, n_subnets: int | None = None) -> Layout:
    """Return the network's layout, with room for so many hosts and subnets. By default there is none to spare."""
    n_places, subnets = n_places or network.n_hosts, range(n_subnets or len(network.subnet_names))
    names = np.array(network.host_names)
    return Layout(
        hosts=set_of(range(network.n_hosts)),
        images=_padded(np.array([list(IMAGES).index(image) for image in network.images], np.int32), n_places),
        subnets=_padded(network.subnets, n_places),
        members=sets_of(network.subnets == number for number in subnets),
        links=_padded(sets_of(network.links), n_places),
        b_line_paths=_padded(network.b_line_paths, n_places),
        foothold=np.uint32(network.foothold),
        target=np.uint32(network.target),
        entry_hosts=set_of(network.entry_hosts),
        enterprise_servers=set_of(network.enterprise_servers),
        named_operational=set_of(network._named("Op")),
        named_enterprise=set_of(network._named("Ent")),
        guarded=set_of(np.flatnonzero(network.guarded)),
        valued=sets_of(network.values == value for value in HOST_VALUES),
        outage_tenths=np.uint32(round(10 * network.outage_cost)),
        users_hosts=sets_of(network.users_scan & (names == name) for name in (*USERS_HOSTS, "")),
        defences=set_of(place for place, kind in enumerate(DEFENCES) if kind in network._defences),
    )
