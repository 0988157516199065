"""Objects that a caller hands over in Python. Each gets a name, under which it travels as a file's name would."""

import base64
import contextlib
import pickle
import sys
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import cloudpickle

from mobal_bench._inputs.fingerprint import fingerprint
from mobal_gym import UsageError
from mobal_gym.inputs import imports


@dataclass
class Held:
    """The name stands for the object as long as this is alive."""

    name: str
    value: object
    pickled: str | None
    """In base 64; None for an object that cannot leave this process, such as one that holds a lock."""


_HELD: weakref.WeakValueDictionary[str, Held] = weakref.WeakValueDictionary()
_RECEIVED: list[Held] = []
_PICKLING = threading.Lock()


def is_live(name: str) -> bool:
    return name.startswith("<") and name.endswith(">")


def plain_name(value: object) -> str:
    inner = getattr(value, "func", value)  # Of a partial.
    return str(getattr(inner, "__name__", type(value).__name__))


def hold(value: object) -> Held:
    """The name has the object's fingerprint in it, so a stored run notices another object."""
    name = f"<{plain_name(value)} {fingerprint(value)[:16]}>"
    try:
        with _by_value():
            pickled: str | None = base64.b64encode(cloudpickle.dumps(value)).decode()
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


def fetch(name: str) -> object:
    """A fresh copy, or the object itself if it cannot be copied."""
    held = _HELD.get(name)
    if held is None:
        raise UsageError(f"{name} was an object in a Python program and is not stored; pass it again in Python")
    return held.value if held.pickled is None else pickle.loads(base64.b64decode(held.pickled))


def peek(name: str) -> object:
    """The object itself, in the process that holds it."""
    return _HELD[name].value


def can_travel(name: str) -> bool:
    return not is_live(name) or _HELD[name].pickled is not None


def shipment(names: Iterable[str]) -> dict[str, str]:
    """What a worker needs to `receive`."""
    return {name: _HELD[name].pickled or "" for name in names if is_live(name)}


def receive(shipped: Mapping[str, str]) -> None:
    """In a worker, from the process that started it."""
    for name, text in shipped.items():
        _RECEIVED.append(_HELD.setdefault(name, Held(name, None, text)))
