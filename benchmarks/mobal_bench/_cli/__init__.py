"""The `mobal` command: it parses, calls the Python interface, and prints."""

import importlib
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from mobal_bench._cli.arguments import WRONG_CALL, parse

FAILED, INTERRUPTED = 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        resumes = arguments.command in ("bench", "train") and arguments.out
        print(f"mobal: interrupted{'; repeat the command to resume' if resumes else ''}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED


def _run(arguments: Namespace) -> int:
    from mobal_bench._reports.tables import printable
    from mobal_bench._running.store import StorageError
    from mobal_gym import UsageError

    try:
        return int(importlib.import_module(f"mobal_bench._cli.commands.{arguments.command}").run(arguments))
    except (UsageError, StorageError) as error:
        print(f"mobal: {printable(error)}", file=sys.stderr)
        return WRONG_CALL if isinstance(error, UsageError) else FAILED
