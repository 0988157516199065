"""Compiler settings for many small array operations on a CPU. They apply to one function, never globally."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

# The library kernels that these switch off are built for large arrays, and cannot go inside `one_kernel`.
_CPU_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
_TESTED_JAX = (0, 10)
"""XLA makes no promises about any of this, so other versions get plain `jax.jit`: slower, with the same method."""


def _options() -> dict[str, Any] | None:
    return _CPU_OPTIONS if jax.__version_info__[:2] == _TESTED_JAX and jax.default_backend() == "cpu" else None


def jit(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """`jax.jit` for a function that no other jitted function calls."""
    return jax.jit(function, compiler_options=_options(), **settings)


def one_kernel(function: Callable[..., jax.Array], *arguments: Any) -> jax.Array:
    """Call `function`, asking XLA to compile it, loops and all, as one routine. Use it under `jit` from above.

    By default each small operation in a loop is dispatched on its own, which takes far longer than doing it.
    The function must not sort or scatter, and its arguments must be arrays of booleans or of 32-bit numbers.
    """
    leaves, structure = jax.tree.flatten(arguments)
    if _options() is None or jax.config.read("jax_enable_x64"):
        return function(*arguments)

    # XLA aborts if an argument of such a routine goes unused, so all travel in one array.
    def unpack_and_call(words: jax.Array) -> jax.Array:
        parts = jnp.split(words, np.cumsum([leaf.size for leaf in leaves[:-1]]))
        unpacked = [
            (part != 0 if leaf.dtype == bool else part.view(leaf.dtype)).reshape(leaf.shape)
            for part, leaf in zip(parts, leaves, strict=True)
        ]
        return function(*jax.tree.unflatten(structure, unpacked))

    words = [(leaf.astype(jnp.uint32) if leaf.dtype == bool else leaf.view(jnp.uint32)).ravel() for leaf in leaves]
    result = jax.jit(unpack_and_call)(jnp.concatenate(words))
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
