"""Runs jobs in a worker process, and turns its hangs and deaths into reported failures."""

import contextlib
import json
import os
import pickle
import platform
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import IO, Any

from mobal_agents.cache import cache_folder
from mobal_bench._running.jobs import Job, Limits
from mobal_bench._tasks import registry

_GRACE_SECONDS = 3.0
_START = "import runpy, sys; sys.path[:] = sys.argv[2:]; runpy.run_path(sys.argv[1])['main']()"


def _environment() -> dict[str, str]:
    """One thread a worker, so that results cannot depend on how many there are. The user's own settings win."""
    defaults = {"PJRT_NPROC": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
    defaults["PYTHONHASHSEED"] = "0"  # Or the order of a set of names would differ from worker to worker.
    defaults["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # Or the first worker would take most of a GPU.
    compiled = cache_folder() / "compiled" / (platform.node() or "local")
    with contextlib.suppress(OSError):
        compiled.mkdir(parents=True, exist_ok=True)
        defaults |= {"JAX_COMPILATION_CACHE_DIR": str(compiled), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.2"}
    return defaults | dict(os.environ)


def _relay(pipe: IO[bytes], messages: "queue.Queue[dict[str, Any] | None]") -> None:
    with pipe:
        for line in pipe:
            with contextlib.suppress(ValueError):
                messages.put(json.loads(line))
    messages.put(None)


class Supervisor:
    """Owns one worker process, which it starts when needed and replaces after a failure."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._loaded: set[str] = set()

    def _start(self, folder: str | None) -> "subprocess.Popen[bytes]":
        # The worker runs as a bare file, so that it claims its pipes before any import can print.
        script = os.path.join(os.path.dirname(__file__), "worker.py")
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, script, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder if folder and os.path.isdir(folder) else None,
            env=_environment(),
            start_new_session=True,
        )
        self._messages: queue.Queue[dict[str, Any] | None] = queue.Queue()
        threading.Thread(target=_relay, args=(process.stdout, self._messages), daemon=True).start()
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
        assert process.stdin is not None
        with contextlib.suppress(OSError):
            pickle.dump(pickle.dumps(job), process.stdin)
            process.stdin.flush()
        in_order = False
        for record in self._records(process, job.limits):
            in_order |= "report" in record and record["report"]["in_order"]
            if "failed" in record:
                self.close()
            yield record
        if in_order and job.follows is None and code:  # It may have remembered the episodes even in its module.
            self.close()

    def _records(self, process: "subprocess.Popen[bytes]", limits: Limits) -> Iterator[dict[str, Any]]:
        failure = yield from self._follow(process, limits)
        if failure is not None:
            yield failure

    def _follow(self, process: "subprocess.Popen[bytes]", limits: Limits) -> Any:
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
            with contextlib.suppress(
                OSError, AttributeError
            ):  # Its group, where there are any: what the agent started.
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                assert process.stdin is not None
                process.stdin.close()


def _exit_cause(process: "subprocess.Popen[bytes]") -> str:
    try:
        code = process.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        return "it closed the pipe to the harness"
    return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"
