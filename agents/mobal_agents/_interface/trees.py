"""Tools for pytrees of arrays."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")
_LARGEST = 256
"""Arrays with more entries stay apart, as stacking copies them."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bundle(Generic[Tree]):
    """A pytree whose small leaves are stacked by shape and dtype. `open` also works on a batch of bundles.

    XLA compiles a routine for each array that enters or leaves a branch, and a call handles its arguments one by one.
    """

    stacks: tuple[jax.Array, ...]
    places: tuple[tuple[int, ...], ...] = field(metadata={"static": True})
    ranks: tuple[int, ...] = field(metadata={"static": True})
    structure: Any = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Tree) -> "Bundle[Tree]":
        leaves, structure = jax.tree.flatten(tree)
        leaves, alike = [jnp.asarray(leaf, jnp.result_type(leaf)) for leaf in leaves], defaultdict(list)
        for place, leaf in enumerate(leaves):
            alike[(leaf.shape, leaf.dtype) if leaf.size <= _LARGEST else place].append(place)
        groups = [[leaves[place] for place in places] for places in alike.values()]
        stacks = tuple(jnp.stack(group) if len(group) > 1 else group[0] for group in groups)
        return cls(stacks, tuple(map(tuple, alike.values())), tuple(stack.ndim for stack in stacks), structure)

    def first_leaf(self) -> np.ndarray:
        """On the host, without the work of opening the rest."""
        stack = np.asarray(self.stacks[0])
        return stack.take(0, axis=-self.ranks[0]) if len(self.places[0]) > 1 else stack

    def open(self) -> Tree:
        leaves: dict[int, jax.Array] = {}
        for stack, places, rank in zip(self.stacks, self.places, self.ranks, strict=True):
            leaves.update(zip(places, jnp.unstack(stack, axis=-rank) if len(places) > 1 else [stack], strict=True))
        return jax.tree.unflatten(self.structure, [leaves[place] for place in sorted(leaves)])


def take(tree: Any, places: Any) -> Any:
    """Index the leading axis of each leaf."""
    return jax.tree.map(lambda leaf: leaf[places], tree)
