"""The harness: agents by name, runs, reports, and the `mobal` command."""

from mobal_bench._agents import make_agent
from mobal_bench._tasks import Problem

__all__ = ["Problem", "make_agent"]
