"""The process in which agents run. Its parent sends pickled jobs on standard input, and it replies in JSON lines."""

import contextlib
import gc
import json
import os
import pickle
import queue
import signal
import sys
import threading
import time
from typing import Any, TextIO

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


def _beat(channel: _Channel, watch: Any) -> None:
    while True:
        time.sleep(HEARTBEAT_SECONDS)
        call = watch.call
        channel.send(
            kind="beat", call=call and call[0], seconds=(time.perf_counter() - call[1]) / call[2] if call else 0
        )


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.argv = ["mobal"]  # An agent's file may parse them.
    channel = _Channel()
    gc.disable()  # Importing makes no garbage, and looking for some takes a third of its time.
    from mobal_agents.cache import mend_compiled_code
    from mobal_bench._running import generators
    from mobal_bench._running.jobs import carry_out, failure
    from mobal_bench._running.loops import Watch
    from mobal_bench._running.play import Player
    from mobal_gym.cage2.simulator import allow_official_names
    from mobal_gym.inputs.projects import keep_first_versions

    gc.freeze()  # CybORG makes much garbage, and each full collection would walk all of JAX again.
    gc.enable()
    mend_compiled_code()
    allow_official_names()
    keep_first_versions()
    watch = Watch()
    player = Player(watch)
    threading.Thread(target=_beat, args=(channel, watch), daemon=True).start()
    while True:
        request = channel.jobs.get()
        watch.episode = None
        try:
            job = pickle.loads(request)  # The last job lives until here, and with it the objects that both use.
            with generators.borrowed():
                for record in carry_out(player, job, lambda: channel.send(kind="ready")):
                    channel.send(kind="record", record=record)
            ending: dict[str, Any] = {"kind": "done"}
        except BaseException as error:
            ending = {"kind": "failed", "record": failure(error, watch.episode)}
        sys.stdout.flush()
        channel.send(**ending)
