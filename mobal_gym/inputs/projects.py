"""Keeps users' projects apart in one process, though each may have a `utils` or an `Agents` of its own."""

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import wraps
from pathlib import Path
from types import ModuleType
from typing import Any

from mobal_gym.inputs.reads import Reads, is_library

_PROJECTS: dict[tuple[Path, ...], "Project"] = {}
_ACTIVE: list["Project"] = []


def local_modules() -> dict[str, Path]:
    """The imported modules that are a user's own source files. CybORG counts as a library, wherever it is."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        is_source = isinstance(file, str) and "-packages" not in file and file.lower().endswith(".py")
        if is_source and not is_library(str(file)) and name.partition(".")[0] not in ("CybORG", "__main__"):
            found[name] = Path(str(file)).resolve()
    return found


class Project:
    """One version of a user's file, with the modules that it imports from `folders`."""

    def __init__(self, folders: list[Path]) -> None:
        self.folders = folders
        self.module: ModuleType | None = None
        self.on_import = Reads()
        """What importing the file read."""
        self.ever = Reads()
        """All that was read while the project was active."""
        self._set_aside: dict[str, ModuleType] = {}
        self._added: set[Path] = set()
        """The folders that its own code put on `sys.path`."""

    def has(self, name: str) -> Path | None:
        """The first of its folders with a module or a package of that name."""
        return next((each for each in self.folders if (each / name).is_dir() or (each / f"{name}.py").is_file()), None)

    def _clashes(self) -> set[str]:
        """The top-level names that are imported, but not from where this project would get them."""
        others = {folder for other in _PROJECTS.values() for folder in other._added} - {*self._added, *self.folders}
        clashes = {name.partition(".")[0] for name in self._set_aside}
        for name, file in local_modules().items():
            top = name.partition(".")[0]
            folder = file.parents[min(name.count(".") + (file.stem == "__init__"), len(file.parents) - 1)]
            if folder in others or self.has(top) not in (None, folder):
                clashes.add(top)
        return clashes

    @contextmanager
    def active(self, shares: bool = True) -> Iterator[None]:
        """Meanwhile its folders come first on `sys.path`, and modules whose names clash with its own are hidden.

        Unless it `shares`, no other project gets the modules from a folder that this one adds to `sys.path`.
        """
        if self in _ACTIVE:
            yield
            return
        clashes, path = self._clashes(), list(sys.path)
        hidden = _take_modules(clashes)
        sys.modules.update(self._set_aside)
        front = [str(folder) for folder in (*self._added, *self.folders)]
        sys.path[:0] = front
        importlib.invalidate_caches()
        _ACTIVE.append(self)
        try:
            with self.ever.watching():
                yield
        finally:
            _ACTIVE.remove(self)
            new = [folder for folder in dict.fromkeys(sys.path) if folder not in path]
            self._added |= {Path(folder).resolve() for folder in new if folder not in front and not shares}
            sys.path[:] = path + new
            self._set_aside = _take_modules(clashes)
            sys.modules.update(hidden)

    def around(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function`, run with the project active if there are others."""

        @wraps(function)
        def inside(*arguments: Any, **keywords: Any) -> Any:
            with self.active() if len(_PROJECTS) > 1 or self._set_aside else nullcontext():
                return function(*arguments, **keywords)

        return inside

    def forget(self) -> None:
        """Drop its modules, so that they run anew when next imported. Projects that share one must load anew too."""
        files = {file for file in self.ever.files if file.suffix.lower() == ".py"}
        self.module, self.on_import, self.ever, self._set_aside = None, Reads(), Reads(), {}
        for name, file in local_modules().items():
            if file in files:
                del sys.modules[name]
        for other in _PROJECTS.values():
            if not files.isdisjoint(other.ever.files):
                other.forget()


def _take_modules(tops: set[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if tops and name.partition(".")[0] in tops}


def project_of(file: Path, folders: list[Path]) -> Project:
    """Any project whose files have changed is forgotten first, since it may share modules with this one."""
    for project in _PROJECTS.values():
        if not _ACTIVE and project.ever.has_changed():
            project.forget()
    return _PROJECTS.setdefault((file, *folders), Project(folders))
