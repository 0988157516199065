"""Programs that are traced and compiled once for all processes, and then loaded from the cache.

Two files hold a program. Its *outline* is found by the function and its data, so that nothing is traced. It names the
*code*, which is found by the traced program, so that functions which come to the same are compiled only once.
"""

import os
import platform
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, cached_property, partial
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.stages import Compiled, Lowered

from mobal_gym._flags import with_present_flags
from mobal_gym._jit import CPU_OPTIONS, ONE_KERNEL, cpu_options
from mobal_gym.programs import executables
from mobal_gym.programs.cache import cached
from mobal_gym.programs.keys import key_of

Like = Callable[..., Any]
"""From a function's arguments, it gives a pytree with the structure of its result. That spares tracing the function."""

_MOST_WAIT = 30.0
"""The seconds to wait for another process that is making the same program. It may have been suspended."""
_MOST_LOADED = 128
_LOADED: dict[Hashable, Compiled] = {}
"""The programs that this process has met last, by their outlines' keys."""
_IDLE_WORDS = frozenset({"cache", "caches", "log", "logging"})
"""A flag of JAX with one of these words in its name changes no program."""
_TRACING = threading.RLock()
"""Tracing holds Python's interpreter and compiling does not. So threads that trace in turn begin to compile sooner."""


def are_kept() -> bool:
    """Whether programs are stored. JAX's switch for its own cache turns this one off too."""
    return bool(jax.config.jax_enable_compilation_cache and not jax.config.jax_disable_jit)  # type: ignore[attr-defined]


def compiled_for(
    function: Callable[..., Any], arguments: Sequence[Any], *, is_small: bool = True, like: Like | None = None
) -> Compiled:
    """`function`, compiled for arguments with those shapes. It is stored if it is made of our own code alone.

    `is_small` asks for the compiler options of `jit`, which suit many small operations.
    """
    if program := _stored(function, arguments, is_small, like):
        return program
    lowered = jax.jit(function).lower(*arguments)
    return lowered.compile(cpu_options() if is_small or ONE_KERNEL in lowered.as_text() else None)


def traced_key(function: Callable[..., Any], *arguments: Any) -> str | None:
    """A key that is equal only for functions that trace to the same program, whoever wrote them; None if there is none.

    It covers the arrays that the function holds, and the shapes of the arguments, but not their values. A function of
    ours is traced only once for all processes.
    """

    def trace() -> dict[str, Any]:
        return {"digest": executables.digest_of(executables.lower(function, arguments)) or ""}

    function_key = key_of(function)
    found = cached(["traced", function_key, _signature(arguments), _compiler()], trace) if function_key else trace()
    return str(found["digest"]) or None


class StoredJit:
    """`jit(function)`, with the programs of `compiled_for`. Arguments are given by position."""

    def __init__(self, function: Callable[..., Any], *, is_small: bool = True, like: Like | None = None) -> None:
        self._function, self._is_small, self._like = function, is_small, like
        self._programs: dict[Hashable, Compiled | None] = {}
        self._latest: Compiled | None = None
        self._is_storable = True

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_storable or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self._plain(*arguments)
        if self._latest is not None:
            try:
                return self._latest(*arguments)
            except (TypeError, ValueError):  # JAX found that the arguments are not those that it was compiled for.
                pass
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return self._plain(*arguments)
        self.prepare(*arguments)
        return (self._latest or self._plain)(*arguments)

    def prepare(self, *arguments: Any) -> None:
        """Load or compile the stored program for such arguments now. A function that has none is left for its call."""
        signature = _signature(arguments)
        if signature not in self._programs:
            self._programs[signature] = _stored(self._function, arguments, self._is_small, self._like)
        self._latest = self._programs[signature]
        self._is_storable = self._latest is not None

    def prepare_in_a_thread(self, *arguments: Any) -> "Future[None]":
        """Begin to `prepare`, so that the caller can prepare another program meanwhile."""
        thread = ThreadPoolExecutor(1)
        try:
            return thread.submit(with_present_flags(partial(self.prepare, *arguments)))
        finally:
            thread.shutdown(wait=False)

    @cached_property
    def _plain(self) -> Callable[..., Any]:
        return jax.jit(self._function, compiler_options=cpu_options() if self._is_small else None)


