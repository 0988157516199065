"""The process in which agents run. It takes jobs on standard input and reports on standard output, a JSON line each."""

import gc
import json
import os
import queue
import signal
import sys
import threading
import time
import traceback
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
        self._requests: TextIO = os.fdopen(os.dup(0), encoding="utf-8")
        self._replies: TextIO = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self._lock = threading.Lock()
        self.jobs: queue.Queue[dict[str, Any]] = queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        for line in self._requests:
            self.jobs.put(json.loads(line))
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
        channel.send(kind="beat", call=call and call[0], seconds=time.perf_counter() - call[1] if call else 0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.argv = ["mobal"]  # An agent's file may parse them.
    channel = _Channel()
    from mobal_bench._inputs.imports import describe
    from mobal_bench._running.conformance import findings
    from mobal_bench._running.play import IllegalActionError, Player, Watch
    from mobal_bench._tasks.cell import Entry
    from mobal_gym import UsageError

    gc.freeze()  # CybORG makes much garbage, and each full collection would walk all of JAX again.
    watch = Watch()
    player = Player(watch)
    threading.Thread(target=_beat, args=(channel, watch), daemon=True).start()
    while True:
        job = channel.jobs.get()
        try:
            entry = Entry.from_dict(job["entry"])
            if job["check"]:
                for finding in findings(entry, player, lambda: channel.send(kind="ready")):
                    channel.send(kind="record", record=finding)
            else:
                player.prepare(entry)
                channel.send(kind="ready")
                for record in player.play(entry, job["episodes"]):
                    channel.send(kind="record", record=record)
            ending: dict[str, Any] = {"kind": "done"}
        except BaseException as error:
            usage = isinstance(error, UsageError) and watch.episode is None
            illegal = isinstance(error, IllegalActionError)
            cause = str(error) if usage else f"illegal action at {error}" if illegal else describe(error)
            if not usage and not illegal:
                traceback.print_exc()
            where = "" if watch.episode is None else f"in episode {watch.episode}, "
            ending = {"kind": "failed", "record": {"failed": where + " ".join(cause.split())[:2000], "usage": usage}}
        sys.stdout.flush()
        channel.send(**ending)
