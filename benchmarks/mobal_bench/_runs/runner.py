"""A run from start to end: check it, open its folder, play what is missing, and gather the results."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mobal_agents.cache import trim_cache
from mobal_bench._loading.sources import Source
from mobal_bench._playing import generators
from mobal_bench._playing.play import BATCH, SMALL_BATCH
from mobal_bench._runs import resuming
from mobal_bench._runs.store import RunWriter
from mobal_bench._runs.tally import Tally
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers import cluster, launcher
from mobal_bench._workers.engines import MAX_WORKERS
from mobal_bench._workers.jobs import Job, Limits
from mobal_bench._workers.ledger import Ledger
from mobal_bench._workers.machine import cores, platform_facts
from mobal_bench._workers.pool import Pool
from mobal_gym import UsageError
from mobal_gym.checks import whole


class Crew(NamedTuple):
    """Who does a run's work."""

    workers: int
    scheduler: str | None
    limits: Limits

    @classmethod
    def checked(cls, workers: int | None, scheduler: str | None, time_limit: float, setup_limit: float) -> "Crew":
        if scheduler and workers is not None:
            raise UsageError("--workers counts local processes and --scheduler uses a cluster's; give only one")
        processes = min(2, cores()) if workers is None else whole("workers", workers, 0, MAX_WORKERS)
        return cls(processes, scheduler, Limits(call_seconds=time_limit, setup_seconds=setup_limit))

    @contextmanager
    def pool(self, entries: Sequence[Entry[Source]], warn: Callable[[str], None]) -> Iterator[tuple[Pool, Ledger]]:
        if self.workers and not self.scheduler:
            launcher.prepare()
        with generators.ONE_AT_A_TIME:
            ledger = Ledger(entries)
        with ExitStack() as stack:
            client = stack.enter_context(cluster.connect(self.scheduler)) if self.scheduler else None
            yield stack.enter_context(closing(Pool(entries, ledger, self.limits, self.workers, client, warn))), ledger


def run(
    entries: list[Entry[Source]],
    out: Path | None,
    crew: Crew,
    progress: Callable[[int, Entry | None], None],
    warn: Callable[[str], None],
    stops_at_failure: bool = False,
) -> tuple[list[Tally], dict[str, Any]]:
    """The tallies, and the facts about how they were made. `progress` gets each gain in steps played."""
    facts = platform_facts()
    trim_cache()
    with ExitStack() as stack:
        pool, ledger = stack.enter_context(crew.pool(entries, warn))
        writer = stack.enter_context(closing(RunWriter(out, entries, facts))) if out else None
        tallies = writer.tallies if writer else [Tally(entry) for entry in entries]
        unfinished = [index for index, tally in enumerate(tallies) if tally.played < tally.entry.cell.episodes]

        def store_origins() -> None:
            if writer:
                writer.update([ledger.origin(entry) for entry in entries], ledger.files(), pool.cluster_facts)

        if writer:
            if unfinished and writer.manifest.get("versions") != facts["versions"]:
                warn(f"{out} was begun with other package versions, so the rest may differ from an unbroken run")
            resuming.check(writer, ledger, pool, warn)
        store_origins()
        for tally in tallies:
            tally.failure = None
        progress(sum(tally.played * tally.entry.cell.steps for tally in tallies), None)
        events = pool.run(unfinished, lambda index: _jobs(tallies[index], pool.job_fields(index)))
        for index, record in stack.enter_context(closing(events)):
            if "report" in record or "worker" in record:
                store_origins()
            elif "failed" in record or tallies[index].missing(record["episode"], record["episode"] + 1):
                if writer:
                    writer.append(index, record)
                tallies[index].add(record)
                progress(0 if "failed" in record else entries[index].cell.steps, entries[index])
                if stops_at_failure and tallies[index].failure:
                    break
    for tally, entry in zip(tallies, entries, strict=True):
        tally.entry = dataclasses.replace(entry, origin=ledger.origin(entry))
    return tallies, facts | {"files": ledger.files()} | ({"workers": pool.cluster_facts} if pool.cluster_facts else {})


def _jobs(tally: Tally, fields: dict[str, Any]) -> Iterator[Job]:
    """Made as they are needed, so that a long plan takes no memory."""
    cell = tally.entry.cell
    size = BATCH if cell.is_on_a_model else SMALL_BATCH
    missing = filter(None, (tally.missing(start, start + size) for start in range(0, cell.episodes, size)))
    follows = None
    for episodes in missing:
        yield Job(**fields, episodes=episodes, follows=follows)
        follows = episodes[0]
