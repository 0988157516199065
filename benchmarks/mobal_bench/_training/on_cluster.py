"""Trains seeds on a Dask cluster, which need not share a disk with its client.

A worker trains in a temporary folder that starts as a copy of the seed's own. The client fetches what changes there.
"""

import contextlib
import dataclasses
import os
import tempfile
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from mobal_bench._training import process
from mobal_bench._training.jobs import CHECKPOINT, POLICY, Training
from mobal_bench._training.logs import LOG
from mobal_bench._workers import cluster, machine
from mobal_gym import UsageError
from mobal_gym.inputs.stored_files import locked, write_whole

Files = dict[str, bytes]
"""By their paths in a seed's folder."""
_FETCH_SECONDS, _ABANDONED_SECONDS, _WORKER_WAIT_SECONDS = 1.0, 120, 600


@dataclasses.dataclass
class _Copy:
    """A seed's folder on a worker."""

    folder: Path
    expires: float
    """Each fetch puts this off, so a training stops by itself if its client has died."""
    sent: dict[str, tuple[int, int]] = dataclasses.field(default_factory=dict)

    def changes(self) -> Files:
        """The checkpoint is read before the log, so that the log is never behind it."""
        changed = {}
        events = sorted(f"tensorboard/{file.name}" for file in self.folder.glob("tensorboard/*"))
        for name in (POLICY, CHECKPOINT, LOG, *events):
            with contextlib.suppress(FileNotFoundError):
                status = (self.folder / name).stat()
                if self.sent.get(name) != (status.st_mtime_ns, status.st_size):
                    changed[name] = (self.folder / name).read_bytes()
                    self.sent[name] = status.st_mtime_ns, status.st_size
        return changed


_COPIES: dict[tuple[str, int], _Copy] = {}
"""On a worker: by client and seed."""


def _store(folder: Path, files: Files) -> None:
    """In the reverse of the order in which they were read."""
    for name, content in reversed(files.items()):
        write_whole(folder / name, content)


def _train(client: str, training: Training, files: Files, cwd: str, wanted: dict[str, str]) -> tuple[str | None, Files]:
    """On a worker. The cause if it fails, and its files as they end."""
    for name, own in machine.installed().items():
        if wanted.get(name, own) != own:
            return f"a worker has {name} {own}, and the client {wanted[name]}; install the same on every node", {}
    with tempfile.TemporaryDirectory(prefix="mobal-") as folder:
        _store(Path(folder), files)
        copy = _COPIES[client, training.seed] = _Copy(Path(folder), time.monotonic() + _ABANDONED_SECONDS)
        try:
            moved = dataclasses.replace(training, out=copy.folder)
            failure = process.run(moved, cwd, lambda: time.monotonic() > copy.expires)
        finally:
            del _COPIES[client, training.seed]
        return failure, _Copy(copy.folder, 0).changes()


def _fetch(client: str, seconds_left: float) -> dict[int, Files]:
    """On a worker."""
    copies = {seed: copy for (owner, seed), copy in list(_COPIES.items()) if owner == client}
    for copy in copies.values():
        copy.expires = time.monotonic() + seconds_left
    return {seed: copy.changes() for seed, copy in copies.items()}


def run(trainings: Sequence[Training], address: str) -> Generator[dict[int, str | None], None, None]:
    """Now and then, the seeds that have ended since, each with the cause if it failed."""
    with cluster.connect(address) as client, contextlib.ExitStack() as locks:
        for training in trainings:
            locks.enter_context(locked(training.out))
        futures: dict[int, Any] = {}
        try:
            for training in trainings:
                kept = [training.out / name for name in (CHECKPOINT, LOG)]
                files = {path.name: path.read_bytes() for path in kept if path.exists()}
                arguments = (client.id, training, files, os.getcwd(), machine.installed())
                futures[training.seed] = client.submit(_train, *arguments, pure=False)
            yield from _follow(client, futures, {training.seed: training.out for training in trainings})
        except (CancelledError, OSError, RuntimeError) as error:
            cause = " ".join(str(error).split())[:100] or type(error).__name__
            raise cluster.ClusterError(f"lost the Dask scheduler ({cause}); repeat the command to resume") from None
        finally:
            with contextlib.suppress(Exception):
                if futures and client.status == "running":
                    client.cancel(list(futures.values()))
                    client.run(_fetch, client.id, 0, on_error="ignore")


def _follow(client: Any, futures: dict[int, Any], folders: dict[int, Path]) -> Iterator[dict[int, str | None]]:
    def keep(seed: int, files: Files) -> None:
        _store(folders[seed], files)

    last_worker_seen = time.monotonic()
    while futures:
        time.sleep(_FETCH_SECONDS)
        if client.status != "running":
            raise ConnectionError(f"the client is {client.status}")
        if client.nthreads():
            last_worker_seen = time.monotonic()
        elif time.monotonic() - last_worker_seen > _WORKER_WAIT_SECONDS:
            raise UsageError(f"the scheduler got no worker in {_WORKER_WAIT_SECONDS} s; start some with `dask worker`")
        for changes in client.run(_fetch, client.id, _ABANDONED_SECONDS, on_error="ignore").values():
            for seed, files in changes.items():
                keep(seed, files)
        ended = {}
        for seed in [seed for seed, future in futures.items() if future.done()]:
            ended[seed], files = _outcome(futures.pop(seed))
            keep(seed, files)
        yield ended


def _outcome(future: Any) -> tuple[str | None, Files]:
    if future.status == "error":
        return f"no worker could finish it ({future.exception()!r:.300})", {}
    failure, files = future.result(timeout=_WORKER_WAIT_SECONDS)
    return failure, files
