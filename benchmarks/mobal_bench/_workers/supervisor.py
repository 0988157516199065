"""Runs jobs in a worker process, and turns its hangs and deaths into reported failures."""

import contextlib
import json
import pickle
import queue
import signal
import threading
import time
from collections.abc import Iterator
from typing import IO, Any

from mobal_bench._workers.jobs import Job, Limits, Record, failed
from mobal_bench._workers.launcher import WorkerProcess, start_worker

_GRACE_SECONDS = 3.0


def _relay(pipe: IO[bytes], messages: "queue.Queue[dict[str, Any] | None]") -> None:
    with pipe:
        for line in pipe:
            with contextlib.suppress(ValueError):
                messages.put(json.loads(line))
    messages.put(None)


class Supervisor:
    """It owns one worker process, which it starts when needed and replaces after a failure."""

    def __init__(self) -> None:
        self._process: WorkerProcess | None = None
        self._loaded: set[str] = set()
        self._is_closed = False
        self._lock = threading.RLock()
        """Another thread may close it at any moment."""

    def run(self, job: Job) -> Iterator[Record]:
        """Yield the job's records as they come, and its news under the key `news`."""
        with self._lock:
            if self._is_closed:
                return
            if job.is_alone or not self._loaded <= job.code:  # An agent could mistake another's modules for its own.
                self._end_process()
            self._loaded = job.code
            process = self._process = self._process or self._start(job)
        with contextlib.suppress(OSError, ValueError):
            pickle.dump(pickle.dumps(job), process.requests)
            process.requests.flush()
        for message in self._follow(process, job.limits):
            record = message.get("record")
            if message["kind"] == "failed" or (message["kind"] == "done" and (job.is_alone or message["is_used_up"])):
                self._end_process()
            if record is not None:
                yield record

    def _start(self, job: Job) -> WorkerProcess:
        process = start_worker(job.folder, job.is_alone)
        self._messages: queue.Queue[dict[str, Any] | None] = queue.Queue()
        threading.Thread(target=_relay, args=(process.replies, self._messages), daemon=True).start()
        return process

    def _follow(self, process: WorkerProcess, limits: Limits | None) -> Iterator[dict[str, Any]]:
        """Yield the worker's messages until the job ends. A hang or a death becomes a message too."""
        most_for_a_call = limits.call_seconds if limits else threading.TIMEOUT_MAX / 2
        most_for_setup = limits.setup_seconds if limits else threading.TIMEOUT_MAX / 2
        setup_ends: float | None = time.monotonic() + most_for_setup
        message: dict[str, Any] | None
        while True:
            # Silence means that the agent holds the interpreter so tightly that even the heartbeat cannot run.
            patience = most_for_a_call + _GRACE_SECONDS if setup_ends is None else setup_ends - time.monotonic()
            try:
                message = self._messages.get(timeout=patience) if patience > 0 else {"kind": "silence"}
            except queue.Empty:
                message = {"kind": "silence"}
            if message is None:
                message = _ending(f"its process died ({_exit_cause(process)})")
            elif message["kind"] == "silence" and setup_ends is not None:
                message = _ending(f"hung: setting up took over {most_for_setup:g} s; raise --setup-limit")
            elif message["kind"] == "silence" or (message["kind"] == "beat" and message["seconds"] > most_for_a_call):
                took = f"{message.get('call', 'a call')} took over {most_for_a_call:g} s"
                message = _ending(f"hung: {took}; raise --time-limit if it needs that long")
            elif message["kind"] == "ready":
                setup_ends = None
            yield message
            if message["kind"] in ("done", "failed"):
                return

    def _end_process(self) -> None:
        with self._lock:
            process, self._process, self._loaded = self._process, None, set()
            if process is not None:
                process.kill()
                with contextlib.suppress(OSError):
                    process.requests.close()

    def close(self) -> None:
        """End its worker, even in the middle of a job, and start no other."""
        with self._lock:
            self._is_closed = True
            self._end_process()


def _ending(cause: str) -> dict[str, Any]:
    return {"kind": "failed", "record": failed(cause)}


def _exit_cause(process: WorkerProcess) -> str:
    if (code := process.exit_code(_GRACE_SECONDS)) is None:
        return "it closed the pipe to the harness"
    return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"
