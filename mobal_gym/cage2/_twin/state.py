"""The twin's state, and the defender's view of it."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Int

from mobal_gym.cage2._networks.layout import Layout
from mobal_gym.cage2.host_sets import NOBODY, HostSet, Number
from mobal_gym.types import Scalar

_BITS, _HOSTS_IN_A_WORD = 4, 8


class PerHost(NamedTuple):
    """A number below 16 for each host, such as a set of decoys. It is immutable."""

    words: tuple[Number, ...]
    """The numbers, packed eight to a uint32."""

    @classmethod
    def zeros(cls, n_hosts: int) -> "PerHost":
        """A 0 for each of `n_hosts` hosts."""
        return cls((NOBODY,) * -(-n_hosts // _HOSTS_IN_A_WORD))

    @classmethod
    def of(cls, numbers: Mapping[int, int], n_hosts: int) -> "PerHost":
        """The given `numbers`, by host, and a 0 for each of the other hosts."""
        words = list(cls.zeros(n_hosts).words)
        for host, number in numbers.items():
            place, slot = divmod(int(host), _HOSTS_IN_A_WORD)
            words[place] |= np.uint32(int(number) << _BITS * slot)
        return cls(tuple(words))

    @jax.jit
    def get(self, host: ArrayLike) -> jax.Array:
        """The number for `host`. An array of hosts gives an array of numbers."""
        place, shift = _locate(host)
        word = self.words[0]
        for number, other in enumerate(self.words[1:], 1):
            word = jnp.where(place == number, other, word)
        return (word >> shift) & (2**_BITS - 1)

    @jax.jit
    def put(self, host: ArrayLike, value: ArrayLike) -> "PerHost":
        """A copy in which the number for `host` is `value`."""
        place, shift = _locate(host)
        change = (self.get(host) ^ jnp.asarray(value).astype(jnp.uint32)) << shift
        return PerHost(tuple(word ^ jnp.where(place == n, change, NOBODY) for n, word in enumerate(self.words)))

    def union(self, other: "PerHost") -> "PerHost":
        """The bitwise or with `other`, which for sets of decoys is their union on each host."""
        return PerHost(tuple(own | theirs for own, theirs in zip(self.words, other.words, strict=True)))


def _locate(host: ArrayLike) -> tuple[jax.Array, jax.Array]:
    host = jnp.asarray(host).astype(jnp.uint32)
    return jax.lax.div(host, np.uint32(_HOSTS_IN_A_WORD)), _BITS * (host & (_HOSTS_IN_A_WORD - 1))


class World(NamedTuple):
    """The settings that can differ between episodes on the same hosts. A state's own `World` replaces the model's."""

    users: Scalar | float
    """The probability on each step that a green user scans."""
    pause: Scalar | float
    """The probability on each step that the attacker sleeps."""
    taste: Number
    """The attacker's way of choosing exploits, as an index in `EXPLOIT_CHOICES`."""
    rules: Number
    """The rule set, as an index in `RULES`."""
    gates: PerHost | None = None
    """For each entry host, the index in `enterprise_servers` of the server it leads to; None for the network's own."""


class State(NamedTuple):
    """The twin's hidden state. `Cage2.first_state` gives the start of an episode.

    A field of the type `HostSet` is the set of hosts for which it holds, as a bit mask: see `host_sets`.
    """

    # The hosts.
    decoys: PerHost
    """The set of decoys that run on each host. Bit i is the decoy that `Network.decoy_actions[host, i]` starts."""
    shell: HostSet
    """The attacker has a session."""
    lasting: HostSet
    """One of its sessions survives Remove: it is privileged, an SSH login, or went unnoticed."""
    root: HostSet
    """The attacker has privileged access."""
    malware: HostSet
    """Analyse would find a file."""
    restored: HostSet
    """The defender has restored the host at some time in the episode."""
    outage: Number
    """1 while the operational service is down."""

    # What any attacker has learnt from port scans.
    scanned: HostSet
    """The attacker has scanned the host's ports."""
    scanned_decoys: PerHost
    """The set of decoys on each host that the attacker takes for real services."""

    # Which attacker this is, as a place in `ATTACKERS`, and B-line's memory.
    attacker: Number
    """An index in `ATTACKERS`."""
    stage: Number
    """B-line's `Stage`."""
    entry: Number
    """The user host that B-line goes through. The foothold until it has chosen."""

    # Meander's memory.
    subnets_found: Number
    """The subnets that Meander knows, as a bit mask."""
    subnets_swept: Number
    """Those that it has swept."""
    found: HostSet
    """Meander knows the host's address."""
    probed: HostSet
    """Meander has made its scan of the host."""
    exploited: HostSet
    """Meander believes that it has a shell."""
    escalated: HostSet
    """Meander believes that it has privileged access."""

    # The observer: the four bits that the defender sees of each host.
    activity: HostSet
    """The last step showed a scan or an exploit."""
    exploit_seen: HostSet
    """The last step showed an exploit."""
    examined: HostSet
    """The third bit. Alone it reads as "unknown", and with `suspected` as "privileged access"."""
    suspected: HostSet
    """The fourth bit. Alone it reads as "user access"."""

    waiting: Number | None = None
    """For how many more steps the attacker sleeps before its first move, in a world with a delay."""
    world: World | None = None
    """The episode's own settings, or None for the model's."""


def first_state(layout: Layout) -> State:
    foothold, no_decoys = np.uint32(1) << layout.foothold, PerHost.zeros(layout.n_places)
    blank = State._make([NOBODY] * len(State._fields))._replace(waiting=None, world=None)
    return blank._replace(
        decoys=no_decoys,
        scanned_decoys=no_decoys,
        shell=foothold,
        lasting=foothold,
        root=foothold,
        found=foothold,
        entry=layout.foothold,
        subnets_found=np.uint32(1) << layout.subnets[layout.foothold].astype(np.uint32),
    )


def observe(state: State, n_hosts: int) -> Int[Array, " bits"]:
    """activity, exploit_seen, examined and suspected, host by host."""
    host, column = np.divmod(np.arange(4 * n_hosts), 4)
    word = np.uint16 if n_hosts <= 16 else np.uint32  # Twice as many narrow words fit a vector instruction.
    sets = state.activity, state.exploit_seen, state.examined, state.suspected
    masked = (jnp.asarray(hosts).astype(word) & ((column == n) << host).astype(word) for n, hosts in enumerate(sets))
    return (reduce(jnp.bitwise_or, masked) != 0).astype(jnp.int8)


def as_observed(state: State, observation: Int[Array, " bits"]) -> State:
    """The inverse of `observe`."""
    by_host = observation.reshape(-1, 4).astype(jnp.uint32)
    sets = jnp.sum(by_host << np.arange(len(by_host), dtype=np.uint32)[:, None], axis=0, dtype=jnp.uint32)
    return state._replace(activity=sets[0], exploit_seen=sets[1], examined=sets[2], suspected=sets[3])
