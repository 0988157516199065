"""A digest of an object's code and data that is the same in every process, as its pickle is not."""

import dis
import hashlib
import sys
import types
import uuid
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from mobal_gym.inputs import imports

_ATOMS = (type(None), bool, int, float, complex, str, type(...))
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__module__", "__firstlineno__", "__doc__", "_abc_impl"}
"""What Python keeps in a class, and changes or numbers anew, without any effect on what the class does."""
_THIS_PROCESS = uuid.uuid4().hex


def fingerprint(value: object) -> str:
    """Where it cannot look into a part, it takes that part to be unlike any other."""
    try:
        return _Walk().digest(value).hex()
    except RecursionError:
        return uuid.uuid4().hex


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[object, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(b"bytes" + value).digest()
        if type(value) in _ATOMS:
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle"
            if type(value) in (set, frozenset):
                digests = sorted(map(self.digest, value))
            else:
                digests = [self.digest(part) for part in _parts(value)]
            self._seen[id(value)] = value, hashlib.sha256(type(value).__name__.encode() + b"".join(digests)).digest()
        return self._seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    if type(value) in (list, tuple):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, types.ModuleType):
        return [value.__name__, Path(str(value.__file__)).read_bytes() if imports.is_local(value) else None]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable]
    if isinstance(value, type | types.FunctionType):
        return _definition(value)
    if isinstance(value, cached_property):
        return [value.func]
    try:
        if "torch" in sys.modules and sys.modules["torch"].is_tensor(value):  # Its pickle holds an address.
            return [value.detach().cpu().numpy()]
        reduce = cloudpickle.Pickler.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:
        return [_THIS_PROCESS, id(value)]
    if isinstance(reduced, str):
        return [getattr(value, "__module__", None), reduced, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _definition(value: type | types.FunctionType) -> list[Any]:
    """A class or a function: by name if a worker would import it, and otherwise by what it is made of."""
    module: Any = sys.modules.get(value.__module__)
    found = module
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    if value.__module__ == "builtins" or (found is value and imports.can_import(module)):
        return [module, value.__qualname__]
    if isinstance(value, type):
        members = {name: member for name, member in sorted(vars(value).items()) if name not in _BOOKKEEPING}
        return [value.__name__, value.__bases__, members]
    used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
    return [value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, used, vars(value)]


def _names(code: types.CodeType) -> list[str]:
    """The globals that the code reads."""
    read = [step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return read + [name for inner in code.co_consts if isinstance(inner, types.CodeType) for name in _names(inner)]
