"""A CAGE-2 network as data. The twin's tables and CybORG's scenario are both derived from it."""

import hashlib
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mobal_gym.cage2._networks.actions import DEFENCES, Verb
from mobal_gym.cage2._networks.machines import IMAGES, MAIL, MAX_DECOYS, Machine
from mobal_gym.cage2._networks.red_view import RedView
from mobal_gym.checks import one_of
from mobal_gym.types import AnyArray

FOOTHOLD, TARGET = "User0", "Op_Server0"
"""CybORG's attackers know these two hosts by name."""
MAX_HOSTS = 32
USERS_HOSTS = (*(f"User{number}" for number in range(5)), *(f"Enterprise{number}" for number in range(3)))
"""What green users scan, whatever the network. A scan of a host that is not there does nothing."""
_INNER_PLACE = 2


class Role(IntEnum):
    """The four hosts on B-line's path, in the order in which it takes them.

    Attributes:
        USER: The user host that it chooses.
        GATE: The entry server, which is the enterprise server that this user host links to.
        INNER: The enterprise server that links to the operational server.
        SERVER: The operational server.
    """

    USER = 0
    GATE = 1
    INNER = 2
    SERVER = 3


class Site(NamedTuple):
    name: str
    image: str
    value: float
    links: tuple[str, ...] = ()

    @property
    def machine(self) -> Machine:
        return IMAGES[self.image]


class Subnet(NamedTuple):
    name: str
    hosts: tuple[str, ...]
    """In the order in which a sweep returns them."""
    guarded: bool = False
    """Whether its firewall keeps out an attacker with no shell on an enterprise server."""


