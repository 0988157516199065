"""Makes Ctrl-C and SIGTERM stop the command, whatever it is doing."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_GRACE_SECONDS = 5.0


@contextmanager
def stopping(announce: Callable[[], None]) -> Iterator[None]:
    """A signal unwinds the block, and ends the process with 128 plus its number.

    Imports and garbage-collection hooks can swallow the exception, and compiled code delays it. So the process ends
    anyway after a grace period. That loses nothing: the log is unbuffered, and workers go when their pipe closes.
    """
    received: list[int] = []
    once = threading.Lock()

    def leave(abruptly: bool = True) -> None:
        if once.acquire(blocking=False):
            announce()
        if abruptly:
            os._exit(128 + received[0])

    def handle(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if len(received) > 1 or _is_importing(frame):
            leave()
        sys.unraisablehook = lambda swallowed: leave()
        timer.start()
        raise KeyboardInterrupt

    timer = threading.Timer(_GRACE_SECONDS, leave)
    timer.daemon = True
    heard = [each for each in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(each) != signal.SIG_IGN]
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in heard if is_main}
    try:
        yield
    finally:
        timer.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:
            leave(abruptly=False)
            raise SystemExit(128 + received[0])


def _is_importing(frame: FrameType | None) -> bool:
    while frame is not None and "importlib._bootstrap" not in frame.f_code.co_filename:
        frame = frame.f_back
    return frame is not None
