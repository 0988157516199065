"""Sets of hosts, each a uint32 whose bit i is host i, so that a batch of states steps in a few vector instructions.

`|`, `&` and `& ~` are union, intersection and difference. Every function also takes arrays of sets or hosts.
"""

from collections.abc import Iterable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

__all__ = ["NOBODY", "HostSet", "Number", "count", "has", "lowest", "nth", "only", "set_of"]

HostSet: TypeAlias = jax.Array | np.uint32
"""A set of hosts, as a uint32 whose bit i is host i."""
Number: TypeAlias = jax.Array | np.uint32
"""A host, a stage, a count or a set of decoys, as a uint32."""

NOBODY = np.uint32(0)
"""The empty set."""


def set_of(hosts: Iterable[int]) -> np.uint32:
    """The set of the hosts with these numbers. They must be plain integers, not traced ones."""
    return np.uint32(sum(1 << int(host) for host in set(hosts)))


def only(host: ArrayLike, condition: ArrayLike = True) -> jax.Array:
    """The set that holds `host` if `condition`, else the empty set."""
    return jnp.asarray(condition).astype(jnp.uint32) << jnp.asarray(host).astype(jnp.uint32)


def has(hosts: HostSet, host: ArrayLike) -> jax.Array:
    """Whether the host numbered `host` is in the set `hosts`."""
    return (hosts & only(host)) != 0


def count(hosts: HostSet) -> jax.Array:
    """The number of hosts in the set."""
    return jax.lax.population_count(hosts)


def lowest(hosts: HostSet) -> jax.Array:
    """The lowest host number in the set; 32 for the empty set."""
    hosts = jnp.asarray(hosts)
    return count(~hosts & (hosts - 1))


def nth(hosts: HostSet, rank: Number, n_hosts: int = 32) -> jax.Array:
    """The member that has `rank` members before it, by bisection; the last of `n_hosts` if there is none."""
    host = jnp.zeros_like(rank)
    for power in reversed(range((n_hosts - 1).bit_length())):
        further = host + 2**power
        host = jnp.where(count(hosts & (only(further) - 1)) <= rank, further, host)
    return jnp.minimum(host, n_hosts - 1)
