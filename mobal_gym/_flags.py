"""Keeps JAX's process-wide state from changing an episode or hanging one."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
from jax._src import xla_bridge

from mobal_gym.checks import UsageError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_STANDARD = (
    (jax.enable_x64, False),
    (jax.threefry_partitionable, True),
    (jax.default_prng_impl, "threefry2x32"),
    (jax.numpy_rank_promotion, "allow"),
    (jax.numpy_dtype_promotion, "standard"),
    (jax.default_matmul_precision, None),
    (jax.debug_nans, False),
    (jax.debug_infs, False),  # A log likelihood of -inf is an ordinary value here.
)
_forked_after_jax = False


def _note_fork() -> None:
    global _forked_after_jax
    _forked_after_jax = xla_bridge._backends != {}


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def with_standard_flags(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run `function` as if none of JAX's flags that change numbers were set. The caller's are left as they are."""

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if _forked_after_jax:
            raise UsageError(
                "this process was forked after JAX had started, and would hang; start workers with spawn, as in "
                'make_vec(..., vectorization_mode="async", vector_kwargs={"context": "spawn"})'
            )
        changed = [(flag, value) for flag, value in _STANDARD if flag.value != value]
        if not changed:
            return function(*arguments, **keywords)
        with contextlib.ExitStack() as stack:
            for flag, value in changed:
                stack.enter_context(flag(value))
            return function(*arguments, **keywords)

    return wrapped
