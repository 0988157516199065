"""Decides whether an agent is still the one of a stored run.

Two things can show that it is not. A file or a part that it was made of has other contents now. Or it plays a few of
the stored episodes in another way, which also catches a change by a route that no digest covers.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing

from mobal_bench._playing.dispatcher import Dispatcher
from mobal_bench._playing.jobs import PlayJob
from mobal_bench._playing.player import Player
from mobal_bench._runs import changes
from mobal_bench._runs.store import RunWriter
from mobal_bench._workers.jobs import Record
from mobal_gym import UsageError

MOST_EPISODES = 3
"""How many are played again for each agent and task."""


def _alike(first: Record, second: Record) -> bool:
    return all(first[key] == second[key] for key in ("actions", "step_costs"))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Replay(PlayJob):
    """Plays `episodes` until one differs from `stored`. An agent that plays in order gets the first few instead."""

    stored: Mapping[int, Record]

    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        ready()
        episodes = [each for each in self.stored if each < MOST_EPISODES] if player.in_order else self.episodes
        for record in player.play(self.entry, episodes):
            yield record
            if not _alike(record, self.stored[record["episode"]]):
                return


def samples(log: Iterable[Record]) -> dict[int, dict[int, Record]]:
    """For each entry's number: its first few episodes, its costliest and its last, which visit the most situations."""
    kept: dict[int, dict[int, Record]] = defaultdict(dict)
    for record in (record for record in log if "episode" in record):
        own = {record["episode"]: record} | kept[record["entry"]]
        kept[record["entry"]] = {each: own[each] for each in sorted({*sorted(own)[:MOST_EPISODES], *_telling(own)})}
    return kept


def _telling(stored: Mapping[int, Record]) -> tuple[int, ...]:
    costliest = max(stored, key=lambda episode: (stored[episode]["cost"], -episode))
    return tuple(list(dict.fromkeys([costliest, max(stored), *sorted(stored)]))[:MOST_EPISODES])


def check(writer: RunWriter, dispatcher: Dispatcher, warn: Callable[[str], None]) -> None:
    """Raise `UsageError` unless each entry of the call that the run already holds is the same as it was."""
    file_versions = dispatcher.file_versions
    by_number, files = samples(writer.log()), writer.manifest.get("files", {})
    stored = {index: by_number[match.number] for index, match in writer.matches.items() if by_number[match.number]}

    def refuse(difference: str | None) -> None:
        if difference:
            fix = "give the agent another label, or choose another --out"
            if any(match.old.agent.training_run is not None for match in writer.matches.values()):
                fix += ". To add a training run to a method, list its stored runs too"
            raise UsageError(f"{writer.folder} holds a run with {difference}; {fix}")

    for index, match in writer.matches.items():
        new = dispatcher.entries[index]
        if index in stored:
            refuse(changes.in_problem(match.old, new, files) or changes.in_contents(match, new, file_versions, files))
        else:
            refuse(changes.in_name(match, new))

    again = _play(dispatcher, stored, refuse)
    unlike = {index: last for index, last in again.items() if not _alike(last, stored[index][last["episode"]])}
    # One that differs is played once more, by itself. A new agent would then repeat itself, and an erratic one not.
    to_repeat = {index: {last["episode"]: last} for index, last in unlike.items()}
    erratic = {index for index, last in _play(dispatcher, to_repeat, refuse).items() if not _alike(last, unlike[index])}

    notes = {}
    for index in stored:
        match, new = writer.matches[index], dispatcher.entries[index]
        label, has_same_digest = new.agent.title, match.old.origin.identity == file_versions.origin(new).identity
        if not has_same_digest:  # Its files are all known only now that it has been built.
            refuse(changes.in_contents(match, new, file_versions, files) or changes.in_name(match, new))
            refuse(changes.in_files(match, new, file_versions))
            notes[label] = f"{label} has another digest than in {writer.folder}, but plays its episodes alike"
        if index in erratic and has_same_digest:
            notes[label] = f"{label} does not repeat itself from its seed, so only its digest is checked"
        elif index in unlike:
            refuse(f"another {label}: episode {unlike[index]['episode']} now goes differently")
    for note in notes.values():
        warn(note)


def _play(
    dispatcher: Dispatcher, stored: Mapping[int, Mapping[int, Record]], refuse: Callable[[str], None]
) -> dict[int, Record]:
    """For each entry, the last episode that was played."""

    def jobs(index: int) -> Iterator[PlayJob]:
        yield dispatcher.job(Replay, index, episodes=_telling(stored[index]), stored=stored[index])

    last = {}
    with closing(dispatcher.run(stored, jobs)) as events:
        for index, record in events:
            if "failed" in record:
                refuse(f"episodes that {dispatcher.entries[index].agent.title} cannot play again ({record['failed']})")
            if "episode" in record:
                last[index] = record
    return last
