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

from mobal_bench._tasks import registry
from mobal_bench._workers.jobs import Job, Limits
from mobal_bench._workers.launcher import WorkerProcess, start_worker

_GRACE_SECONDS = 3.0


def _relay(pipe: IO[bytes], messages: "queue.Queue[dict[str, Any] | None]") -> None:
    with pipe:
        for line in pipe:
            with contextlib.suppress(ValueError):
                messages.put(json.loads(line))
    messages.put(None)


class Supervisor:
    """Owns one worker process, which it starts when needed and replaces after a failure."""

    def __init__(self) -> None:
        self._process: WorkerProcess | None = None
        self._loaded: set[str] = set()

    def _start(self, folder: str | None) -> WorkerProcess:
        process = start_worker(folder)
        self._messages: queue.Queue[dict[str, Any] | None] = queue.Queue()
        threading.Thread(target=_relay, args=(process.replies, self._messages), daemon=True).start()
        return process

    def run(self, job: Job) -> Iterator[dict[str, Any]]:
        """The job's records as they come. After a failure the last one has the key `failed`."""
        # Users' code leaves modules behind, which another agent could mistake for its own.
        agent, env = job.entry.agent, job.entry.cell.env
        code = (set() if agent.is_built_in else {agent.name}) | ({env} - registry.BUILT_IN.keys())
        if not self._loaded <= code:
            self.close()
        self._loaded = code
        process = self._process = self._process or self._start(job.folder)
        with contextlib.suppress(OSError):
            pickle.dump(pickle.dumps(job), process.requests)
            process.requests.flush()
        in_order = False
        for record in self._records(process, job.limits):
            in_order |= "report" in record and record["report"]["in_order"]
            if "failed" in record:
                self.close()
            yield record
        if in_order and job.follows is None and code:  # It may have remembered the episodes even in its module.
            self.close()

    def _records(self, process: WorkerProcess, limits: Limits) -> Iterator[dict[str, Any]]:
        failure = yield from self._follow(process, limits)
        if failure is not None:
            yield failure

    def _follow(self, process: WorkerProcess, limits: Limits) -> Any:
        """Yields records, and returns the failure if there is one."""
        setup_ends: float | None = time.monotonic() + limits.setup_seconds
        hung = f"hung: {{}} took over {limits.call_seconds:g} s; raise --time-limit if it needs that long"
        message: dict[str, Any] | None
        while True:
            # Silence means that the agent holds the interpreter so tightly that even the heartbeat cannot run.
            patience = limits.call_seconds + _GRACE_SECONDS if setup_ends is None else setup_ends - time.monotonic()
            try:
                message = self._messages.get(timeout=patience) if patience > 0 else {"kind": "silence"}
            except queue.Empty:
                message = {"kind": "silence"}
            if message is None:
                return {"failed": f"its process died ({_exit_cause(process)})"}
            if message["kind"] == "silence" and setup_ends is not None:
                return {"failed": f"hung: setting up took over {limits.setup_seconds:g} s; raise --setup-limit"}
            if message["kind"] == "silence" or (message["kind"] == "beat" and message["seconds"] > limits.call_seconds):
                return {"failed": hung.format(message.get("call", "a call"))}
            if message["kind"] in ("done", "failed"):
                return message.get("record")
            if message["kind"] == "ready":
                setup_ends = None
            elif message["kind"] == "record":
                yield message["record"]

    def close(self) -> None:
        process, self._process, self._loaded = self._process, None, set()
        if process is not None:
            process.kill()
            with contextlib.suppress(OSError):
                process.requests.close()


def _exit_cause(process: WorkerProcess) -> str:
    if (code := process.exit_code(_GRACE_SECONDS)) is None:
        return "it closed the pipe to the harness"
    return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"
