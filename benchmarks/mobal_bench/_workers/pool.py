"""The one way to have jobs done, in local workers, on a cluster or in this process."""

import functools
import importlib
import queue
import threading
from bdb import BdbQuit
from contextlib import ExitStack, closing
from typing import Any, Self

import jax

from mobal_bench._messages import say
from mobal_bench._workers import cluster, launcher, tracebacks
from mobal_bench._workers.backlog import Backlog, Events
from mobal_bench._workers.jobs import Limits, Record, Workspace
from mobal_bench._workers.machine import cores
from mobal_bench._workers.supervisor import Supervisor
from mobal_gym import UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs import generators

MAX_WORKERS = 256
_MOST_WAITING = 2_000
"""Records not yet stored. Workers wait at this many, so that memory does not grow when they outrun the disk."""


class WorkerPool(ExitStack):
    """It does the work of one call. Its workers start when they are needed, and stay until its `with` block ends."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None, limits: Limits | None = None) -> None:
        """With 0 `workers` this process does the work. `scheduler` is the address of a Dask scheduler."""
        super().__init__()
        if scheduler and workers is not None:
            raise UsageError("--workers counts local processes and --scheduler uses a cluster's; give only one")
        self.workers = min(2, cores()) if workers is None else whole("workers", workers, 0, MAX_WORKERS)
        self.scheduler, self.limits = scheduler, limits or Limits()
        self.cluster_facts: list[dict[str, Any]] = []
        """The versions and the hardware of each kind of node that has done a job."""
        self.say_once = functools.cache(say)
        """Says a note about a job, unless the call has said it before."""
        self._client: Any = None
        self._tracebacks: set[str] = set()
        self._supervisors: list[Supervisor] = []
        self._callers_device = jax.config.values["jax_default_device"]

    def __enter__(self) -> Self:
        """Meanwhile this thread computes on the CPU, since its first array on a GPU would take most of the memory."""
        if self.workers and "cpu" in (jax.config.values["jax_platforms"] or "cpu"):
            self.enter_context(jax.default_device("cpu"))
        self.callback(self._end_workers)
        return self

    def prepare(self) -> None:
        """Reach the scheduler, or begin the imports that local workers will need."""
        if self.scheduler:
            self._client = self._client or self.enter_context(cluster.connect(self.scheduler))
        elif self.workers:
            launcher.prepare()

    def run(self, backlog: Backlog, is_here: bool = False) -> Events:
        """Yield the records of all the jobs. If this is closed early, the jobs that are running are stopped."""
        if backlog:
            with closing(self._events(backlog, is_here)) as events:
                for index, record in events:
                    tracebacks.show(record, self._tracebacks)
                    yield index, record

    def _events(self, backlog: Backlog, is_here: bool) -> Events:
        if is_here or not self.workers:
            return _in_this_process(backlog, self._callers_device)
        if self.scheduler:
            self.prepare()
            return cluster.run(backlog, self._client, self.cluster_facts)
        return self._in_local_workers(backlog)

    def _in_local_workers(self, backlog: Backlog) -> Events:
        events: queue.Queue[tuple[int, Record] | BaseException | None] = queue.Queue()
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

        self._supervisors = self._supervisors or [Supervisor() for _ in range(self.workers)]
        for supervisor in self._supervisors:
            threading.Thread(target=work, args=(supervisor,), daemon=True).start()
        try:
            importlib.import_module("scipy.special")  # The results will need it, and now there is time.
            for _ in range(self.workers):
                while (event := events.get()) is not None:
                    if isinstance(event, BaseException):
                        raise event
                    room.release()
                    yield event
        except BaseException:
            backlog.clear()
            room.release(_MOST_WAITING)
            self._end_workers()
            raise

    def _end_workers(self) -> None:
        while self._supervisors:
            self._supervisors.pop().close()


def _in_this_process(backlog: Backlog, device: Any) -> Events:
    """No time limit holds here, nothing contains a crash, and no news is told."""
    workspace, job = Workspace(), None
    with generators.borrowed(), jax.default_device(device):
        while job := backlog.take(job):
            try:
                for record in job.run(workspace):
                    yield job.index, record
            except BdbQuit:
                raise
            except (Exception, SystemExit) as error:
                backlog.failed.add(job.index)
                yield job.index, job.failure(error, workspace.timer.episode)
                workspace = Workspace()
