"""The unit of work, and how any process carries it out."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from mobal_bench._inputs import live
from mobal_bench._loading.identity import file_hashes
from mobal_bench._loading.sources import Source
from mobal_bench._running.play import IllegalActionError, Player, Record
from mobal_bench._tasks.entry import Entry
from mobal_gym import UsageError
from mobal_gym.checks import real
from mobal_gym.inputs.imports import describe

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
    """Some episodes of one entry.

    Only the built agent shows whether it must play its episodes in order. If so, the entry's first job plays them
    all, and its other jobs play nothing.
    """

    index: int
    """The entry's place in the run."""
    entry: Entry[Source]
    limits: Limits
    episodes: tuple[int, ...] = ()
    is_first: bool = True
    problem: live.Held | None = None
    """The problem, if it is an object of the caller's. Unpickling it gives it its name in a worker too."""
    folder: str | None = None
    """The caller's working folder."""
    hashes: Mapping[str, str] = field(default_factory=dict)
    """Of the caller's files, for a worker on another machine to compare with its own."""

    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        """`player` has the agent built. `ready` is to be called once all is set up."""
        ready()
        if not player.in_order:
            yield from player.play(self.entry, self.episodes)
        elif self.is_first:
            yield from player.play(self.entry, range(self.entry.cell.episodes))


def require_same_files(entry: Entry[Source], hashes: Mapping[str, str]) -> None:
    own = file_hashes(entry) if hashes else {}
    for key in sorted({*own, *hashes}):
        if own.get(key) != hashes.get(key):
            raise UsageError(f"a worker has other contents of {key}, or lacks it; give every node the same files")


def carry_out(player: Player, job: Job, ready: Callable[[], None]) -> Iterator[Record]:
    """First a report, which has the key `in_order`, and then the job's records."""
    require_same_files(job.entry, job.hashes)
    with job.entry.agent.surroundings():
        player.prepare(job.entry)
        yield {"in_order": player.in_order}
        yield from job.records(player, ready)


def failure(error: BaseException, episode: int | None) -> Record:
    """A traceback is printed too, unless the cause says all."""
    usage = isinstance(error, UsageError) and episode is None
    illegal = isinstance(error, IllegalActionError)
    cause = str(error) if usage else f"illegal action at {error}" if illegal else describe(error)
    if not usage and not illegal:
        traceback.print_exception(error)
    where = "" if episode is None else f"in episode {episode}, "
    return {"failed": where + " ".join(cause.split())[:2000], "usage": usage}
