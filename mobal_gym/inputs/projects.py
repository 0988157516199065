"""Keeps users' projects apart in one process, though each may have a `utils` or an `Agents` of its own."""

import builtins
import importlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from mobal_gym.inputs.import_statements import imports_in
from mobal_gym.inputs.reads import Reads, is_library

_PROJECTS: dict[tuple[Path, ...], "Project"] = {}
_ACTIVE: list["Project"] = []
_LIBRARIES: dict[str, ModuleType] = {}
"""The modules that are known not to be a user's. There are thousands, and they are passed over on every call."""
_reloads = True


def local_modules() -> dict[str, Path]:
    """The imported modules that are a user's own source files. CybORG counts as a library, wherever it is."""
    found = {}
    for name, module in list(sys.modules.items()):
        if _LIBRARIES.get(name) is module:
            continue
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if isinstance(file, str) and is_library(file):
            _LIBRARIES[name] = module
        elif isinstance(file, str) and file.lower().endswith(".py") and _top(name) not in ("CybORG", "__main__"):
            found[name] = _resolved(os.path.abspath(file))
    return found


@lru_cache(maxsize=4096)
def _resolved(file: str) -> Path:
    return Path(file).resolve()


class _Used(Reads):
    """It also covers the user's modules outside its places, since an edit to one of those calls for a reload too."""

    def covers(self, file: Path) -> bool:
        return file.suffix.lower() == ".py" or super().covers(file)


class _FromSource(SourceFileLoader):
    """It loads a user's module past its cached bytecode, which misses an edit within one second of the last."""

    def __init__(self, name: str, path: str, project: "Project") -> None:
        super().__init__(name, path)
        self._project_key = project.key

    def get_code(self, name: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)

    def exec_module(self, module: ModuleType) -> None:
        """An import inside a function may run when another project has been loaded, and must still find its own."""
        project = _PROJECTS[self._project_key]
        if any(each.is_nested and project.owns(each.name, each.level) for each in imports_in(Path(self.path))):
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": project.import_late}
        super().exec_module(module)


class Project:
    """It is one version of a user's file, with the modules that it imports from `folders` and its files in `places`."""

    def __init__(self, file: Path, folders: list[Path], places: list[Path]) -> None:
        self.key, self.folders, self._places = (file, *folders), folders, places
        self.module: ModuleType | None = None
        self.on_import: Reads = _Used(places)
        """What importing the file read."""
        self.ever: Reads = _Used(places)
        """All that was read while the project was active."""
        self._set_aside: dict[str, ModuleType] = {}
        self._added: list[str] = []
        """The folders that its own code put on `sys.path`."""

    def has(self, name: str) -> Path | None:
        """The first of its folders with a module or a package of that name."""
        return next((each for each in self.folders if (each / name).is_dir() or (each / f"{name}.py").is_file()), None)

    def owns(self, name: str, level: int) -> bool:
        """Return whether an import statement asks for one of its own modules."""
        return bool(level or self.has(_top(name)))

    def import_late(self, name: str, names: Any = None, local: Any = None, members: Any = (), level: int = 0) -> Any:
        """Stand in for `__import__`."""
        may_clash = (len(_PROJECTS) > 1 or self._set_aside) and self.owns(name, level)
        with self.active() if may_clash else nullcontext():
            return __import__(name, names, local, members, level)

    def loader(self, name: str, path: str) -> SourceFileLoader:
        return _FromSource(name, path, self)

    def find_spec(self, name: str, path: Any, target: ModuleType | None = None) -> ModuleSpec | None:
        """Find a module as Python does, while the project is active."""
        spec = PathFinder.find_spec(name, path, target)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader and not is_library(spec.origin):
            spec.loader = self.loader(name, spec.origin)
        return spec

    def _clashes(self) -> set[str]:
        """The top-level names that are imported, but not from where this project would get them."""
        clashes = set()
        for name, file in local_modules().items():
            folder = file.parents[min(name.count(".") + (file.stem == "__init__"), len(file.parents) - 1)]
            if self.has(_top(name)) not in (None, folder):
                clashes.add(_top(name))
        return clashes

    @contextmanager
    def active(self, shares: bool = True) -> Iterator[None]:
        """Meanwhile its folders come first on `sys.path`, and modules whose names clash with its own are hidden.

        Unless it `shares`, it takes the modules that it imported away again, as a process of its own would.
        """
        if self in _ACTIVE:
            yield
            return
        clashes, path = self._clashes(), list(sys.path)
        hidden = _take_modules(lambda name: name in self._set_aside or _top(name) in clashes)
        others = set(sys.modules)
        sys.modules.update(self._set_aside)
        sys.path[:0] = [*self._added, *map(str, self.folders)]
        importlib.invalidate_caches()
        sys.meta_path.insert(sys.meta_path.index(_ACTIVE[-1] if _ACTIVE else PathFinder), self)
        _ACTIVE.append(self)
        try:
            with self.ever.watching():
                yield
        finally:
            _ACTIVE.remove(self)
            sys.meta_path.remove(self)
            self._added = [folder for folder in dict.fromkeys(sys.path) if folder not in path]
            sys.path[:] = path + self._added if shares else path
            private = clashes | set(map(_top, self._set_aside if shares else local_modules()))
            self._set_aside = _take_modules(lambda name: name not in others and _top(name) in private)
            sys.modules.update(hidden)

    def unload(self) -> None:
        """Drop the modules that it does not share, so that they run anew when next imported."""
        if self._set_aside:
            self.module, self.on_import, self._set_aside = None, _Used(self._places), {}

    def forget(self) -> None:
        """Drop the shared ones too. Projects that use one of them must then load anew as well."""
        files = {file for file in self.ever.files if file.suffix.lower() == ".py"}
        self.module, self.on_import, self.ever, self._set_aside = None, _Used(self._places), _Used(self._places), {}
        for name, file in local_modules().items():
            if file in files:
                del sys.modules[name]
        for other in _PROJECTS.values():
            if not files.isdisjoint(other.ever.files):
                other.forget()


def _top(name: str) -> str:
    return name.partition(".")[0]


def _take_modules(is_wanted: Callable[[str], bool]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if is_wanted(name)}


def keep_first_versions() -> None:
    """For a worker, which goes on playing the code that it loaded though its file is saved again."""
    global _reloads
    _reloads = False


def project_of(file: Path, folders: list[Path], places: list[Path]) -> Project:
    """Any project whose files have changed is forgotten first, since it may share modules with this one."""
    for project in _PROJECTS.values():
        if _reloads and not _ACTIVE and project.ever.has_changed():
            project.forget()
    return _PROJECTS.setdefault((file, *folders), Project(file, folders, places))
