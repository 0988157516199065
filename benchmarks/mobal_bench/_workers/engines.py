"""Jobs get done in this process or in local ones. Each engine yields (entry's index, record)."""

import importlib
import queue
import threading
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from mobal_bench._playing.loops import CallTimer
from mobal_bench._playing.player import Player, Record
from mobal_bench._workers.jobs import Job, carry_out, failure
from mobal_bench._workers.supervisor import Supervisor
from mobal_gym.inputs import generators

Events = Generator[tuple[int, dict[str, Any]], None, None]
MAX_WORKERS = 256
_MOST_WAITING = 2_000
"""Records not yet stored. Workers wait at this many, so that memory does not grow when they outrun the disk."""


class Backlog:
    """Hands out jobs so that few workers construct the same agent, and drops those that have become needless."""

    def __init__(self) -> None:
        self._by_agent: dict[str, deque[Iterator[Job]]] = {}
        self._takers = Counter[str]()
        self._lock = threading.Lock()
        self.failed: set[int] = set()
        self._spans: dict[int, int | None] = {}
        self._in_order: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._by_agent)

    def add(self, agent_key: str, jobs: Iterator[Job]) -> None:
        self._by_agent.setdefault(agent_key, deque()).append(jobs)

    def take(self, last: Job | None) -> Job | None:
        with self._lock:
            key = last.entry.agent_key if last else ""
            while self._by_agent:
                if key not in self._by_agent:
                    key = min(self._by_agent, key=self._takers.__getitem__)
                    self._takers[key] += 1
                job = next(filter(self._has_work, self._by_agent[key][0]), None)
                if job is not None and job.index not in self.failed:
                    return job
                self._by_agent[key].popleft()
                if not self._by_agent[key]:
                    del self._by_agent[key]
            return None

    def note(self, job: Job, record: Record) -> None:
        if "failed" in record:
            self.failed.add(job.index)
        if "report" in record:
            self._spans[job.index] = record["report"]["span"]
            if record["report"]["in_order"]:
                self._in_order.add(job.entry.agent_key)

    def _has_work(self, job: Job) -> bool:
        if job.entry.agent_key in self._in_order:
            return job.follows is None
        return job.opens(self._spans.get(job.index))

    def clear(self) -> None:
        with self._lock:
            self._by_agent.clear()


def in_this_process(backlog: Backlog) -> Events:
    """No time limit holds here, and nothing contains a crash."""
    player, job, sources = Player(CallTimer()), None, {}
    if not backlog:
        return
    with generators.borrowed():
        try:
            while job := backlog.take(job):
                sources[job.entry.agent.name] = job.entry.agent
                try:
                    for record in carry_out(player, job, ready=lambda: None):
                        backlog.note(job, record)
                        yield job.index, record
                except (Exception, SystemExit) as error:
                    backlog.failed.add(job.index)
                    yield job.index, failure(error, player.timer.episode)
                    player = Player(CallTimer())
        finally:
            for source in sources.values():
                source.unload()


def local(backlog: Backlog, supervisors: Sequence[Supervisor]) -> Events:
    events: queue.Queue[tuple[int, dict[str, Any]] | BaseException | None] = queue.Queue()

    room = threading.Semaphore(_MOST_WAITING)

    def work(supervisor: Supervisor) -> None:
        job = None
        try:
            while job := backlog.take(job):
                for record in supervisor.run(job):
                    backlog.note(job, record)
                    room.acquire()
                    events.put((job.index, record))
            events.put(None)
        except BaseException as error:
            events.put(error)

    for supervisor in supervisors:
        threading.Thread(target=work, args=(supervisor,), daemon=True).start()
    try:
        importlib.import_module("scipy.special")  # The results will need it, and now there is time.
        for _ in supervisors:
            while (event := events.get()) is not None:
                if isinstance(event, BaseException):
                    raise event
                room.release()
                yield event
    finally:
        backlog.clear()
        room.release(_MOST_WAITING)
