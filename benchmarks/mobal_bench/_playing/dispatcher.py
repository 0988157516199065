"""Sends the jobs of a call's entries to a pool, and keeps in this process the agents that cannot leave it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, TypeVar

from mobal_bench._loading.sources import Source
from mobal_bench._objects import live
from mobal_bench._playing.file_versions import FileVersions
from mobal_bench._playing.jobs import PlayJob, Report
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers.backlog import Backlog, Events
from mobal_bench._workers.jobs import failed
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import UsageError
from mobal_gym.inputs import generators

JobT = TypeVar("JobT", bound=PlayJob)


class Dispatcher:
    """Constructing one refuses the agents that are plainly wrong, and readies the pool."""

    def __init__(self, entries: Sequence[Entry[Source]], pool: WorkerPool) -> None:
        self.entries, self._pool = entries, pool
        pool.prepare()
        with generators.borrowed():
            self.file_versions = FileVersions(entries)
        self._spans: dict[int, int | None] = {}
        """By the entry's index, once a worker has built its agent."""
        self._in_order: set[str] = set()
        """The groups whose agent plays in order."""
        self._staying: set[tuple[str, int | None]] = set()
        """The keys of the agents that play in this process."""
        for entry in entries:
            problem = live.find(entry.cell.env)
            if pool.workers and not (entry.agent.can_travel and (problem is None or problem.pickled is not None)):
                self._keep_here(entry, "or its problem cannot be pickled")

    def job(self, kind: type[JobT], index: int, **fields: Any) -> JobT:
        """Return a job of that kind for the entry at `index`."""
        entry = self.entries[index]
        return kind(index=index, entry=entry, limits=self._pool.limits, problem=live.find(entry.cell.env), **fields)

    def run(self, indices: Iterable[int], jobs: Callable[[int], Iterator[PlayJob]]) -> Events:
        """Yield the records of those entries' jobs. A report is passed on only if it changed the agent's origin."""
        waiting = list(indices)
        for is_here in (False, True):
            backlog, chosen = Backlog(), [index for index in waiting if self._stays(index) == is_here]
            for index in chosen:
                backlog.add(self.entries[index].agent_key, (job for job in jobs(index) if self._has_work(job)))
            try:
                with closing(self._pool.run(backlog, is_here)) as events:
                    yield from self._sifted(events, backlog)
            finally:
                for index in chosen if is_here else ():
                    self.entries[index].agent.unload()

    def _stays(self, index: int) -> bool:
        return not self._pool.workers or self.entries[index].agent.key in self._staying

    def _keep_here(self, entry: Entry[Source], reason: str) -> None:
        self._staying.add(entry.agent.key)
        self._pool.say_once(f"{entry.agent.title} {reason}, so it plays in this process, with no time limit")

    def _has_work(self, job: PlayJob) -> bool:
        return job.follows is None if job.group in self._in_order else job.opens(self._spans.get(job.index))

    def _note(self, index: int, report: Report) -> None:
        entry, self._spans[index] = self.entries[index], report["span"]
        if report["in_order"]:
            self._in_order.add(entry.agent_key)
        if report["shares_draws"]:
            self._pool.say_once(
                f"{entry.agent.title} draws from a global generator in act_batch, so an episode depends on the others "
                "in its batch; make a generator for each seed in reset_batch"
            )

    def _sifted(self, events: Events, backlog: Backlog) -> Events:
        stopped = set()
        for index, record in events:
            entry = self.entries[index]
            if index in stopped:
                continue
            if "must_stay" in record:
                self._keep_here(entry, "uses code that a worker cannot import, or that differs from its file by now")
            elif "report" not in record:
                yield index, record
            else:
                self._note(index, record["report"])
                try:
                    if self.file_versions.add(entry.agent, record["report"]):
                        yield index, record
                except UsageError as error:
                    stopped.add(index)
                    backlog.failed.add(index)
                    yield index, failed(str(error), is_usage=True)
