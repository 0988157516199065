"""Where a run's jobs are done: in local workers or on a cluster, and in this process if they cannot leave it."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

from mobal_bench._loading.sources import Source
from mobal_bench._objects import live
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers import cluster, engines
from mobal_bench._workers.engines import Backlog, Events
from mobal_bench._workers.file_versions import FileVersions
from mobal_bench._workers.jobs import Job, Limits, Report
from mobal_bench._workers.supervisor import Supervisor
from mobal_gym import UsageError


class WorkerPool:
    """Its workers stay between calls of `run`, with the agents that they have built."""

    def __init__(
        self,
        entries: Sequence[Entry[Source]],
        file_versions: FileVersions,
        limits: Limits,
        workers: int,
        client: Any,
        warn: Callable[[str], None],
    ) -> None:
        self.entries, self._file_versions, self._limits, self._client, self._warn = (
            entries,
            file_versions,
            limits,
            client,
            warn,
        )
        self._supervisors = [Supervisor() for _ in range(workers)]
        self._staying: set[tuple[str, int | None]] = set()
        """The keys of the agents that play in this process."""
        self.cluster_facts: list[dict[str, Any]] = []
        for entry in entries:
            problem = live.find(entry.cell.env)
            if workers and not (entry.agent.can_travel and (problem is None or problem.pickled is not None)):
                self._keep_here(entry, "or its problem cannot be pickled")

    def close(self) -> None:
        for supervisor in self._supervisors:
            supervisor.close()

    def job_fields(self, index: int) -> dict[str, Any]:
        entry = self.entries[index]
        problem = live.find(entry.cell.env)
        return {"index": index, "entry": entry, "limits": self._limits, "problem": problem, "folder": os.getcwd()}

    def run(self, indices: Iterable[int], jobs: Callable[[int], Iterator[Job]]) -> Events:
        """The records of the jobs of those entries. A report is passed on only if it changed the agent's origin."""
        waiting = list(indices)
        for is_here in (False, True):
            backlog = Backlog()
            for index in waiting:
                if self._stays(index) == is_here:
                    backlog.add(self.entries[index].agent_key, jobs(index))
            with closing(self._engine(backlog, is_here)) as events:
                yield from self._sifted(events, backlog)

    def _stays(self, index: int) -> bool:
        return not self._supervisors or self.entries[index].agent.key in self._staying

    def _keep_here(self, entry: Entry[Source], reason: str) -> None:
        if entry.agent.key not in self._staying:
            self._staying.add(entry.agent.key)
            self._warn(f"{entry.agent.title} {reason}, so it plays in this process, with no time limit")

    def _engine(self, backlog: Backlog, is_here: bool) -> Events:
        if is_here:
            return engines.in_this_process(backlog)
        return cluster.on_dask(backlog, self._client) if self._client else engines.local(backlog, self._supervisors)

    def _sifted(self, events: Events, backlog: Backlog) -> Events:
        stopped = set()
        for index, record in events:
            if "worker" in record:
                if record["worker"] not in self.cluster_facts:
                    self.cluster_facts.append(record["worker"])
                    yield index, record
            elif index in stopped:
                continue
            elif "must_stay" in record:
                self._keep_here(self.entries[index], "uses a module or a class that differs from its file by now")
            elif "report" not in record:
                yield index, record
            else:
                try:
                    if self._add(index, record["report"]):
                        yield index, record
                except UsageError as error:
                    stopped.add(index)
                    backlog.failed.add(index)
                    yield index, {"failed": str(error), "usage": True}

    def _add(self, index: int, report: Report) -> bool:
        return self._file_versions.add(self.entries[index].agent, report)
