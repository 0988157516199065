"""An entry as a value, and as the JSON file that docs/formats.md describes. Reading one runs nothing of it."""

import base64
import dataclasses
import hashlib
import json
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, UInt

from mobal_bench._leaderboard import official
from mobal_bench._leaderboard.about import ATTACKER, KEY, About
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.identity import digest_of
from mobal_bench._runs import store
from mobal_bench._runs.episode_totals import EpisodeTotals, Result, curve_steps
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry, Origin, run_title
from mobal_gym import UsageError
from mobal_gym.cage2 import read_network
from mobal_gym.checks import one_of, real, whole
from mobal_gym.inputs.stored_files import write_whole

FORMAT, KIND = 1, "entry"
MAX_BYTES, MOST_RUNS, MOST_ATTACKERS = 20_000_000, 20, 40
_MOST_TASKS, _MOST_SECONDS, _MOST_COST = 1_000, 1e9, 1e6
_COST_DECIMALS = 4
"""An episode costs a whole number of tenths. Rounded so, a cost that passes the check is exactly the replayed one."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PlayedTask:
    """The episodes of one agent, or of one training run of a method, on one task."""

    cell: Cell
    training_run: int | None
    defender: str | None = None
    """In an attacker's entry, the built-in agent that played."""
    identity: str
    attack_budget: int | None
    offline_seconds: float
    online_seconds_per_step: float
    batch: int
    costs: Float[np.ndarray, " episodes"]
    cost_curve: Float[np.ndarray, " points"]
    packed_actions: bytes

    @cached_property
    def actions(self) -> UInt[np.ndarray, "episodes steps"]:
        """No more is unpacked than the episodes need. The array is empty if the actions do not fit them."""
        shape, dtype = (self.cell.episodes, self.cell.steps), _action_type(self.cell)
        try:
            unpacked = zlib.decompressobj().decompress(self.packed_actions, self.cell.total_steps * dtype.itemsize + 1)
            return np.frombuffer(unpacked, dtype).reshape(shape)
        except (zlib.error, ValueError):
            return np.empty((0, 0), dtype)


def tasks_of_run(tasks: Sequence[PlayedTask], training_run: int | None) -> dict[str, PlayedTask]:
    """Return the tasks of one training run, by their `official.key_of`."""
    return {official.key_of(task.cell): task for task in tasks if task.training_run == training_run}


def _action_type(cell: Cell) -> np.dtype[Any]:
    """Return the smallest type that holds every action on the task's network."""
    n_actions = len(read_network(cell.settings.get("scenario_file")).action_names)
    return np.min_scalar_type(n_actions - 1).newbyteorder("<")


def packed(cell: Cell, actions: Sequence[Sequence[int]]) -> bytes:
    """Return the actions of the task's episodes as an entry stores them."""
    return zlib.compress(np.array(actions, _action_type(cell)).tobytes(), level=9)


def attacker_name(weights: bytes) -> str:
    """It is made from the contents, so that the sender's text never becomes a path."""
    return attacker_name_for(hashlib.sha256(weights).hexdigest())


def attacker_name_for(sha256: str) -> str:
    return f"attacker-{sha256[:8]}.npz"


