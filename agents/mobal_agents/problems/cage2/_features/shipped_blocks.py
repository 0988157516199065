"""Blocks of the table against B-line that ship already solved.

A block's values depend only on the kinds of the four hosts on B-line's path. So a few hundred blocks serve every
generated network, and most others that are made of the official images.
"""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import jax
import numpy as np

from mobal_agents._values import stored_values

SHIPPED = Path(__file__).parent / "blocks.npz"


def _digest(kind: Hashable) -> str:
    return hashlib.sha256(repr(kind).encode()).hexdigest()[:16]


def save(blocks: Mapping[Hashable, np.ndarray], discount: float, command: str) -> None:
    """Store the values of each kind of block. A kind is made of plain Python values."""
    sizes = [len(values) for values in blocks.values()]
    spans = np.c_[np.cumsum(sizes) - sizes, np.cumsum(sizes)].astype(np.int32)
    by_digest = dict(zip(map(_digest, blocks), jax.device_put(list(spans)), strict=True))
    table = jax.device_put(np.concatenate(list(blocks.values())))
    stored_values.save(SHIPPED, table, {"spans": by_digest}, discount, command)


def table_of(kinds: Sequence[Hashable], discount: float) -> jax.Array | None:
    """Return the values of a table whose blocks are of these kinds, or None if one of them does not ship."""
    table, named = stored_values.load(SHIPPED, discount)
    spans = [named.get("spans", {}).get(_digest(kind)) for kind in kinds]
    if any(span is None for span in spans):
        return None
    return jax.device_put(np.concatenate([np.asarray(table)[slice(*span)] for span in jax.device_get(spans)]))
