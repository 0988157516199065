"""A CybORG package as a value: the fork that we depend on, the official one, or a user's copy under any name.

Each package has its own classes, and its simulator knows no others. Their files differ in spelling, such as
`Shared/ActionSpace.py` and `shared/action_space.py`, so a module goes by its *place*: `shared.actionspace`.
"""

import importlib
import os
import sys
from dataclasses import dataclass
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any

from mobal_gym.checks import UsageError

OFFICIAL_NAME = "CybORG"
CONTROLLER = "simulator.simulationcontroller"
_CORE = ("shared", "simulator", "main")
"""The parts that make up the simulator. The others hold agents and wrappers."""


def _plain(name: str) -> str:
    return "main" if name == OFFICIAL_NAME else name.lower().replace("_", "")


@cache
def files_of(folder: Path) -> dict[str, list[Path]]:
    """The source files of the package in `folder`, by place."""
    files: dict[str, list[Path]] = {}
    for entry in sorted(folder.iterdir()):
        if _plain(entry.stem) in (*_CORE, "agents"):
            for file in sorted(entry.rglob("*.py")) if entry.is_dir() else [entry]:
                parts = file.relative_to(folder).with_suffix("").parts
                if file.suffix == ".py":
                    files.setdefault(".".join(map(_plain, parts)), []).append(file)
    return files


@dataclass(frozen=True)
class Package:
    name: str
    """As it is imported."""

    @property
    def folder(self) -> Path:
        return Path(next(iter(importlib.import_module(self.name).__path__)))

    def place_of(self, module: str) -> str:
        return ".".join(map(_plain, module.removeprefix(f"{self.name}.").split(".")))

    def find(self, place: str, *names: str) -> Any:
        """What the module in that place has under the first of `names` that it knows."""
        for file in files_of(self.folder).get(place, []):
            parts = file.relative_to(self.folder).with_suffix("").parts
            module = importlib.import_module(".".join((self.name, *parts)))
            for name in names:
                if hasattr(module, name):
                    return getattr(module, name)
        raise UsageError(f"the CybORG in {self.folder} has no {names[0]} in {place}; use that of CAGE-2")

    def own(self, value: Any) -> Any:
        """`value`, made of this package's classes wherever it holds another simulator's."""
        if isinstance(value, type):
            other = simulator_of(value.__module__)
            return value if other in (None, self) else _counterpart(value, other, self)
        if type(value) is dict:
            return {self.own(key): self.own(item) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(map(self.own, value))
        kind = self.own(type(value))
        if kind is type(value):
            return value
        if isinstance(value, Enum):
            return kind[value.name]
        copy = kind.__new__(kind)
        vars(copy).update(self.own(vars(value)))
        return copy


FORK = Package("csle_cyborg")


@cache
def _counterpart(kind: type, source: Package, target: Package) -> type:
    return target.find(source.place_of(kind.__module__), kind.__name__)


@cache
def _holds_simulator(folder: str) -> bool:
    inside = [each for each in os.listdir(folder) if _plain(each) == "simulator"] if os.path.isdir(folder) else []
    return bool(inside) and CONTROLLER in files_of(Path(folder))


def package_of(module: str) -> Package | None:
    """The CybORG package that an imported module belongs to, if any."""
    above = module
    while above := above.rpartition(".")[0]:
        folders = getattr(sys.modules.get(above), "__path__", ())
        if above == OFFICIAL_NAME or any(map(_holds_simulator, folders)):
            return Package(above)
    return None


def simulator_of(module: str) -> Package | None:
    """The same, but only for a module that is a part of the package's simulator."""
    package = package_of(module)
    return package if package and package.place_of(module).partition(".")[0] in _CORE else None
