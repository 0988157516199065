"""Objects that a caller hands over in Python. Each gets a name, under which it travels as a file's name would."""

import contextlib
import pickle
import sys
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cloudpickle

from mobal_bench._inputs.fingerprint import fingerprint
from mobal_gym.inputs import imports


@dataclass
class Held:
    """The name stands for the object as long as this is alive, and in any process that unpickles this."""

    name: str
    value: Any
    pickled: bytes | None
    """None for an object that cannot leave this process, such as one that holds a lock."""

    def copy(self) -> Any:
        """A fresh copy, or the object itself if it cannot be copied."""
        return self.value if self.pickled is None else pickle.loads(self.pickled)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.name, self.pickled)


_HELD: weakref.WeakValueDictionary[str, Held] = weakref.WeakValueDictionary()
_PICKLING = threading.Lock()


def _received(name: str, pickled: bytes) -> Held:
    return _HELD.setdefault(name, Held(name, None, pickled))


def is_live(name: str) -> bool:
    return name.startswith("<") and name.endswith(">")


def plain_name(value: object) -> str:
    inner = getattr(value, "func", value)  # Of a partial.
    return str(getattr(inner, "__name__", type(value).__name__))


def hold(value: object, called: str) -> Held:
    """The name has the object's fingerprint in it, so that two objects are never taken for one."""
    name = f"<{called} {fingerprint(value)[:16]}>"
    try:
        with _by_value():
            pickled: bytes | None = cloudpickle.dumps(value)
    except Exception:
        pickled = None
    return _HELD.setdefault(name, Held(name, value, pickled))


@contextlib.contextmanager
def _by_value() -> Iterator[None]:
    """cloudpickle takes any module in `sys.modules` for one that a worker can import. Some were loaded from a path."""
    with _PICKLING:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for name, module in list(sys.modules.items())
            if imports.is_local(module) and name == module.__name__ not in registered and not imports.can_import(module)
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def find(name: str) -> Held | None:
    return _HELD.get(name)
