"""One module for each command, with a `run(arguments)` that returns the exit code. Here is what they share."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from mobal_bench._running.store import writing
from mobal_bench._running.supervisor import Limits
from mobal_bench._tasks.cell import SETTINGS, AgentSpec
from mobal_bench._tasks.suites import plain
from mobal_gym import UsageError
from mobal_gym.checks import real

_LONGEST_LIMIT = 1e6


def given_settings(arguments: Namespace) -> dict[str, Any]:
    given = {name: value for name in SETTINGS if (value := getattr(arguments, name, None)) is not None}
    return given | ({"theta": plain(given["theta"], "--theta")} if "theta" in given else {})


def given_agents(arguments: Namespace) -> list[AgentSpec]:
    return [AgentSpec(name, plain(options, "--option")) for name, options in arguments.agents]


def given_limits(arguments: Namespace) -> Limits:
    return Limits(
        real("--time-limit", arguments.time_limit, 0.001, _LONGEST_LIMIT),
        real("--setup-limit", arguments.setup_limit, 0.001, _LONGEST_LIMIT),
    )


def console() -> Console:
    """Output that goes to a file or a pipe has no width to keep to."""
    return Console(highlight=False, width=None if sys.stdout.isatty() else 200)


def progress_bar() -> Progress:
    errors = Console(stderr=True)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    return Progress(
        TextColumn("{task.description}", markup=False),
        *columns,
        console=errors,
        transient=True,
        disable=not errors.is_terminal,
    )


def save(path: Path, content: str | bytes) -> None:
    """Write a whole file or leave the old one."""
    if path.is_dir():
        raise UsageError(f"{path} is a folder; give a file's name")
    data, target = content if isinstance(content, bytes) else content.encode(), path.resolve()
    draft = target.with_name(f".{target.name}.draft")
    with writing(path):
        if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
            path.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    print(f"wrote {path}", file=sys.stderr)


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """While a user's model may run in this process, keep what it prints, by any route, off standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
