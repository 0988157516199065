"""Builds an agent, chooses the way to play it, and turns its episodes into records."""

import contextlib
import dataclasses
import math
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from mobal_agents import Agent, EpisodeLoop, JaxAgent, Task, TextAgent
from mobal_bench._loading import building
from mobal_bench._loading.identity import problem_files, problem_places
from mobal_bench._loading.sources import Source
from mobal_bench._playing.chats import chat_of
from mobal_bench._playing.loops import Compiled, InBatches, Loop, OneAtATime, takes_batches
from mobal_bench._tasks.cell import MAX_EPISODES, Cell
from mobal_bench._tasks.entry import Entry
from mobal_bench._workers.jobs import CallTimer, Record
from mobal_gym import UsageError
from mobal_gym.inputs import generators
from mobal_gym.inputs.generators import States
from mobal_gym.inputs.reads import Reads

BATCH = 50
"""The episodes in a job on a model. The size of a batch divides it, or is a multiple of it."""
SMALL_BATCH = 10
"""The episodes in a job on any other simulator."""
_LARGEST_BATCH = 500
_FEW_EPISODES = 4
"""Filling a batch up from so few would waste most of its time. Our own agents play alone as they do in a batch."""
_CALLS_WORTH_COMPILING = 4_000
"""A loop is compiled anew for each task, which takes about as long as so many calls of a small network."""
_QUICK_TO_BUILD_SECONDS = 0.5


def total_cost(step_costs: np.ndarray) -> float:
    """Without the noise of adding tenths, and without losing a total that is tiny."""
    total = float(step_costs.sum())
    return round(total, 6) if abs(total) >= 0.1 else float(f"{round(total, 14):.6g}")


def discount_of(env: object) -> float | None:
    """The one that comes with its model, under which results also give the return."""
    return getattr(getattr(env, "model", None), "planning_discount", None)


def encode_actions(actions: np.ndarray, space: spaces.Space[Any]) -> list[Any]:
    """An episode's. Numbers stay; bits become a hexadecimal number whose bit i is entry i; other arrays are lists."""
    if not (isinstance(space, spaces.MultiBinary) and actions.ndim == 2):
        return list((actions if actions.ndim > 1 else actions.astype(np.int64)).tolist())
    packed = np.packbits(actions.astype(bool), axis=1, bitorder="little")
    return [f"{int.from_bytes(bits.tobytes(), 'little'):x}" for bits in packed]


