"""Plays episodes. The agent gets its seed and the observations; the score is read from the environment alone."""

import contextlib
import dataclasses
import inspect
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from mobal_agents import Agent, JaxAgent, Task
from mobal_bench._loading import building
from mobal_bench._loading.identity import problem_files
from mobal_bench._loading.sources import Source
from mobal_bench._loading.submissions import NeedsViewError, SubmissionAgent
from mobal_bench._running import generators
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import Entry
from mobal_gym import ModelVectorEnv, UsageError
from mobal_gym.inputs.reads import Reads

Record = dict[str, Any]
"""An episode, a report on the agent, a finding of a check, or a failure, which has the key `failed`."""
BATCH = 50
"""The most episodes played at once. An agent's batches all have one size, so no result depends on scheduling."""
_QUICK_TO_BUILD_SECONDS = 0.5


class IllegalActionError(Exception):
    """The environment refused the agent's action."""


def total_cost(step_costs: np.ndarray) -> float:
    """Without the noise of adding tenths, and without losing a total that is tiny."""
    total = float(step_costs.sum())
    return round(total, 6) if abs(total) >= 0.1 else float(f"{round(total, 14):.6g}")


def discount_of(env: object) -> float | None:
    """The one that comes with its model, under which results also give the return."""
    return getattr(getattr(env, "model", None), "planning_discount", None)


def encode_action(action: Any, space: spaces.Space[Any]) -> int | str | list[Any]:
    """A number as it is; bits as a hexadecimal number whose bit i is entry i; any other array as a list."""
    if np.ndim(action) == 0:
        return int(action)
    if not (isinstance(space, spaces.MultiBinary) and np.ndim(action) == 1):
        return list(np.asarray(action).tolist())
    return f"{int.from_bytes(np.packbits(np.asarray(action, bool), bitorder='little').tobytes(), 'little'):x}"


