"""Opens a run's entries, and plays their stored actions again without the agents that chose them."""

import dataclasses
from collections.abc import Container, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv
from jaxtyping import Float

from mobal_bench._playing.player import decode_action
from mobal_bench._runs import growth, store
from mobal_bench._runs.resuming import changes
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.paths import beside, moved_with
from mobal_bench._workers.jobs import Record
from mobal_gym import UsageError


@dataclasses.dataclass(frozen=True)
class StoredEntry:
    """An agent's task in a run's folder."""

    folder: Path
    manifest: dict[str, Any]
    number: int
    as_typed: Entry

    @property
    def working_folder(self) -> Path:
        """The one that its paths start from."""
        return growth.working_folder(self.folder, self.manifest["entries"][self.number])

    @cached_property
    def entry(self) -> Entry:
        """With its problem's file found from any working folder."""
        if self.as_typed.origin.env_identity is None:
            return self.as_typed
        placed = beside(self.working_folder, self.as_typed.cell.to_dict())
        cell = Cell.from_dict({name: moved_with(self.folder, value) for name, value in placed.items()})
        return dataclasses.replace(self.as_typed, cell=cell)

    def played(self, episodes: Container[int]) -> Iterator[Record]:
        """Yield those of the episodes that are stored, once each, in the order of the log."""
        seen = set[int]()
        for record in store.read_log(self.folder, self.manifest, only=self.number):
            if "failed" not in record and record.get("episode") in episodes and record["episode"] not in seen:
                seen.add(record["episode"])
                yield record

    def records(self, episodes: Container[int]) -> dict[int, Record]:
        """Return the same by their numbers."""
        return {record["episode"]: record for record in self.played(episodes)}

    def require_trust(self, trust: bool) -> None:
        cell = self.entry.cell
        named = [cell.env] if registry.names_code(cell.env) else cell.files()
        if not trust and (code := next(filter(registry.names_code, named), None)):
            raise UsageError(f"playing it again would run the code in {code}; pass --trust if you trust it")

    def require_same_files(self) -> None:
        if changed := changes.problem_file(self.entry, self.entry.cell, self.manifest.get("files", {})):
            raise UsageError(f"{changed} is not the file that was played; restore it")


def stored_entries(run: Path) -> list[StoredEntry]:
    """Return the entries of a run's folder, or of an attack's."""
    folder = store.run_in(run)
    manifest, entries = store.read_manifest(folder)
    return [StoredEntry(folder, manifest, number, entry) for number, entry in enumerate(entries)]


class Step(NamedTuple):
    """The start of an episode, or a step. From a vector environment, each field has a row for each copy."""

    observation: Any
    cost: Any
    next_action: Any
    """It is None at the end."""
    info: dict[str, Any]
    is_terminal: Any = False


def play_back(env: Any, cell: Cell, *records: Record) -> Iterator[Step]:
    """Yield the start of a stored episode and then each step, while `env` is in that state.

    A vector environment takes a record for each copy, and its spare copies repeat the first. It is an error if the
    actions and the episode end apart.
    """
    is_vector = isinstance(env, VectorEnv)
    shape = (env.single_action_space if is_vector else env.action_space).shape or ()
    copies = np.pad(np.arange(len(records)), (0, env.num_envs - len(records))) if is_vector else 0
    seeds = np.array([cell.seeds(record["episode"])[0] for record in records], object)[copies]
    by_step = zip(*(record["actions"] for record in records), strict=True)
    actions = (np.array([decode_action(each, shape) for each in stored])[copies] for stored in by_step)
    observation, info = env.reset(seed=seeds)
    yield (step := Step(observation, np.zeros(np.shape(copies))[()], next(actions, None), info))
    for number in range(1, cell.steps + 1):
        if step.next_action is None:
            raise UsageError(f"it does not have {cell.steps} steps")
        observation, reward, terminated, truncated, info = env.step(step.next_action)
        yield (step := Step(observation, 0.0 - np.float64(reward), next(actions, None), info, terminated))
        if np.all(terminated) or np.all(truncated) or number == cell.steps:
            if step.next_action is not None:
                raise UsageError(f"it goes on after its end at step {number}")
            return


def step_costs(env: Any, cell: Cell, records: Sequence[Record]) -> Float[np.ndarray, "episodes steps"]:
    """Return what the stored actions cost now. The steps after an early end cost nothing."""
    size = env.num_envs if isinstance(env, VectorEnv) else 1
    costs = np.zeros((len(records), 1 + cell.steps))
    for first in range(0, len(records), size):
        batch = records[first : first + size]
        for number, step in enumerate(play_back(env, cell, *batch)):
            costs[first : first + size, number] = np.ravel(step.cost)[: len(batch)]
    return costs[:, 1:]
