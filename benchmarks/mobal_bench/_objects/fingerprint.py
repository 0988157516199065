"""Digests of an object's code and data that are the same in every process, as its pickle is not."""

import contextlib
import dis
import hashlib
import random
import sys
import types
import uuid
from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import Any

import cloudpickle
import numpy as np

from mobal_gym.inputs import imports, projects

_ATOMS = (type(None), bool, int, float, complex, str, type(...))
_HEAP_TYPE = 1 << 9
"""The flag of a class that was made by Python code."""
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
_KEPT_BY_PYTHON = {
    *("__dict__", "__weakref__", "__slotnames__", "__module__", "__firstlineno__", "__doc__", "_abc_impl"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__", "__warningregistry__"),
}
"""What Python keeps in a class or a module, and changes or numbers anew, without any effect on what that does."""


class Fingerprint:
    """Walks through an object, and through the user's own classes, functions and modules that it uses.

    With `is_loose`, it passes over what differs between equal objects: random generators, a library's private
    bookkeeping, and the lists and tables of modules that can be imported, which may be caches.
    """

    def __init__(self, value: object, is_loose: bool = False) -> None:
        self._is_loose, self._seen = is_loose, dict[int, tuple[object, bytes]]()
        self._local = projects.local_modules()
        self._is_importable = cache(lambda name: name in self._local and imports.can_import(name, self._local[name]))
        self.imported: list[Any] = []
        """The user's classes, functions and modules that a worker would import, and not get from the pickle."""
        self.attributes_read: set[str] = set()
        """By any of that code."""
        self.is_whole = True
        """False if there was a part that it could not look into, such as a lock."""
        self.is_too_deep = False
        try:
            self.digest = self._digest(value).hex()
        except RecursionError:
            self.digest, self.is_too_deep = uuid.uuid4().hex, True

    def _digest(self, value: Any) -> bytes:
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(b"bytes" + value).digest()
        if type(value) in _ATOMS:
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle"
            is_set = type(value) in (set, frozenset)
            inner = sorted(map(self._digest, value)) if is_set else map(self._digest, self._parts(value))
            self._seen[id(value)] = value, hashlib.sha256(type(value).__name__.encode() + b"".join(inner)).digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return [item for item in value.items() if not (self._is_loose and self._is_bookkeeping(*item))]
        if isinstance(value, types.CodeType):
            self.attributes_read.update(_names(value, "LOAD_ATTR", "LOAD_METHOD", "LOAD_CONST"))
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable]
        if isinstance(value, type | types.FunctionType | types.ModuleType):
            return self._definition(value)
        if isinstance(value, cached_property):
            return [value.func]
        return [] if self._is_loose and isinstance(value, _GENERATORS) else self._reduced(value)

    def _is_bookkeeping(self, key: object, value: object) -> bool:
        """A library's small object under a private name, such as the serial number that Flax gives each module."""
        home = type(value).__module__
        is_installed = self._is_installed(home) and home.partition(".")[0] not in sys.stdlib_module_names
        is_small = hasattr(value, "__dict__") and all(type(each) in _ATOMS for each in vars(value).values())
        return isinstance(key, str) and key.startswith("_") and is_installed and is_small

    def _is_installed(self, module: Any) -> bool:
        is_users = module in self._local or module == "__main__"
        return not is_users and bool(getattr(sys.modules.get(module), "__spec__", None))

    def _reduced(self, value: Any) -> list[Any]:
        try:
            if (torch := sys.modules.get("torch")) and torch.is_tensor(value):  # Its pickle holds an address.
                flat = value.detach().cpu().reshape(-1).contiguous()
                return [str(value.dtype), tuple(value.shape), flat.view(torch.uint8).numpy()]
            reduce = cloudpickle.Pickler.dispatch_table.get(type(value))
            reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:
            self.is_whole = False
            return []
        if isinstance(reduced, str):
            return [getattr(value, "__module__", None), reduced, getattr(value, "__wrapped__", None)]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _definition(self, value: Any) -> list[Any]:
        """A library's goes by its name, and a user's by what it is made of."""
        is_module = isinstance(value, types.ModuleType)
        home, path = (value.__name__, []) if is_module else (value.__module__, value.__qualname__.split("."))
        found = sys.modules.get(home)
        for name in path:
            found = getattr(found, name, None)
        is_builtin_type = isinstance(value, type) and not value.__flags__ & _HEAP_TYPE
        if is_builtin_type or (found is value and self._is_installed(home)):
            if is_module:  # One of ours that has moved keeps its name, so that stored runs know their agents.
                return [vars(value).get("__released_name__", home), None]
            return [sys.modules.get(home), value.__qualname__]
        skipped: tuple[type, ...] = ()
        if found is value and self._is_importable(home):
            self.imported.append(value)
            skipped = (list, dict, set) if self._is_loose else ()
        if is_module or isinstance(value, type):
            members = {name: member for name, member in sorted(vars(value).items()) if name not in _KEPT_BY_PYTHON}
            return [value.__name__, getattr(value, "__bases__", ()), _without(skipped, members)]
        code = value.__code__
        if self._is_installed(value.__globals__.get("__name__")):  # A library's closure, whose globals are its own.
            return [code, value.__defaults__, value.__kwdefaults__, value.__closure__]
        used = {name: value.__globals__[name] for name in _names(code, "LOAD_GLOBAL") if name in value.__globals__}
        used |= {name: sys.modules[name] for name in _names(code, "IMPORT_NAME") if self._is_importable(name)}
        return [code, value.__defaults__, value.__kwdefaults__, value.__closure__, _without(skipped, used), vars(value)]


def _without(kinds: tuple[type, ...], members: dict[str, Any]) -> dict[str, Any]:
    return {name: member for name, member in members.items() if not isinstance(member, kinds)}


def _names(code: types.CodeType, *operations: str) -> list[str]:
    """The names to which the code, or any inside it, applies those operations."""
    found = [
        step.argval for step in dis.get_instructions(code) if step.opname in operations and type(step.argval) is str
    ]
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return found + [name for each in inner for name in _names(each, *operations)]


def parts(value: object) -> dict[str, str]:
    """Loose digests of an object's code and of each attribute, less the plain values that none of its code reads."""
    state = getattr(value, "__dict__", None)
    named = {"its code or arguments": value}
    if state and not isinstance(value, type | types.FunctionType | partial):
        with contextlib.suppress(Exception):
            state = dict(value.__getstate__())  # type: ignore[call-overload]
        read = Fingerprint(value).attributes_read
        kept = {name: each for name, each in state.items() if name in read or type(each) not in _ATOMS}
        named = {"its class": type(value)} | {f"its attribute {name}": each for name, each in kept.items()}
    seen = {name: Fingerprint(each, is_loose=True) for name, each in named.items()}
    return {name: each.digest for name, each in seen.items() if not each.is_too_deep}
