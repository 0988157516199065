"""Finds the episodes of one agent on one task, in runs and in leaderboard entries."""

import dataclasses
import json
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from mobal_bench._leaderboard import entry_file, official
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.sources import resolve
from mobal_bench._messages import printable
from mobal_bench._playing.file_versions import FileVersions
from mobal_bench._reports import reading
from mobal_bench._runs.playback import StoredEntry, stored_entries
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry, Origin
from mobal_bench._tasks.object_files import writable_cache
from mobal_bench._tasks.setting import FlagText, Settings, parse_value, shown
from mobal_bench._workers.jobs import Record
from mobal_gym import UsageError
from mobal_gym.checks import one_of, spelled
from mobal_gym.inputs.commands import quoted
from mobal_gym.inputs.stored_files import INPUTS, write_whole

_MOST_LISTED = 40
_SPELLINGS = {
    word: meant
    for family in registry.BUILT_IN.values()
    for each in family.settings
    for word, meant in each.spellings.items()
}


@dataclasses.dataclass(frozen=True)
class EnteredTask:
    """It is a task in a leaderboard entry, with the methods of one in a run."""

    folder: Path
    """The entry's file."""
    sent: entry_file.LeaderboardEntry
    task: entry_file.PlayedTask

    @property
    def working_folder(self) -> Path:
        return Path.cwd()

    @property
    def as_typed(self) -> Entry:
        agent = AgentSpec(self.task.defender or self.sent.about.name, training_run=self.task.training_run)
        return Entry(agent, self.task.cell, Origin(self.task.identity))

    @cached_property
    def entry(self) -> Entry:
        """Its attacker's weights are in a file, and it has a revision if its agent is today's built-in one."""
        agent, cell, origin = self.as_typed.agent, self.task.cell, self.as_typed.origin
        if (name := cell.settings["attacker"]) in self.sent.attackers:
            write_whole(file := writable_cache(INPUTS) / name, self.sent.attackers[name])
            cell = official.with_attacker(cell, file)
        if agent.name in BUILT_IN:
            built_in = Entry(resolve(agent), cell)
            if FileVersions([built_in]).origin(built_in).identity == origin.identity:
                origin = dataclasses.replace(origin, revision=built_in.agent.revision)
        return Entry(agent, cell, origin)

    def played(self, episodes: Container[int]) -> Iterator[Record]:
        """Yield a record for each of the episodes that it has. It holds their total costs, and not those of steps."""
        if not self.task.actions.size:
            raise UsageError(f"the actions in {self.folder} are damaged; make it again with mobal entry")
        for episode in filter(episodes.__contains__, range(self.task.cell.episodes)):
            yield {"episode": episode, "cost": self.task.costs[episode], "actions": self.task.actions[episode].tolist()}

    def require_trust(self, trust: bool) -> None:
        """An entry can name no code."""

    def require_same_files(self) -> None:
        """An entry holds all the files that it needs."""


Stored = StoredEntry | EnteredTask


def stored_in(paths: Sequence[Path]) -> list[Stored]:
    """Return the tasks in runs, entries or folders of those. A folder's files of scores alone are passed over."""
    found: list[Stored] = []
    for path in paths:
        for source in reading.sources(path):
            if not source.is_file():
                found += stored_entries(source)
            elif source == path or entry_file.holds_one(source):
                sent = entry_file.read(source)
                found += [EnteredTask(source, sent, task) for task in sent.tasks]
    if not found:
        raise UsageError("there are no stored actions there; give a folder that `mobal bench --out` wrote, or an entry")
    return found


def _is_set_to(entry: Entry, name: str, wanted: object) -> bool:
    stored = entry.cell.to_dict().get(name)
    wanted = spelled(wanted, [stored], _SPELLINGS) if isinstance(stored, str) else wanted
    return bool(stored == wanted or (isinstance(wanted, FlagText) and stored == parse_value(wanted)))


def _is_on(stored: Stored, cell: Cell) -> bool:
    return dataclasses.replace(stored.entry.cell, episodes=cell.episodes) == cell


