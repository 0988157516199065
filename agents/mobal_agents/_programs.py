"""Traced programs on disk. JAX's own cache spares the compiling, but tracing a large planner takes seconds too."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import export

import mobal_gym
from mobal_agents.cache import cached
from mobal_gym.jax_tools import jit

_FOLDERS = Path(mobal_gym.__file__).parent, Path(__file__).parent


@cache
def own_sources() -> bytes:
    """A digest of the models and the planners, with the values that ship."""
    digest = hashlib.sha256(jax.__version__.encode())
    for folder in _FOLDERS:
        for file in sorted([*folder.rglob("*.py"), *folder.rglob("*.npz")]):
            digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.digest()


def is_own(thing: object) -> bool:
    """Whether `own_sources` holds all the code of its class."""
    return type(thing).__module__.partition(".")[0] in ("mobal_gym", "mobal_agents")


def jit_once(advance: Callable[..., Any], facts: Sequence[object]) -> Callable[..., Any]:
    """`jit(advance)`, traced once for all processes. `advance` returns a pytree that is like its second argument.

    `facts` must hold everything that the trace depends on, apart from our sources and the arguments' shapes.
    """

    def through_the_cache(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]

        def on_leaves(*given: jax.Array) -> list[jax.Array]:
            return jax.tree.leaves(advance(*jax.tree.unflatten(structure, given)))

        def trace() -> dict[str, np.ndarray]:
            exported = export.export(jax.jit(on_leaves))(*shapes)
            return {"program": np.frombuffer(exported.serialize(), np.uint8)}

        stored = cached([own_sources(), jax.default_backend(), *facts, shapes], trace)
        results = export.deserialize(bytearray(stored["program"])).call(*leaves)
        return jax.tree.unflatten(jax.tree.structure(arguments[1]), results)

    return jit(through_the_cache)
