"""Shows how far a long job has come, on standard error: a bar on a terminal, and elsewhere a line now and then."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from mobal_bench._reports.tables import duration, printable
from mobal_bench._tasks.entry import Entry

SECONDS_BETWEEN_LINES = 30.0


@contextmanager
def progress(total: int, doing: str) -> Iterator[Callable[[int, str], None]]:
    """A function to call with how much is done, and a few words on what."""
    errors = Console(stderr=True, force_jupyter=False)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    started = said = time.monotonic()
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(doing, total=total)

        def advance(done: int, words: str) -> None:
            nonlocal said
            bar.update(task, completed=done, description=words)
            if not errors.is_terminal and time.monotonic() - said >= SECONDS_BETWEEN_LINES:
                said = time.monotonic()
                print(
                    f"{min(done / total, 1):4.0%} after {duration(said - started)}: {words}",
                    file=errors.file,
                    flush=True,
                )

        yield advance


@contextmanager
def steps_played(entries: list[Entry]) -> Iterator[Callable[[int, Entry | None], None]]:
    """A function to call with each gain in steps, and the entry that made it."""
    done = 0
    with progress(sum(entry.cell.episodes * entry.cell.steps for entry in entries), "preparing") as advance:

        def gain(steps: int, entry: Entry | None) -> None:
            nonlocal done
            done += steps
            advance(done, printable(entry.agent.label)[:30] if entry else "preparing")

        yield gain
