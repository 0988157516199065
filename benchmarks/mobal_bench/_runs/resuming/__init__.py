"""Decides whether an agent is still the one of a stored run.

Two things can show that it is not. A file or a part that it was made of has other contents now. Or it plays a few of
the stored episodes in another way, which also catches a change by a route that no digest covers.

Any edit to its code counts as a change, since it may matter in an episode that is not played again. An agent that
passes both checks resumes even if its identity differs. One that failed before its first episode may change freely.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Literal, NamedTuple

from mobal_agents import TextAgent
from mobal_bench._messages import say
from mobal_bench._playing import chats
from mobal_bench._playing.dispatcher import Dispatcher
from mobal_bench._playing.jobs import PlayJob
from mobal_bench._playing.player import Player
from mobal_bench._runs.resuming import changes
from mobal_bench._runs.store import RunWriter
from mobal_bench._workers.jobs import Record

MOST_EPISODES = 3
"""How many are played again for each agent and task."""


def _alike(first: Record, second: Record) -> bool:
    is_asked_alike = first.get("chat", {}).get("messages") == second.get("chat", {}).get("messages")
    return is_asked_alike and all(first[key] == second[key] for key in ("actions", "step_costs"))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Replay(PlayJob):
    """Plays `episodes` until one differs from `stored`. An agent that plays in order gets the first few instead."""

    stored: Mapping[int, Record]

    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        ready()
        episodes = [each for each in self.stored if each < MOST_EPISODES] if player.in_order else self.episodes
        for record in self._played(player, episodes):
            yield record
            if not _alike(record, self.stored[record["episode"]]):
                return

    def _played(self, player: Player, episodes: Sequence[int]) -> Iterator[Record]:
        """A language model costs money and does not repeat itself, so its stored replies stand in for it."""
        if not isinstance(player.agent, TextAgent):
            yield from player.play(self.entry, episodes)
            return
        for episode in episodes:
            with chats.answered_from(self.stored[episode].get("chat", chats.EMPTY), player.agent):
                (record,) = player.play(self.entry, [episode])
            yield record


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


class Change(NamedTuple):
    """It is what keeps a stored entry from being resumed."""

    words: str
    kind: Literal["task", "contents", "play", "failure"] = "contents"
    """The task's file differs, or what the agent is made of. Or that is as it was, and it plays otherwise or fails."""


def changes_since(writer: RunWriter, dispatcher: Dispatcher) -> Iterator[tuple[int, Change]]:
    """Yield the place of each entry that is not as the run holds it. Those that need no playing come first."""
    by_number, files, versions = samples(writer.log()), writer.manifest.get("files", {}), dispatcher.file_versions
    stored = {}
    for index, match in writer.matches.items():
        new, has_episodes = dispatcher.entries[index], bool(by_number[match.number])
        if has_episodes and (words := changes.in_problem(match.old, new, files)):
            yield index, Change(words, "task")
        elif words := changes.in_contents(match, new, versions, files) if has_episodes else changes.in_name(match, new):
            yield index, Change(words)
        elif has_episodes:
            stored[index] = by_number[match.number]

    again = _play(dispatcher, stored)
    unlike = {
        i: last for i, last in again.items() if "episode" in last and not _alike(last, stored[i][last["episode"]])
    }
    # One that differs is played once more, by itself. A new agent would then repeat itself, and an erratic one not.
    repeated = _play(dispatcher, {index: {last["episode"]: last} for index, last in unlike.items()})

    notes = {}
    for index in stored:
        match, new = writer.matches[index], dispatcher.entries[index]
        label, has_same_digest = new.agent.title, match.old.origin.identity == versions.origin(new).identity
        if cause := (again | repeated).get(index, {}).get("failed"):
            yield (
                index,
                Change(
                    f"episodes that {label} cannot play again ({cause})", "failure" if has_same_digest else "contents"
                ),
            )
        elif not has_same_digest and (words := changes.once_built(match, new, versions, files)):
            yield index, Change(words)
        elif index in unlike and has_same_digest and not _alike(repeated[index], unlike[index]):
            notes[label] = f"{label} does not repeat itself from its seed, so only its digest is checked"
        elif index in unlike:
            words = f"another {label}: episode {unlike[index]['episode']} now goes differently"
            yield index, Change(words, "play" if has_same_digest else "contents")
        elif not has_same_digest:
            notes[label] = f"{label} has another digest than in {writer.folder}, but plays its episodes alike"
        elif "chat" in again.get(index, {}):
            notes[label] = f"{label} sends its stored prompts; whether the same model answers them is not checked"
    for note in notes.values():
        say(note)


def _play(dispatcher: Dispatcher, stored: Mapping[int, Mapping[int, Record]]) -> dict[int, Record]:
    """Return for each entry the last episode that was played, or the failure."""

    def jobs(index: int) -> Iterator[PlayJob]:
        yield dispatcher.job(Replay, index, episodes=_telling(stored[index]), stored=stored[index])

    with closing(dispatcher.run(stored, jobs)) as events:
        return {index: record for index, record in events if "episode" in record or "failed" in record}
