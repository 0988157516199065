"""Plays a run's stored actions again, without its agents, and compares every cost."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mobal_bench._loading import identity
from mobal_bench._running import growth, store
from mobal_bench._running.play import BATCH, Record, decode_action, discount_of
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.paths import beside
from mobal_gym import ModelVectorEnv, UsageError

_TOLERANCE = 1e-6
_MOST_NAMED = 20


@dataclasses.dataclass
class Verdict:
    """True if every episode of the run is stored and costs what it says."""

    confirmed: int = 0
    """How many episodes."""
    problems: list[str] = dataclasses.field(default_factory=list)

    def __bool__(self) -> bool:
        return not self.problems


def playable(run: Path, stored: dict[str, Any], entry: Entry) -> Entry:
    """With its problem's file found from any working folder."""
    if entry.origin.env_identity is None:
        return entry
    cell = Cell.from_dict(beside(growth.working_folder(run, stored), entry.cell.to_dict()))
    return dataclasses.replace(entry, cell=cell)


def require_trust(entry: Entry, trust: bool) -> None:
    named = [entry.cell.env] if registry.names_code(entry.cell.env) else entry.cell.files()
    if not trust and (code := next(filter(registry.names_code, named), None)):
        raise UsageError(f"playing it again would run the code in {code}; pass --trust if you trust it")


def _mismatch(record: Record, costs: np.ndarray) -> str | None:
    wrong = np.flatnonzero(~np.isclose(record["step_costs"], costs, _TOLERANCE, 1e-12))
    if len(wrong):
        return f"step {wrong[0] + 1} costs {costs[wrong[0]]:g}, not {record['step_costs'][wrong[0]]:g}"
    if not np.isclose(record["cost"], costs.sum(), 0, _TOLERANCE):
        return f"it costs {costs.sum():g}, not {record['cost']:g}"
    return None


def _replay(cell: Cell, env: Any, records: list[Record]) -> list[str | None]:
    """What is wrong with each record. A vector environment takes up to its number of copies at once."""
    lanes = getattr(env, "num_envs", 0)
    shape = (env.single_action_space if lanes else env.action_space).shape
    try:
        if any(len(record[key]) != cell.steps for record in records for key in ("actions", "step_costs")):
            raise ValueError(f"it does not have {cell.steps} steps")
        if any(record.get("discount") != discount_of(env) for record in records):
            raise ValueError("its discount is not the model's")
        padded = records + records[:1] * (lanes - len(records))
        seeds = [cell.seeds(record["episode"])[0] for record in padded]
        actions = np.array([[decode_action(each, shape) for each in record["actions"]] for record in padded])
        env.reset(seed=seeds if lanes else seeds[0])
        rewards = np.array([env.step(actions[:, step] if lanes else actions[0, step])[1] for step in range(cell.steps)])
        return [
            _mismatch(record, costs) for record, costs in zip(records, 0.0 - np.atleast_2d(rewards.T), strict=False)
        ]
    except (ValueError, TypeError, KeyError, IndexError, OverflowError) as error:
        return [str(error)] if len(records) == 1 else [_replay(cell, env, [record])[0] for record in records]


def verify(run: Path, trust: bool, progress: Callable[[int, Entry | None], None]) -> Verdict:
    manifest, entries = store.read_manifest(run)
    entries = [playable(run, stored, entry) for stored, entry in zip(manifest["entries"], entries, strict=True)]
    for entry in entries:
        require_trust(entry, trust)
        if changed := identity.changed_problem_file(entry, entry.cell, manifest.get("files", {})):
            raise UsageError(f"{changed} is not the file that was played; restore it")

    @lru_cache(maxsize=8)
    def env_of(number: int) -> Any:
        entry = entries[number]
        if entry.cell.backend == "jax":
            return ModelVectorEnv(entry.true_model(), BATCH, entry.cell.steps)
        return entry.make_env()

    verdict, wrong = Verdict(), 0
    waiting: dict[int, list[Record]] = defaultdict(list)
    seen: dict[int, set[int]] = defaultdict(set)

    def settle(number: int) -> None:
        nonlocal wrong
        entry, records = entries[number], waiting.pop(number)
        for record, problem in zip(records, _replay(entry.cell, env_of(number), records), strict=True):
            verdict.confirmed, wrong = verdict.confirmed + (not problem), wrong + bool(problem)
            if problem and wrong <= _MOST_NAMED:
                verdict.problems.append(f"{entry.agent.label}, entry {number}, episode {record['episode']}: {problem}")
        progress(len(records) * entry.cell.steps, entry)

    for record in store.read_log(run, manifest):
        number = record["entry"]
        if record.get("episode") in range(entries[number].cell.episodes):
            seen[number].add(record["episode"])
            waiting[number].append(record)
            if len(waiting[number]) == (BATCH if entries[number].cell.backend == "jax" else 1):
                settle(number)
    for number in list(waiting):
        settle(number)
    verdict.problems += [f"and {wrong - _MOST_NAMED:,} more episodes"] * (wrong > _MOST_NAMED)
    for number, entry in enumerate(entries):
        if absent := entry.cell.episodes - len(seen[number]):
            verdict.problems.append(f"{entry.agent.label}, entry {number}: {absent:,} episodes are missing or damaged")
    return verdict
