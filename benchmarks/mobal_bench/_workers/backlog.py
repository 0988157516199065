"""The jobs that are still to be done."""

import threading
from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator
from typing import Self

from mobal_bench._workers.jobs import Job, Record

Events = Generator[tuple[int, Record], None, None]
"""Records as they come, each with the index of its job."""


class Backlog:
    """It hands out jobs so that few workers share a group, and drops those whose task has failed.

    Jobs are made only as they are taken, so a long plan takes no memory.
    """

    def __init__(self) -> None:
        self._by_group: dict[str, deque[Iterator[Job]]] = {}
        self._takers = Counter[str]()
        self._lock = threading.Lock()
        self.failed: set[int] = set()

    @classmethod
    def of(cls, jobs: Iterable[Job]) -> Self:
        """Return the backlog of jobs that are each a task of their own."""
        backlog = cls()
        for job in jobs:
            backlog.add(job.group, iter([job]))
        return backlog

    def __bool__(self) -> bool:
        return bool(self._by_group)

    def add(self, group: str, jobs: Iterator[Job]) -> None:
        """Add the jobs of one task."""
        self._by_group.setdefault(group, deque()).append(jobs)

    def take(self, last: Job | None) -> Job | None:
        """Return the next job for a worker that did `last`, or None if there are no more."""
        with self._lock:
            group = last.group if last else ""
            while self._by_group:
                if group not in self._by_group:
                    group = min(self._by_group, key=self._takers.__getitem__)
                    self._takers[group] += 1
                job = next(self._by_group[group][0], None)
                if job is not None and job.index not in self.failed:
                    return job
                self._by_group[group].popleft()
                if not self._by_group[group]:
                    del self._by_group[group]
            return None

    def note(self, job: Job, record: Record) -> None:
        if "failed" in record:
            self.failed.add(job.index)

    def clear(self) -> None:
        with self._lock:
            self._by_group.clear()
