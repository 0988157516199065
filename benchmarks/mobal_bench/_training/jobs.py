"""The training of one seed, as a value that can be sent to another process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import mobal_baselines
from mobal_agents import Task
from mobal_bench._objects import live
from mobal_bench._tasks.cell import Cell, make_cell
from mobal_bench._tasks.registry import family
from mobal_bench._tasks.setting import Settings
from mobal_bench._tasks.training import TrainingFlags
from mobal_gym import UsageError
from mobal_gym.inputs.stored_files import writing

CHECKPOINT, POLICY = "checkpoint.npz", "policy.npz"


@dataclass(frozen=True)
class Training:
    method: str
    env: str
    scenario: str
    typed: Settings
    """The problem's settings, as they follow `mobal train`."""
    options: Mapping[str, float]
    steps: int
    seed: int
    out: Path
    problem: live.NamedObject | None = None
    """The object that `env` names, if the caller gave one."""

    def cell(self) -> Cell:
        """Training needs only the model that an agent is told, so any backend that can play the task will do."""
        problem, refusals = family(self.env), []
        settings = problem.for_training(self.method, dict(self.typed))
        for backend in problem.backends:
            try:
                return make_cell(self.env, self.scenario, **{"backend": backend, "seed": self.seed, **settings})
            except UsageError as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def task(self) -> Task:
        cell = self.cell()
        flags = TrainingFlags(cell.env, cell.scenario, cell.told(), self.typed)
        return mobal_baselines.with_training_flags(cell.task(), flags)

    def check(self, task: Task) -> None:
        mobal_baselines.check_training(self.method, task, self.out, self.steps, self.seed, self.options)

    def run(self, progress: Callable[[int, float], None] = lambda steps, cost: None) -> Path:
        task = self.task()
        self.check(task)  # Or an option called `seed` would collide with the argument.
        with writing(self.out):
            return mobal_baselines.train(self.method, task, self.out, self.steps, self.seed, progress, **self.options)

    def attempt(self) -> str | None:
        """Run it, and return the cause if it fails."""
        try:
            self.run()
        except UsageError as error:
            return str(error)
        except Exception as error:
            return f"{type(error).__name__}: {' '.join(str(error).split()):.300}"
        return None
