"""Traced programs on disk. JAX's own cache spares the compiling, but tracing a large planner takes seconds too."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import export

import mobal_gym
from mobal_agents.cache import cached
from mobal_gym.jax_tools import jit

_FOLDERS = Path(mobal_gym.__file__).parent, Path(__file__).parent


def _digest_of_sources() -> bytes:
    digest = hashlib.sha256(jax.__version__.encode())
    for folder in _FOLDERS:
        for file in sorted([*folder.rglob("*.py"), *folder.rglob("*.npz")]):
            digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.digest()


OWN_SOURCES = _digest_of_sources()
"""Of the models, the planners and the values that ship. It is taken on import, as the files may be edited later."""


def is_own(thing: object) -> bool:
    """Whether `OWN_SOURCES` holds all the code of its class."""
    return type(thing).__module__.partition(".")[0] in ("mobal_gym", "mobal_agents")


def are_kept() -> bool:
    """Traced programs are kept wherever JAX keeps compiled ones."""
    settings = jax.config.values
    has_cache = settings["jax_compilation_cache_dir"] and settings["jax_enable_compilation_cache"]
    return bool(has_cache and not settings["jax_disable_jit"])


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

        stored = cached([OWN_SOURCES, jax.default_backend(), *facts, shapes], trace)
        results = export.deserialize(bytearray(stored["program"])).call(*leaves)
        return jax.tree.unflatten(jax.tree.structure(arguments[1]), results)

    compiled = jit(through_the_cache)

    def call(first: Any, second: Any, *rest: Any) -> Any:
        """Results are committed to their device. Unless the first input is too, the next call compiles again."""
        if not getattr(jax.tree.leaves(second)[0], "committed", False):
            second = jax.device_put(second, jax.devices()[0])
        return compiled(first, second, *rest)

    return call
