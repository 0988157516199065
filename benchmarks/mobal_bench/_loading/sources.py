"""Where an agent comes from. `resolve` decides that once, and each kind of source knows how to load itself."""

import sys
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, ClassVar

from mobal_agents import Agent, Task
from mobal_bench._loading import building, saved_models
from mobal_bench._loading.building import Loaded
from mobal_bench._loading.built_in import BUILT_IN, PLANNERS
from mobal_bench._objects import fingerprint, live
from mobal_bench._tasks import paths
from mobal_bench._tasks.entry import IN_ORDER, AgentSpec
from mobal_bench._tasks.setting import Settings
from mobal_gym import UsageError
from mobal_gym.cage2.simulator import allow_official_names
from mobal_gym.checks import spelled, suggest
from mobal_gym.inputs import imports
from mobal_gym.inputs.reads import Digests
from mobal_gym.inputs.wrappers import wrap_beside, wrap_in


@dataclass(frozen=True, kw_only=True)
class Source(AgentSpec, ABC):
    """An agent that has been found but not yet built. It can be sent to a worker."""

    file: Path | None = None
    """The user's file that the name leads to."""
    is_built_in: ClassVar[bool] = False
    """Our own code leaves nothing behind in a process, so others can use that afterwards."""

    @abstractmethod
    def load(self) -> Loaded:
        """This runs the user's code."""

    def build(self, task: Task) -> Agent:
        return building.build(self.load(), self, task)

    def surroundings(self, shares: bool = False) -> AbstractContextManager[None]:
        """Return the context in which it is built and played. If that `shares`, the agent can also play outside it."""
        return nullcontext()

    def preflight(self, task: Task) -> list[Path]:
        """Refuse what is seen to be wrong without running a user's code. Returns a built-in agent's weights."""
        return []

    def files(self) -> list[Path]:
        """Those that it is known to be made of before it is loaded."""
        return [self.file] if self.file else []

    def places(self) -> list[Path]:
        """Return where its files may lie: in its project, or where an option names them."""
        project = [Path.cwd(), *(folder for file in self.files() for folder in imports.project_folders(file))]
        named = [*self.files(), *map(Path, paths.inside(self.options))]
        return named if self.is_built_in else [*dict.fromkeys(project), *named]

    def parts(self) -> dict[str, Digests]:
        """What it is made of besides files."""
        return {}

    def unload(self) -> None:
        """Make the next instance independent of all that earlier ones left in their modules."""
        return None

    @property
    def revision(self) -> int | None:
        return None

    @property
    def can_travel(self) -> bool:
        """Whether it can play in another process."""
        return True


class BuiltInSource(Source):
    is_built_in = True

    @property
    def revision(self) -> int:
        return BUILT_IN[self.name].revision

    def load(self) -> Loaded:
        return Loaded(BUILT_IN[self.name].make)

    def preflight(self, task: Task) -> list[Path]:
        if self.name in PLANNERS:
            building.arguments(self.load().maker, self.name, self.options, task)
            return []
        return list(getattr(self.build(task), "weight_files", []))


class CodeSource(Source):
    """`file.py:Name` or `module:Name`."""

    def load(self) -> Loaded:
        allow_official_names()  # This project may bring a CybORG of its own.
        return Loaded(imports.load(self.name), wrap_in(vars(imports.module_of(self.name))))

    def surroundings(self, shares: bool = False) -> AbstractContextManager[None]:
        return imports.project(self.name).active(shares)

    def files(self) -> list[Path]:
        """On a node of a cluster a module may be in another folder than on the client."""
        return list(filter(None, [imports.source_file(self.name)]))

    def unload(self) -> None:
        imports.project(self.name).unload()


class PluginSource(Source):
    def load(self) -> Loaded:
        maker = plugins()[self.name].load()
        return Loaded(maker, wrap_beside(maker))


class SavedModelSource(Source):
    def load(self) -> Loaded:
        return Loaded(partial(saved_models.SB3Agent, Path(self.name)))


@dataclass(frozen=True, kw_only=True)
class ObjectSource(Source):
    """A class, a function or an object from the caller's own program."""

    held: live.NamedObject = field(compare=False, repr=False)
    digests: dict[str, Digests] = field(compare=False, repr=False)
    script_folders: list[Path] = field(compare=False, repr=False)
    """Those of the caller's own program."""

    def load(self) -> Loaded:
        return Loaded(*self.held.copy())

    def files(self) -> list[Path]:
        return imports.with_imports(self.held.modules)

    def places(self) -> list[Path]:
        return [*super().places(), *self.script_folders]

    def parts(self) -> dict[str, Digests]:
        return self.digests

    @property
    def can_travel(self) -> bool:
        return self.held.pickled is not None


def plugins() -> dict[str, EntryPoint]:
    return _plugins_on(tuple(sys.path))


@lru_cache(maxsize=1)
def _plugins_on(path: tuple[str, ...]) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="mobal.agents") if point.name not in BUILT_IN}


def resolve(spec: AgentSpec) -> Source:
    """The source that a name stands for. It must exist, but none of its code is run."""
    name = spelled(spec.name, [*plugins(), *BUILT_IN])
    named: dict[str, Any] = {"name": name, "options": spec.options, "label": spec.label if spec.is_labelled else ""}
    if name in BUILT_IN:
        return BuiltInSource(**named)
    if name in plugins():
        return PluginSource(**named, file=imports.module_file(plugins()[name].module))
    if name.lower().endswith(".zip"):
        if not Path(name).is_file():
            raise UsageError(f"there is no file {name}; give the .zip that Stable-Baselines3 saved")
        return SavedModelSource(**named, file=Path(name))
    if name.lower().endswith(".py"):
        raise UsageError(f"agent {name} names no class; give {name}:ClassName")
    if ":" in name:
        return CodeSource(**named, file=imports.source_file(name))
    raise UsageError(f"unknown agent {name!r}; {suggest(name, [*BUILT_IN, *plugins()])}, or give file.py:Class")


def of_object(given: object, options: Settings, label: str) -> ObjectSource:
    label = label or AgentSpec(live.plain_name(given), options).label
    if getattr(given, "carries_over", False) is True:
        options = {**options, IN_ORDER: True}
    loaded = building.as_loaded(given)
    held = live.hold(loaded, live.plain_name(given))
    digests = {name: [digest] for name, digest in fingerprint.parts(loaded.maker).items()}
    script = getattr(sys.modules["__main__"], "__file__", None)
    folders = imports.project_folders(Path(script) if script else None)
    return ObjectSource(held.name, options, label, held=held, digests=digests, script_folders=folders)
