"""A cell is one task and how much of it to play. From it follow the true environment and what an agent is told."""

import dataclasses
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobal_agents import Task
from mobal_baselines import with_training_flags
from mobal_bench._tasks import registry
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.problem import SCENARIOS
from mobal_bench._tasks.setting import FlagText, Settings, parse_value
from mobal_bench._tasks.training import TrainingFlags
from mobal_gym import Model, ModelEnv, RenderedEnv, UsageError
from mobal_gym.checks import one_of, spelled, suggest, whole

MAX_EPISODES, MAX_STEPS = 1_000_000, 100_000
COMMON = ("env", "scenario", "backend", "steps", "episodes", "seed")
"""The settings that every problem has."""
ALWAYS_STORED = ("rules", "attacker", "hide_attacker", "theta", "components", "topology", "p_attack")
"""The file formats promise these keys for every problem, as null where it has no such setting."""
RESERVED = (
    *COMMON,
    *("agent", "agents", "batch", "cost", "costs", "episode", "error", "format", "gif", "help", "html", "identity"),
    *("json", "label", "name", "option", "options", "out", "rank", "scheduler", "settings", "status", "suite", "tasks"),
    *("trust", "until", "workers", "time_limit", "setup_limit", "wrong_call", "revision", "env_identity", "told"),
    "attack_budget",
)
"""Flags, suite keys and keys of a result, which a problem's settings would hide."""


@dataclass(frozen=True)
class Cell:
    """Constructing one runs no problem's code, so that stored ones are safe to read. `make_cell` also checks it."""

    env: str = registry.DEFAULT_ENV
    scenario: str = "known"
    backend: str = "jax"
    steps: int = 100
    episodes: int = 100
    seed: int = 0
    settings: Settings = field(default_factory=dict)
    """The problem's own, without those that are None."""
    told_world: Settings | None = None
    """The settings that agents are told in place of those, where they differ from the defaults."""

    def __post_init__(self) -> None:
        for name in ("env", "backend"):
            if not isinstance(getattr(self, name), str):
                raise UsageError(f"{name} is {getattr(self, name)!r}; give a name")
        if not isinstance(self.told_world, dict | None):
            raise UsageError(f"told is {self.told_world!r:.80}; give a table of settings, such as {{green = false}}")
        one_of("scenario", self.scenario, SCENARIOS)
        for name, least, most in (("steps", 1, MAX_STEPS), ("episodes", 1, MAX_EPISODES), ("seed", 0, 2**63 - 1)):
            object.__setattr__(self, name, whole(name, getattr(self, name), least, most))

    @classmethod
    def from_dict(cls, flat: Settings) -> "Cell":
        given = {name: value for name, value in flat.items() if value is not None}
        common, told = {name: given.pop(name) for name in COMMON if name in given}, given.pop("told", None)
        return cls(**common, settings=given, told_world=parse_value(told) if isinstance(told, FlagText) else told)

    def to_dict(self) -> dict[str, Any]:
        common = {name: getattr(self, name) for name in COMMON}
        return {
            "env": self.env,
            "scenario": self.scenario,
            **dict.fromkeys(ALWAYS_STORED),
            **self.own_settings(),
            **common,
        }

    def own_settings(self) -> dict[str, Any]:
        return {**self.settings, **({} if self.told_world is None else {"told": dict(self.told_world)})}

    @property
    def total_steps(self) -> int:
        return self.episodes * self.steps

    def seeds(self, episode: int) -> tuple[int, int]:
        """The environment's seed and the agent's. They are the same for every agent, and neither gives the other.

        That does not stop code that is written to cheat. A search over the task's seed, its steps and the episode's
        number would recover the length and the environment's seed.
        """
        first, second = (np.random.SeedSequence([self.seed, self.steps, episode], spawn_key=[side]) for side in (0, 1))
        return int(first.generate_state(1, np.uint64)[0]), int(second.generate_state(1)[0])

    @property
    def family(self) -> ProblemFamily:
        return registry.family(self.env)

    @property
    def all_settings(self) -> Settings:
        return {each.name: self.settings.get(each.name, each.default) for each in self.family.settings}

    def told(self) -> Settings:
        world = self if self.told_world is None else dataclasses.replace(self, settings=self.told_world)
        return self.family.told(world.all_settings, self.scenario)

    def files(self) -> list[str]:
        """Those of the world that is played and of the one that is told."""
        return list(dict.fromkeys([*self.family.files(self.all_settings), *self.family.files(self.told())]))

    @property
    def world(self) -> Settings:
        """All that makes the task, but for the backend."""
        return {**self.all_settings, "scenario": self.scenario, "steps": self.steps, "told": self.told_world}

    def task(self) -> Task:
        task = self.family.task(self.told(), self.scenario)
        if not isinstance(task, Task):
            raise UsageError(f"the task method of {self.env} returned a {type(task).__name__}; return a Task")
        advised = dataclasses.replace(task, advice=task.advice or self.family.advice)
        return with_training_flags(advised, TrainingFlags(self.env, self.scenario, self.told()))

    def true_model(self) -> Model:
        return self.family.model(self.all_settings)

    @property
    def is_on_a_model(self) -> bool:
        """Whether `true_model` is the environment, so that many episodes can be played at once."""
        return self.backend == "jax" and self.family.has_model(self.all_settings)

    def make_env(self) -> RenderedEnv:
        """It has no time limit: the caller counts the steps."""
        if self.is_on_a_model:
            return ModelEnv(self.true_model())
        return self.family.env(self.all_settings, self.backend)


