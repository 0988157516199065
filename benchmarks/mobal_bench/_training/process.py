"""Trains one seed in a fresh process, which ends when its parent does. Forking could deadlock once JAX has started."""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mobal_bench._training.jobs import Training

POLL_SECONDS = 0.2
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import main; main()"


def run(training: "Training", folder: str, must_stop: Callable[[], bool]) -> str | None:
    """The cause if it fails. `folder` is the working folder, against which the task's files are named.

    The number of threads is left as it is: a seed must round its sums as it does when it is trained alone.
    """
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _START, *map(os.path.abspath, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=folder if os.path.isdir(folder) else None,
        env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false", **os.environ},
        start_new_session=True,  # Ctrl-C reaches only the parent.
    )
    assert process.stdin is not None
    assert process.stdout is not None
    with contextlib.suppress(BrokenPipeError), process:
        try:
            pickle.dump(pickle.dumps(training), process.stdin)
            process.stdin.flush()
            while process.poll() is None and not must_stop():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_SECONDS)
        finally:
            process.kill()  # A checkpoint is replaced in one move, so any moment is safe.
        if process.wait() == 0:
            return process.stdout.read().decode(errors="replace").rpartition("\n")[2] or None
    code = process.wait()
    return f"its process died (exit code {code})" if code >= 0 else f"its process died (signal {-code})"


def _leave_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)


def main() -> None:
    """Reads a training from standard input, and writes the cause of its failure, if any, to standard output."""
    sys.argv = ["mobal"]
    request, reply = pickle.load(sys.stdin.buffer), os.fdopen(os.dup(1), "wb")
    threading.Thread(target=_leave_with_parent, args=(os.dup(0),), daemon=True).start()
    os.dup2(2, 1)  # A user's model may print.
    failure = pickle.loads(request).attempt()
    with reply:
        reply.write(b"\n" + " ".join((failure or "").split()).encode(errors="replace")[:2000])
