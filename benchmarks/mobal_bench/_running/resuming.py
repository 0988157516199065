"""Decides whether an agent is still the one of a stored run.

Two things can show that it is not. A file or a part that it was made of has other contents now. Or it plays a few of
the stored episodes in another way, which also catches a change by a route that no digest covers.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mobal_bench._loading import identity
from mobal_bench._loading.sources import Source
from mobal_bench._running.growth import Match
from mobal_bench._running.jobs import Job
from mobal_bench._running.ledger import Ledger
from mobal_bench._running.play import Player, Record
from mobal_bench._running.pool import Pool
from mobal_bench._running.store import RunWriter
from mobal_bench._tasks.entry import Entry
from mobal_gym import UsageError
from mobal_gym.inputs.reads import digests

MOST_EPISODES = 3
"""How many are played again for each agent and task."""


def _alike(first: Record, second: Record) -> bool:
    return all(first[key] == second[key] for key in ("actions", "step_costs"))


@dataclasses.dataclass(frozen=True)
class Replay(Job):
    """Plays `episodes` until one differs from `stored`. An agent that plays in order gets the first few instead."""

    stored: Mapping[int, Record] = dataclasses.field(default_factory=dict)

    def records(self, player: Player, ready: Callable[[], None]) -> Iterator[Record]:
        ready()
        episodes = [each for each in self.stored if each < MOST_EPISODES] if player.in_order else self.episodes
        for record in player.play(self.entry, episodes):
            # What the check has cost so far, and what it would cost to play this episode once more.
            if player.in_order:
                needed = 2 * (record["episode"] + 1)
            else:
                needed = max(sorted(episodes).index(record["episode"]) + 2, record["batch"] + 2)
            yield record | {"may_repeat": needed <= MOST_EPISODES}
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


class Resumption:
    """Checks the entries of a call against those of a stored run. It raises `UsageError`, and writes nothing."""

    def __init__(self, writer: RunWriter, ledger: Ledger, pool: Pool) -> None:
        self._writer, self._ledger, self._pool = writer, ledger, pool
        self._run, self._matches = writer.folder, writer.matches

    def check(self, warn: Callable[[str], None]) -> None:
        by_number = samples(self._writer.log())
        stored = {index: by_number[match.number] for index, match in self._matches.items() if by_number[match.number]}
        for index, match in self._matches.items():
            if index not in stored and (other := match.other_agent(self._pool.entries[index].agent)):
                raise self._refusal(other)
        self._compare_parts(stored, is_built=False)
        again = self._play(stored)
        self._compare_parts(stored, is_built=True)
        unlike = {index: last for index, last in again.items() if not _alike(last, stored[index][last["episode"]])}
        repeated = self._play({index: {last["episode"]: last} for index, last in unlike.items() if last["may_repeat"]})
        notes = []
        for index in stored:
            old, new = self._matches[index].old, self._pool.entries[index]
            has_same_digest = old.origin.identity == self._ledger.origin(new).identity
            if index in unlike:
                is_erratic = index in repeated and not _alike(repeated[index], unlike[index])
                if not (is_erratic and has_same_digest):
                    raise self._refusal(
                        f"another {new.agent.label}: episode {unlike[index]['episode']} now goes differently"
                    )
                notes.append(f"{new.agent.label} does not repeat itself from its seed, so only its digest is checked")
            elif not has_same_digest:
                notes.append(f"{new.agent.label} has another digest than in {self._run}, but plays its episodes alike")
        for note in dict.fromkeys(notes):
            warn(note)

    def _play(self, stored: Mapping[int, Mapping[int, Record]]) -> dict[int, Record]:
        """For each entry, the last episode that was played."""

        def jobs(index: int) -> Iterator[Job]:
            yield Replay(**self._pool.job_fields(index), episodes=_telling(stored[index]), stored=stored[index])

        last = {}
        for index, record in self._pool.run(stored, jobs):
            if "failed" in record:
                label = self._pool.entries[index].agent.label
                raise self._refusal(f"episodes that {label} cannot play again ({record['failed']})")
            if "episode" in record:
                last[index] = record
        return last

    def _compare_parts(self, played: Iterable[int], is_built: bool) -> None:
        for index in played:
            new = self._pool.entries[index]
            match = self._matches[index]
            difference = _other_problem(match.old, new, self._writer.manifest) or _other_parts(match, new, self._ledger)
            if is_built and match.old.origin.identity != self._ledger.origin(new).identity:
                difference = difference or match.other_agent(new.agent) or _other_file(match, new, self._ledger)
            if difference:
                raise self._refusal(difference)

    def _refusal(self, difference: str) -> UsageError:
        return UsageError(
            f"{self._run} holds a run with {difference}; give the agent another label, or choose another --out"
        )


def _other_problem(old: Entry, new: Entry, manifest: Mapping[str, Any]) -> str | None:
    if changed := identity.changed_problem_file(old, new.cell, manifest.get("files", {})):
        return f"other contents of {changed}"
    if (
        old.from_format
        and new.cell.backend == "jax"
        and (model := new.cell.true_model()) is not model.with_mean_costs()
    ):
        return f"the mean reward of each step of {new.cell.env}, where the drawn one is paid now"
    return None


def _other_parts(match: Match, new: Entry[Source], ledger: Ledger) -> str | None:
    old, now = match.old.origin, ledger.origin(new)
    if old.revision and now.revision and old.revision != now.revision:
        return f"revision {old.revision} of {new.agent.name}, not {now.revision}"
    on_disk = {name: found for name in old.made_of if (found := digests(match.folder / name))}
    changed = identity.conflict(old.made_of, on_disk) or identity.conflict(old.made_of, now.made_of)
    return changed and f"other contents of {changed}"


def _other_file(match: Match, new: Entry[Source], ledger: Ledger) -> str | None:
    """A new module, or one file in place of another. A further data file alone may be a cache of the agent's own."""
    if match.old.from_format:  # Earlier releases did not see every file.
        return None
    before = {(match.folder / name).resolve() for name in match.old.origin.made_of}
    has_lost_one = bool(before - {Path(name).resolve() for name in ledger.origin(new).made_of})
    new_files = (file for file in ledger.built_from(new) if file not in before)
    other = next((file for file in new_files if has_lost_one or file.suffix == ".py"), None)
    return f"an agent that did not read {identity.shown(other)}" if other else None
