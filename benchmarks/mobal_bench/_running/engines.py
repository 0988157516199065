"""Jobs get done in this process, in local ones, or on a Dask cluster. Each engine yields (entry's index, record)."""

import itertools
import queue
import threading
from collections import defaultdict, deque
from collections.abc import Generator
from typing import Any

from mobal_bench._running.jobs import Job, carry_out, failure
from mobal_bench._running.play import Player, Watch, keeping_global_generators
from mobal_bench._running.supervisor import Supervisor
from mobal_gym import UsageError

Events = Generator[tuple[int, dict[str, Any]], None, None]
MAX_WORKERS = 256
_CONNECT_SECONDS, _WORKER_WAIT_SECONDS = 10, 600


class _Backlog:
    """Hands out jobs so that few workers construct the same agent, and drops those of entries that have failed."""

    def __init__(self, jobs: list[Job]) -> None:
        self._by_agent: dict[str, deque[Job]] = defaultdict(deque)
        for job in jobs:
            self._by_agent[job.entry.agent_key].append(job)
        self._unstarted = deque(self._by_agent)
        self._lock = threading.Lock()
        self.failed: set[int] = set()

    def take(self, last: Job | None) -> Job | None:
        with self._lock:
            key = last.entry.agent_key if last else ""
            while any(self._by_agent.values()):
                if not self._by_agent.get(key):
                    longest = max(self._by_agent, key=lambda each: len(self._by_agent[each]))
                    key = self._unstarted.popleft() if self._unstarted else longest
                elif (job := self._by_agent[key].popleft()).index not in self.failed:
                    return job
            return None

    def clear(self) -> None:
        with self._lock:
            self._by_agent.clear()


def in_this_process(jobs: list[Job]) -> Events:
    """No time limit holds here, and nothing contains a crash."""
    backlog, player, job = _Backlog(jobs), Player(Watch()), None
    with keeping_global_generators():
        while job := backlog.take(job):
            try:
                for record in carry_out(player, job.entry, job.episodes, job.check, ready=lambda: None):
                    yield job.index, record
            except (Exception, SystemExit) as error:
                backlog.failed.add(job.index)
                yield job.index, failure(error, player.watch.episode)
                player = Player(Watch())


def local(jobs: list[Job], workers: int) -> Events:
    backlog, supervisors = _Backlog(jobs), [Supervisor() for _ in range(min(workers, len(jobs)))]
    events: queue.Queue[tuple[int, dict[str, Any]] | BaseException | None] = queue.Queue()

    def work(supervisor: Supervisor) -> None:
        job = None
        try:
            while job := backlog.take(job):
                for record in supervisor.run(job):
                    if "failed" in record:
                        backlog.failed.add(job.index)
                    events.put((job.index, record))
            supervisor.close()
            events.put(None)
        except BaseException as error:
            events.put(error)

    for supervisor in supervisors:
        threading.Thread(target=work, args=(supervisor,), daemon=True).start()
    try:
        for _ in supervisors:
            while (event := events.get()) is not None:
                if isinstance(event, BaseException):
                    raise event
                yield event
    finally:
        backlog.clear()
        for supervisor in supervisors:
            supervisor.close()


_IDLE: dict[int, tuple[str, Supervisor]] = {}
"""On a Dask worker: each thread's supervisor, and the run that it serves."""


def _run_remotely(run: str, job: Job) -> list[dict[str, Any]]:
    served, supervisor = _IDLE.get(threading.get_ident()) or (run, Supervisor())
    if served != run:
        supervisor.close()  # The agent's file may have changed since the last run.
    _IDLE[threading.get_ident()] = run, supervisor
    return list(supervisor.run(job))


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask; install the cluster extra of mobal-gym") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"cannot reach a Dask scheduler at {address} ({error}); start one or fix the address"
        ) from None


def on_dask(jobs: list[Job], client: Any) -> Events:
    """Dask runs a lost worker's job again elsewhere. Few jobs are out at a time, so memory stays flat."""
    from distributed import KilledWorker, as_completed

    try:
        client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
    except TimeoutError:
        raise UsageError(
            f"the scheduler got no worker in {_WORKER_WAIT_SECONDS} s; start some with `dask worker`"
        ) from None
    failed: set[int] = set()
    out: dict[str, Job] = {}
    waiting, finished = (job for job in jobs if job.index not in failed), as_completed(loop=client.loop)

    def top_up() -> None:
        room = 2 * max(1, sum(client.nthreads().values())) - len(out)
        for job in itertools.islice(waiting, max(0, room)):
            future = client.submit(_run_remotely, client.id, job, pure=False)
            out[future.key] = job
            finished.add(future)

    top_up()
    for future in finished:
        job = out.pop(future.key)
        try:
            records = future.result()
        except KilledWorker:
            records = [{"failed": "every Dask worker that took the job died"}]
        for record in records:
            if "failed" in record:
                failed.add(job.index)
            yield job.index, record
        top_up()
