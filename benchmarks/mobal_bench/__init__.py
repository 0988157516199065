"""The harness: agents by name, runs, reports, and the `mobal` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mobal_bench._loading.agents import make_agent
    from mobal_bench._tasks.problems import Problem

__all__ = ["Problem", "make_agent"]
_HOMES = {"Problem": "_tasks.problems", "make_agent": "_loading.agents"}


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that the command starts before JAX does."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
