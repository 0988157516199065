"""Keeps users' projects apart in one process, though each may have a `utils` or an `Agents` of its own."""

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, wraps
from pathlib import Path
from types import ModuleType
from typing import Any

from mobal_gym.inputs import sources


def _place(module: ModuleType) -> Path | None:
    facts = getattr(module, "__dict__", {})
    where = facts.get("__file__") or next(iter(getattr(facts.get("__path__"), "_path", ())), None)
    return Path(where).resolve() if isinstance(where, str) else None


class Project:
    """The modules that one version of a file imports from its own folders."""

    def __init__(self, files: tuple[Path, ...], folders: tuple[Path, ...]) -> None:
        self._folders, self.files = [str(folder) for folder in folders], files
        self._homes: dict[str, Path] = {}
        for folder in folders:
            for file in (file for file in files if folder in file.parents):
                top = folder / file.relative_to(folder).parts[0]
                self._homes.setdefault(top.stem, top)
        self._set_aside: dict[str, ModuleType] = {}

    def _loaded(self) -> dict[str, ModuleType]:
        return {name: module for name, module in list(sys.modules.items()) if name.partition(".")[0] in self._homes}

    def _is_foreign(self, name: str, module: ModuleType) -> bool:
        """Whether it is another project's, or an older version. A library's module of that name stays in place."""
        place, home = _place(module), self._homes[name.partition(".")[0]]
        if place is None or str(place).startswith((sys.prefix, sys.base_prefix)) or "-packages" in str(place):
            return False
        return home not in (place, *place.parents) or _LOADED_AT.get(place, _version(place)) != _version(place)

    def around(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function`, run with the project active whenever another has been since."""

        @wraps(function)
        def inside(*arguments: Any, **keywords: Any) -> Any:
            with self.active() if _project.cache_info().currsize > 1 or self._set_aside else nullcontext():
                return function(*arguments, **keywords)

        return inside

    @contextmanager
    def active(self) -> Iterator[None]:
        loaded = self._loaded()
        clashing = {name.partition(".")[0] for name, module in loaded.items() if self._is_foreign(name, module)}
        hidden = {name: sys.modules.pop(name) for name in loaded if name.partition(".")[0] in clashing}
        sys.modules.update({name: module for name, module in self._set_aside.items() if name not in sys.modules})
        sys.path += [folder for folder in self._folders if folder not in sys.path]
        sys.path[:0] = self._folders
        importlib.invalidate_caches()
        try:
            yield
        finally:
            for folder in filter(sys.path.__contains__, self._folders):
                sys.path.remove(folder)
            for name, module in self._loaded().items():
                if place := _place(module):
                    _LOADED_AT.setdefault(place, _version(place))
                if name.partition(".")[0] in clashing:
                    self._set_aside[name] = sys.modules.pop(name)
            sys.modules.update(hidden)


_LOADED_AT: dict[Path, bytes] = {}


def _version(file: Path) -> bytes:
    return file.read_bytes() if file.is_file() else b""


def project_of(file: Path) -> Project:
    files = (file.resolve(), *sources.local_imports(file))
    return _project(files, tuple(sources.search_folders(files[0])), hash(tuple(map(_version, files))))


@cache
def _project(files: tuple[Path, ...], folders: tuple[Path, ...], version: int) -> Project:
    return Project(files, folders)