@dataclass(frozen=True)
class LeaderboardEntry:
    about: About
    suites: Sequence[str]
    tasks: Sequence[PlayedTask]
    attackers: Mapping[str, bytes]
    """The files of the further attackers, by `attacker_name`."""
    versions: Mapping[str, str]
    digest: str = ""
    """Of an entry that was read: the SHA-256 of all that its file says, however that is laid out or encoded."""

    def __post_init__(self) -> None:
        _at_most(len({task.training_run for task in self.tasks}), MOST_RUNS, "training runs")
        _at_most(len(self.attackers), MOST_ATTACKERS, "attackers")

    def title_of(self, task: PlayedTask) -> str:
        """Return what messages call one of its tasks."""
        return f"{run_title(task.defender or self.about.name, task.training_run)}, {official.words_for(task.cell)}"

    def is_further(self, task: PlayedTask) -> bool:
        """Return whether the task is against an attacker that the entry brings along."""
        return task.cell.settings["attacker"] in self.attackers

    def contents(self) -> str:
        """In words."""
        runs = len({task.training_run for task in self.tasks})
        parts = [f"the {name} suite" for name in self.suites]
        parts += [f"{len(self.attackers)} file{'s' * (len(self.attackers) > 1)} of attackers"] * bool(self.attackers)
        return ", ".join(parts) + f", for {runs} training runs" * (runs > 1)

    def to_json(self) -> str:
        """With the description on top, where a reader of the pull request sees it, and then a task to a line."""
        head = {"format": FORMAT, "kind": KIND, **dataclasses.asdict(self.about), "suites": list(self.suites)}
        lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in head.items()]
        lines.append(f'"versions": {json.dumps(self.versions)}')
        lines.append(f'"attackers": {json.dumps([_as_text(weights) for weights in self.attackers.values()])}')
        lines.append(
            '"tasks": [\n' + ",\n".join(json.dumps(_stored(task), separators=(",", ":")) for task in self.tasks)
        )
        return "{" + ",\n".join(lines) + "\n]}\n"

    def results(self) -> list[Result]:
        """As those of a run. Means and intervals are computed here, and never taken from the sender."""
        digests = {name: hashlib.sha256(weights).hexdigest() for name, weights in self.attackers.items()}
        return [self.result(task, digests.get(task.cell.settings["attacker"])) for task in self.tasks]

    def result(self, task: PlayedTask, attacker_sha256: str | None) -> Result:
        env_identity = None if attacker_sha256 is None else digest_of([attacker_sha256])
        origin = Origin(task.identity, env_identity=env_identity, attack_budget=task.attack_budget)
        agent = AgentSpec(task.defender or self.about.name, training_run=task.training_run)
        result = EpisodeTotals.of_totals(Entry(agent, task.cell, origin), task.costs, task.cost_curve).result()
        times = {name: getattr(task, name) for name in ("offline_seconds", "online_seconds_per_step", "batch")}
        return result | times | {KEY: dataclasses.asdict(self.about)}


def _at_most(count: int, most: int, what: str) -> None:
    if count > most:
        raise UsageError(f"the entry has {count:,} {what}, over the limit of {most:,}; leave some out")


def _as_text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _stored(task: PlayedTask) -> dict[str, Any]:
    arrays = {"costs": task.costs.tolist(), "cost_curve": task.cost_curve.tolist()}
    plain = {name: value for name, value in vars(task).items() if name not in ("cell", "packed_actions", *arrays)}
    settings = {name: value for name, value in task.cell.to_dict().items() if value is not None}
    return {"task": settings, **plain, **arrays, "actions": _as_text(task.packed_actions)}


