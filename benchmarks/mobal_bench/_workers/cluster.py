"""Jobs get done on a Dask cluster. Each of its threads supervises a worker process, as a local run does."""

import contextlib
import dataclasses
import logging
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from mobal_bench._workers import launcher, machine
from mobal_bench._workers.backlog import Backlog, Events
from mobal_bench._workers.jobs import Job, Record, failed
from mobal_bench._workers.supervisor import Supervisor
from mobal_gym import UsageError

_CONNECT_SECONDS, _WORKER_WAIT_SECONDS = 10, 600
_POLL_SECONDS, _NEWS_SECONDS = 0.05, 1.0
_ABANDONED_SECONDS = 120
"""A node ends its workers once their client has not asked for news for this long, since it has most likely died."""
_FEWEST_OUT = 8
"""An adaptive cluster grows with the work that is waiting."""


class ClusterError(ConnectionError):
    """The cluster went away. What was done is stored."""


class _Service:
    """On a node, it holds the workers that serve one client."""

    def __init__(self, client: str) -> None:
        self.supervisors: list[Supervisor] = []
        self.idle: list[Supervisor] = []
        self.news: dict[int, Record] = {}
        """What the client has not yet fetched, by the job's index."""
        self.last_heard = time.monotonic()
        threading.Thread(target=self._end_if_abandoned, args=(client,), daemon=True).start()

    def _end_if_abandoned(self, client: str) -> None:
        while (seconds_left := self.last_heard + _ABANDONED_SECONDS - time.monotonic()) > 0:
            time.sleep(seconds_left)
        if _SERVICES.get(client) is self:
            _end_service(client)


_SERVICES: dict[str, _Service] = {}
"""On a node, by the client's id."""
_LOCK = threading.Lock()


def _end_service(client: str) -> None:
    if service := _SERVICES.pop(client, None):
        for supervisor in service.supervisors:
            supervisor.close()
        launcher.stop_server()


def _fetch_news(client: str) -> dict[int, Record]:
    with _LOCK:
        if (service := _SERVICES.get(client)) is None:
            return {}
        news, service.news, service.last_heard = service.news, {}, time.monotonic()
    return news


def _run_on_a_node(client: str, job: Job, clients_packages: dict[str, str]) -> list[Record]:
    for name, own in machine.installed().items():
        if clients_packages.get(name, own) != own:
            cause = f"a worker has {name} {own}, and the client {clients_packages[name]}"
            return [failed(f"{cause}; install the same on every node", is_usage=True)]
    with _LOCK:
        service = _SERVICES[client] = _SERVICES.get(client) or _Service(client)
        if not service.idle:
            service.idle.append(Supervisor())
            service.supervisors += service.idle
        supervisor = service.idle.pop()
    records: list[Record] = [{"worker": machine.platform_facts()}]
    with tempfile.TemporaryDirectory(prefix="mobal-") as scratch:
        for record in supervisor.run(dataclasses.replace(job, scratch=Path(scratch))):
            if "news" in record:
                with _LOCK:
                    service.news.setdefault(job.index, {}).update(record["news"])
            else:
                records.append(record)
    service.idle.append(supervisor)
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
        _stop_jobs(client)
        with contextlib.suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
        for logger, level in loggers.items():
            logger.setLevel(level)


def _stop_jobs(client: Any) -> None:
    with contextlib.suppress(Exception):
        if client.status == "running":
            client.run(_end_service, client.id, on_error="ignore", callback_timeout=_CONNECT_SECONDS)


def run(backlog: Backlog, client: Any, nodes: list[Record]) -> Events:
    """Yield the jobs' records. `nodes` gains the facts about each new kind of node, which also get a record."""
    out: dict[Any, Job] = {}
    try:
        for index, record in _events(backlog, client, out):
            if "worker" in record:
                if record["worker"] in nodes:
                    continue
                nodes.append(record["worker"])
            yield index, record
    except (CancelledError, OSError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise ClusterError(f"lost the Dask scheduler ({cause}); with --out, repeat the command to resume") from None
    finally:
        if out and client.status == "running":
            with contextlib.suppress(Exception):
                client.cancel(list(out))
            _stop_jobs(client)


def _events(backlog: Backlog, client: Any, out: dict[Any, Job]) -> Events:
    """Dask runs a lost worker's job again elsewhere. Few jobs are `out` at a time, so memory stays flat."""
    job, own = None, machine.installed()
    last_worker_seen = last_asked = time.monotonic()
    while backlog or out:
        if client.status != "running":
            raise ConnectionError(f"the client is {client.status}")
        threads = sum(client.nthreads().values())
        last_worker_seen = time.monotonic() if threads else last_worker_seen
        if time.monotonic() - last_worker_seen > _WORKER_WAIT_SECONDS:
            raise UsageError(f"the scheduler got no worker in {_WORKER_WAIT_SECONDS} s; start some with `dask worker`")
        while len(out) < max(_FEWEST_OUT, 2 * threads) and (job := backlog.take(job)):
            out[client.submit(_run_on_a_node, client.id, job, own, pure=False)] = job
        time.sleep(_POLL_SECONDS)
        if time.monotonic() - last_asked > _NEWS_SECONDS:
            last_asked, running = time.monotonic(), {each.index for each in out.values()}
            for news in client.run(_fetch_news, client.id, on_error="ignore").values():
                yield from ((index, {"news": news[index]}) for index in news.keys() & running)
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
        return [failed("every Dask worker that took the job died")]
    return [failed(f"a worker could not take the job ({error!r:.300}); install this version of mobal-gym there")]
