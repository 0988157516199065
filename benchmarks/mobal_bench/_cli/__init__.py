"""The `mobal` command: it parses, calls the Python interface, and prints."""

import errno
import importlib
import os
import sys
import traceback
from argparse import Namespace
from bdb import BdbQuit
from collections.abc import Sequence

from mobal_bench._cli.arguments import EXAMPLES, WRONG_CALL, parse
from mobal_bench._cli.signals import stopping
from mobal_bench._workers import launcher, worker

FAILED = 1
_COMMANDS = {
    "playing": ("bench", "attack", "check"),
    "train": ("train",),
    "report": ("report",),
    "stored": ("replay", "verify", "entry"),
    "episodes": ("explain", "export"),
    "tools": ("agents", "network"),
    "measuring": ("speed", "figures"),
}
"""The functions in each module of `commands`."""


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Leave a GPU's memory to the workers too.
    stores_a_run = bool({"bench", "attack"} & {*words[:1]}) and any(word.startswith("--out") for word in words)
    way_on = "; repeat the command to resume" if stores_a_run or "train" in words[:1] else ""
    with stopping(lambda: print(f"mobal: interrupted{way_on}", file=sys.stderr, flush=True)):
        if argv is None:
            _import_quickly(words)
        return _run(parse(words), way_on)


def _import_quickly(words: Sequence[str]) -> None:
    """Import the harness here and for the workers at once. The process must be the command's own."""
    if words and words[0] in EXAMPLES and not {"-h", "--help"} & {*words}:
        if words[0] in _COMMANDS["playing"] and not any(word.startswith("--scheduler") for word in words):
            launcher.prepare()
        worker.import_quickly("mobal_bench._evaluation")


def _run(arguments: Namespace, way_on: str) -> int:
    """Run the command. `way_on` ends the message about a file that could not be written."""
    from mobal_bench._messages import say
    from mobal_gym import UsageError

    if getattr(arguments, "full_traceback", False):
        os.environ["MOBAL_FULL_TRACEBACK"] = "1"
    module = next(module for module, names in _COMMANDS.items() if arguments.command in names)
    try:
        code = int(getattr(importlib.import_module(f"{__name__}.commands.{module}"), arguments.command)(arguments))
        sys.stdout.flush()
    except UsageError as error:
        if error.__cause__ and os.environ.get("MOBAL_FULL_TRACEBACK"):
            traceback.print_exception(error.__cause__)
        say(error)
        return WRONG_CALL
    except BdbQuit:
        return FAILED
    except OSError as error:
        cause = f"{error}; free space or fix access" if error.errno else error
        if notes := getattr(error, "__notes__", None):
            cause = notes[0] + way_on
        elif error.errno in (errno.EPIPE, errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or leaving would try to write it again.
        if not isinstance(error, BrokenPipeError):
            say(cause)
        return FAILED
    return code
