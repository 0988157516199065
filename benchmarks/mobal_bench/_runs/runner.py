"""A run from start to end: check it, open its folder, play what is missing, and gather the results."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mobal_agents.cache import trim_cache
from mobal_bench._loading.sources import Source
from mobal_bench._playing.player import BATCH, SMALL_BATCH
from mobal_bench._runs import resuming, store
from mobal_bench._runs.episode_totals import EpisodeTotals
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers import cluster, launcher
from mobal_bench._workers.engines import MAX_WORKERS
from mobal_bench._workers.file_versions import FileVersions
from mobal_bench._workers.jobs import Job, Limits
from mobal_bench._workers.machine import cores, platform_facts
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs import generators


class PoolSettings(NamedTuple):
    """Who does a run's work."""

    workers: int
    scheduler: str | None
    limits: Limits

    @classmethod
    def checked(
        cls, workers: int | None, scheduler: str | None, time_limit: float, setup_limit: float
    ) -> "PoolSettings":
        if scheduler and workers is not None:
            raise UsageError("--workers counts local processes and --scheduler uses a cluster's; give only one")
        processes = min(2, cores()) if workers is None else whole("workers", workers, 0, MAX_WORKERS)
        return cls(processes, scheduler, Limits(call_seconds=time_limit, setup_seconds=setup_limit))

    @contextmanager
    def pool(
        self, entries: Sequence[Entry[Source]], warn: Callable[[str], None]
    ) -> Iterator[tuple[WorkerPool, FileVersions]]:
        if self.workers and not self.scheduler:
            launcher.prepare()
        with generators.ONE_AT_A_TIME:
            file_versions = FileVersions(entries)
        with ExitStack() as stack:
            client = stack.enter_context(cluster.connect(self.scheduler)) if self.scheduler else None
            yield (
                stack.enter_context(
                    closing(WorkerPool(entries, file_versions, self.limits, self.workers, client, warn))
                ),
                file_versions,
            )


def run(
    entries: list[Entry[Source]],
    out: Path | None,
    pool_settings: PoolSettings,
    progress: Callable[[int, Entry | None], None],
    warn: Callable[[str], None],
    stops_at_failure: bool = False,
) -> tuple[list[EpisodeTotals], dict[str, Any]]:
    """The totals of each entry, and the facts about how they were made. `progress` gets each gain in steps played."""
    facts = platform_facts()
    trim_cache()
    with ExitStack() as stack:
        pool, file_versions = stack.enter_context(pool_settings.pool(entries, warn))
        writer = stack.enter_context(store.opened(out, entries, facts)) if out else None
        all_totals = writer.all_totals if writer else [EpisodeTotals(entry) for entry in entries]
        unfinished = [index for index, totals in enumerate(all_totals) if totals.played < totals.entry.cell.episodes]

        def store_origins() -> None:
            if writer:
                writer.update(
                    [file_versions.origin(entry) for entry in entries], file_versions.files(), pool.cluster_facts
                )

        if writer:
            if unfinished and writer.manifest.get("versions") != facts["versions"]:
                warn(f"{out} was begun with other package versions, so the rest may differ from an unbroken run")
            resuming.check(writer, file_versions, pool, warn)
        store_origins()
        for totals in all_totals:
            totals.failure = None
        progress(sum(totals.played * totals.entry.cell.steps for totals in all_totals), None)
        events = pool.run(unfinished, lambda index: _jobs(all_totals[index], pool.job_fields(index)))
        for index, record in stack.enter_context(closing(events)):
            if "report" in record or "worker" in record:
                store_origins()
            elif "failed" in record or all_totals[index].missing(record["episode"], record["episode"] + 1):
                if writer:
                    writer.append(index, record)
                all_totals[index].add(record)
                progress(0 if "failed" in record else entries[index].cell.steps, entries[index])
                if stops_at_failure and all_totals[index].failure:
                    break
    for totals, entry in zip(all_totals, entries, strict=True):
        totals.entry = dataclasses.replace(entry, origin=file_versions.origin(entry))
    return all_totals, facts | {"files": file_versions.files()} | (
        {"workers": pool.cluster_facts} if pool.cluster_facts else {}
    )


def _jobs(totals: EpisodeTotals, fields: dict[str, Any]) -> Iterator[Job]:
    """Made as they are needed, so that a long plan takes no memory."""
    cell = totals.entry.cell
    size = BATCH if cell.is_on_a_model else SMALL_BATCH
    missing = filter(None, (totals.missing(start, start + size) for start in range(0, cell.episodes, size)))
    follows = None
    for episodes in missing:
        yield Job(**fields, episodes=episodes, follows=follows)
        follows = episodes[0]
