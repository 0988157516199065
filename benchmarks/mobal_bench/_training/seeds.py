"""Trains several seeds of one method, each in a folder of its own."""

import dataclasses
import os
import re
import threading
import time
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mobal_bench._evaluation import PathName
from mobal_bench._loading import given
from mobal_bench._objects import live
from mobal_bench._reports.progress import progress, say
from mobal_bench._tasks.registry import DEFAULT_ENV, family
from mobal_bench._tasks.setting import flag_text, plain
from mobal_bench._training import logs, on_cluster, process
from mobal_bench._training.jobs import CHECKPOINT, POLICY, Training
from mobal_bench._workers.machine import cores
from mobal_bench._workers.pool import MAX_WORKERS
from mobal_gym import UsageError
from mobal_gym.checks import whole

_MOST_SEEDS = 1000
Endings = Generator[dict[int, str | None], None, None]
"""Now and then, the seeds that have ended since, each with the cause if it failed."""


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
        method: `ppo`, `recurrent-ppo`, `self-play-ppo` or `cardiff`.
        out: The folder, which gets a subfolder `seed-S` for each seed. A seed resumes from what is there.
        seeds: How many seeds to train.
        seed: The first of them.
        steps: Environment steps for each seed.
        options: The learner's settings, such as `{"learning_rate": 1e-3}`.
        workers: How many seeds train at once, each in a new process; two by default. With 0 this process trains them.
        scheduler: The address of a Dask scheduler to train on.
        env: The problem, as `evaluate` takes it.
        scenario: `known` or `misspecified`.
        **settings: The problem's own, such as `attacker`.
    """
    held: list[live.NamedObject] = []
    name = given.env_name(env, held)
    declared = {setting.name: setting for setting in family(name).settings}
    typed = {key: plain(value, key) for key, value in settings.items() if value is not None}
    typed |= {key: flag_text(declared[key], value) for key, value in typed.items() if key in declared}
    first = Training(method, name, scenario, typed, dict(options or {}), steps, seed, Path(out), live.find(name))
    policies, failures = train_seeds(first, seeds, workers, scheduler)
    if failures:
        raise RuntimeError("; ".join(f"seed {number} failed: {cause}" for number, cause in failures.items()))
    return policies


def train_seeds(
    first: Training, count: int, workers: int | None, scheduler: str | None
) -> tuple[list[Path], dict[int, str]]:
    """The policies of the seeds that finish, and by seed the cause of each failure. `first.out` holds them all."""
    if scheduler and workers is not None:
        raise UsageError("--workers counts local processes and --scheduler uses a cluster's; give only one")
    workers = min(2, cores()) if workers is None else whole("workers", workers, 0, MAX_WORKERS)
    if workers and first.problem and first.problem.pickled is None:
        raise UsageError("the problem cannot be pickled, so it cannot leave this process; pass workers=0")
    start = whole("seed", first.seed, 0, 2**63 - 1)
    trainings = [_of_seed(first, start + offset) for offset in range(whole("seeds", count, 1, _MOST_SEEDS))]
    _check(first, trainings)
    waiting = [each for each in trainings if not _is_finished(each)]
    if scheduler:
        endings = on_cluster.run(waiting, scheduler)
    elif workers:
        endings = _in_processes(waiting, workers)
    else:
        endings = _in_this_process(waiting)
    failures = _watch(trainings, endings)
    return [each.out / POLICY for each in trainings if each.seed not in failures], failures


def _of_seed(first: Training, seed: int) -> Training:
    return dataclasses.replace(first, seed=seed, out=logs.seed_folder(first.out, seed))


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


def _in_this_process(trainings: Sequence[Training]) -> Endings:
    for training in trainings:
        yield {training.seed: training.attempt()}


def _in_processes(trainings: Sequence[Training], workers: int) -> Endings:
    stop, threads = threading.Event(), ThreadPoolExecutor(workers)
    try:
        futures = {each.seed: threads.submit(process.run, each, os.getcwd(), stop.is_set) for each in trainings}
        while futures:
            time.sleep(process.POLL_SECONDS)
            done = [seed for seed, future in futures.items() if future.done()]
            yield {seed: futures.pop(seed).result() for seed in done}
    finally:
        stop.set()
        threads.shutdown(cancel_futures=True)


def _watch(trainings: Sequence[Training], endings: Endings) -> dict[int, str]:
    """Shows the progress that the logs tell of, and each failure as it comes."""
    failures: dict[int, str] = {}
    sizes: dict[int, int] = {}
    steps: dict[int, int] = {}
    with progress(sum(each.steps for each in trainings), "training") as advance, closing(endings):
        for ended in endings:
            for seed, cause in ended.items():
                if cause:
                    failures[seed] = cause
                    say(f"seed {seed} failed: {cause}")
            for each in trainings:
                with suppress(OSError, UsageError, IndexError):  # It has no log yet, or no point in it.
                    size = (each.out / logs.LOG).stat().st_size
                    if size != sizes.get(each.seed):
                        sizes[each.seed] = size
                        steps[each.seed] = min(int(logs.read(each.out / logs.LOG).steps[-1]), each.steps)
            finished = sum(steps.get(each.seed) == each.steps for each in trainings)
            advance(sum(steps.values()), f"{finished} of {len(trainings)} seeds trained")
    return dict(sorted(failures.items()))
