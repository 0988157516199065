"""The unit of work, and how any process carries it out."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mobal_bench._loading.identity import file_hashes
from mobal_bench._running.conformance import findings
from mobal_bench._running.play import IllegalActionError, Player
from mobal_bench._tasks.entry import Entry
from mobal_gym import UsageError
from mobal_gym.checks import real
from mobal_gym.inputs.imports import describe

Record = dict[str, Any]
"""An episode, a finding of a check, or a failure, which has the key `failed`."""
_LONGEST_LIMIT = 1e6


@dataclass(frozen=True)
class Limits:
    call_seconds: float = 60.0
    """For one `reset` or `act`."""
    setup_seconds: float = 3600.0
    """For constructing an agent."""

    def __post_init__(self) -> None:
        real("--time-limit", self.call_seconds, 0.001, _LONGEST_LIMIT)
        real("--setup-limit", self.setup_seconds, 0.001, _LONGEST_LIMIT)


@dataclass(frozen=True)
class Job:
    index: int
    """The entry's place in the run."""
    entry: Entry
    episodes: tuple[int, ...]
    limits: Limits
    check: bool = False
    """Test the agent's conformance, and play no scored episode."""
    objects: Mapping[str, str] = field(default_factory=dict)
    """The caller's objects that the entry names, packed for a worker."""
    in_order: bool = False
    """The agent may remember, even in its module, so the job gets a new process."""
    folder: str | None = None
    """The caller's working folder."""
    hashes: Mapping[str, str] = field(default_factory=dict)
    """Of the caller's files, for a worker on another machine to compare with its own."""


def require_same_files(entry: Entry, hashes: Mapping[str, str]) -> None:
    own = file_hashes(entry) if hashes else {}
    for key in sorted({*own, *hashes}):
        if own.get(key) != hashes.get(key):
            raise UsageError(f"a worker has other contents of {key}, or lacks it; give every node the same files")


def carry_out(
    player: Player, entry: Entry, episodes: tuple[int, ...], check: bool, ready: Callable[[], None]
) -> Iterator[Record]:
    """`ready` is called once the agent is set up."""
    if check:
        yield from findings(entry, player, ready)
    else:
        player.prepare(entry)
        ready()
        yield from player.play(entry, episodes)


def failure(error: BaseException, episode: int | None) -> Record:
    """A traceback is printed too, unless the cause says all."""
    usage = isinstance(error, UsageError) and episode is None
    illegal = isinstance(error, IllegalActionError)
    cause = str(error) if usage else f"illegal action at {error}" if illegal else describe(error)
    if not usage and not illegal:
        traceback.print_exception(error)
    where = "" if episode is None else f"in episode {episode}, "
    return {"failed": where + " ".join(cause.split())[:2000], "usage": usage}
