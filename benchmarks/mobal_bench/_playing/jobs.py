"""The job of playing some episodes of one agent in one task."""

import contextlib
import copy
import gc
import itertools
import os
import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypedDict

import jax

from mobal_agents import TextAgent
from mobal_agents.cache import cache_folder, mend_compiled_code
from mobal_baselines import LLM
from mobal_bench._loading.sources import Source
from mobal_bench._loading.submissions import NeedsViewError
from mobal_bench._objects import live
from mobal_bench._playing.loops import IllegalActionError
from mobal_bench._playing.player import Player
from mobal_bench._tasks import registry
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers.jobs import Job, Record, Workspace, failed
from mobal_gym.cage2.simulator import allow_official_names
from mobal_gym.inputs.projects import keep_first_versions
from mobal_gym.inputs.reads import Digests, Reads


class Report(TypedDict):
    """What a worker has seen of an agent. Files are given by their absolute paths."""

    in_order: bool
    span: int | None
    """How many episodes in a row one job must play, if that is more than a job has."""
    shares_draws: bool
    """Whether its batches draw from a global generator."""
    home: str | None
    """The folder of the agent's own file."""
    problem: dict[str, Digests]
    """The files read for the problem."""
    built: dict[str, Digests]
    """Those read to load and construct the agent."""
    later: dict[str, Digests]
    """Those read while it played."""
    written: list[str]


@dataclass(frozen=True, kw_only=True)
class PlayJob(Job):
    """It plays some episodes of one entry. A subclass does something else with the built agent, in `records`.

    Only the built agent shows whether it plays in order, or in large batches. Its episodes then come in spans. The
    first job in a span plays all of it, and the others play nothing.
    """

    entry: Entry[Source]
    episodes: tuple[int, ...] = ()
    follows: int | None = None
    """An episode of the entry's job before this one."""
    finished: frozenset[int] = frozenset()
    """An entry's first job has the episodes that are stored already, so that no language model is paid for them."""
    problem: live.NamedObject | None = None
    """The problem, if it is an object of the caller's. Unpickling it gives it its name in a worker too."""

    @property
    def group(self) -> str:
        return self.entry.agent_key

    @property
    def code(self) -> set[str]:
        return self.entry.agent.code | ({self.entry.cell.env} - registry.BUILT_IN.keys())

    def prepare_worker(self) -> None:
        gc.freeze()  # As in `import_quickly`, for a worker that was not forked.
        _keep_compiled_code()
        allow_official_names()
        keep_first_versions()

    def run(self, workspace: Workspace) -> Iterator[Record]:
        """Yield `records`. A report goes before the first, and before any other for which a new file was read."""
        source, workspace.timer.episode = self.entry.agent, None
        player = workspace.kept = workspace.kept or Player(workspace.timer)
        for held in filter(None, [*map(live.find, source.code), self.problem]):
            held.check()
        player.prepare_problem(self.entry.cell)
        with source.surroundings():
            player.prepare(self.entry)
            later, sent = Reads(source.places()), None
            records = self.records(player, workspace.ready)
            for record in itertools.chain([None], _watched(records, later)):
                player.built_from.settle()
                later.settle()
                if sent != (now := (later.files, later.written, player.built_from.written, player.shares_draws)):
                    sent = copy.deepcopy(now)
                    yield {"report": _report(player, source, later)}
                if record is not None:
                    yield record
        if player.in_order and player.has_played:  # It may have remembered the episodes even in its module.
            workspace.is_used_up = bool(self.code)
            source.unload()

    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        """Yield one for each episode. `player` has the agent built. `ready` is to be called once all is set up."""
        ready()
        if player.span is None:
            yield from player.play(self.entry, self.episodes)
        elif self.opens(player.span):
            start = self.episodes[0] // player.span * player.span
            span = range(start, min(start + player.span, self.entry.cell.episodes))
            skipped = self.finished if isinstance(player.agent, TextAgent) else ()
            yield from player.play(self.entry, [episode for episode in span if episode not in skipped])

    def opens(self, span: int | None) -> bool:
        """Return whether it is the first job of its span, and so has something to play."""
        return span is None or self.follows is None or self.follows // span != self.episodes[0] // span

    def failure(self, error: BaseException, episode: int | None) -> Record:
        if isinstance(error, live.NotAsInTheCallerError):
            return failed("a worker would play another object") | {"must_stay": True}
        if isinstance(error, LLM.ServerError):
            return failed(str(error))
        if isinstance(error, IllegalActionError):
            return failed(f"illegal action at {error}", episode)
        return super().failure(error, episode) | ({"needs_view": True} if isinstance(error, NeedsViewError) else {})


def _keep_compiled_code() -> None:
    """Switch on JAX's own cache, for the programs that are not ours. The user's own settings win."""
    folder = cache_folder().absolute() / "compiled" / (platform.node() or "local")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    settings = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0.2}
    for name, value in settings.items():
        if name.upper() not in os.environ and os.access(folder, os.W_OK):
            jax.config.update(name, value)
    mend_compiled_code()


def _watched(records: Iterator[Record], reads: Reads) -> Iterator[Record]:
    """Watch while each record is made, and not while the caller stores it."""
    while True:
        with reads.watching():
            record = next(records, None)
        if record is None:
            return
        yield record


def _report(player: Player, source: Source, later: Reads) -> Report:
    def by_name(reads: Reads) -> dict[str, Digests]:
        return {str(file): found for file, found in reads.files.items()}

    return Report(
        in_order=player.in_order,
        span=player.span,
        shares_draws=player.shares_draws,
        home=str(source.files()[0].resolve().parent) if source.file else None,
        problem=by_name(player.problem_from),
        built=by_name(player.built_from),
        later=by_name(later),
        written=sorted(map(str, player.problem_from.written | player.built_from.written | later.written)),
    )