def decode_action(stored: int | str | list[Any], shape: tuple[int, ...]) -> Any:
    if not isinstance(stored, str):
        return stored
    packed = np.frombuffer(int(stored, 16).to_bytes((shape[0] + 7) // 8, "little"), np.uint8)
    return np.unpackbits(packed, count=shape[0], bitorder="little")


_AFTER_LOADING: weakref.WeakKeyDictionary[Any, States] = weakref.WeakKeyDictionary()


def seeded_build(source: Source, task: Task, if_untold: Callable[[], None] = lambda: None) -> Agent:
    """A module may seed the generators as it loads. It loads once, so every instance starts from where that ended."""
    generators.seed_all(0)
    loaded = source.load()
    with contextlib.suppress(TypeError):  # Only classes and functions can be remembered, and only they construct.
        _AFTER_LOADING.setdefault(loaded.maker, States.now()).restore()
    agent = building.build(loaded, source, task)
    if not building.is_told(loaded, agent, task):
        if_untold()
    return agent


def plays_in_order(agent: object, entry: Entry) -> bool:
    """Return whether the agent's episodes depend on those before them."""
    return entry.carries_over or any(getattr(agent, name, False) is True for name in ("carries_over", "plays_in_order"))


def _keeps_step(cell: Cell) -> bool:
    """Return whether copies of the task's environment are independent, and all end on the same step."""
    return cell.family.has_model(cell.all_settings) and not cell.family.can_end_early


def _plays_side_by_side(agent: Agent, cell: Cell) -> bool:
    """On copies of a slow simulator. Neither side may be a user's code, whose episodes could share some state."""
    is_ours = isinstance(agent, JaxAgent) and agent.is_as_shipped and agent.batch_size >= SMALL_BATCH
    return is_ours and _keeps_step(cell) and cell.episodes >= BATCH


def _way_to_play(agent: Agent, cell: Cell, in_order: bool) -> tuple[int, bool]:
    """The size of its batches, and whether each is one compiled loop. No result depends on the workers."""
    largest = min(_LARGEST_BATCH, math.ceil(cell.episodes / BATCH) * BATCH)
    if in_order or not takes_batches(agent):
        return 1, False
    if isinstance(agent, TextAgent):
        return min(agent.concurrency, cell.episodes) if _keeps_step(cell) else 1, False
    if not cell.is_on_a_model:
        return SMALL_BATCH if _plays_side_by_side(agent, cell) else 1, False
    if not isinstance(agent, JaxAgent):
        return largest, False
    if agent.is_as_shipped and cell.episodes <= _FEW_EPISODES:
        return 1, False
    size = max(size for size in range(1, min(agent.batch_size, BATCH) + 1) if BATCH % size == 0)
    if cell.episodes * cell.steps / size < _CALLS_WORTH_COMPILING or not EpisodeLoop.fits(agent):
        return size, False
    return max(size, min(agent.batch_size // BATCH * BATCH, largest)), True


_LAST_COMPILED: dict[object, EpisodeLoop] = {}
"""For the next call of `evaluate` in this process. It holds one loop at most."""


class Player:
    """Keeps the last agent and loop that it built, for the next job. With `one_at_a_time` it plays no batches."""

    def __init__(self, timer: CallTimer, one_at_a_time: bool = False) -> None:
        self.timer, self._one_at_a_time = timer, one_at_a_time
        self.agent: Agent
        self.loop: Loop
        self.in_order = False
        """Whether the agent's episodes depend on those before them."""
        self.has_played = False
        self.problem_from, self.built_from = Reads(), Reads()
        self._built_seconds = self._compiled_seconds = 0.0
        self._world: Cell | None = None
        self._agent_key: str | None = None
        self._loop_key: object = None

    def prepare_problem(self, cell: Cell) -> None:
        """Done apart from the agent, so that the files and modules of each are told apart."""
        world = dataclasses.replace(cell, seed=0, episodes=1, steps=1)
        if world != self._world or self.problem_from.has_changed():
            with Reads(problem_places(cell)).watching() as self.problem_from:
                problem_files(cell)
                cell.task()
            self._world = world

    @property
    def span(self) -> int | None:
        """How many episodes in a row one job must play, if that is more than a job has."""
        if self.in_order or isinstance(self.agent, TextAgent):  # Further workers would exceed its concurrency.
            return MAX_EPISODES
        return self.loop.size if self.loop.size > BATCH else None

    @property
    def shares_draws(self) -> bool:
        """Whether the episodes of a batch have drawn from one global generator."""
        return isinstance(self.loop, InBatches) and self.loop.shares_draws

    def prepare(self, entry: Entry[Source]) -> None:
        """Construct and compile: all that counts as offline time."""
        self.timer.episode = None
        if entry.agent_key != self._agent_key or self._is_used_up():
            self._build(entry)
        size, compiles = (1, False) if self._one_at_a_time else _way_to_play(self.agent, entry.cell, self.in_order)
        cell = dataclasses.replace(entry.cell, seed=0, episodes=1)
        if (cell, size, compiles) != self._loop_key:
            self.loop = self._compiled(entry, size) if compiles else self._stepwise(cell, size)
            self._loop_key = cell, size, compiles

    def _build(self, entry: Entry[Source]) -> None:
        """The loop is kept only for another instance of a plain agent, since its environment may be slow to make."""
        is_same_agent = entry.agent_key == self._agent_key
        started, task, self._agent_key = time.perf_counter(), entry.cell.task(), None
        check_untold = partial(entry.cell.family.check_untold, entry.cell.all_settings, entry.agent.label)
        with Reads(entry.agent.places()).watching() as self.built_from:
            since = time.time_ns()
            self.agent = seeded_build(entry.agent, task, check_untold)
        self.built_from.disown(since)
        if isinstance(self.agent, JaxAgent) and entry.agent.is_built_in:
            self.agent.is_as_shipped = True
        self.in_order, self.has_played = plays_in_order(self.agent, entry), False
        self._built_seconds, self._compiled_seconds = time.perf_counter() - started, 0.0
        self._agent_key, self._action_space = entry.agent_key, task.action_space
        if isinstance(self.agent, JaxAgent) or hasattr(self.agent, "view_of") or not is_same_agent:
            self._loop_key = None

    def _is_used_up(self) -> bool:
        """An agent that may remember its last job starts afresh, so that no other task of the run affects this one."""
        is_cheap = not isinstance(self.agent, JaxAgent) and self._built_seconds < _QUICK_TO_BUILD_SECONDS
        return self.has_played and (self.in_order or is_cheap)

    def _stepwise(self, cell: Cell, size: int) -> Loop:
        if isinstance(self.agent, JaxAgent):
            started = time.perf_counter()
            self.agent.warm_up(size if size > 1 else None)
            self._compiled_seconds = max(self._compiled_seconds, time.perf_counter() - started)
        return InBatches(cell, size) if size > 1 else OneAtATime(cell, self.agent)

    def _compiled(self, entry: Entry[Source], size: int) -> Loop:
        assert isinstance(self.agent, JaxAgent)
        cell, started = entry.cell, time.perf_counter()
        key = entry.agent_key, str(self.built_from.files), cell.true_model(), cell.steps, size
        if key not in _LAST_COMPILED or not entry.agent.is_built_in:  # A user's agent may differ in unseen ways.
            _LAST_COMPILED.clear()
            _LAST_COMPILED[key] = EpisodeLoop(self.agent, cell.true_model(), cell.steps, size)
        self._compiled_seconds = time.perf_counter() - started
        return Compiled(_LAST_COMPILED[key], lambda: self._stepwise(cell, size))

    def play(self, entry: Entry, episodes: Sequence[int]) -> Iterator[Record]:
        """A record for each of `episodes`, as it ends. Others are played too where these depend on them."""
        wanted, discount = set(episodes), discount_of(self.loop.env)
        order = list(range(max(wanted, default=-1) + 1) if self.in_order else sorted(wanted))
        offline = self._built_seconds + getattr(self.agent, "training_seconds", 0) + self._compiled_seconds
        for first in range(0, len(order), self.loop.size):
            batch = order[first : first + self.loop.size]
            self.timer.episode, self.has_played = batch[0], True
            seeds = [*map(entry.cell.seeds, batch)]
            self._action_space.seed(seeds[0][1])  # An agent may sample from its task's space.
            costs, actions, seconds = self.loop.play(self.agent, seeds, self.timer)
            if not np.isfinite(costs).all():
                raise UsageError("the model returned a cost that is not finite; check its step function")
            for place, episode in enumerate(batch):
                if episode in wanted:
                    chat = {"chat": chat_of(self.agent, place)} if isinstance(self.agent, TextAgent) else {}
                    yield {
                        "episode": episode,
                        "cost": total_cost(costs[place]),
                        "step_costs": costs[place].tolist(),
                        "actions": encode_actions(actions[place], self._action_space),
                        "online_seconds": seconds,
                        "offline_seconds": offline,
                        "batch": self.loop.size,
                        **chat,
                    } | ({} if discount is None else {"discount": discount})
