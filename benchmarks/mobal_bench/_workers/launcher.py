"""Starts worker processes. It imports no JAX, so the command can call it first and have both import at once.

On Linux a *fork server* imports our packages once, and each worker is a fork of it, which takes milliseconds. The
server stays for later runs until this process ends. It never starts JAX's threads, so forking it is safe. On other
systems forking is not safe after importing NumPy, and each worker is a new Python.
"""

import atexit
import contextlib
import importlib.util
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Protocol

CAN_FORK = sys.platform == "linux" and os.path.exists("/proc/self/status")
_START = "import runpy, sys; sys.path[:] = sys.argv[3:]; runpy.run_path(sys.argv[1])[sys.argv[2]]()"
_DEFAULTS = {
    "PYTHONUNBUFFERED": "1",
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # Or the first worker would take most of a GPU.
}
"""Environment variables. The user's own values win."""
_ONE_THREAD = {"PJRT_NPROC": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""Further defaults, so that results cannot depend on how many workers there are."""
_FIXED = {"PYTHONHASHSEED": "0"}
"""No other value wins, or a set of names would have another order on each machine. Dask, for one, sets its own."""
_READ_ON_IMPORT = ("PYTHON", "LD_", "LANG", "LC_", "TZ", "JAX", "XLA", "PJRT", "NPY", "OMP", "OPENBLAS", "MKL")
"""How the names of the variables begin that Python, NumPy and JAX read as they load. A fork cannot take new values."""
_PACKAGES = ("mobal_gym", "mobal_agents", "mobal_baselines", "mobal_bench")
_MOST_WAIT = 30.0
"""The seconds to wait for the server, which may still be importing."""


class WorkerProcess(Protocol):
    requests: IO[bytes]
    replies: IO[bytes]

    def exit_code(self, seconds: float) -> int | None:
        """Minus the number of a signal that killed it; None if it has not ended within `seconds`."""

    def kill(self) -> None:
        """End it together with all that it started, and wait for that."""


def start_worker(folder: str, is_alone: bool = False) -> WorkerProcess:
    """Start a worker in that working folder, with this process's environment, `sys.path` and standard error.

    One that `is_alone` is a new Python, and has all the machine's threads.
    """
    folder = folder if os.path.isdir(folder) else os.getcwd()
    if is_alone or not CAN_FORK:
        return _NewPython(folder, _environment(is_alone))
    with _LOCK:
        return _Forked(_running_server(), folder)


def prepare() -> None:
    """Begin the imports that workers will need, without waiting for them."""
    if CAN_FORK:
        with _LOCK:
            _running_server()


def stop_server(seconds: float = _MOST_WAIT) -> None:
    """It has so long to fork the workers that were already asked for. They go on without it."""
    global _server
    with _LOCK:
        if _server:
            _server.stop(seconds)
        _server = None


atexit.register(stop_server, 0)


def _search_path() -> list[str]:
    return [*map(os.path.abspath, sys.path)]


def _environment(is_alone: bool = False) -> dict[str, str]:
    return _DEFAULTS | ({} if is_alone else _ONE_THREAD) | dict(os.environ) | _FIXED


def _python(function: str, **options: Any) -> "subprocess.Popen[bytes]":
    """`worker.py` runs as a bare file, so that it claims its pipes before any import can print."""
    script = os.path.join(os.path.dirname(__file__), "worker.py")
    command = [sys.executable, "-P", "-c", _START, script, function, *_search_path()]
    return subprocess.Popen(command, start_new_session=True, **options)


class _NewPython:
    def __init__(self, folder: str, environment: dict[str, str]) -> None:
        self._process = _python("work", stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=folder, env=environment)
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self.requests, self.replies = self._process.stdin, self._process.stdout

    def exit_code(self, seconds: float) -> int | None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        return self._process.returncode

    def kill(self) -> None:
        with contextlib.suppress(OSError, AttributeError):  # Not every system has groups of processes.
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()


class _ForkServer:
    def __init__(self, made_from: object) -> None:
        self.made_from = made_from
        self.connection, theirs = socket.socketpair()
        with theirs:
            self.process = _python("serve_forks", stdin=theirs, stdout=subprocess.DEVNULL, env=_environment())

    def stop(self, seconds: float) -> None:
        with self.connection, contextlib.suppress(OSError, subprocess.TimeoutExpired):
            if self.process.poll() is None:
                self.connection.shutdown(socket.SHUT_WR)
                self.process.wait(seconds)
        self.process.kill()
        self.process.wait()


_server: _ForkServer | None = None
_LOCK = threading.RLock()


def _edit_times(folder: str) -> Iterator[tuple[str, int]]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py"):
            yield entry.path, entry.stat().st_mtime_ns
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _edit_times(entry.path)


def _inheritance() -> object:
    """What a new Python would take from this process and from the disk, and a fork cannot be given afterwards."""
    import resource  # Windows has none.

    variables = {name: value for name, value in _environment().items() if name.startswith(_READ_ON_IMPORT)}
    limits = [resource.getrlimit(getattr(resource, name)) for name in dir(resource) if name.startswith("RLIMIT_")]
    umask = [line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("Umask")]
    specs = filter(None, map(importlib.util.find_spec, _PACKAGES))
    edits = {edit for spec in specs for top in spec.submodule_search_locations or () for edit in _edit_times(top)}
    return variables, limits, umask, os.sched_getaffinity(0), os.nice(0), edits


def _running_server() -> _ForkServer:
    """A server is replaced once its forks would differ from a new Python, as after an edit to our own sources."""
    global _server
    made_from = _inheritance()
    if not _server or _server.made_from != made_from or _server.process.poll() is not None:
        stop_server()
        _server = _ForkServer(made_from)
    return _server


class _Forked:
    """It can be written to at once, though the server may still be importing. `worker.serve_forks` is the other end."""

    def __init__(self, server: _ForkServer, folder: str) -> None:
        (their_input, requests), (replies, their_output) = os.pipe(), os.pipe()
        self.requests: IO[bytes] = os.fdopen(requests, "wb")
        self.replies: IO[bytes] = os.fdopen(replies, "rb")
        self._control, their_control = socket.socketpair()
        settings = {"folder": folder, "path": _search_path(), "environment": _environment()}
        with contextlib.suppress(OSError):  # If the server has died, the worker is seen to have died too.
            with their_control:
                socket.send_fds(server.connection, [b"+"], [their_input, their_output, 2, their_control.fileno()])
            self._control.sendall(json.dumps(settings).encode() + b"\n")
        os.close(their_input)
        os.close(their_output)

    def exit_code(self, seconds: float) -> int | None:
        try:
            self._control.settimeout(seconds)
            return int(self._control.recv(16))
        except (OSError, ValueError):
            return None

    def kill(self) -> None:
        with self._control, contextlib.suppress(OSError):
            self._control.settimeout(_MOST_WAIT)
            self._control.shutdown(socket.SHUT_WR)
            while self._control.recv(16):
                continue
