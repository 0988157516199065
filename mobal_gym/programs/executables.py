"""Turns a compiled program into bytes and back. It is the only place that relies on how JAX holds one.

JAX's own ways do not fit. Its cache of compiled code can be switched on only for a whole process, which is the user's
to decide, and it spares no tracing. `serialize_executable` writes a pickle.
"""

import contextlib
import dataclasses
import hashlib
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
from jax.stages import Compiled, Lowered

from mobal_gym._flags import flags_set_to

NAME = f"stored_{uuid.uuid4().hex}"
"""The name of every program that is lowered here. It is new, so that JAX's own cache never supplies the code.

Code that was loaded from there can be turned into bytes again, but they lack its routines.
"""


@contextlib.contextmanager
def _self_contained() -> Iterator[None]:
    with flags_set_to(
        jax_embedded_constants_max_bytes=2**31 - 1,  # JAX 0.12 would leave the large ones out, and pass them in.
        jax_persistent_cache_min_compile_time_secs=math.inf,  # So that JAX's own cache keeps no second copy.
        jax_traceback_in_locations_limit=0,  # Where each operation came from only makes the program slower to load.
    ):
        yield


def lower(function: Callable[..., Any], arguments: Sequence[Any]) -> Lowered:
    """Trace `function` into a program that takes exactly the arrays in `arguments`."""

    def program(*given: Any) -> Any:
        return function(*given)

    program.__name__ = NAME
    with _self_contained():
        return jax.jit(program, keep_unused=True).lower(*arguments)


def digest_of(lowered: Lowered) -> str | None:
    """A digest of all that a program from `lower` computes, its arrays included. None if its text does not tell all.

    That is so if it calls back into Python, or if JAX has turned some of its arrays into further arguments.
    """
    text = lowered.as_text()
    heading = text.partition("@main(")[2].partition("\n")[0]
    if "callback" in text or heading.count("%arg") != len(jax.tree.leaves(lowered.args_info)):
        return None
    return hashlib.sha256(text.replace(NAME, "").encode()).hexdigest()


def compile_anew(lowered: Lowered, options: dict[str, Any] | None) -> Compiled:
    with _self_contained():
        return lowered.compile(options)


def to_bytes(compiled: Compiled) -> bytes:
    """The machine code. It is empty if this version of JAX, or this program, allows none that stands by itself."""
    try:
        needs_more = compiled._params.const_args or _parts(compiled).host_callbacks
        return b"" if needs_more else bytes(_parts(compiled).xla_executable.serialize())
    except Exception:
        return b""


def from_bytes(code: bytes, arguments: Sequence[Any], results: Any) -> Compiled | None:
    """The program that `to_bytes` gave, or None if it cannot be loaded. `results` has the shapes of what it returns.

    A stand-in with the same arguments and results is compiled, which takes a moment, and is given the stored code. So
    calls go through JAX's own checks, and are as quick as those of any jitted function.
    """

    def stand_in(*_: Any) -> Any:
        return jax.pure_callback(print, results)  # It is never called, and needs no machine code of its own.

    try:
        with _self_contained():
            shell = jax.jit(stand_in, keep_unused=True).lower(*arguments).compile()
        parts = _parts(shell)
        loaded = parts.backend.deserialize_executable(code, executable_devices=parts.device_list)
        executable = dataclasses.replace(parts, xla_executable=loaded, host_callbacks=[], keepalive=[]).load()
        return Compiled(executable, [], shell.args_info, shell.out_tree)
    except Exception:
        return None


def _parts(compiled: Any) -> Any:
    return compiled._executable._unloaded_executable
