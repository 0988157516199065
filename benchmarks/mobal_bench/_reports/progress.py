"""Shows how far a long job has come, on standard error: a bar on a terminal, and elsewhere a line now and then."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from mobal_bench._reports.columns import duration, printable
from mobal_bench._tasks.entry import Entry

SECONDS_BETWEEN_LINES = 30.0


@contextmanager
def progress(total: int, doing: str, has_bar: bool = True) -> Iterator[Callable[[int, str], None]]:
    """Yield a function to call with how much is done, and a few words on what.

    A bar would draw over a debugger's prompt. So without `has_bar`, a terminal is shown nothing.
    """
    errors = Console(stderr=True, force_jupyter=False)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    if not errors.is_terminal:
        with _lines(total, doing, errors.file) as advance:
            yield advance
        return
    with Progress(*columns, console=errors, transient=True, disable=not has_bar) as bar:
        task = bar.add_task(doing, total=total)
        yield lambda done, words: bar.update(task, completed=done, description=words)


@contextmanager
def _lines(total: int, doing: str, file: IO[str]) -> Iterator[Callable[[int, str], None]]:
    """From a thread, so that they also come while an agent is being built."""
    started, finished, latest = time.monotonic(), threading.Event(), (0, doing)

    def advance(done: int, words: str) -> None:
        nonlocal latest
        latest = done, words

    def say() -> None:
        (done, words), seconds = latest, time.monotonic() - started
        print(f"{min(done / total, 1):4.0%} after {duration(seconds)}: {words}", file=file, flush=True)

    def report() -> None:
        while not finished.wait(SECONDS_BETWEEN_LINES):
            say()

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield advance
    finally:
        finished.set()
        thread.join()
    if time.monotonic() - started >= SECONDS_BETWEEN_LINES:
        say()


@contextmanager
def steps_played(entries: list[Entry], has_bar: bool = True) -> Iterator[Callable[[int, Entry | None], None]]:
    """A function to call with each gain in steps, and the entry that made it."""
    done = 0
    with progress(sum(entry.cell.episodes * entry.cell.steps for entry in entries), "preparing", has_bar) as advance:

        def gain(steps: int, entry: Entry | None) -> None:
            nonlocal done
            done += steps
            advance(done, printable(entry.agent.title)[:30] if entry else "preparing")

        yield gain


def say(message: str) -> None:
    print(f"mobal: {printable(message)}", file=sys.stderr)
