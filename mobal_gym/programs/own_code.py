"""Knows the project's own code: what its files held when it was imported, and whether it has been patched since."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax


class _Namespace(NamedTuple):
    """A module's or a class's names as they are now, beside its definitions as they were on import."""

    now: Mapping[str, Any]
    on_import: dict[str, Any]


_DIGESTS: dict[str, bytes] = {}
_MODULES: set[str] = set()
_NAMESPACES: list[_Namespace] = []


def register(package: str) -> None:
    """Take note of a package's code. It calls this at the end of its import, as its files may be edited later."""
    if package in _DIGESTS:
        return
    # Imports point one way, so the packages before this one are those that it can call.
    digest = hashlib.sha256(b"".join([jax.__version__.encode(), *_DIGESTS.values()]))
    folder = Path(sys.modules[package].__path__[0])
    for file in sorted([*folder.rglob("*.py"), *folder.rglob("*.npz")]):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    _DIGESTS[package] = digest.digest()
    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        _MODULES.add(name)
        _NAMESPACES.extend(_Namespace(names, _definitions(names)) for names in _namespaces_in(name))


def sources_of(module: str) -> bytes:
    """A digest of the code and the shipped arrays of a module's package, and of the packages that this one uses."""
    return _DIGESTS[module.partition(".")[0]]


def is_own(module: str) -> bool:
    """Whether the module of that name was imported with one of our packages, so that patches to it are noticed."""
    return module in _MODULES


def is_patched() -> bool:
    """Whether one of our functions, classes or constants has been replaced in this process.

    The files then no longer say what the code does. An array that was changed in place is not noticed.
    """
    for names, before in _NAMESPACES:
        now = _definitions(names)
        if len(now) != len(before) or any(now.get(name) is not value for name, value in before.items()):
            return True
    return False


def _namespaces_in(module: str) -> Iterator[Mapping[str, Any]]:
    names = vars(sys.modules[module])
    yield names
    yield from (vars(each) for each in names.values() if isinstance(each, type) and each.__module__ == module)


def _definitions(names: Mapping[str, Any]) -> dict[str, Any]:
    """Of a module, all but its variables and submodules. Of a class, all but Python's own bookkeeping."""
    if isinstance(names, dict):
        return {name: value for name, value in list(names.items()) if callable(value) or name.isupper()}
    return {name: value for name, value in names.items() if callable(value) or not name.startswith("__")}
