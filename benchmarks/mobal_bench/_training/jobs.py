"""The training of one seed, as a job for any worker."""

import base64
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import mobal_baselines
from mobal_agents import Task
from mobal_bench._objects import live
from mobal_bench._tasks.cell import Cell, make_cell
from mobal_bench._tasks.registry import family
from mobal_bench._tasks.setting import Settings
from mobal_bench._tasks.training import TrainingFlags
from mobal_bench._training.logs import LOG
from mobal_bench._training.without_a_model import trainable_task
from mobal_bench._workers.jobs import Job, Record, Workspace
from mobal_gym import UsageError
from mobal_gym.inputs.stored_files import write_whole, writing

CHECKPOINT, POLICY = "checkpoint.npz", "policy.npz"
_EVENTS = "tensorboard"
Files = Mapping[str, str]
"""The contents of a seed's files in Base64, by their paths in its folder."""


@dataclass(frozen=True, kw_only=True)
class Training(Job):
    """On a cluster it trains in a copy of `out`, and sends back the files that change there."""

    is_alone = True  # A seed must round its sums as it does when it is trained by hand.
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
    begun: Files = field(default_factory=dict)
    """For a cluster, the files to resume from."""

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
        return mobal_baselines.with_training_flags(trainable_task(cell), flags)

    def _all_options(self) -> dict[str, float]:
        """Return the options, with the length of the problem's episodes if that is not the usual one."""
        steps = family(self.env).default_steps
        return ({} if steps == Cell.steps else {"episode_steps": steps}) | dict(self.options)

    def check(self, task: Task) -> None:
        mobal_baselines.check_training(self.method, task, self.out, self.steps, self.seed, self._all_options())

    def train(self, progress: Callable[[int, float], None]) -> Path:
        """Train in this process, and return the policy's file."""
        task = self.task()
        self.check(task)  # Or an option called `seed` would collide with the argument.
        with writing(self.out):
            return mobal_baselines.train(
                self.method, task, self.out, self.steps, self.seed, progress, **self._all_options()
            )

    def run(self, workspace: Workspace) -> Iterator[Record]:
        """Its news at each checkpoint, and its one record, have the `steps` so far, and on a cluster the files."""
        folder, sent = self.scratch or self.out, dict[str, str]()
        store_files(folder, self.begun)

        def tell(steps: int, cost: float) -> None:
            now = read_files(folder) if self.scratch else {}
            workspace.tell({"steps": steps} | {name: now[name] for name in now if now[name] != sent.get(name)})
            sent.update(now)

        replace(self, out=folder).train(tell)
        yield {"trained": {"steps": self.steps, **(read_files(folder) if self.scratch else {})}}


def read_files(folder: Path, names: Iterable[str] = (LOG, CHECKPOINT, POLICY, f"{_EVENTS}/*")) -> Files:
    files = (file for name in names for file in sorted(folder.glob(name)))
    return {file.relative_to(folder).as_posix(): base64.b64encode(file.read_bytes()).decode() for file in files}


def store_files(folder: Path, files: Files) -> None:
    """Write the log before the checkpoint and the policy last, so that a seed can resume after any interruption."""
    for name in sorted(files, key=lambda name: (name == POLICY, name == CHECKPOINT)):
        file, content = folder / name, base64.b64decode(files[name])
        if file.parent.name == _EVENTS and file.exists():
            with writing(file), file.open("ab") as events:  # TensorBoard would go on reading a file that was replaced.
                events.write(content[events.tell() :])
        else:
            write_whole(file, content)
