"""Compiler settings for many small array operations on a CPU. They apply to one function, never globally."""

import contextlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

# The library kernels that these switch off are built for large arrays, and cannot go inside `one_kernel`.
CPU_OPTIONS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
"""XLA makes no promises about these, so each is tried, and one that this version lacks is left out."""
ONE_KERNEL = "xla_cpu_small_call"
"""It shows in the text of a program that uses `one_kernel`."""

Tree = TypeVar("Tree")


@cache
def cpu_options() -> dict[str, Any] | None:
    """Those of `CPU_OPTIONS` that this XLA knows; None on any other device."""
    if jax.default_backend() != "cpu":
        return None
    nothing, known = jax.jit(lambda: ()).lower(), {}
    for name, value in CPU_OPTIONS.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            nothing.compile({name: value})
            known[name] = value
    return known


def jit(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """`jax.jit` with compiler options that suit many small operations on a CPU. `settings` go to `jax.jit`.

    Use it only for the outermost function, which no other jitted function calls.
    """
    return jax.jit(function, compiler_options=cpu_options(), **settings)


def look_up(table: np.ndarray | jax.Array, *indices: ArrayLike) -> jax.Array:
    """`table[indices]`, with one traced index for each leading axis. An index out of range is clipped to the table."""
    return _look_up(table.reshape(-1, *table.shape[len(indices) :]), table.shape[: len(indices)], *indices)


@partial(jax.jit, static_argnums=1)
def _look_up(rows: jax.Array, sizes: tuple[int, ...], *indices: ArrayLike) -> jax.Array:
    """It is jitted so that a program which looks up the same table many times traces this only once."""
    # With one flat index XLA has no array of coordinates to build.
    flat: ArrayLike = 0
    for index, size in zip(indices, sizes, strict=True):
        flat = flat * size + jax.lax.clamp(np.int32(0), jnp.asarray(index).astype(jnp.int32), np.int32(size - 1))
    return rows.at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)


def choose(condition: ArrayLike, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def computed_once(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """`function(*arguments)`, for use inside a jitted function when the result is used in many places.

    XLA would otherwise repeat the work in each of them. This puts it behind a branch, out of which XLA does not copy
    it.
    """
    always, function = jax.lax.optimization_barrier(jnp.bool_(True)), jax.jit(function)  # So that it is traced once.
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arguments))
    return jax.lax.cond(always, function, lambda *_: blank, *arguments)


def pack(tree: Any) -> jax.Array:
    """A pytree of 32-bit numbers, booleans and narrower integers as one uint32 vector."""
    leaves = map(jnp.ravel, jax.tree.leaves(tree))
    return jnp.concatenate([x.view(jnp.uint32) if x.dtype.itemsize == 4 else x.astype(jnp.uint32) for x in leaves])


def unpack(words: Any, like: Any) -> Any:
    """The inverse of `pack`, given a pytree with the same shapes and dtypes."""
    leaves, structure = jax.tree.flatten(like)
    unpacked, start = [], 0
    for leaf in leaves:
        part = words[start : start + leaf.size].reshape(leaf.shape)
        unpacked.append(part.view(leaf.dtype) if leaf.dtype.itemsize == 4 else part.astype(leaf.dtype))
        start += leaf.size
    return jax.tree.unflatten(structure, unpacked)


def one_kernel(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """Call `function(*arguments)`, and ask XLA to compile it as one routine. Use it under this module's `jit`.

    By default each small operation in a loop is dispatched on its own, which takes far longer than doing it. The
    function must not sort or scatter. Its arguments must be pytrees of 32-bit numbers, narrower integers or booleans.
    Off the CPU, with 64-bit types enabled, or with an XLA that has no such routines, this is a plain call.
    """
    if cpu_options() is None or jax.config.read("jax_enable_x64") or not _has_routines():
        return function(*arguments)
    return _as_routine(function, *arguments)


@cache
def _has_routines() -> bool:
    """Whether this JAX takes the attributes that ask for one routine, which are experimental. It is tried once."""
    try:
        jax.jit(partial(_as_routine, jax.lax.neg)).lower(np.int32(1)).compile(cpu_options())
    except Exception:
        return False
    return True


def _as_routine(function: Callable[..., Tree], *arguments: Any) -> Tree:
    from jax.experimental.xla_metadata import set_xla_metadata

    # XLA aborts if an argument of such a routine goes unused, so all travel in one array.
    result = jax.jit(lambda words: function(*unpack(words, arguments)))(pack(arguments))
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")


@cache
def inline_device() -> Any:
    """A CPU device that computes in the calling thread, for `jax.device_put`; None if there is no such device.

    The default one hands each call to another thread, and waking that takes longer than a small model's step.
    """
    if jax.default_backend() != "cpu":
        return None
    try:
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client(asynchronous=False)
    except (ImportError, AttributeError, TypeError):
        return None
    return client.devices()[0]
