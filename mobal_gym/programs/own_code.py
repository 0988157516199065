"""Knows the project's own code: what its files held when it was imported, and whether it has been patched since."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from mobal_gym.programs.sources import Files, digest_of_files


class _Namespace(NamedTuple):
    """A module's or a class's names as they are now, beside its definitions as they were on import."""

    now: Mapping[str, Any]
    on_import: dict[str, Any]
    contents: dict[str, object]
    """What its tables and arrays held then. Those that were empty are registries, which fill up, and are left out."""


_FILES: dict[str, Files] = {}
"""Those of each package as they were on import, in the order of the imports."""
_MODULES: set[str] = set()
_NAMESPACES: list[_Namespace] = []
_CONTAINERS = (np.ndarray, dict, list, set, tuple)
_imported_a_patch = False
"""A package that is imported meanwhile may keep a patched value for good."""


def register(package: str) -> None:
    """Take note of a package's code. It calls this at the end of its import, as its files may be edited later."""
    global _imported_a_patch
    if package in _FILES:
        return
    _imported_a_patch = is_patched()
    folder = Path(sys.modules[package].__path__[0])
    files = sorted([*folder.rglob("*.py"), *folder.rglob("*.npz")])
    _FILES[package] = {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        _MODULES.add(name)
        if name != __name__:
            _NAMESPACES.extend(map(_as_it_is_now, _namespaces_in(name)))


def sources_of(module: str) -> bytes:
    """A digest of the code and the shipped arrays of a module's package, and of the packages that this one uses.

    A comment or a docstring does not change it.
    """
    return _digest_of_package(module.partition(".")[0])


@cache
def _digest_of_package(package: str) -> bytes:
    """Imports point one way, so the packages before this one are those that it can call."""
    earlier = map(_digest_of_package, [*_FILES][: [*_FILES].index(package)])
    return hashlib.sha256(b"".join([jax.__version__.encode(), *earlier, digest_of_files(_FILES[package])])).digest()


def is_own(module: str) -> bool:
    """Whether the module of that name was imported with one of our packages, so that patches to it are noticed."""
    return module in _MODULES


def is_patched() -> bool:
    """Whether one of our functions, classes or constants was replaced or changed, so that the files do not tell all."""
    return _imported_a_patch or any(map(_has_changed, _NAMESPACES))


def _as_it_is_now(names: Mapping[str, Any]) -> _Namespace:
    definitions = _definitions(names)
    containers = {name: value for name, value in definitions.items() if isinstance(value, _CONTAINERS)}
    return _Namespace(names, definitions, {name: held for name, each in containers.items() if (held := _held(each))})


def _has_changed(namespace: _Namespace) -> bool:
    now, before = _definitions(namespace.now), namespace.on_import
    if len(now) != len(before) or any(now.get(name) is not value for name, value in before.items()):
        return True
    return any(_held(now[name]) != held for name, held in namespace.contents.items())


def _held(value: Any) -> object:
    """A copy of what a container holds, which can be compared."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, dict):
        return [(key, _held(each)) for key, each in value.items()]
    return [*map(_held, value)] if isinstance(value, _CONTAINERS) else [value]


def _namespaces_in(module: str) -> Iterator[Mapping[str, Any]]:
    names = vars(sys.modules[module])
    yield names
    yield from (vars(each) for each in names.values() if isinstance(each, type) and each.__module__ == module)


def _definitions(names: Mapping[str, Any]) -> dict[str, Any]:
    """Of a module, all but its variables and submodules. Of a class, all but Python's own bookkeeping."""
    if isinstance(names, dict):
        return {name: value for name, value in list(names.items()) if callable(value) or name.isupper()}
    return {name: value for name, value in names.items() if callable(value) or not name.startswith("__")}
