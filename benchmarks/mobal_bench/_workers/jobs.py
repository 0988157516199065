"""A job is the unit of work, whether that is playing, training or measuring. Any process can carry one out."""

import os
import time
from abc import ABC, abstractmethod
from bdb import BdbQuit
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from mobal_bench._workers import tracebacks
from mobal_gym import UsageError
from mobal_gym.checks import real
from mobal_gym.inputs.imports import describe

Record = dict[str, Any]
"""What a job reports, as JSON can hold it. If the job fails, its last record has the cause under the key `failed`."""
_LONGEST_LIMIT = 1e6
_LONGEST_CAUSE = 2000


@dataclass(frozen=True)
class Limits:
    """The seconds after which a worker counts as hung."""

    call_seconds: float = 60.0
    """For one `reset` or `act`."""
    setup_seconds: float = 3600.0
    """For constructing an agent."""

    def __post_init__(self) -> None:
        real("--time-limit", self.call_seconds, 0.001, _LONGEST_LIMIT)
        real("--setup-limit", self.setup_seconds, 0.001, _LONGEST_LIMIT)


@dataclass
class CallTimer:
    """It holds what an agent is doing, for another thread to report."""

    call: tuple[str, float, float] | None = None
    """The method that is running, since when, and for how many steps it decides."""
    episode: int | None = None

    def timed(self, method: str, function: Callable[..., Any], *arguments: Any, steps: float = 1) -> tuple[Any, float]:
        started = time.perf_counter()
        self.call = method, started, steps
        try:
            return function(*arguments), time.perf_counter() - started
        finally:
            self.call = None


@dataclass
class Workspace:
    """It is what a process offers to the jobs that it carries out, one after another."""

    ready: Callable[[], None] = lambda: None
    """A job calls it once all is set up, which ends the limit on setting up."""
    tell: Callable[[Record], None] = lambda news: None
    """Sends news to the caller while the job runs. Of each key, only the latest value may arrive."""
    timer: CallTimer = field(default_factory=CallTimer)
    kept: Any = None
    """What a job leaves for the next, such as an agent that is built."""
    is_used_up: bool = False
    """A job sets it if no other should run in this process."""


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    index: int = 0
    """It says which of the caller's tasks the job is part of. Once a job fails, the others of its task are dropped."""
    limits: Limits | None = None
    folder: str = field(default_factory=os.getcwd)
    """The working folder, against which its files are named."""
    scratch: Path | None = None
    """A cluster, which need not share a disk with the caller, puts an empty folder here."""
    is_alone: ClassVar[bool] = False
    """Whether it needs a new Python of its own, with all the machine's threads, as if it were run by hand."""

    @abstractmethod
    def run(self, workspace: Workspace) -> Iterator[Record]:
        """Do the work."""

    @property
    def group(self) -> str:
        """Jobs of one group can use what an earlier one left in the workspace, so a worker stays with its group."""
        return str(self.index)

    @property
    def code(self) -> set[str]:
        """The names of the user's code that it loads. A job that does not use that code gets another worker."""
        return set()

    def prepare_worker(self) -> None:
        """Set up a worker process before its first job. The caller's own process is left as it is."""
        return None

    def failure(self, error: BaseException, episode: int | None) -> Record:
        """Return the record of an error that `run` raised. It has a traceback, unless the cause says all."""
        if isinstance(error, BdbQuit):
            return failed("it stopped in the debugger, which can take commands only with --workers 0", episode)
        if isinstance(error, OSError) and episode is None and (notes := getattr(error, "__notes__", None)):
            return failed(notes[0])
        if isinstance(error, UsageError) and episode is None:
            return failed(str(error), is_usage=True)
        return failed(describe(error), episode) | {"traceback": tracebacks.written(error)}


def failed(cause: str, episode: int | None = None, is_usage: bool = False) -> Record:
    """Return the record of a failure. `is_usage` says that the call was wrong, and not the agent."""
    where = "" if episode is None else f"in episode {episode}, "
    return {"failed": where + " ".join(cause.split())[:_LONGEST_CAUSE], "usage": is_usage}
