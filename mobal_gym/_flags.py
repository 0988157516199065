"""Keeps JAX's process-wide state from changing an episode or hanging one."""

import contextlib
import functools
import importlib
import os
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import jax

from mobal_gym.checks import UsageError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_STANDARD_VALUES = {
    # Random numbers.
    "jax_default_prng_impl": "threefry2x32",
    "jax_threefry_partitionable": True,
    "jax_random_seed_offset": 0,
    "jax_high_dynamic_range_gumbel": False,
    "jax_legacy_random_uniform": True,
    "jax_random_normal_mode": "low",
    # Types and rounding.
    "jax_enable_x64": False,
    "jax_explicit_x64_dtypes": "warn",
    "jax_default_matmul_precision": None,
    "jax_softmax_custom_jvp": False,
    "jax_accurate_erf_inv": True,
    "jax_accurate_default_erfc": True,
    # Checks that refuse correct code. A log likelihood of -inf is an ordinary value here.
    "jax_numpy_rank_promotion": "allow",
    "jax_numpy_dtype_promotion": "standard",
    "jax_debug_nans": False,
    "jax_debug_infs": False,
    "jax_debug_key_reuse": False,
}
"""Flags come and go between versions of JAX, and those that this one lacks are passed over."""


def _private_module(name: str) -> ModuleType | None:
    """One of JAX's private modules; None if this version lacks it."""
    try:
        return importlib.import_module(f"jax._src.{name}")
    except ImportError:
        return None


def _find_flags() -> dict[str, Any]:
    """The flags that can be set for one thread, by name. Without JAX's private list they are its public ones."""
    listed = getattr(_private_module("config"), "config_states", None)
    candidates = listed.values() if isinstance(listed, dict) else vars(jax).values()
    return {
        each.name: each for each in candidates if callable(each) and hasattr(each, "name") and hasattr(each, "value")
    }


def _as_held(flag: Any, value: object) -> object:
    """A flag may turn a name into the member of an enum."""
    with flag(value):
        return flag.value


_FLAGS, _XLA_BRIDGE = _find_flags(), _private_module("xla_bridge")
_STANDARD = [
    (_FLAGS[name], _as_held(_FLAGS[name], value)) for name, value in _STANDARD_VALUES.items() if name in _FLAGS
]
_forked_after_jax = False


def _note_fork() -> None:
    """Note whether JAX had started. In a version that does not show it, the fork goes unnoticed."""
    global _forked_after_jax
    _forked_after_jax = bool(getattr(_XLA_BRIDGE, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@contextlib.contextmanager
def flags_set_to(**values: object) -> Iterator[None]:
    """Set JAX's flags of those names for this thread, until the block ends. One that this version lacks is left out."""
    with contextlib.ExitStack() as stack:
        for name in values.keys() & _FLAGS.keys():
            stack.enter_context(_FLAGS[name](values[name]))
        yield


def with_present_flags(function: Callable[[], Returned]) -> Callable[[], Returned]:
    """Bind `function` to JAX's flags as they are in this thread now, so that another thread can call it."""
    present = {name: flag.value for name, flag in _FLAGS.items()}

    def wrapped() -> Returned:
        changed = {name: value for name, value in present.items() if _FLAGS[name].value != value}
        with flags_set_to(**changed):
            return function()

    return wrapped


def with_standard_flags(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A decorator that runs `function` with JAX's usual flags, so that it gives the same numbers in every program.

    It covers the flags for random numbers, precision and debugging checks, and puts the caller's back afterwards. In a
    process that was forked after JAX had started, the call raises `UsageError` instead of hanging.
    """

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
