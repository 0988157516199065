"""Shows how far a long job has come, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from mobal_bench._reports.tables import printable
from mobal_bench._tasks.entry import Entry


def progress_bar() -> Progress:
    errors = Console(stderr=True, force_jupyter=False)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    return Progress(
        TextColumn("{task.description}", markup=False),
        *columns,
        console=errors,
        transient=True,
        disable=not errors.is_terminal,
    )


@contextmanager
def steps_played(entries: list[Entry]) -> Iterator[Callable[[int, Entry | None], None]]:
    """A function to call with each gain in steps, and the entry that made it."""
    with progress_bar() as bar:
        task = bar.add_task("preparing", total=sum(entry.cell.episodes * entry.cell.steps for entry in entries))

        def advance(steps: int, entry: Entry | None) -> None:
            bar.update(task, advance=steps, description=printable(entry.agent.label)[:30] if entry else None)

        yield advance
