"""Where an agent comes from. `resolve` decides that once, and each kind of source knows how to load itself."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, ClassVar

from mobal_agents import Agent, Task
from mobal_bench._inputs import live
from mobal_bench._loading import building, saved_models
from mobal_bench._loading.building import Loaded
from mobal_bench._loading.built_in import BUILT_IN, PLANNERS
from mobal_bench._tasks.entry import IN_ORDER, AgentSpec
from mobal_bench._tasks.setting import Settings
from mobal_gym import UsageError
from mobal_gym.checks import spelled, suggest
from mobal_gym.inputs import imports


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

    def build_to_keep(self, task: Task) -> Agent:
        """An agent that can play outside `surroundings`."""
        return self.build(task)

    def surroundings(self) -> AbstractContextManager[None]:
        """To be entered while the agent is built and played."""
        return nullcontext()

    def preflight(self, task: Task) -> list[Path]:
        """Refuse what is seen to be wrong without running a user's code. Returns a built-in agent's weights."""
        return []

    @property
    def can_travel(self) -> bool:
        """Whether it can play in another process."""
        return True


class BuiltInSource(Source):
    is_built_in = True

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
        return Loaded(imports.load(self.name), building.wrap_in(vars(imports.module_of(self.name))))

    def surroundings(self) -> AbstractContextManager[None]:
        return imports.own_modules(self.name)

    def build_to_keep(self, task: Task) -> Agent:
        with self.surroundings():
            return imports.keeping_its_modules(self.build(task), self.name)


class PluginSource(Source):
    def load(self) -> Loaded:
        maker = plugins()[self.name].load()
        return Loaded(maker, building.wrap_beside(maker))


class SavedModelSource(Source):
    def load(self) -> Loaded:
        return Loaded(partial(saved_models.SB3Agent, Path(self.name)))


@dataclass(frozen=True, kw_only=True)
class ObjectSource(Source):
    """A class, a function or an object from the caller's own program."""

    held: live.Held = field(compare=False, repr=False)

    def load(self) -> Loaded:
        return Loaded(*self.held.copy())

    @property
    def can_travel(self) -> bool:
        return self.held.pickled is not None


def plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="mobal.agents") if point.name not in BUILT_IN}


def resolve(spec: AgentSpec) -> Source:
    """The source that a name stands for. It must exist, but none of its code is run."""
    installed = plugins()
    name = spelled(spec.name, [*installed, *BUILT_IN])
    named: dict[str, Any] = {"name": name, "options": spec.options, "label": spec.label if spec.is_labelled else ""}
    if name in BUILT_IN:
        return BuiltInSource(**named)
    if name in installed:
        return PluginSource(**named, file=imports.module_file(installed[name].module))
    if name.lower().endswith(".zip"):
        if not Path(name).is_file():
            raise UsageError(f"there is no file {name}; give the .zip that Stable-Baselines3 saved")
        return SavedModelSource(**named, file=Path(name))
    if name.lower().endswith(".py"):
        raise UsageError(f"agent {name} names no class; give {name}:ClassName")
    if ":" in name:
        return CodeSource(**named, file=imports.source_file(name))
    raise UsageError(f"unknown agent {name!r}; {suggest(name, [*BUILT_IN, *installed])}, or give file.py:Class")


def of_object(given: object, options: Settings, label: str) -> ObjectSource:
    label = label or AgentSpec(live.plain_name(given), options).label
    if getattr(given, "carries_over", False) is True:
        options = {**options, IN_ORDER: True}
    held = live.hold(building.as_loaded(given), live.plain_name(given))
    return ObjectSource(held.name, options, label, held=held)
