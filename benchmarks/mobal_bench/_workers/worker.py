"""The process in which jobs run. Its parent sends pickled jobs on standard input, and it replies in JSON lines."""

import contextlib
import gc
import importlib
import json
import os
import pickle
import queue
import signal
import socket
import sys
import threading
import time
from typing import Any, NoReturn, TextIO

HEARTBEAT_SECONDS = 0.2


def _vanish() -> None:
    """The parent is gone, however that came about. What the agent started goes too."""
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


class _Channel:
    """The two pipes, moved out of an agent's reach: whatever it prints goes to standard error."""

    def __init__(self) -> None:
        self._requests = os.fdopen(os.dup(0), "rb")
        self._replies: TextIO = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self._lock = threading.Lock()
        self.jobs: queue.Queue[bytes] = queue.Queue()
        """Still pickled, since unpickling one imports our packages."""
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self.jobs.put(pickle.load(self._requests))
        _vanish()

    def send(self, **message: Any) -> None:
        with self._lock:
            try:
                print(json.dumps(message), file=self._replies, flush=True)
            except OSError:
                _vanish()


def _beat(channel: _Channel, timer: Any) -> None:
    while True:
        time.sleep(HEARTBEAT_SECONDS)
        call = timer.call
        channel.send(
            kind="beat", call=call and call[0], seconds=(time.perf_counter() - call[1]) / call[2] if call else 0
        )


def import_quickly(module: str) -> None:
    """Import it without the garbage collector, which would take a third of the time and find nothing."""
    gc.disable()
    importlib.import_module(module)
    gc.freeze()  # CybORG makes much garbage, and each full collection would walk all of JAX again.
    gc.enable()


def work() -> None:
    """Carry out jobs until the parent goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.argv = ["mobal"]  # An agent's file may parse them.
    channel = _Channel()
    gc.disable()  # As in `import_quickly`, until the first job has imported what it needs.
    from mobal_bench._workers.jobs import Workspace, failed
    from mobal_gym.inputs import generators, imports

    workspace = Workspace(
        ready=lambda: channel.send(kind="ready"),
        tell=lambda news: channel.send(kind="record", record={"news": news}),
    )
    threading.Thread(target=_beat, args=(channel, workspace.timer), daemon=True).start()
    for number, request in enumerate(iter(channel.jobs.get, None)):
        try:
            job = pickle.loads(request)  # The last job lives until here, and with it the objects that both use.
        except Exception as error:
            channel.send(kind="failed", record=failed(f"unpickling its job {imports.describe(error)}"))
            continue
        try:
            if number == 0:
                job.prepare_worker()
                gc.enable()
            with generators.borrowed():
                for record in job.run(workspace):
                    channel.send(kind="record", record=record)
            ending: dict[str, Any] = {"kind": "done", "is_used_up": workspace.is_used_up}
        except BaseException as error:
            ending = {"kind": "failed", "record": job.failure(error, workspace.timer.episode)}
        sys.stdout.flush()
        channel.send(**ending)


def serve_forks() -> None:
    """Be the fork server of `launcher.py`. Standard input is a socket, on which each request brings four descriptors.

    They are the worker's standard input, output and error, and a socket that controls it.
    """
    requests = socket.socket(fileno=os.dup(0))
    os.dup2(1, 0)  # That is the null device. A child must not keep the socket open, in case this process dies.
    import_quickly("mobal_bench._playing.jobs")
    os.dup2(1, 2)  # It lets go of the caller's standard error, which somebody may be reading to its end.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # So that a child that ends leaves nothing to be waited for.
    while descriptors := socket.recv_fds(requests, 1, 4)[1]:
        if os.fork() == 0:
            requests.close()
            _become_a_worker(*descriptors)
        for descriptor in descriptors:
            os.close(descriptor)
    os._exit(0)


def _become_a_worker(stdin: int, stdout: int, stderr: int, controlled_by: int) -> None:
    """Fork once more, so that a parent stays to watch over the worker. A line of settings comes first on the socket."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    control = socket.socket(fileno=controlled_by)
    with control.makefile("rb") as lines:
        settings = json.loads(lines.readline())
    if worker := os.fork():
        for descriptor in (stdin, stdout, stderr):
            os.close(descriptor)
        _watch_over(worker, control)
    control.close()
    os.setsid()
    for standard, descriptor in enumerate((stdin, stdout, stderr)):
        os.dup2(descriptor, standard)
        os.close(descriptor)
    os.chdir(settings["folder"])
    os.environ.clear()
    os.environ.update(settings["environment"])
    sys.path[:] = settings["path"]
    importlib.invalidate_caches()
    work()


def _watch_over(worker: int, control: socket.socket) -> NoReturn:
    """Kill the worker when the caller hangs up or dies. Send its exit code when it ends."""

    def kill() -> None:
        for send in (os.kill, os.killpg):
            with contextlib.suppress(OSError):
                send(worker, signal.SIGKILL)

    def kill_on_hang_up() -> None:
        with contextlib.suppress(OSError):
            control.recv(1)
        kill()

    threading.Thread(target=kill_on_hang_up, daemon=True).start()
    os.waitid(os.P_PID, worker, os.WEXITED | os.WNOWAIT)  # Until it is collected, no other process can get its number.
    kill()
    with contextlib.suppress(OSError):
        control.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]))
    os._exit(0)
