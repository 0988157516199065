"""Tracebacks that start in the user's code. A worker writes them, and the caller prints them."""

import os
import re
import sys
from traceback import StackSummary, TracebackException
from typing import Any

from mobal_gym.inputs.imports import is_users_frame

_OURS = re.compile(r"[/\\]mobal_bench[/\\]|[/\\]mobal_gym[/\\]inputs[/\\]|^<frozen importlib")


def written(error: BaseException) -> dict[str, str]:
    """Return the traceback in `full`, and `short` of all frames before the user's first, or else of the harness's."""
    described = TracebackException.from_exception(error)
    full = "".join(described.format())
    link: TracebackException | None = described
    while link is not None:
        ours = [place for place, frame in enumerate(link.stack) if _OURS.search(frame.filename)]
        users = (place for place, frame in enumerate(link.stack) if is_users_frame(frame))
        first = next(users, max(ours, default=-1) + 1)
        link.stack = StackSummary.from_list(link.stack[first:])
        link = link.__cause__ or link.__context__
    return {"full": full, "short": "".join(described.format())}


def show(record: dict[str, Any], shown: set[str]) -> None:
    """Take the traceback out of a record that has one, and print it unless it has been `shown`."""
    if both := record.pop("traceback", None):
        text = both["full" if os.environ.get("MOBAL_FULL_TRACEBACK") else "short"]
        if text not in shown:
            shown.add(text)
            print(text, end="", file=sys.stderr)