def start_of(path: Path) -> bytes:
    """Return as much of a file as an entry may have. In any usual encoding, its ASCII comes out as ASCII."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES).replace(b"\0", b"")
    except OSError as error:
        raise UsageError(f"cannot read {path} ({error.strerror}); check the path") from None


def is_entry(start: bytes) -> bool:
    """Return whether a file with this start is meant as an entry, however it is laid out or damaged."""
    return re.search(rf'"kind"\s*:\s*"{KIND}"'.encode(), start) is not None


def holds_one(path: Path) -> bool:
    """Return whether the file is meant as an entry."""
    return is_entry(start_of(path))


def require_free(path: Path) -> None:
    """Refuse a path that reports would skip, or that holds something other than an entry."""
    if path.suffix.lower() != ".json":
        raise UsageError(f"the entry's file is {path}; give a name that ends in .json")
    if path.is_file() and not holds_one(path):
        raise UsageError(f"{path} exists and is no entry; choose another file")


def write(made: LeaderboardEntry, path: Path) -> None:
    text = made.to_json()
    _at_most(len(made.tasks), _MOST_TASKS, "tasks")
    _at_most(len(text), MAX_BYTES, "bytes")
    write_whole(path, text)


def read(path: Path) -> LeaderboardEntry:
    return from_document(store.read_json(path, (FORMAT,), MAX_BYTES), path)


def from_document(stored: dict[str, Any], path: Path) -> LeaderboardEntry:
    """`path` is the file that it was read from."""
    if stored.get("kind") != KIND:
        raise UsageError(f"{path} is no entry, and holds no actions; give a run's folder or a file from mobal entry")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise UsageError(f"{path} has {size:,} bytes, over the limit of {MAX_BYTES:,} for an entry; send fewer runs")
    try:
        return _entry(stored)
    except UsageError as error:
        raise UsageError(f"{path} is refused: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise UsageError(f"{path} is damaged ({error!r:.200}); make it again with mobal entry") from None


def _entry(stored: dict[str, Any]) -> LeaderboardEntry:
    about = About(**{each.name: stored[each.name] for each in dataclasses.fields(About)})
    _at_most(len(stored["tasks"]), _MOST_TASKS, "tasks")
    if not stored["tasks"]:
        raise ValueError("it has no tasks")
    files = [base64.b64decode(text, validate=True) for text in stored["attackers"]]
    attackers = {attacker_name(weights): weights for weights in files}
    names = [one_of("suite", name, official.SUITES) for name in dict.fromkeys(stored["suites"])]
    allowed = official.cells_of(names)
    tasks = [_task(each, _cell(each["task"], allowed, attackers), about) for each in stored["tasks"]]
    digest = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
    return LeaderboardEntry(about, names, tasks, attackers, dict(stored["versions"]), digest)


def _cell(settings: dict[str, Any], allowed: Mapping[str, Cell], attackers: Mapping[str, bytes]) -> Cell:
    """Our own cell that equals the stored one, with the stored number of episodes."""
    stored = Cell.from_dict(settings)
    attacker = str(stored.settings.get("attacker"))
    if attacker in attackers and official.is_against(stored, attacker):
        cell, most = official.against(attacker, stored.seed), official.MOST_EPISODES
    elif (key := official.key_of(stored)) in allowed:
        cell, most = allowed[key], allowed[key].episodes
    else:
        raise UsageError(f"its suites have no task {json.dumps(settings):.300}; play a suite without changing it")
    _at_most(stored.episodes, most, "episodes of a task")
    return dataclasses.replace(cell, episodes=stored.episodes)


def _task(stored: dict[str, Any], cell: Cell, about: About) -> PlayedTask:
    def optional(name: str, most: int) -> int | None:
        return None if stored[name] is None else whole(name, stored[name], 0, most)

    def costs(name: str, count: int) -> np.ndarray:
        values = np.array(stored[name], float)
        if values.shape != (count,) or not (np.abs(values) < _MOST_COST).all():
            raise UsageError(f"{name} is not {count:,} numbers in the task {official.words_for(cell)}; make it again")
        return values

    if about.role == ATTACKER and cell.seed != official.SEED:
        raise UsageError(f"its attacker was played with seed {cell.seed}; play it with the suite's, {official.SEED}")
    return PlayedTask(
        cell=cell,
        training_run=optional("training_run", MOST_RUNS - 1),
        defender=one_of("defender", stored["defender"], BUILT_IN) if about.role == ATTACKER else None,
        identity=f"{int(stored['identity'], 16):016x}",
        attack_budget=optional("attack_budget", 2**63 - 1),
        offline_seconds=real("offline_seconds", stored["offline_seconds"], 0, _MOST_SECONDS),
        online_seconds_per_step=real("online_seconds_per_step", stored["online_seconds_per_step"], 0, _MOST_SECONDS),
        batch=whole("batch", stored["batch"], 1, 1_000_000),
        costs=costs("costs", cell.episodes).round(_COST_DECIMALS),
        cost_curve=costs("cost_curve", len(curve_steps(cell.steps))),
        packed_actions=base64.b64decode(stored["actions"], validate=True),
    )
