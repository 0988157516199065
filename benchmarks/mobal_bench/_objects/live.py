"""Objects that a caller hands over in Python. Each gets a name, under which it travels as a file's name would."""

import contextlib
import io
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from mobal_bench._objects.fingerprint import Fingerprint
from mobal_gym.inputs import imports, projects


class NotAsInTheCallerError(Exception):
    """Importing a user's module gave a worker other classes or globals than the caller has by now."""


@dataclass
class NamedObject:
    """The name stands for the object as long as this is alive, and in any process that unpickles this."""

    name: str
    pickled: bytes | None
    """Of the object and of what it needs imported. None if it cannot leave this process, as when it holds a lock."""
    imported_digest: str
    """The fingerprint, in the caller, of what it needs imported."""
    value: Any = None
    """The object itself, in the process that gave it."""
    modules: Sequence[str] = ()
    """The user's modules that it uses."""
    is_checked: bool = True

    def copy(self) -> Any:
        """Return a fresh copy, or the object itself if it cannot be copied."""
        if self.pickled is None:
            return self.value
        return pickle.loads(self.pickled)[0] if self.value is None else _copy_in_the_caller(self.value)

    def check(self) -> None:
        """In a worker, before the object is used."""
        if not self.is_checked and self.pickled:
            try:
                imported = pickle.loads(self.pickled)[1]
            except AttributeError:  # A part is pickled by a name that only the caller has, as a cached function is.
                raise NotAsInTheCallerError from None
            if Fingerprint(imported).digest != self.imported_digest:
                raise NotAsInTheCallerError
            self.is_checked = True

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.name, self.pickled, self.imported_digest)


def _copy_in_the_caller(value: object) -> Any:
    """Return a copy that shares the caller's classes, modules and plain functions.

    Unpickling a class in the process that defined it would replace its methods by copies with frozen globals.
    """
    shared: list[object] = []

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            if isinstance(part, type | ModuleType) or (isinstance(part, FunctionType) and not part.__closure__):
                shared.append(part)
                return len(shared) - 1
            return None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> object:
            return shared[number]

    Pickler(pickled := io.BytesIO()).dump(value)
    return Unpickler(io.BytesIO(pickled.getvalue())).load()


_BY_NAME: weakref.WeakValueDictionary[str, NamedObject] = weakref.WeakValueDictionary()
_PICKLING = threading.Lock()


def _received(name: str, pickled: bytes, imported_digest: str) -> NamedObject:
    return _BY_NAME.setdefault(name, NamedObject(name, pickled, imported_digest, is_checked=False))


def is_live(name: str) -> bool:
    return name.startswith("<") and name.endswith(">")


def plain_name(value: object) -> str:
    inner = getattr(value, "func", value)  # Of a partial.
    return str(getattr(inner, "__name__", type(value).__name__))


def hold(value: object, called: str) -> NamedObject:
    """The name has the object's fingerprint in it, so that two objects are never taken for one."""
    seen = Fingerprint(value)
    name = f"<{called} {seen.digest[:16] if seen.is_whole else uuid.uuid4().hex[:16]}>"
    try:
        with _by_value():
            pickled: bytes | None = cloudpickle.dumps((value, seen.imported))
    except Exception:
        pickled = None
    modules = [each.__name__ if isinstance(each, ModuleType) else each.__module__ for each in seen.imported]
    held = _BY_NAME.setdefault(name, NamedObject(name, pickled, Fingerprint(seen.imported).digest, value, modules))
    held.value = value  # An earlier one that was equal may have been changed since.
    return held


@contextlib.contextmanager
def _by_value() -> Iterator[None]:
    """cloudpickle takes any module in `sys.modules` for one that a worker can import. Some were loaded from a path."""
    with _PICKLING:
        registered = cloudpickle.list_registry_pickle_by_value()
        from_a_path = (name for name, file in projects.local_modules().items() if not imports.can_import(name, file))
        modules = {
            sys.modules[name] for name in from_a_path if name == sys.modules[name].__name__ and name not in registered
        }
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def find(name: str) -> NamedObject | None:
    return _BY_NAME.get(name)
