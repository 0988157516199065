"""The door through which every problem reaches the harness: CAGE-2, Recovery, array files, and yours."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mobal_agents import Advice, Task
from mobal_bench._tasks.paths import names_a_path
from mobal_bench._tasks.setting import Setting, Settings, flag_text, shown
from mobal_gym import Model, ModelEnv, RenderedEnv, UsageError


class Quote(NamedTuple):
    """A score that others published. Reports show it, marked, and never rank it."""

    name: str
    source: str
    cost: float
    offline_seconds: float | None = None
    online_seconds: float | None = None
    cells: Sequence[float] = ()
    """Of a total: the cost in each of its cells."""


@dataclass(frozen=True)
class Total:
    """A sum of mean costs, or the highest. Reports give it for each agent that played all its cells, all else equal."""

    name: str
    cells: Mapping[str, Settings]
    """For each cell, a short name and the settings, `steps` among them, that make it that cell."""
    shown_as: Settings = field(default_factory=dict)
    """What a spreadsheet's row for the total has under the settings that the cells vary."""
    worst_over: str | None = None
    """A setting, such as `attacker`. The score is then the highest cost, of the cells and of any other task that
    differs from them only in naming a user's data file there."""
    heading: str = ""
    """What the leaderboard's page calls its board; by default, its name."""
    told: str = ""
    """For titles, a few words on what agents are told, such as "agents not told the attacker"."""
    episodes: int = 1
    """How many each task needs for an agent to be ranked on that board."""
    ranked_by: str | None = None
    """The name of a cell. The board then adds nothing up: it shows the cells side by side, and ranks by this one."""
    sizes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Charts of cost against the size of the problem: for each chart's title, the size of each of its cells."""

    def __post_init__(self) -> None:
        if unknown := {cell for sizes in self.sizes.values() for cell in sizes} - set(self.cells):
            raise UsageError(f"sizes names {min(unknown)!r}; name only cells of the total")
        if self.ranked_by is not None and (self.worst_over or self.ranked_by not in self.cells):
            raise UsageError(f"ranked_by is {self.ranked_by!r}; name a cell of the total, and leave out worst_over")


class HostHistory(NamedTuple):
    """It tells `mobal explain` what happened on each host, or on whatever else an attacker can hold in a problem."""

    names: Sequence[str]
    is_held: Bool[np.ndarray, "episodes steps_and_start hosts"]
    """Whether the attacker is on the host, at the start of an episode and after each step."""
    is_restored: Bool[np.ndarray, "episodes steps hosts"]
    """Whether the step's action pays to put out any attacker that is there."""
    costs: Float[np.ndarray, "episodes hosts"]
    """What each host has cost over the episode."""
    footholds: Sequence[int] = ()
    """The hosts that the attacker can never be put out of, on which no intrusion is counted."""
    kind: str = "Host"
    remedy: str = "Restores"
    """What the tables call a host, and those actions."""