def decode_action(stored: int | str | list[Any], shape: tuple[int, ...]) -> Any:
    if not isinstance(stored, str):
        return stored
    packed = np.frombuffer(int(stored, 16).to_bytes((shape[0] + 7) // 8, "little"), np.uint8)
    return np.unpackbits(packed, count=shape[0], bitorder="little")


@dataclasses.dataclass
class Watch:
    """What an agent is doing, for another thread to report."""

    call: tuple[str, float] | None = None
    """The method that is running, and since when."""
    episode: int | None = None


_AFTER_LOADING: weakref.WeakKeyDictionary[Any, generators.States] = weakref.WeakKeyDictionary()


def _seeded_build(source: Source, task: Task) -> Agent:
    """A module may seed the generators as it loads. It loads once, so every instance starts from where that ended."""
    generators.seed_all(0)
    loaded = source.load()
    with contextlib.suppress(TypeError):  # Only classes and functions can be remembered, and only they construct.
        _AFTER_LOADING.setdefault(loaded.maker, generators.States.now()).restore()
    return building.build(loaded, source, task)


class Player:
    """Keeps the last agent and environment that it built, for the next job."""

    def __init__(self, watch: Watch) -> None:
        self.watch = watch
        self._warm_seconds: dict[int, float] = {}
        self.agent: Agent
        self.in_order = False
        """Whether the agent's episodes depend on those before them."""
        self.has_played = False
        self.problem_from, self.built_from = Reads(), Reads()
        self._built_seconds = 0.0
        self._world: Cell | None = None
        self._agent_key: str | None = None
        self._env_key: tuple[Cell, int] | None = None

    def prepare_problem(self, cell: Cell) -> None:
        """Done apart from the agent, so that the files and modules of each are told apart."""
        self.watch.episode = None
        world = dataclasses.replace(cell, seed=0, episodes=1, steps=1)
        if world != self._world or self.problem_from.has_changed():
            with Reads().watching() as self.problem_from:
                problem_files(cell)
                cell.task()
            self._world = world

    def prepare(self, entry: Entry[Source]) -> None:
        """Construct and compile: all that counts as offline time."""
        self.watch.episode, started = None, time.perf_counter()
        if entry.agent_key != self._agent_key or self._is_used_up():
            self._agent_key = None
            task = entry.cell.task()
            self._action_space = task.action_space
            with Reads().watching() as self.built_from:
                since = time.time_ns()
                self.agent = _seeded_build(entry.agent, task)
            self.built_from.disown(since)
            remembers = any(getattr(self.agent, name, False) is True for name in ("carries_over", "plays_in_order"))
            self.in_order, self.has_played = remembers or entry.carries_over, False
            self._built_seconds = time.perf_counter() - started
            self._agent_key, self._warm_seconds = entry.agent_key, {}
        self._batch = 1
        if isinstance(self.agent, JaxAgent):
            if entry.cell.backend == "jax":
                most = min(self.agent.batch_size, BATCH)
                self._batch = max(size for size in range(1, most + 1) if BATCH % size == 0)
            if self._batch not in self._warm_seconds:
                started = time.perf_counter()
                self.agent.warm_up(self._batch if self._batch > 1 else None)
                self._warm_seconds[self._batch] = time.perf_counter() - started
        self._prepare_env(dataclasses.replace(entry.cell, seed=0, episodes=1))

    def _is_used_up(self) -> bool:
        """An agent that may remember its last job starts afresh, so that no other task of the run affects this one."""
        is_cheap = not isinstance(self.agent, JaxAgent) and self._built_seconds < _QUICK_TO_BUILD_SECONDS
        return self.has_played and (self.in_order or is_cheap)

    def _offline_seconds(self) -> float:
        return self._built_seconds + getattr(self.agent, "training_seconds", 0) + self._warm_seconds.get(self._batch, 0)

    def _prepare_env(self, cell: Cell) -> None:
        if hasattr(self.agent, "view_of"):
            self._env_key = None
            self._env: Any = self.agent.view_of(cell.make_env())
        elif (cell, self._batch) != self._env_key:
            self._env = (
                cell.make_env() if self._batch == 1 else ModelVectorEnv(cell.true_model(), self._batch, cell.steps)
            )
            self._env_key = cell, self._batch

    def play(self, entry: Entry, episodes: Sequence[int]) -> Iterator[Record]:
        """A record for each of `episodes`, as it ends. Others are played too where these depend on them."""
        wanted, discount = set(episodes), discount_of(self._env)
        order = list(range(max(wanted, default=-1) + 1) if self.in_order else sorted(wanted))
        for first in range(0, len(order), self._batch):
            lanes = order[first : first + self._batch]
            self.watch.episode = start = lanes[0]
            self.has_played = True
            padded = lanes + lanes[:1] * (self._batch - len(lanes))
            seeds = [entry.cell.seeds(episode) for episode in padded]
            try:
                costs, actions, seconds = self._run(seeds, entry.cell.steps)
            except NeedsViewError:
                self.watch.episode = None
                self._prepare_env(entry.cell)
                self.watch.episode = start
                costs, actions, seconds = self._run(seeds, entry.cell.steps)
            for lane, episode in enumerate(lanes):
                if episode in wanted:
                    yield {
                        "episode": episode,
                        "cost": total_cost(costs[:, lane]),
                        "step_costs": costs[:, lane].tolist(),
                        "actions": [encode_action(row[lane], self._action_space) for row in actions],
                        "online_seconds": seconds / self._batch,
                        "offline_seconds": self._offline_seconds(),
                        "batch": self._batch,
                    } | ({} if discount is None else {"discount": discount})

    def _run(self, seeds: list[tuple[int, int]], steps: int) -> tuple[np.ndarray, list[np.ndarray], float]:
        env_seed, agent_seed = seeds[0] if self._batch == 1 else map(list, zip(*seeds, strict=True))
        generators.seed_all(seeds[0][1])
        observation, _ = self._env.reset(seed=env_seed)
        self._timed("reset", self._reset, agent_seed)
        costs, actions, seconds = np.zeros((steps, self._batch)), [], 0.0
        for step in range(steps):
            action, took = self._timed("act", self.agent.act, observation)
            try:
                observation, reward, terminated, truncated, info = self._env.step(action)
            except UsageError as error:
                raise IllegalActionError(f"step {step}: {error}") from None
            costs[step] -= reward
            taken = info.get("action", action) if isinstance(self.agent, SubmissionAgent) else action
            actions.append(np.array([taken] if self._batch == 1 else taken))
            seconds += took
            if self._batch == 1 and (terminated or truncated):  # The steps that are left cost nothing.
                break
        if isinstance(self.agent, SubmissionAgent):
            self._timed("end_episode", SubmissionAgent.end_episode, self.agent)
        if not np.isfinite(costs).all():
            raise UsageError("the model returned a cost that is not finite; check its step function")
        return costs, actions, seconds

    def _reset(self, seed: Any) -> None:
        parameter = inspect.signature(self.agent.reset).parameters.get("seed")
        if parameter and parameter.kind != parameter.POSITIONAL_ONLY:
            self.agent.reset(seed=seed)
        else:
            self.agent.reset(seed)

    def _timed(self, method: str, call: Callable[[Any], Any], argument: Any) -> tuple[Any, float]:
        started = time.perf_counter()
        self.watch.call = method, started
        try:
            return call(argument), time.perf_counter() - started
        finally:
            self.watch.call = None
