"""Pytrees whose leaves share a leading axis."""

from typing import Any

import jax


def take(tree: Any, places: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[places], tree)