def fitting(
    among: Sequence[Stored], agent: str | None, training_run: int | None, settings: Settings, beside: Cell | None = None
) -> list[Stored]:
    """Return those that fit, of which there is at least one. `beside` asks for that very task and seed.

    `training_run` chooses among the runs of a method, and any single agent fits it.
    """
    if agent is not None:
        one_of("agent", agent, dict.fromkeys(printable(each.as_typed.agent.label) for each in among))
    own = [each for each in among if agent in (None, printable(each.as_typed.agent.label))]
    found = [
        each
        for each in own
        if (training_run is None or each.as_typed.agent.training_run in (None, training_run))
        and all(_is_set_to(each.as_typed, name, value) for name, value in settings.items())
        and (beside is None or _is_on(each, beside))
    ]
    if not found:
        wanted = f"{agent} on the first agent's task and seed" if beside else f"task with {settings}"
        wanted += "" if training_run is None else f" for training run {training_run}"
        folder = (own or among)[0].folder
        raise UsageError(f"{folder} holds no {wanted}; see `mobal report {quoted(folder)}` for what it holds")
    return found


def the_only(found: Sequence[Stored], as_flags: bool) -> Stored:
    """Return it, or say by which flags or keywords each can be chosen."""
    if len(found) == 1:
        return found[0]
    if len(labels := dict.fromkeys(each.as_typed.agent.label for each in found)) > 1:
        naming = "--agent" if as_flags else "agent="
        raise UsageError(f"there are the agents {', '.join(labels)}; name one with {naming}")
    choices = [telling_apart(each, found) for each in found[:_MOST_LISTED]]
    if len({json.dumps(each) for each in choices}) < len(choices):
        places = " and ".join(dict.fromkeys(str(each.folder) for each in found))
        raise UsageError(f"{next(iter(labels))} has played the same task in {places}; give only one of them")
    keywords = (", ".join(f"{name}={value!r}" for name, value in each.items()) for each in choices)
    listed = " | ".join((quoted(*flags(each)) for each in choices) if as_flags else keywords)
    raise UsageError(f"{next(iter(labels))} has {len(found)} tasks or training runs there; add one of these: {listed}")


def _what_chooses(stored: Stored) -> dict[str, Any]:
    entry = stored.as_typed
    return {"training_run": entry.agent.training_run, **entry.cell.to_dict(), "episodes": None}


def telling_apart(stored: Stored, among: Sequence[Stored]) -> dict[str, Any]:
    """Return a few of its settings that no other task of its agent has all of.

    It keeps taking the setting in which most of the remaining tasks differ from it.
    """
    own, chosen = _what_chooses(stored), dict[str, Any]()
    others = [_what_chooses(each) for each in among if each.as_typed.agent.label == stored.as_typed.agent.label]
    while differences := [name for other in others for name in own | other if own.get(name) != other.get(name)]:
        name = max(dict.fromkeys(differences), key=differences.count)
        chosen[name] = own.get(name)
        others = [other for other in others if other.get(name) == chosen[name]]
    return chosen


def flags(settings: Mapping[str, Any]) -> list[str]:
    """Return the words that give those settings on the command line."""
    named = ((f"--{name.replace('_', '-')}", value) for name, value in settings.items())
    return [flag if value is True else f"{flag}={shown(value)}" for flag, value in named]


def worst_episode(stored: Stored) -> int:
    """Return the number of the costliest episode, or of the first among equals."""
    costs = ((record["cost"], -record["episode"]) for record in stored.played(range(stored.as_typed.cell.episodes)))
    if (worst := max(costs, default=None)) is None:
        raise UsageError(f"{stored.folder} holds no episode of {stored.as_typed.agent.title}; play some first")
    return int(-worst[1])


def missing_episode(stored: Stored, episode: int) -> UsageError:
    title, last = stored.as_typed.agent.title, stored.as_typed.cell.episodes - 1
    advice = f"give one that was played, from 0 to {last}"
    return UsageError(f"{stored.folder} holds no episode {episode} of {title}; {advice}")
