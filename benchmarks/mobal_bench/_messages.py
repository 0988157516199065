"""What the harness says on standard error: notes, and how far a long job has come."""

import sys
import threading
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from rich import progress as bars
from rich.console import Console

SECONDS_BETWEEN_LINES = 30.0
_SECONDS_BETWEEN_DRAWS = 0.1


def printable(text: object) -> str:
    """Return it on one line, and without the control characters that could command a terminal."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in str(text))


def duration(seconds: float) -> str:
    units = (("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))
    name, size = next((unit for unit in units if seconds >= unit[1]), units[-1])
    return f"{seconds / size:.{0 if seconds / size >= 10 else 1}f} {name}" if seconds else "0"


def say(message: object) -> None:
    print(f"mobal: {printable(message)}", file=sys.stderr)


@dataclass
class Progress:
    """It holds how many steps are done, and a few words on what is being done."""

    words: str
    done: int = 0

    def add(self, steps: int, words: str) -> None:
        self.done, self.words = self.done + steps, words


@contextmanager
def showing(total: int, words: str, has_bar: bool = True) -> Iterator[Progress]:
    """Show the progress that is yielded, as a bar on a terminal and elsewhere as a line now and then.

    A thread shows it, so that it also moves while an agent is being built. A bar would draw over a debugger's prompt,
    so without `has_bar` a terminal is shown nothing.
    """
    progress, started, finished = Progress(words), time.monotonic(), threading.Event()
    errors = Console(stderr=True, force_jupyter=False)
    columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn(), bars.TimeRemainingColumn()
    bar = bars.Progress(bars.TextColumn("{task.description}", markup=False), *columns, console=errors, transient=True)
    task, file, is_terminal = bar.add_task(words, total=total), errors.file, errors.is_terminal

    def show() -> None:
        now, seconds = printable(progress.words)[:30], time.monotonic() - started
        bar.update(task, completed=progress.done, description=now)
        if not is_terminal and seconds >= SECONDS_BETWEEN_LINES:
            print(f"{min(progress.done / total, 1):4.0%} after {duration(seconds)}: {now}", file=file, flush=True)

    def keep_showing() -> None:
        while not finished.wait(_SECONDS_BETWEEN_DRAWS if is_terminal else SECONDS_BETWEEN_LINES):
            show()

    thread = threading.Thread(target=keep_showing, daemon=True)
    with bar if is_terminal and has_bar else nullcontext():
        thread.start()
        try:
            yield progress
        finally:
            finished.set()
            thread.join()
    show()
