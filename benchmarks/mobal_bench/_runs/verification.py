"""Plays a run's stored actions again, without its agents, and compares every cost."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mobal_bench._messages import Progress
from mobal_bench._playing.player import BATCH, discount_of
from mobal_bench._runs import store
from mobal_bench._runs.playback import StoredEntry, step_costs
from mobal_bench._tasks.cell import Cell
from mobal_bench._workers.jobs import Record
from mobal_gym import ModelVectorEnv

_TOLERANCE = 1e-6
_MOST_NAMED = 20


@dataclasses.dataclass
class Verdict:
    """True if every episode of the run is stored and costs what it says."""

    confirmed: int = 0
    """How many episodes."""
    problems: list[str] = dataclasses.field(default_factory=list)
    findings: list[str] = dataclasses.field(default_factory=list)
    """What a rerun found in order, in words."""

    def __bool__(self) -> bool:
        return not self.problems


def mismatch(record: Record, costs: np.ndarray) -> str | None:
    """Say how the costs of an episode's steps differ from the stored ones. An entry stores only their total.

    Real-valued costs may differ in their last bit from one compiled program to another.
    """
    stored = np.asarray(record.get("step_costs", costs), float)
    wrong = np.flatnonzero(~(np.abs(stored - costs) <= _TOLERANCE * np.abs(costs).max() + 1e-12))
    if len(wrong):
        return f"step {wrong[0] + 1} costs {costs[wrong[0]]:g}, not {stored[wrong[0]]:g}"
    if not abs(record["cost"] - stored.sum()) <= _TOLERANCE:
        return f"it costs {costs.sum():g}, not {record['cost']:g}"
    return None


def _problems(cell: Cell, env: Any, records: list[Record]) -> list[str | None]:
    """What is wrong with each record."""
    try:
        if any(len(record["step_costs"]) != cell.steps for record in records):
            raise ValueError(f"it does not have {cell.steps} steps")
        if any(record.get("discount") != discount_of(env) for record in records):
            raise ValueError("its discount is not the model's")
        return list(map(mismatch, records, step_costs(env, cell, records)))
    except (ValueError, TypeError, KeyError, IndexError, OverflowError) as error:
        return [str(error)] if len(records) == 1 else [_problems(cell, env, [record])[0] for record in records]


def _batches(run: Sequence[StoredEntry], seen: list[set[int]]) -> Iterator[tuple[int, list[Record]]]:
    """Yield the log's episodes in batches of one entry, with its number. `seen` gains them under that number."""
    waiting: dict[int, list[Record]] = defaultdict(list)
    for record in store.read_log(run[0].folder, run[0].manifest) if run else ():
        if "failed" not in record:
            number, episode = record["entry"], record.get("episode", -1)
            if episode not in range(run[number].entry.cell.episodes) or episode in seen[number]:
                raise store.EditedRunError(f"entry {number} has an episode {episode} too many, so its log was edited")
            seen[number].add(episode)
            waiting[number].append(record)
            if len(waiting[number]) == BATCH:
                yield number, waiting.pop(number)
    yield from waiting.items()


def verify(run: Sequence[StoredEntry], trust: bool, progress: Progress) -> Verdict:
    for stored in run:
        stored.require_trust(trust)
        stored.require_same_files()

    @lru_cache(maxsize=8)
    def env_of(number: int) -> Any:
        entry = run[number].entry
        if entry.cell.is_on_a_model:
            return ModelVectorEnv(entry.true_model(), BATCH, entry.cell.steps)
        return entry.make_env()

    wrong, seen = [], [set[int]() for _ in run]
    try:
        for number, records in _batches(run, seen):
            entry = run[number].entry
            for record, problem in zip(records, _problems(entry.cell, env_of(number), records), strict=True):
                if problem:
                    wrong.append(f"{entry.agent.title}, entry {number}, episode {record['episode']}: {problem}")
            progress.add(len(records) * entry.cell.steps, entry.agent.title)
    except store.EditedRunError as error:
        return Verdict(problems=[str(error)])
    problems = wrong[:_MOST_NAMED] + [f"and {len(wrong) - _MOST_NAMED:,} more episodes"] * (len(wrong) > _MOST_NAMED)
    for number, entry in enumerate(stored.entry for stored in run):
        if absent := entry.cell.episodes - len(seen[number]):
            problems.append(f"{entry.agent.title}, entry {number}: {absent:,} episodes are missing or damaged")
    return Verdict(sum(map(len, seen)) - len(wrong), problems)
