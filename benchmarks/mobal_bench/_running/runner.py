"""A run from start to end: check it, open its folder, play what is missing, and gather the results."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from mobal_agents.cache import trim_cache
from mobal_bench._inputs import live
from mobal_bench._loading import identity
from mobal_bench._loading.sources import Source
from mobal_bench._running import cluster, engines
from mobal_bench._running.jobs import Job, Limits
from mobal_bench._running.machine import platform_facts
from mobal_bench._running.play import BATCH
from mobal_bench._running.store import RunWriter
from mobal_bench._running.tally import Tally
from mobal_bench._tasks.entry import Entry

_SMALL_JOB = 10


def _jobs(tally: Tally, template: Job) -> Iterator[Job]:
    """Made as they are needed, so that a long plan takes no memory."""
    cell = tally.entry.cell
    size = BATCH if cell.backend == "jax" else _SMALL_JOB
    missing = filter(None, (tally.missing(start, start + size) for start in range(0, cell.episodes, size)))
    for number, episodes in enumerate(missing):
        yield dataclasses.replace(template, episodes=episodes, is_first=number == 0)


def _files_key(entry: Entry) -> tuple[str, ...]:
    return entry.agent_key, *entry.cell.files()


def _travels(entry: Entry[Source]) -> bool:
    problem = live.find(entry.cell.env)
    return entry.agent.can_travel and (problem is None or problem.pickled is not None)


def run(
    entries: list[Entry[Source]],
    out: Path | None,
    workers: int,
    scheduler: str | None,
    limits: Limits,
    progress: Callable[[int, Entry | None], None],
    warn: Callable[[str], None],
) -> tuple[list[Tally], dict[str, Any]]:
    """The tallies, and the facts about how they were made. `progress` gets each gain in steps played."""
    distinct = {_files_key(entry): entry for entry in entries}
    hashes = {key: identity.file_hashes(entry) for key, entry in distinct.items()}
    origins = {key: identity.origin(entry.agent, entry.cell.env, hashes[key]) for key, entry in distinct.items()}
    entries = [dataclasses.replace(entry, origin=origins[_files_key(entry)]) for entry in entries]
    about = platform_facts() | {"files": dict(sorted(pair for each in hashes.values() for pair in each.items()))}
    trim_cache()
    with ExitStack() as stack:
        client = stack.enter_context(cluster.connect(scheduler)) if scheduler else None
        writer = stack.enter_context(closing(RunWriter(out, entries, about))) if out else None
        tallies = writer.tallies if writer else [Tally(entry) for entry in entries]
        sent, kept = engines.Backlog(), engines.Backlog()
        for index, (entry, tally) in enumerate(zip(entries, tallies, strict=True)):
            tally.failure = None
            if tally.played < entry.cell.episodes:
                template = Job(
                    index=index,
                    entry=entry,
                    limits=limits,
                    problem=live.find(entry.cell.env),
                    folder=os.getcwd(),
                    hashes=hashes[_files_key(entry)] if client else {},
                )
                (sent if workers and _travels(entry) else kept).add(entry.agent_key, _jobs(tally, template))
        if writer and (sent or kept) and writer.manifest.get("versions") != about["versions"]:
            warn(f"{out} was begun with other package versions, so the rest may differ from an unbroken run")
        for label in dict.fromkeys(entry.agent.label for entry in entries if workers and not _travels(entry)):
            warn(f"{label} or its problem cannot be pickled, so it plays in this process, with no time limit")
        progress(sum(tally.played * tally.entry.cell.steps for tally in tallies), None)
        elsewhere = cluster.on_dask(sent, client) if client else engines.local(sent, workers)
        both = [stack.enter_context(closing(events)) for events in (elsewhere, engines.in_this_process(kept))]
        for index, record in itertools.chain(*both):
            if "worker" in record:
                about["workers"] = [*about.get("workers", []), record["worker"]]
                if writer:
                    writer.note_worker(record["worker"])
                continue
            if "in_order" in record or (
                "episode" in record and not tallies[index].missing(record["episode"], record["episode"] + 1)
            ):
                continue
            if writer:
                writer.append(index, record)
            tallies[index].add(record)
            progress(0 if "failed" in record else entries[index].cell.steps, entries[index])
    return tallies, about
