"""The twin's state. Sets of hosts are bit masks, so a batch of states steps in a few vector instructions."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym.cage2._network import FOOTHOLD, Host, Subnet

NOBODY = np.uint32(0)
_LOW_HOSTS = 8


def mask(members: Iterable[int]) -> np.uint32:
    return np.uint32(sum(1 << member for member in members))


def bit(member: Any, condition: Any = True) -> jax.Array:
    """The set that holds `member` if `condition`, else the empty set."""
    return jnp.asarray(condition).astype(jnp.uint32) << jnp.asarray(member).astype(jnp.uint32)


def has(members: Any, member: Any) -> jax.Array:
    return (members & bit(member)) != 0


def count(members: Any) -> jax.Array:
    return jax.lax.population_count(members)


def lowest(members: Any) -> jax.Array:
    """The first member of a set; 32 for the empty set."""
    return count(~members & (members - 1))


def look_up(table: np.ndarray, *indices: Any) -> jax.Array:
    """`table[indices]` for traced indices."""
    return jnp.asarray(table).at[indices].get(mode="clip")


class DecoySets(NamedTuple):
    """A set of decoys for each host: four bits a host, in two words."""

    low: Any = NOBODY
    high: Any = NOBODY

    def get(self, host: Any) -> jax.Array:
        host = jnp.asarray(host).astype(jnp.uint32)
        return (jnp.where(host < _LOW_HOSTS, self.low, self.high) >> (4 * (host % _LOW_HOSTS))) & 15

    def put(self, host: Any, decoys: Any) -> "DecoySets":
        host = jnp.asarray(host).astype(jnp.uint32)
        change = (self.get(host) ^ jnp.asarray(decoys).astype(jnp.uint32)) << (4 * (host % _LOW_HOSTS))
        is_low = host < _LOW_HOSTS
        return DecoySets(self.low ^ jnp.where(is_low, change, NOBODY), self.high ^ jnp.where(is_low, NOBODY, change))


class State(NamedTuple):
    """Every leaf is a uint32 scalar; the defaults are the start of an episode."""

    # The hosts.
    decoys: DecoySets = DecoySets()
    shell: Any = mask([FOOTHOLD])
    """The attacker has a session."""
    lasting: Any = mask([FOOTHOLD])
    """One of its sessions survives Remove: it is privileged, an SSH login, or went unnoticed."""
    root: Any = mask([FOOTHOLD])
    malware: Any = NOBODY
    """Analyse would find a file."""
    restored: Any = NOBODY
    outage: Any = NOBODY
    """1 while the operational service is down."""

    # What any attacker has learnt from port scans.
    scanned: Any = NOBODY
    scanned_decoys: DecoySets = DecoySets()

    # Which attacker this is, and B-line's memory.
    attacker: Any = NOBODY
    stage: Any = NOBODY
    entry: Any = NOBODY
    """The user host that B-line goes through; 0 until it has chosen."""

    # Meander's memory.
    subnets_found: Any = mask([Subnet.User])
    subnets_swept: Any = NOBODY
    found: Any = mask([FOOTHOLD])
    probed: Any = NOBODY
    exploited: Any = NOBODY
    escalated: Any = NOBODY

    # The observer: the four bits that the defender sees of each host.
    activity: Any = NOBODY
    exploit_seen: Any = NOBODY
    examined: Any = NOBODY
    """With `suspected`: neither is No, this alone Unknown, `suspected` alone User, both Privileged."""
    suspected: Any = NOBODY


def observe(state: State) -> jax.Array:
    """int8 [52]: activity, exploit_seen, examined and suspected, host by host."""
    host, column = np.divmod(np.arange(4 * len(Host), dtype=np.uint32), 4)
    alerts = jnp.where(column == 0, state.activity, state.exploit_seen)
    memory = jnp.where(column == 2, state.examined, state.suspected)
    return ((jnp.where(column < 2, alerts, memory) >> host) & 1).astype(jnp.int8)


def observed_sets(observation: jax.Array) -> dict[str, Any]:
    """The inverse of `observe`: the observer's four fields."""
    bits = observation.reshape(len(Host), 4).astype(jnp.uint32) << np.arange(len(Host), dtype=np.uint32)[:, None]
    return dict(zip(("activity", "exploit_seen", "examined", "suspected"), bits.sum(0, dtype=jnp.uint32), strict=True))
