"""Plays a run's stored actions again, without its agents, and compares every cost."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mobal_bench._playing.player import BATCH, decode_action, discount_of
from mobal_bench._runs import changes, growth, store
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.paths import beside, moved_with
from mobal_bench._workers.jobs import Record
from mobal_gym import ModelVectorEnv, RenderedEnv, UsageError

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
    placed = beside(growth.working_folder(run, stored), entry.cell.to_dict())
    cell = Cell.from_dict({name: moved_with(run, value) for name, value in placed.items()})
    return dataclasses.replace(entry, cell=cell)


def require_trust(entry: Entry, trust: bool) -> None:
    named = [entry.cell.env] if registry.names_code(entry.cell.env) else entry.cell.files()
    if not trust and (code := next(filter(registry.names_code, named), None)):
        raise UsageError(f"playing it again would run the code in {code}; pass --trust if you trust it")


def _mismatch(record: Record, costs: np.ndarray) -> str | None:
    """Real-valued costs may differ in their last bit from one compiled program to another."""
    wrong = np.flatnonzero(~np.isclose(record["step_costs"], costs, 0, _TOLERANCE * np.abs(costs).max() + 1e-12))
    if len(wrong):
        return f"step {wrong[0] + 1} costs {costs[wrong[0]]:g}, not {record['step_costs'][wrong[0]]:g}"
    if not np.isclose(record["cost"], np.sum(record["step_costs"]), 0, _TOLERANCE):
        return f"it costs {costs.sum():g}, not {record['cost']:g}"
    return None


def _costs_together(env: ModelVectorEnv, cell: Cell, records: list[Record]) -> np.ndarray:
    """A model's episodes never end early."""
    if any(len(record["actions"]) != cell.steps for record in records):
        raise ValueError(f"it does not have {cell.steps} steps")
    padded = records + records[:1] * (env.num_envs - len(records))
    shape = env.single_action_space.shape or ()
    actions = np.array([[decode_action(each, shape) for each in record["actions"]] for record in padded])
    env.reset(seed=[cell.seeds(record["episode"])[0] for record in padded])
    return 0.0 - np.array([env.step(actions[:, step])[1] for step in range(cell.steps)]).T


def costs_alone(env: RenderedEnv, cell: Cell, record: Record) -> np.ndarray:
    costs, stored = np.zeros(cell.steps), record["actions"]
    env.reset(seed=cell.seeds(record["episode"])[0])
    for step, action in enumerate(stored[: cell.steps], 1):
        _, reward, terminated, truncated, _ = env.step(decode_action(action, env.action_space.shape or ()))
        costs[step - 1] -= float(reward)
        if terminated or truncated or step == cell.steps:
            if step != len(stored):
                raise ValueError(f"it goes on after its end at step {step}")
            return costs
    raise ValueError(f"it does not have {cell.steps} steps")


def _replay(cell: Cell, env: Any, records: list[Record]) -> list[str | None]:
    """What is wrong with each record. A vector environment takes up to its number of copies at once."""
    try:
        if any(len(record["step_costs"]) != cell.steps for record in records):
            raise ValueError(f"it does not have {cell.steps} steps")
        if any(record.get("discount") != discount_of(env) for record in records):
            raise ValueError("its discount is not the model's")
        if isinstance(env, ModelVectorEnv):
            costs = list(_costs_together(env, cell, records))
        else:
            costs = [costs_alone(env, cell, record) for record in records]
        return list(map(_mismatch, records, costs))
    except (ValueError, TypeError, KeyError, IndexError, OverflowError) as error:
        return [str(error)] if len(records) == 1 else [_replay(cell, env, [record])[0] for record in records]


def verify(run: Path, trust: bool, progress: Callable[[int, Entry | None], None]) -> Verdict:
    manifest, entries = store.read_manifest(run)
    entries = [playable(run, stored, entry) for stored, entry in zip(manifest["entries"], entries, strict=True)]
    for entry in entries:
        require_trust(entry, trust)
        if changed := changes.problem_file(entry, entry.cell, manifest.get("files", {})):
            raise UsageError(f"{changed} is not the file that was played; restore it")

    @lru_cache(maxsize=8)
    def env_of(number: int) -> Any:
        entry = entries[number]
        if entry.cell.is_on_a_model:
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
                verdict.problems.append(f"{entry.agent.title}, entry {number}, episode {record['episode']}: {problem}")
        progress(len(records) * entry.cell.steps, entry)

    try:
        for record in (record for record in store.read_log(run, manifest) if "failed" not in record):
            number, episode = record["entry"], record.get("episode", -1)
            if episode not in range(entries[number].cell.episodes) or episode in seen[number]:
                return Verdict(problems=[f"entry {number} has an episode {episode} too many, so its log was edited"])
            seen[number].add(episode)
            waiting[number].append(record)
            if len(waiting[number]) == (BATCH if entries[number].cell.is_on_a_model else 1):
                settle(number)
    except store.ShortenedRunError as error:
        return Verdict(problems=[str(error)])
    for number in list(waiting):
        settle(number)
    verdict.problems += [f"and {wrong - _MOST_NAMED:,} more episodes"] * (wrong > _MOST_NAMED)
    for number, entry in enumerate(entries):
        if absent := entry.cell.episodes - len(seen[number]):
            verdict.problems.append(f"{entry.agent.title}, entry {number}: {absent:,} episodes are missing or damaged")
    return verdict
