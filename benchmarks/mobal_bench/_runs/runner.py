"""A run from start to end: check it, open its folder, play what is missing, and gather the results."""

import dataclasses
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from mobal_agents.cache import trim_cache
from mobal_bench._loading.sources import Source
from mobal_bench._messages import say, showing
from mobal_bench._playing.dispatcher import Dispatcher
from mobal_bench._playing.jobs import PlayJob
from mobal_bench._playing.player import BATCH, SMALL_BATCH
from mobal_bench._runs import replacing, store
from mobal_bench._runs.episode_totals import EpisodeTotals
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers.machine import platform_facts
from mobal_bench._workers.pool import WorkerPool


def run(
    entries: list[Entry[Source]],
    out: Path | None,
    pool: WorkerPool,
    stops_at_failure: bool = False,
    replace: bool | None = None,
) -> tuple[list[EpisodeTotals], dict[str, Any]]:
    """Return the totals of each entry, and the facts about how they were made.

    `replace` is None where the caller has no such option to offer.
    """
    facts = platform_facts()
    trim_cache()
    with ExitStack() as stack:
        total = sum(entry.cell.total_steps for entry in entries)
        progress = stack.enter_context(showing(total, "preparing", has_bar=pool.workers > 0))
        dispatcher = Dispatcher([*entries, *(replacing.witnesses(out, entries) if out else ())], pool)
        file_versions = dispatcher.file_versions
        writer = None
        if out:
            stack.enter_context(store.claimed(out))
            writer = stack.enter_context(
                closing(replacing.checked_writer(out, dispatcher, len(entries), facts, replace))
            )
        all_totals = writer.all_totals if writer else [EpisodeTotals(entry) for entry in entries]
        unfinished = [index for index, totals in enumerate(all_totals) if totals.played < totals.entry.cell.episodes]

        def store_origins() -> None:
            if writer:
                writer.update([file_versions.origin(entry) for entry in entries], file_versions, pool.cluster_facts)

        if writer and unfinished and writer.manifest.get("versions") != facts["versions"]:
            say(f"{out} was begun with other package versions, so the rest may differ from an unbroken run")
        store_origins()
        for totals in all_totals:
            totals.failure = None
        progress.done = sum(totals.played * totals.entry.cell.steps for totals in all_totals)
        events = dispatcher.run(unfinished, lambda index: _jobs(dispatcher, index, all_totals[index]))
        for index, record in stack.enter_context(closing(events)):
            if "report" in record or "worker" in record:
                store_origins()
            elif "failed" in record or all_totals[index].missing(record["episode"], record["episode"] + 1):
                if writer:
                    writer.append(index, record)
                all_totals[index].add(record)
                progress.add(0 if "failed" in record else entries[index].cell.steps, entries[index].agent.title)
                if stops_at_failure and all_totals[index].failure:
                    break
    for totals, entry in zip(all_totals, entries, strict=True):
        totals.entry = dataclasses.replace(entry, origin=file_versions.origin(entry))
    nodes = {"workers": pool.cluster_facts} if pool.cluster_facts else {}
    return all_totals, facts | {"files": file_versions.files()} | nodes


def _jobs(dispatcher: Dispatcher, index: int, totals: EpisodeTotals) -> Iterator[PlayJob]:
    """Yield the jobs for the episodes that an entry lacks."""
    cell = totals.entry.cell
    size = BATCH if cell.is_on_a_model else SMALL_BATCH
    missing = filter(None, (totals.missing(start, start + size) for start in range(0, cell.episodes, size)))
    follows = None
    for episodes in missing:
        finished = totals.finished() if follows is None else frozenset()
        yield dispatcher.job(PlayJob, index, episodes=episodes, follows=follows, finished=finished)
        follows = episodes[0]