@dataclass(frozen=True, eq=False)
class Network:
    """A CAGE-2 network: its hosts, subnets and links, and both sides' actions. Treat it as immutable.

    Get one from `read_network`, `generate_network`, `OFFICIAL` or `Cage2.network`. Hosts are numbered in the order of
    the observation, and actions as the environment takes them.
    """

    _sites: tuple[Site, ...]
    _subnets: tuple[Subnet, ...]
    _defences: tuple[str, ...] = tuple(DEFENCES)
    outage_cost: float = 10.0
    """The cost of each step on which the operational service is down."""
    _users_hosts: tuple[str, ...] = USERS_HOSTS
    has_users: bool = False
    """Whether its file turns green users on."""
    inexact: str | None = None
    """What the twin cannot play exactly, if anything."""

    @cached_property
    def _key(self) -> str:
        """All that play depends on."""
        arrays = self.subnets, self.links, self.b_line_paths[list(self.entry_hosts)], self.values, self.users_scan
        guarded = [subnet.guarded for subnet in self._subnets]
        images = [(site.name, site.machine) for site in self._sites]
        return repr(
            [[each.tolist() for each in arrays], guarded, images, self._defences, self.outage_cost, self.has_users]
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<Network of {self.n_hosts} hosts, {hashlib.sha256(self._key.encode()).hexdigest()[:12]}>"

    def nearest_playable(self) -> "Network":
        """This network without what the twin cannot play. It is good enough to plan in, but never to score in."""
        return replace(self, inexact=None)

    @cached_property
    def images(self) -> tuple[str, ...]:
        """For each host, the name of its image, which is CybORG's description of a type of machine."""
        return tuple(site.image for site in self._sites)

    @cached_property
    def users_scan(self) -> Bool[np.ndarray, " hosts"]:
        """For each host, whether green users ever scan it."""
        return _frozen([name in self._users_hosts for name in self.host_names], bool)

    @cached_property
    def host_names(self) -> tuple[str, ...]:
        """The hosts' names, in the order of their numbers."""
        return tuple(site.name for site in self._sites)

    @property
    def n_hosts(self) -> int:
        """The number of hosts. The defender's observation has four bits for each."""
        return len(self._sites)

    def host_number(self, name: str) -> int:
        """The number of a host such as "Enterprise0". An unknown name raises `UsageError`."""
        return self.host_names.index(one_of("host", name, self.host_names))

    @cached_property
    def subnet_names(self) -> tuple[str, ...]:
        """The subnets' names, in the order of their numbers."""
        return tuple(subnet.name for subnet in self._subnets)

    @cached_property
    def subnets(self) -> Int[np.ndarray, " hosts"]:
        """Each host's place in `subnet_names`."""
        place = {name: number for number, subnet in enumerate(self._subnets) for name in subnet.hosts}
        return _frozen([place[name] for name in self.host_names], np.int32)

    @cached_property
    def guarded(self) -> Bool[np.ndarray, " hosts"]:
        """For each host, whether a firewall keeps out an attacker that has no shell on an enterprise server."""
        return _frozen([self._subnets[subnet].guarded for subnet in self.subnets], bool)

    @cached_property
    def links(self) -> Bool[np.ndarray, "hosts hosts"]:
        """Entry [i, j] says whether privileged access to host i reveals the address of host j."""
        return _frozen([[name in site.links for name in self.host_names] for site in self._sites], bool)

    @cached_property
    def values(self) -> Float[np.ndarray, " hosts"]:
        """For each host, the cost of each step on which the attacker has privileged access to it."""
        return _frozen([site.value for site in self._sites], float)

    @cached_property
    def exploitable(self) -> Bool[np.ndarray, " hosts"]:
        """For each host, whether any exploit works on it."""
        return _frozen([site.machine.weak_password for site in self._sites], bool)

    @cached_property
    def runs_mail(self) -> Bool[np.ndarray, " hosts"]:
        """For each host, whether it has the mail server that a Restore mends under the leaderboard's rules."""
        return _frozen([MAIL in site.machine.services for site in self._sites], bool)

    @cached_property
    def runs_service(self) -> Bool[np.ndarray, " hosts"]:
        """For each host, whether it runs the operational service, which an attacker can stop."""
        return _frozen([site.name == TARGET or site.image == "OP_Server" for site in self._sites], bool)

    @cached_property
    def foothold(self) -> int:
        """The number of the host on which the attacker starts, with privileged access that no action takes away."""
        return self.host_number(FOOTHOLD)

    @cached_property
    def target(self) -> int:
        """The number of the operational server, whose service the attacker wants to stop."""
        return self.host_number(TARGET)

    @cached_property
    def entry_hosts(self) -> tuple[int, ...]:
        """The numbers of the other hosts in the foothold's subnet. The attacker goes through one of these first."""
        beside = np.flatnonzero(self.subnets == self.subnets[self.foothold])
        return tuple(host for host in beside.tolist() if host != self.foothold)

    @cached_property
    def enterprise_servers(self) -> tuple[int, ...]:
        """The numbers of the hosts with Enterprise in their name."""
        return self._named("Enterprise")

    def _named(self, part: str) -> tuple[int, ...]:
        return tuple(host for host, name in enumerate(self.host_names) if part in name)

    @cached_property
    def b_line_paths(self) -> Int[np.ndarray, "hosts roles"]:
        """For each entry host, the host in each `Role`. Other rows mean nothing."""
        paths = []
        for host in range(self.n_hosts):
            gate = next((each for each in self.enterprise_servers if self.links[host, each]), 0)
            swept = self._subnets[self.subnets[gate]].hosts
            inner = self.host_number(swept[min(_INNER_PLACE, len(swept) - 1)])
            paths.append([host, gate, inner, self.target])
        return _frozen(paths, np.uint32)

    def obstacle(self, attacker: str) -> str | None:
        """Why CybORG's own attacker of that name would raise an error on this network; None if it would not."""
        return {"b_line": self._b_line_obstacle, "meander": self._meander_obstacle}.get(attacker, lambda: None)()

    def _b_line_obstacle(self) -> str | None:
        names = self.host_names
        for user, gate, inner, _ in self.b_line_paths[[host for host in self.entry_hosts if self.exploitable[host]]]:
            subnet = self._subnets[self.subnets[gate]]
            if not (self.links[user, gate] and gate in self.enterprise_servers):
                return f"the info of {names[user]} names no host with Enterprise in its name"
            if subnet.guarded:
                return f"a firewall keeps it from {names[gate]}, to which {names[user]} leads"
            if self.exploitable[gate] and len(subnet.hosts) <= _INNER_PLACE:
                return f"it takes the third host of the subnet {subnet.name}, which has {len(subnet.hosts)}"
            if self.exploitable[[gate, inner]].all() and not self.links[inner, self.target]:
                return f"the info of {names[inner]}, the third host of its subnet, does not name {TARGET}"
        return None

    def _meander_obstacle(self) -> str | None:
        leads_to = self.links | (self.subnets[:, None] == self.subnets)
        found = np.arange(self.n_hosts) == self.foothold
        for _ in range(self.n_hosts):
            found = leads_to[found].any(axis=0)
        if found[self.target] or not self.exploitable[found].all():
            return None
        return f"no chain of links leads to {TARGET}, so it runs out of things to do"

    @cached_property
    def _actions(self) -> list[tuple[str, int | None]]:
        everywhere = range(self.n_hosts)
        return [(kind, host) for kind in self._defences for host in (everywhere if _has_host(kind) else [None])]

    @cached_property
    def action_names(self) -> tuple[str, ...]:
        """The defender's actions, such as "Restore Enterprise0", in the order of their numbers."""
        return tuple(kind if host is None else f"{kind} {self.host_names[host]}" for kind, host in self._actions)

    def action_number(self, name: str) -> int:
        """The number of an action such as "Restore Enterprise0" or "DecoyFemitter User2"."""
        return self.action_names.index(one_of("action", name, self.action_names))

    @cached_property
    def action_verbs(self) -> Int[np.ndarray, " actions"]:
        """The `Verb` of each action."""
        return _frozen([_verb(kind) for kind, _ in self._actions], np.uint32)

    @cached_property
    def action_hosts(self) -> Int[np.ndarray, " actions"]:
        """The number of the host that each action aims at; 0 for Sleep and Monitor."""
        return _frozen([host or 0 for _, host in self._actions], np.uint32)

    @cached_property
    def idle(self) -> int:
        """The number of the first action that changes nothing, which is Sleep on the official network."""
        return int(np.argmax(self.action_verbs <= Verb.Monitor))

    def action_on(self, verb: Verb, host: int) -> int:
        """The number of Analyse, Remove or Restore on a host; `idle` if the defender lacks it."""
        return self._number_or_idle(verb.name, host)

    def _number_or_idle(self, kind: str, host: int) -> int:
        return self._actions.index((kind, host)) if kind in self._defences else self.idle

    @cached_property
    def decoy_actions(self) -> Int[np.ndarray, "hosts decoys"]:
        """Entry [host, i] is the action that starts the host's decoy i, or `idle` if there is no such action.

        In a set of decoys, as `State.decoys` holds them, that decoy is bit i.
        """
        table = np.full((self.n_hosts, MAX_DECOYS), self.idle)
        for host in range(self.n_hosts):
            for place, kind in enumerate(self._sites[host].machine.decoys):
                table[host, place] = self._number_or_idle(f"Decoy{kind.name}", host)
        return _frozen(table, np.int32)

    @cached_property
    def decoy_capacity(self) -> Int[np.ndarray, " hosts"]:
        """How many decoys the defender can start on each host."""
        return _frozen(np.sum(self.decoy_actions != self.idle, axis=1), np.int32)

    @cached_property
    def action_mask(self) -> Bool[np.ndarray, " actions"]:
        """For each action, false if it is a decoy that cannot start on its host."""
        fitting = np.isin(np.arange(len(self._actions)), self.decoy_actions)
        return _frozen(fitting | [DEFENCES.get(kind, (None, None))[1] is None for kind, _ in self._actions], bool)

    @cached_property
    def _red_view(self) -> RedView:
        return RedView(self.host_names, self.subnet_names, self.foothold, self.runs_service.tolist())

    @property
    def red_action_names(self) -> tuple[str, ...]:
        """The attacker's moves: Sleep, a Sweep of each subnet, and then Scan, Exploit, Escalate and Impact by host."""
        return self._red_view.move_names

    def red_action_number(self, name: str) -> int:
        """The number of a move such as "Sweep User" or "Exploit Enterprise0"."""
        return self.red_action_names.index(one_of("move", name, self.red_action_names))

    @property
    def red_observation_names(self) -> tuple[str, ...]:
        """What each bit of the attacker's observation says, such as "shell User1" or "port 22 Enterprise0"."""
        return self._red_view.bit_names

    def red_action_mask(self, observation: AnyArray) -> AnyArray:
        """Which of the attacker's moves might work, judged by its observation alone.

        Args:
            observation: [..., bits], an array of NumPy or of JAX.

        Returns:
            bool [..., moves], false for each move that is sure to do nothing.
        """
        return self._red_view.mask(observation)


def _has_host(kind: str) -> bool:
    return _verb(kind) >= Verb.Analyse


def _verb(kind: str) -> Verb:
    """An action that the twin does not know, such as Misinform, is to it a decoy that never starts."""
    return DEFENCES.get(kind, (Verb.Decoy, None))[0]


def _frozen(values: object, dtype: type) -> np.ndarray:
    array: np.ndarray = np.array(values, dtype)
    array.flags.writeable = False
    return array


OFFICIAL = Network(
    (
        Site("Defender", "Velociraptor_Server", 0.1),
        Site("Enterprise0", "Gateway", 1.0),
        Site("Enterprise1", "Internal", 1.0),
        Site("Enterprise2", "Internal", 1.0, (TARGET,)),
        *(Site(f"Op_Host{number}", "Gateway", 0.1) for number in range(3)),
        Site(TARGET, "OP_Server", 1.0),
        Site(FOOTHOLD, "windows_user_host1", 0.0),
        Site("User1", "windows_user_host1", 0.1, ("Enterprise1",)),
        Site("User2", "windows_user_host2", 0.1, ("Enterprise1",)),
        Site("User3", "linux_user_host1", 0.1, ("Enterprise0",)),
        Site("User4", "linux_user_host2", 0.1, ("Enterprise0",)),
    ),
    (
        Subnet("Enterprise", ("Enterprise0", "Enterprise1", "Enterprise2", "Defender")),
        Subnet("Operational", ("Op_Host0", "Op_Host1", "Op_Host2", TARGET), guarded=True),
        Subnet("User", tuple(f"User{number}" for number in range(5))),
    ),
)
"""The challenge's network of 13 hosts."""
