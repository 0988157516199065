"""Lets a CAGE-2 submission import `CybORG`, the official package, where only its renamed fork is installed."""

import contextlib
import importlib
import importlib.abc
import importlib.machinery
import pkgutil
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from mobal_gym.cage2._real.packages import FORK, OFFICIAL_NAME
from mobal_gym.cage2._real.simulator import agents_module

_OFFICIAL, _FORK = OFFICIAL_NAME, FORK.name


def _child(package: ModuleType, official: str) -> ModuleType | None:
    """The fork's module for an official name: `simple_agents` for `SimpleAgents`, `main` for `CybORG`."""
    wanted = "main" if official == _OFFICIAL else official.lower().replace("_", "")
    for found in pkgutil.iter_modules(getattr(package, "__path__", [])):
        if found.name.replace("_", "") == wanted:
            return importlib.import_module(f"{package.__name__}.{found.name}")
    return None


class _Alias(ModuleType):
    _fork: ModuleType

    def __getattr__(self, name: str) -> Any:
        from mobal_gym.cage2._real.official_classes import STAND_INS

        found = self._look_up(name)
        return STAND_INS.get(found, found) if isinstance(found, type) else found

    def _look_up(self, name: str) -> Any:
        """The official packages also export the class that each of their modules is named after."""
        if name == "__all__":
            return [each for each in (*vars(self._fork), *self._classes()) if not each.startswith("_")]
        if hasattr(self._fork, name):
            return getattr(self._fork, name)
        if name == _OFFICIAL and hasattr(self._fork, "Main"):
            return self._fork.Main
        if (child := _child(self._fork, name)) is not None:
            named = getattr(child, "Main" if name == _OFFICIAL else name, None)
            return named or importlib.import_module(f"{self.__name__}.{name}")
        if name.startswith("__") or name not in (classes := self._classes()):
            raise AttributeError(f"{_FORK}, which stands in for {self.__name__}, has no {name!r}")
        return classes[name]

    def _classes(self) -> dict[str, type]:
        """Those of the package's modules, which the official package exports and the fork's does not."""
        inside = pkgutil.iter_modules(getattr(self._fork, "__path__", []), f"{self._fork.__name__}.")
        modules = [each.name for each in inside if "load_agent" not in each.name]
        found: dict[str, type] = {}
        for name in modules:
            with contextlib.suppress(ImportError):
                members = vars(importlib.import_module(name)).items()
                found |= {key: value for key, value in members if isinstance(value, type) and value.__module__ == name}
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        if not isinstance(value, _Alias):  # Importing a module must not hide that class.
            super().__setattr__(name, value)


def _users_package() -> importlib.machinery.ModuleSpec | None:
    """The `CybORG` that Python would import without us, if that is a package with code in it."""
    others = (finder for finder in sys.meta_path if hasattr(finder, "find_spec") and not isinstance(finder, _Finder))
    specs = [spec for finder in others if (spec := finder.find_spec(_OFFICIAL, None))]
    # In the official repository the package is CybORG/CybORG. Python takes the outer folder for an empty package.
    for outer in (spec for spec in specs if spec.origin is None):
        for folder in outer.submodule_search_locations or ():
            start = Path(folder, _OFFICIAL, "__init__.py")
            if start.is_file():
                is_named_from_outside = b"CybORG.CybORG.CybORG" in start.read_bytes()
                return outer if is_named_from_outside else importlib.machinery.PathFinder.find_spec(_OFFICIAL, [folder])
    return next((spec for spec in specs if spec.origin is not None), None)


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        parent, _, last = name.rpartition(".")
        fork = None
        if name == _OFFICIAL:
            if found := _users_package():
                return found
            agents_module()
            fork = sys.modules[_FORK]
        elif isinstance(alias := sys.modules.get(parent), _Alias):
            fork = _child(alias._fork, last)
        return importlib.machinery.ModuleSpec(name, self, loader_state=fork, is_package=True) if fork else None

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> ModuleType:
        alias = _Alias(spec.name)
        alias._fork = spec.loader_state
        return alias

    def exec_module(self, module: ModuleType) -> None:
        """An alias has no code of its own."""


def allow_official_names() -> None:
    """Make `import CybORG` lead to the installed `csle_cyborg`, unless the user has a package named `CybORG`."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
    if isinstance(sys.modules.get(_OFFICIAL), _Alias):  # The code that is loaded next may bring its own package.
        for name in [name for name in list(sys.modules) if name.partition(".")[0] == _OFFICIAL]:
            sys.modules.pop(name, None)
