"""The key of a program: a digest of a function of ours, together with all the data that it can reach."""

import enum
import hashlib
import types
from collections.abc import Iterable
from functools import cached_property, partial
from pathlib import PurePath
from typing import Any

import jax
import numpy as np
from gymnasium import spaces

from mobal_gym.programs import own_code

_PLAIN = (type(None), bool, int, float, str, range, slice, types.EllipsisType)


class _UnknownError(Exception):
    """A value may hold code, or state, that no digest of ours would follow."""


def key_of(function: object) -> bytes | None:
    """A digest that is equal, in any process, only for functions that compute the same.

    It is None if the function can reach a user's code or an unknown kind of object, or if our code has been patched.
    A class lists in `_untraced` the attributes that its compiled functions never read.
    """
    try:
        return None if own_code.is_patched() else _Digests().of(function)
    except (_UnknownError, RecursionError):
        return None


class _Digests:
    """Visits each object once, however many others hold it."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, bytes]] = {}
        """The object is kept beside its digest, so that no other gets its id."""

    def of(self, value: Any) -> bytes:
        if type(value) is bytes:
            return hashlib.sha256(b"bytes" + value).digest()
        if type(value) in _PLAIN or isinstance(value, np.dtype | PurePath):
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, f"cycle to {len(self._known)}".encode()
            parts = map(self.of, _parts(value))
            inner = sorted(parts) if isinstance(value, set | frozenset) else parts
            self._known[id(value)] = value, hashlib.sha256(type(value).__name__.encode() + b"".join(inner)).digest()
        return self._known[id(value)][1]


def _parts(value: Any) -> Iterable[object]:
    kind = type(value)
    if kind in (tuple, list, set, frozenset):
        return value
    if kind is dict:
        return value.items()
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _array_parts(value)
    if kind is partial:
        return value.func, value.args, value.keywords
    if kind is types.MethodType:
        return value.__func__, value.__self__
    if kind is types.FunctionType:
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return *_place(value), _instructions(value), value.__defaults__, value.__kwdefaults__, held
    if kind is types.CodeType:
        return value.co_code, value.co_names, value.co_varnames, value.co_freevars, value.co_consts
    if isinstance(value, type):
        return _place(value)
    if isinstance(value, spaces.Space) and kind.__module__.startswith("gymnasium."):
        return sorted((name, each) for name, each in vars(value).items() if name != "_np_random")
    if kind.__module__.startswith("scipy.sparse."):
        listed = value.tocoo()
        return listed.shape, listed.row, listed.col, listed.data
    return kind, _state(value)


def _instructions(function: types.FunctionType) -> types.CodeType:
    """Its code without its docstring. That tells apart functions of one name, such as lambdas, on whatever line."""
    code = function.__code__
    has_docstring = function.__doc__ is not None and code.co_consts[:1] == (function.__doc__,)
    return code.replace(co_consts=code.co_consts[has_docstring:])


def _array_parts(array: Any) -> tuple[object, ...]:
    if isinstance(array, jax.core.Tracer) or not isinstance(array.dtype, np.dtype) or array.dtype.hasobject:
        raise _UnknownError
    return array.dtype, array.shape, getattr(array, "weak_type", False), np.asarray(array).tobytes()


def _place(definition: type | types.FunctionType) -> tuple[object, ...]:
    """A function's module is taken from its globals, since a wrapper may copy `__module__` from what it wraps."""
    module = definition.__module__ if isinstance(definition, type) else definition.__globals__.get("__name__", "")
    if not own_code.is_own(module):
        raise _UnknownError
    return own_code.sources_of(module), module, definition.__qualname__


def _state(instance: Any) -> object:
    """What an instance of one of our classes holds, less what it has only worked out and remembered."""
    kind = type(instance)
    if isinstance(instance, enum.Enum):
        return instance.name
    if isinstance(instance, tuple | int | float):
        return tuple(instance) if isinstance(instance, tuple) else repr(instance)
    if not own_code.is_own(kind.__module__) or not hasattr(instance, "__dict__"):
        raise _UnknownError
    untraced = *getattr(instance, "_untraced", ()), "__orig_class__"  # Calling `Class[Type]()` sets that one.
    return sorted(
        (name, value)
        for name, value in vars(instance).items()
        if name not in untraced and not isinstance(getattr(kind, name, None), cached_property)
    )
