"""Where an agent comes from. `resolve` decides that once, and each kind of source knows how to load itself."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial, wraps
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, ClassVar

from mobal_agents import Agent, Task
from mobal_bench._loading import building, saved_models
from mobal_bench._loading.building import Loaded
from mobal_bench._loading.built_in import BUILT_IN, PLANNERS, functions_in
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
    def code(self) -> set[str]:
        """The names of the user's code that it loads."""
        return set() if self.is_built_in else {self.name}

    @property
    def revision(self) -> int | None:
        return None

    @property
    def can_travel(self) -> bool:
        """Whether it can play in another process."""
        return True


@dataclass(frozen=True, kw_only=True)
class BuiltInSource(Source):
    is_built_in = True
    unstored: Settings = field(default_factory=dict, compare=False)
    """The values of the options that are no part of its name."""

    @property
    def revision(self) -> int:
        return BUILT_IN[self.name].revision

    def load(self) -> Loaded:
        make = BUILT_IN[self.name].make
        return Loaded(partial(make, **self.unstored) if self.unstored else make)

    def preflight(self, task: Task) -> list[Path]:
        if self.name in PLANNERS:
            building.arguments(BUILT_IN[self.name].make, self.name, self.options, task)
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


@dataclass(frozen=True, kw_only=True)
class ChangedPlannerSource(BuiltInSource):
    """A built-in planner with functions of the user's, each of which is found and followed as a user's agent is."""

    is_built_in = False
    functions: Mapping[str, Source] = field(compare=False, repr=False)
    """By the option that names each."""

    def load(self) -> Loaded:
        """The functions take the place of the options that name them."""
        make, functions = super().load().maker, {key: each.load().maker for key, each in self.functions.items()}
        return Loaded(wraps(make)(lambda task, **options: make(task, **options | functions)))

    def surroundings(self, shares: bool = False) -> AbstractContextManager[None]:
        """Only one project can come first on the path. Another's takes that place while it imports."""
        named = (each for each in self.functions.values() if isinstance(each, CodeSource))
        return next((each.surroundings(shares) for each in named), nullcontext())

    def files(self) -> list[Path]:
        return [file for each in self.functions.values() for file in each.files()]

    def places(self) -> list[Path]:
        return [*super().places(), *(place for each in self.functions.values() for place in each.places())]

    def parts(self) -> dict[str, Digests]:
        named = ((key, *part) for key, each in self.functions.items() for part in each.parts().items())
        return {name.replace("its", f"{key}'s", 1): found for key, name, found in named}

    def unload(self) -> None:
        for each in self.functions.values():
            each.unload()

    @property
    def code(self) -> set[str]:
        return {each.name for each in self.functions.values()}

    @property
    def can_travel(self) -> bool:
        return all(each.can_travel for each in self.functions.values())


def plugins() -> dict[str, EntryPoint]:
    return _plugins_on(tuple(sys.path))


@lru_cache(maxsize=1)
def _plugins_on(path: tuple[str, ...]) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="mobal.agents") if point.name not in BUILT_IN}


def resolve(spec: AgentSpec, objects: Mapping[str, Source] | None = None) -> Source:
    """The source that a name stands for. It must exist, but none of its code is run.

    `objects` has the functions that a caller passed to a planner, by their options.
    """
    name = spelled(spec.name, [*plugins(), *BUILT_IN])
    named: dict[str, Any] = {"name": name, "options": spec.options, "label": spec.label if spec.is_labelled else ""}
    if given := functions_in(name, spec.options):
        functions = {key: (objects or {}).get(key) or _function(key, text) for key, text in given.items()}
        options = {**spec.options, **{key: each.name for key, each in functions.items()}}
        return ChangedPlannerSource(name, options, AgentSpec(**named).label, functions=functions)
    if name in BUILT_IN:
        unstored = {key: each for key, each in spec.options.items() if key in BUILT_IN[name].unstored}
        named["options"] = {key: each for key, each in spec.options.items() if key not in unstored}
        return BuiltInSource(**named, unstored=unstored)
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


def _function(option: str, name: str) -> CodeSource:
    if not paths.member(name):
        raise UsageError(f"{option} is {name!r:.80}, which names no function; give file.py:function or module:function")
    return CodeSource(name, file=imports.source_file(name))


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