class ProblemFamily(ABC):
    """A problem with settings. Subclass it, declare the settings, and write `model`; the rest has defaults.

    The harness constructs it without arguments.
    """

    title: str = ""
    """What reports call it; by default, what `--env` does."""
    settings: Sequence[Setting] = ()
    advice: Callable[[Any], Advice] | None = None
    """The subclass of `Advice` that gives the planners and searches their features, moves, priors and defaults."""
    backends: Sequence[str] = ("jax",)
    """The simulators that it can play on. The default is `jax`, or else the first."""
    default_agents: Sequence[str] = ("mobal", "pomcp", "random")
    """Those that play if none is named. On a bare simulator, `mobal-plus` takes the place of `mobal`."""
    default_steps: int = 100
    """The length of an episode, unless `steps` is given."""
    totals: Sequence[Total] = ()
    """The scores over several of its tasks that reports show."""
    can_end_early: bool = True
    """False if no backend's episode ends before its last step, so that several can be played side by side."""

    @abstractmethod
    def model(self, settings: Settings) -> Model:
        """The true model, in which agents are scored."""

    def has_model(self, settings: Settings) -> bool:
        """False where a part of the world is not written in JAX, so that even backend `jax` has to go through `env`."""
        return True

    def env(self, settings: Settings, backend: str) -> RenderedEnv:
        """The environment of a backend other than `jax`, which is the model. It needs no time limit."""
        return ModelEnv(self.model(settings))

    def settle(self, settings: Settings, backend: str) -> Settings:
        """The settings, once each has passed its own check. Raise `UsageError` for those that do not go together."""
        return settings

    def check(self, settings: Settings, backend: str) -> None:
        """As `settle`, for what needs the files that the settings name. Reading stored results does not call it."""
        return None

    def check_told(self, played: Settings, told: Settings) -> None:
        """Raise `UsageError` if an agent built for `told` cannot play `played`, though their spaces agree."""
        return None

    def check_untold(self, settings: Settings, agent: str) -> None:
        """Raise `UsageError` if an agent that is not given its `Task`, such as a saved model, must not be scored."""
        return None

    def files(self, settings: Settings) -> list[str]:
        """The files, and the code as `file.py:Name`, whose contents make the task. Results carry a digest of them."""
        return [value for value in settings.values() if names_a_path(value)]

    def budgets(self, task: Settings) -> Mapping[str, int]:
        """If the task has an opponent that was trained on an agent in this very task: for how many steps, by that
        agent's identity. `task` has the settings, and also `scenario`, `steps` and `told`.
        """
        return {}

    def told(self, settings: Settings, scenario: str) -> Settings:
        """The settings that an agent may know: under misspecification, all but the secret ones."""
        secret = {setting.name for setting in self.settings if setting.secret and scenario != "known"}
        return {name: value for name, value in settings.items() if name not in secret}

    def task(self, told: Settings, scenario: str) -> Task:
        """What an agent is told. It is made from `told` alone, so a secret cannot slip into it.

        Override it to offer the `misspecified` scenario, with a wrong model and conjectures.
        """
        if scenario != "known":
            raise UsageError("the problem has no conjectures; add some, or use scenario known")
        return Task(self.model(told))

    def describe(self, settings: Settings) -> list[str]:
        """Phrases for a table's title. A total's title lacks the settings that its cells vary."""
        return describe_plainly(settings)

    def quotes(self, task: Settings, total: Total | None = None) -> list[Quote]:
        """What was published for a task, or for a total. `task` also has `scenario`, `backend` and `steps`."""
        return []

    def array_labels(self, settings: Settings) -> Mapping[str, Sequence[str]]:
        """Return names for the entries of `observations`, `actions` or an array of the truth, or for a number's values.

        Exported episodes use them. By default they are the model's `observation_names` and `action_names`.
        """
        return Advice(self.model(settings)).numbering() if self.has_model(settings) else {}

    def host_history(
        self, settings: Settings, actions: np.ndarray, truth: Mapping[str, np.ndarray], parts: Mapping[str, np.ndarray]
    ) -> HostHistory | None:
        """Return what happened on each host, from those arrays of `Trajectories`; None if the problem has no hosts."""
        return None

    def gymnasium_recipe(self, settings: Settings, backend: str) -> tuple[str, Settings] | None:
        """Return an id and options with which `gymnasium.make` gives this environment, for a Minari data set.

        With None, the data set has the harness make it.
        """
        return None

    def for_training(self, method: str, given: Settings) -> Settings:
        """The settings that the flags of `mobal train METHOD` stand for."""
        return given

    def training_settings(self, method: str) -> Sequence[Setting]:
        """The flags that `mobal train METHOD` takes. By default they are the settings that `for_training` allows."""
        taken = []
        for setting in self.settings:
            with contextlib.suppress(UsageError, KeyError):
                self.for_training(method, {setting.name: flag_text(setting, setting.default)})
                taken.append(setting)
        return taken


def describe_plainly(settings: Settings) -> list[str]:
    return [f"{name} {shown(value)}" for name, value in settings.items() if value is not None]
