"""Each command is a function of its name, which returns the exit code. Here is what they share."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from mobal_bench._tasks.cell import COMMON
from mobal_bench._tasks.entry import AgentSpec
from mobal_bench._tasks.setting import FlagText, parse_value, plain
from mobal_gym import UsageError
from mobal_gym.inputs.stored_files import write_whole


def given_settings(arguments: Namespace) -> dict[str, Any]:
    """The task's flags by name. One that was repeated, which only `bench` allows, has a list of values."""
    settings = {}
    for name, typed in arguments.task.items():
        values = [FlagText(each) if isinstance(each, str) and name not in COMMON else each for each in typed]
        settings[name] = values if len(values) > 1 else values[0]
    if settings.get("told") == "":
        del settings["told"]
    return settings


def given_agents(arguments: Namespace) -> list[AgentSpec]:
    def parsed(options: dict[str, str]) -> dict[str, Any]:
        return {key: plain(parse_value(text), "--option") for key, text in options.items()}

    return [
        AgentSpec(name, parsed(options), label, label_was_given=bool(label))
        for name, options, label in arguments.agents
    ]


def require_suffix(flag: str, path: Path | None, *suffixes: str) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise UsageError(f"{flag} is {path}; give a name that ends in {suffixes[0]}")


def save(path: Path, content: str | bytes) -> None:
    write_whole(path, content)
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
