"""The unit of work, and how any process carries it out."""

import copy
import itertools
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypedDict

from mobal_bench._loading.sources import Source
from mobal_bench._loading.submissions import NeedsViewError
from mobal_bench._objects import live
from mobal_bench._playing.loops import IllegalActionError
from mobal_bench._playing.player import Player, Record
from mobal_bench._tasks.entry import Entry
from mobal_gym import UsageError
from mobal_gym.checks import real
from mobal_gym.inputs.imports import describe
from mobal_gym.inputs.reads import Digests, Reads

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


class Report(TypedDict):
    """What a worker has seen of an agent. Files are given by their absolute paths."""

    in_order: bool
    span: int | None
    """How many episodes in a row one job must play, if that is more than a job has."""
    home: str | None
    """The folder of the agent's own file."""
    problem: dict[str, Digests]
    """The files read for the problem."""
    built: dict[str, Digests]
    """Those read to load and construct the agent."""
    later: dict[str, Digests]
    """Those read while it played."""
    written: list[str]


@dataclass(frozen=True)
class Job:
    """Some episodes of one entry.

    Only the built agent shows whether it plays in order, or in large batches. Its episodes then come in spans. The
    first job in a span plays all of it, and the others play nothing.
    """

    index: int
    """The entry's place in the run."""
    entry: Entry[Source]
    limits: Limits
    episodes: tuple[int, ...] = ()
    follows: int | None = None
    """An episode of the entry's job before this one."""
    problem: live.NamedObject | None = None
    """The problem, if it is an object of the caller's. Unpickling it gives it its name in a worker too."""
    folder: str | None = None
    """The caller's working folder."""

    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        """`player` has the agent built. `ready` is to be called once all is set up."""
        ready()
        if player.span is None:
            yield from player.play(self.entry, self.episodes)
        elif self.opens(player.span):
            start = self.episodes[0] // player.span * player.span
            yield from player.play(self.entry, range(start, min(start + player.span, self.entry.cell.episodes)))

    def opens(self, span: int | None) -> bool:
        return span is None or self.follows is None or self.follows // span != self.episodes[0] // span


def carry_out(player: Player, job: Job, ready: Callable[[], None]) -> Iterator[Record]:
    """The job's records. A report goes before the first, and before any other for which a new file was read."""
    source = job.entry.agent
    for held in filter(None, [live.find(source.name), job.problem]):
        held.check()
    player.prepare_problem(job.entry.cell)
    with source.surroundings():
        player.prepare(job.entry)
        sent = None
        with Reads().watching() as later:
            for record in itertools.chain([None], job.records(player, ready)):
                if sent != (now := (later.files, later.written)):
                    sent = copy.deepcopy(now)
                    yield {"report": _report(player, source, later)}
                if record is not None:
                    yield record
    if player.in_order and player.has_played:
        source.unload()


def _report(player: Player, source: Source, later: Reads) -> Report:
    def by_name(reads: Reads) -> dict[str, Digests]:
        return {str(file): found for file, found in reads.files.items()}

    return Report(
        in_order=player.in_order,
        span=player.span,
        home=str(home) if (home := source.home()) else None,
        problem=by_name(player.problem_from),
        built=by_name(player.built_from),
        later=by_name(later),
        written=sorted(map(str, player.problem_from.written | player.built_from.written | later.written)),
    )


def failure(error: BaseException, episode: int | None) -> Record:
    """A traceback is printed too, unless the cause says all."""
    if isinstance(error, live.NotAsInTheCallerError):
        return {"failed": "a worker would play another object", "must_stay": True}
    usage = isinstance(error, UsageError) and episode is None
    illegal = isinstance(error, IllegalActionError)
    cause = str(error) if usage else f"illegal action at {error}" if illegal else describe(error)
    if not usage and not illegal:
        traceback.print_exception(error)
    where = "" if episode is None else f"in episode {episode}, "
    return {"failed": where + " ".join(cause.split())[:2000], "usage": usage} | (
        {"needs_view": True} if isinstance(error, NeedsViewError) else {}
    )
