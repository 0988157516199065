"""A run from start to end: check it, open its folder, play what is missing, and gather the results."""

import itertools
import os
import platform
from collections.abc import Callable
from contextlib import ExitStack, closing
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from mobal_bench._inputs import live
from mobal_bench._loading.agents import preflight
from mobal_bench._loading.identity import code_key, file_hash
from mobal_bench._running import engines
from mobal_bench._running.jobs import Job, Limits
from mobal_bench._running.play import BATCH
from mobal_bench._running.store import RunWriter, read_tallies
from mobal_bench._running.tally import Tally
from mobal_bench._tasks import registry
from mobal_bench._tasks.entry import Entry

_PACKAGES = ("mobal-gym", "gymnasium", "jax", "jaxlib", "numpy", "csle-cyborg", "stable-baselines3", "torch")
_SMALL_JOB = 10


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())


def platform_facts() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    return {
        "versions": versions,
        "hardware": {"processor": _processor(), "cores": cores(), "system": platform.system()},
    }


def _file_hashes(entries: list[Entry]) -> dict[str, str]:
    files: dict[str, Path] = {}
    for entry in {entry.agent_key: entry for entry in entries}.values():
        files.update(preflight(entry.agent, entry.cell))
        if file := registry.source_file(entry.cell.env):
            files[code_key(entry.cell.env)] = file
    return {name: file_hash(file) for name, file in sorted(files.items())}


def _jobs(index: int, tally: Tally, limits: Limits) -> list[Job]:
    entry, missing = tally.entry, tally.missing()
    size = entry.cell.episodes if entry.carries_over else BATCH if entry.cell.backend == "jax" else _SMALL_JOB
    groups = np.split(missing, np.flatnonzero(np.diff(missing // size)) + 1)
    objects = live.shipment([entry.agent.name, entry.cell.env])
    return [
        Job(index=index, entry=entry, episodes=tuple(group.tolist()), limits=limits, objects=objects)
        for group in groups
        if len(group)
    ]


def _travels(job: Job) -> bool:
    return all(map(live.can_travel, job.objects))


def run(
    entries: list[Entry],
    out: Path | None,
    workers: int,
    scheduler: str | None,
    limits: Limits,
    progress: Callable[[int, Entry | None], None],
    warn: Callable[[str], None],
) -> tuple[list[Tally], dict[str, Any]]:
    """The tallies, and the facts about how they were made. `progress` gets each gain in steps played."""
    about = platform_facts() | {"files": _file_hashes(entries)}
    with ExitStack() as stack:
        client = stack.enter_context(engines.connect(scheduler)) if scheduler else None
        writer = stack.enter_context(closing(RunWriter(out, entries, about))) if out else None
        tallies = read_tallies(out, entries) if out else [Tally(entry) for entry in entries]
        jobs = [job for index, tally in enumerate(tallies) for job in _jobs(index, tally, limits)]
        if writer and jobs and writer.manifest.get("versions") != about["versions"]:
            warn(f"{out} was begun with other package versions, so the rest may differ from an unbroken run")
        for tally in tallies:
            tally.failure = None
        progress(sum(int(np.isfinite(tally.costs).sum()) * tally.entry.cell.steps for tally in tallies), None)
        sent = [job for job in jobs if workers and _travels(job)]
        kept = [job for job in jobs if not (workers and _travels(job))]
        for label in dict.fromkeys(job.entry.agent.label for job in kept if workers):
            warn(f"{label} or its problem cannot be pickled, so it plays in this process, with no time limit")
        elsewhere = engines.on_dask(sent, client) if client else engines.local(sent, workers)
        both = [stack.enter_context(closing(events)) for events in (elsewhere, engines.in_this_process(kept))]
        for index, record in itertools.chain(*both):
            if writer:
                writer.append(index, record)
            tallies[index].add(record)
            progress(0 if "failed" in record else entries[index].cell.steps, entries[index])
    return tallies, about
