"""Trains several seeds of one method, each in a folder of its own."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from mobal_bench._evaluation import PathName
from mobal_bench._loading import given
from mobal_bench._messages import say, showing
from mobal_bench._objects import live
from mobal_bench._tasks.object_files import as_paths
from mobal_bench._tasks.registry import DEFAULT_ENV, begin_a_call, family
from mobal_bench._tasks.setting import flag_text, plain
from mobal_bench._training import logs
from mobal_bench._training.jobs import CHECKPOINT, POLICY, Training, read_files, store_files
from mobal_bench._workers.backlog import Backlog
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs import generators
from mobal_gym.inputs.stored_files import locked

_MOST_SEEDS = 1000


def train(
    method: str,
    out: PathName,
    *,
    seeds: int = 1,
    seed: int = 0,
    steps: int = 3_000_000,
    options: Mapping[str, float] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    env: object = DEFAULT_ENV,
    scenario: str = "known",
    **settings: Any,
) -> list[Path]:
    """Train several seeds of a baseline, as `mobal train --seeds` does, and return their policies' files.

    If a seed fails, the others finish and are kept, and then this raises `RuntimeError`.

    Args:
        method: `ppo`, `recurrent-ppo`, `self-play-ppo`, `graph-ppo` or `cardiff`.
        out: The folder, which gets a subfolder `seed-S` for each seed. A seed resumes from what is there.
        seeds: How many seeds to train.
        seed: The first of them.
        steps: Environment steps for each seed.
        options: The learner's settings, such as `{"learning_rate": 1e-3}`.
        workers: How many seeds train at once, each in a new process; two by default. With 0 this process trains them.
        scheduler: The address of a Dask scheduler to train on. Its workers need your package versions and any files
            that the problem reads. They need no shared disk, because checkpoints and logs are sent back to `out`.
        env: The problem, as `evaluate` takes it.
        scenario: `known` or `misspecified`.
        **settings: The problem's own, such as `attacker`.
    """
    begin_a_call()
    held: list[live.NamedObject] = []
    name = given.env_name(env, held)
    declared = {setting.name: setting for setting in family(name).settings}
    typed = {key: plain(value, key) for key, value in as_paths(settings, None).items() if value is not None}
    typed |= {key: flag_text(declared[key], value) for key, value in typed.items() if key in declared}
    first = Training(
        method=method,
        env=name,
        scenario=scenario,
        typed=typed,
        options=dict(options or {}),
        steps=steps,
        seed=seed,
        out=Path(out),
        problem=live.find(name),
    )
    policies, failures = train_seeds(first, seeds, workers, scheduler)
    if failures:
        raise RuntimeError("; ".join(f"seed {number} failed: {cause}" for number, cause in failures.items()))
    return policies


def train_seeds(
    first: Training, count: int, workers: int | None, scheduler: str | None
) -> tuple[list[Path], dict[int, str]]:
    """The policies of the seeds that finish, and by seed the cause of each failure. `first.out` holds them all."""
    pool = WorkerPool(workers, scheduler)
    if pool.workers and first.problem and first.problem.pickled is None:
        raise UsageError("the problem cannot be pickled, so it cannot leave this process; pass workers=0")
    start = whole("seed", first.seed, 0, 2**63 - 1)
    trainings = [_of_seed(first, start + offset) for offset in range(whole("seeds", count, 1, _MOST_SEEDS))]
    with pool:
        with generators.borrowed():
            _check(first, trainings)
        failures = _run(trainings, pool)
    return [each.out / POLICY for each in trainings if each.seed not in failures], failures


def _of_seed(first: Training, seed: int) -> Training:
    return dataclasses.replace(first, index=seed, seed=seed, out=logs.seed_folder(first.out, seed))


def _is_finished(training: Training) -> bool:
    return (training.out / POLICY).exists() and (training.out / logs.LOG).exists()


def _check(first: Training, trainings: Sequence[Training]) -> None:
    """Seeds that are stored and not asked for count too: a folder must not come to mix two experiments."""
    if first.out.exists() and not first.out.is_dir():
        raise UsageError(f"{first.out} is a file; give a folder as --out")
    if (first.out / CHECKPOINT).exists():
        raise UsageError(
            f"{first.out} holds one training, made without --seeds; move its files into a subfolder named after its "
            "seed, such as seed-0, or choose another --out"
        )
    names = (re.fullmatch(r"seed-(\d+)", path.parent.name) for path in first.out.glob(f"seed-*/{CHECKPOINT}"))
    stored = [_of_seed(first, int(name[1])) for name in names if name]
    task = first.task()
    for training in (*trainings, *stored):
        training.check(task)


def _run(trainings: Sequence[Training], pool: WorkerPool) -> dict[int, str]:
    """Train the seeds that are not finished, show the progress, and return the cause of each failure."""
    steps = {each.seed: each.steps for each in trainings if _is_finished(each)}
    waiting = {each.seed: each for each in trainings if each.seed not in steps}
    for seed, each in waiting.items() if pool.scheduler else ():
        pool.enter_context(locked(each.out))
        waiting[seed] = dataclasses.replace(each, begun=read_files(each.out, (logs.LOG, CHECKPOINT)))
    backlog, failures, goal = Backlog.of(waiting.values()), {}, trainings[0].steps
    with showing(goal * len(trainings), "training") as progress, closing(pool.run(backlog)) as events:
        for seed, record in events:
            if "failed" in record:
                failures[seed] = record["failed"]
                say(f"seed {seed} failed: {record['failed']}")
            elif news := record.get("news") or record.get("trained"):
                steps[seed] = min(news.pop("steps"), goal)
                store_files(waiting[seed].out, news)
            progress.done = sum(steps.values())
            progress.words = f"{[*steps.values()].count(goal)} of {len(trainings)} seeds trained"
    return dict(sorted(failures.items()))
