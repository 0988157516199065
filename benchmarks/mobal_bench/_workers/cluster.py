"""Jobs get done on a Dask cluster. Each of its threads supervises a worker process, as a local run does."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from mobal_bench._playing.player import Record
from mobal_bench._workers import launcher, machine
from mobal_bench._workers.engines import Backlog, Events
from mobal_bench._workers.jobs import Job
from mobal_bench._workers.supervisor import Supervisor
from mobal_gym import UsageError

_CONNECT_SECONDS, _WORKER_WAIT_SECONDS, _POLL_SECONDS = 10, 600, 0.05
_IDLE_SECONDS = 20
"""After this long without a job a worker process ends, in case its client has died."""
_FEWEST_OUT = 8
"""An adaptive cluster grows with the work that is waiting."""


class ClusterError(ConnectionError):
    """The cluster went away. What was played is stored."""


_IDLE: dict[Supervisor, tuple[str, threading.Timer]] = {}
"""On a Dask worker: the supervisors between jobs, each with the run that it serves and the timer that closes it."""


def _take_idle(run: str) -> Iterator[Supervisor]:
    for supervisor, (served, timer) in list(_IDLE.items()):
        if served == run and _IDLE.pop(supervisor, None) is not None:
            timer.cancel()
            yield supervisor


def _close_if_idle(supervisor: Supervisor) -> None:
    if _IDLE.pop(supervisor, None) is not None:
        supervisor.close()
        launcher.stop_server()


def _end_run(run: str) -> None:
    for supervisor in _take_idle(run):
        supervisor.close()
    launcher.stop_server()


def _run_remotely(run: str, job: Job, clients: dict[str, str]) -> list[Record]:
    for name, own in machine.installed().items():
        if clients.get(name, own) != own:
            cause = f"a worker has {name} {own}, and the client {clients[name]}; install the same on every node"
            return [{"failed": cause, "usage": True}]
    supervisor = next(_take_idle(run), None) or Supervisor()
    records = [{"worker": machine.platform_facts()}, *supervisor.run(job)]
    timer = threading.Timer(_IDLE_SECONDS, _close_if_idle, [supervisor])
    timer.daemon, _IDLE[supervisor] = True, (run, timer)
    timer.start()
    return records


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask; install the cluster extra of mobal-gym") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"cannot reach a Dask scheduler at {address} ({error}); start one or fix the address"
        ) from None
    loggers = {
        logger: logger.level
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched", "tornado.application"))
    }
    for logger in loggers:  # They would print a traceback for each thing that we report in a line.
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            if client.status == "running":
                client.run(_end_run, client.id, on_error="ignore", callback_timeout=_CONNECT_SECONDS)
        with contextlib.suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
        for logger, level in loggers.items():
            logger.setLevel(level)


def on_dask(backlog: Backlog, client: Any) -> Events:
    try:
        yield from _events(backlog, client)
    except (CancelledError, OSError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise ClusterError(f"lost the Dask scheduler ({cause}); with --out, repeat the command to resume") from None


def _events(backlog: Backlog, client: Any) -> Events:
    """Dask runs a lost worker's job again elsewhere. Few jobs are out at a time, so memory stays flat."""
    out: dict[Any, Job] = {}
    job, own, last_worker_seen = None, machine.installed(), time.monotonic()
    while backlog or out:
        if client.status != "running":
            raise ConnectionError(f"the client is {client.status}")
        threads = sum(worker["nthreads"] for worker in client.scheduler_info(n_workers=-1).get("workers", {}).values())
        last_worker_seen = time.monotonic() if threads else last_worker_seen
        if time.monotonic() - last_worker_seen > _WORKER_WAIT_SECONDS:
            raise UsageError(f"the scheduler got no worker in {_WORKER_WAIT_SECONDS} s; start some with `dask worker`")
        while len(out) < max(_FEWEST_OUT, 2 * threads) and (job := backlog.take(job)):
            out[client.submit(_run_remotely, client.id, job, own, pure=False)] = job
        time.sleep(_POLL_SECONDS)
        for future in [future for future in out if future.done()]:
            done = out.pop(future)
            for record in _records(future):
                backlog.note(done, record)
                yield done.index, record


def _records(future: Any) -> list[Record]:
    from distributed import KilledWorker

    if future.status != "error":
        return list(future.result(timeout=_WORKER_WAIT_SECONDS))
    if isinstance(error := future.exception(), KilledWorker):
        return [{"failed": "every Dask worker that took the job died"}]
    return [{"failed": f"a worker could not take the job ({error!r:.300}); install this version of mobal-gym there"}]