def _signature(arguments: Sequence[Any]) -> tuple[object, ...]:
    """All that tracing sees of the arguments, and the devices to which they are tied."""
    leaves, structure = jax.tree.flatten(arguments)
    devices = [leaf.sharding for leaf in leaves if getattr(leaf, "committed", False)]
    return structure, *map(jax.typeof, leaves), *devices


def _stored(
    function: Callable[..., Any], arguments: Sequence[Any], is_small: bool, like: Like | None
) -> Compiled | None:
    """None if the function has no key."""
    if not are_kept() or (function_key := key_of(function)) is None:
        return None
    key = function_key, _signature(arguments), is_small, _compiler()
    program = _LOADED.pop(key, None) or _Lookup(function, arguments, is_small).program(key, like)
    _LOADED[key] = program
    for oldest in list(_LOADED)[:-_MOST_LOADED]:
        _LOADED.pop(oldest, None)
    return program


class _Lookup:
    """Finds one program in the cache, and traces or compiles only for what is missing there."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any], is_small: bool) -> None:
        self._function, self._arguments, self._is_small = function, arguments, is_small
        self._fresh: Compiled | None = None

    def program(self, key: Sequence[object], like: Like | None) -> Compiled:
        outline = cached(key, self._outline, most_wait=_MOST_WAIT)
        is_small, digest = bool(outline["is_small"]), outline["digest"].item()
        if not digest:
            return self._compile(is_small)
        code_key = digest, is_small and CPU_OPTIONS, _compiler(), outline["kinds"].tolist()
        code = cached(code_key, lambda: self._code(is_small), most_wait=_MOST_WAIT)["code"].tobytes()
        if self._fresh is not None:
            return self._fresh
        loaded = executables.from_bytes(code, self._arguments, self._results(outline, like)) if code else None
        return loaded or self._compile(is_small)

    @cached_property
    def _lowered(self) -> Lowered:
        with _TRACING:
            return executables.lower(self._function, self._arguments)

    def _outline(self) -> dict[str, Any]:
        results = jax.tree.leaves(self._lowered.out_info)
        return {
            "digest": executables.digest_of(self._lowered) or "",
            "is_small": self._is_small or ONE_KERNEL in self._lowered.as_text(),
            "kinds": np.array([result.dtype.name for result in results], str),
            "ranks": np.array([len(result.shape) for result in results], int),
            "lengths": np.array([length for result in results for length in result.shape], int),
        }

    def _results(self, outline: dict[str, np.ndarray], like: Like | None) -> Any:
        if like is None or "_lowered" in vars(self):
            return self._lowered.out_info
        lengths = iter(outline["lengths"].tolist())
        shapes = [[next(lengths) for _ in range(rank)] for rank in outline["ranks"]]
        leaves = map(jax.ShapeDtypeStruct, shapes, outline["kinds"].tolist())
        return jax.tree.unflatten(jax.tree.structure(like(*self._arguments)), leaves)

    def _compile(self, is_small: bool) -> Compiled:
        return executables.compile_anew(self._lowered, cpu_options() if is_small else None)

    def _code(self, is_small: bool) -> dict[str, np.ndarray]:
        self._fresh = self._compile(is_small)
        return {"code": np.frombuffer(executables.to_bytes(self._fresh), np.uint8)}


def _compiler() -> str:
    """All else that decides the machine code. Where JAX keeps its own cache, and what it logs, does not."""
    flags = sorted(each for each in jax.config.values.items() if _IDLE_WORDS.isdisjoint(each[0].split("_")))
    return repr((_machine(), os.environ.get("XLA_FLAGS"), flags))


@cache
def _machine() -> tuple[str, ...]:
    device = jax.devices()[0]
    versions = jax.__version__, jaxlib.__version__, device.client.platform_version
    return *versions, device.device_kind, platform.node(), platform.machine(), _instruction_sets()


def _instruction_sets() -> str:
    """Those of the processor, where the system says. A container may keep its name and its cache on another one."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return ""