def make_cell(env: str = registry.DEFAULT_ENV, scenario: str = "known", **settings: Any) -> Cell:
    """A cell that its problem has checked and completed with defaults."""
    cell = settled_cell(env, scenario, **settings)
    check_models(cell)
    return cell


def settled_cell(env: str = registry.DEFAULT_ENV, scenario: str = "known", **settings: Any) -> Cell:
    """The quick half of `make_cell`: it checks the settings and fills in their defaults."""
    names = {"env": spelled(env, registry.BUILT_IN), "scenario": spelled(scenario, SCENARIOS)}
    cell = Cell.from_dict({**names, **settings})
    family = cell.family
    backend = settings.get("backend") or (cell.backend if cell.backend in family.backends else family.backends[0])
    steps = family.default_steps if settings.get("steps") is None else cell.steps
    cell = dataclasses.replace(cell, backend=spelled(backend, family.backends), steps=steps)
    if cell.told_world is not None:
        kept = {each.name for each in family.settings if each.always_told}
        inherited = {name: value for name, value in cell.settings.items() if name in kept}
        cell = dataclasses.replace(cell, told_world={**inherited, **cell.told_world})
    return _settled(cell, family)


def check_models(cell: Cell) -> None:
    """The slow half of `make_cell`: the checks that read files and build models."""
    cell.family.check(cell.all_settings, cell.backend)
    if cell.told_world is not None:
        told, played = cell.task(), dataclasses.replace(cell, told_world=None).task()
        if (told.observation_space, told.action_space) != (played.observation_space, played.action_space):
            raise UsageError("the world that is told has other spaces than the one played; give both the same size")
        cell.family.check_told(cell.all_settings, dataclasses.replace(cell, settings=cell.told_world).all_settings)


def stored_cell(flat: Settings) -> Cell:
    """As `make_cell` if the problem is installed, so that settings added since get their defaults. Else as stored."""
    cell = Cell.from_dict(flat)
    family = registry.installed_family(cell.env)
    return _settled(cell, family) if family else cell


def setting_names(family: ProblemFamily) -> list[str]:
    return [name for setting in family.settings for name in (setting.name, *setting.aliases)]


def _settled(cell: Cell, family: ProblemFamily) -> Cell:
    names = setting_names(family)
    for name, uses in Counter(names).items():
        if name in RESERVED or not name.isidentifier() or name.startswith("cost_") or uses > 1:
            raise UsageError(f"{cell.env} has a setting called {name!r}, which is taken or no identifier; rename it")
    for name in cell.settings:
        if name not in names:
            _refuse_setting(name, cell.env, names)
    if cell.backend not in family.backends:
        everyones = {backend for each in (family, *registry.BUILT_IN.values()) for backend in each.backends}
        one_of("backend", cell.backend, sorted(everyones))
        raise UsageError(f"{cell.env} has no backend {cell.backend}; use backend {' or '.join(family.backends)}")
    checked = {}
    for setting in family.settings:
        given = [cell.settings[name] for name in (setting.name, *setting.aliases) if name in cell.settings]
        if len(given) > 1:
            raise UsageError(f"{setting.name} is given twice, also as {' or '.join(setting.aliases)}; give it once")
        checked[setting.name] = setting.settle(given[0] if given else None)
    settled = family.settle(checked, cell.backend)
    cell = dataclasses.replace(cell, settings={name: value for name, value in settled.items() if value is not None})
    if cell.told_world is None:
        return cell
    never_played = dataclasses.replace(cell, settings=cell.told_world, told_world=None, backend=family.backends[0])
    told = _settled(never_played, family).settings
    unusual = {
        each.name: told[each.name] for each in family.settings if told.get(each.name, each.default) != each.default
    }
    return dataclasses.replace(cell, told_world=unusual)


def _refuse_setting(name: str, env: str, valid: list[str]) -> None:
    for owner, family in registry.BUILT_IN.items():
        if name in setting_names(family):
            raise UsageError(f"{name} is a setting of {owner}, not of {env}; leave it out or use env {owner}")
    raise UsageError(f"unknown setting {name!r}; {suggest(name, [*COMMON, *valid])}")
