"""The three ways to play episodes: one at a time, a batch with one call a step, and a batch in one compiled call.

The agent gets its seed and the observations. The score is read from the environment alone.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv
from jaxtyping import Float

from mobal_agents import Agent, EpisodeLoop, JaxAgent, Task, TextAgent
from mobal_bench._loading.submissions import NeedsViewError, SubmissionAgent
from mobal_bench._tasks.cell import Cell
from mobal_bench._workers.jobs import CallTimer
from mobal_gym import ModelVectorEnv, UsageError
from mobal_gym.checks import member
from mobal_gym.inputs import generators
from mobal_gym.inputs.players import numbered, reset_player

Seeds = Sequence[tuple[int, int]]
"""For each episode, the environment's seed and the agent's."""


class IllegalActionError(Exception):
    """The environment refused the agent's action."""


class Played(NamedTuple):
    costs: Float[np.ndarray, "episodes steps"]
    actions: np.ndarray
    """[episodes, steps, ...], with fewer steps for an episode that ended early."""
    seconds: float
    """The time for the decisions of one episode."""


class Loop(Protocol):
    size: int
    """The most episodes that it plays at once."""
    env: Any

    def play(self, agent: Any, seeds: Seeds, timer: CallTimer) -> Played: ...


def action_names(task: Callable[[], Task]) -> Callable[[], Sequence[str]]:
    """Return a function that gives the names of a task's actions. It builds the task only if it is called."""
    return cache(lambda: task().advise().numbering().get("actions", ()))


def _time_allowed(agent: object) -> float:
    """Return it in units of the time limit. Waiting for a language model is limited by the function that asks."""
    return math.inf if isinstance(agent, TextAgent) else 1


class OneAtATime:
    size = 1

    def __init__(self, cell: Cell, agent: Agent, env: Any = None) -> None:
        """`env` stands in for the cell's own."""
        self._cell, self._given_env, self._names = cell, env, action_names(cell.task)
        self.env = self._env_for(agent)

    def _env_for(self, agent: Any) -> Any:
        env = self._given_env or self._cell.make_env()
        return agent.view_of(env) if hasattr(agent, "view_of") else env

    def play(self, agent: Agent, seeds: Seeds, timer: CallTimer) -> Played:
        try:
            return self._play(agent, *seeds[0], timer)
        except NeedsViewError:
            episode, timer.episode = timer.episode, None
            self.env = self._env_for(agent)
            timer.episode = episode
            return self._play(agent, *seeds[0], timer)

    def _play(self, agent: Agent, env_seed: int, agent_seed: int, timer: CallTimer) -> Played:
        generators.seed_all(agent_seed)
        observation, _ = self.env.reset(seed=env_seed)
        timer.timed("reset", reset_player, agent, agent_seed)
        costs, actions, seconds = np.zeros(self._cell.steps), [], 0.0
        for step in range(self._cell.steps):
            action, took = timer.timed("act", agent.act, observation, steps=_time_allowed(agent))
            try:
                action = numbered(action, self._names)
                observation, reward, terminated, truncated, info = self.env.step(action)
            except UsageError as error:
                raise IllegalActionError(f"step {step}: {error}") from None
            costs[step] -= reward
            actions.append(np.array([info.get("action", action) if isinstance(agent, SubmissionAgent) else action]))
            seconds += took
            if terminated or truncated:  # The steps that are left cost nothing.
                break
        if isinstance(agent, SubmissionAgent):
            timer.timed("end_episode", agent.end_episode)
        return Played(costs[None], np.stack(actions, axis=1), seconds)


def _padded(seeds: Seeds, size: int) -> Seeds:
    """Compiled code takes batches of one size."""
    return [*seeds, *[seeds[0]] * (size - len(seeds))]


def takes_batches(agent: object) -> bool:
    """Batch methods that a wrapper forwards, or that a subclass inherits past its own `act`, are another agent's."""
    layers = [getattr(agent, "__dict__", {}), *map(vars, type(agent).__mro__)]

    def depth(name: str) -> int:
        return next((number for number, names in enumerate(layers) if name in names), len(layers))

    def has_own_batch_form(name: str) -> bool:
        is_own = depth(f"{name}_batch") <= min(depth(name), len(layers) - 1)
        return is_own and callable(getattr(agent, f"{name}_batch"))

    return has_own_batch_form("reset") and has_own_batch_form("act")


def _copies(cell: Cell, size: int) -> VectorEnv[Any, Any, Any]:
    if cell.is_on_a_model:
        return ModelVectorEnv(cell.true_model(), size, cell.steps)
    return SyncVectorEnv([cell.make_env] * size)


class InBatches:
    """Through the agent's `reset_batch` and `act_batch`, on the model or on copies of the cell's simulator."""

    def __init__(self, cell: Cell, size: int, env: Any = None) -> None:
        """`env` stands in for the cell's own."""
        self.size, self._steps, self._names = size, cell.steps, action_names(cell.task)
        self.env: Any = env or _copies(cell, size)
        self.shares_draws = False
        """Whether the agent has drawn from a global generator, which ties an episode to the others in its batch."""

    def play(self, agent: Any, seeds: Seeds, timer: CallTimer) -> Played:
        env_seeds, agent_seeds = map(list, zip(*_padded(seeds, self.size), strict=True))
        given = self.size if isinstance(agent, JaxAgent) else len(seeds)
        space = self.env.single_action_space
        generators.seed_all(agent_seeds[0])
        observations, _ = self.env.reset(seed=env_seeds)
        before = generators.States.now()
        timer.timed("reset_batch", agent.reset_batch, agent_seeds[:given])
        costs, seconds = np.zeros((self.size, self._steps)), 0.0
        actions = np.zeros((self.size, self._steps, *(space.shape or ())), np.int32)
        for step in range(self._steps):
            chosen, took = timer.timed("act_batch", agent.act_batch, observations[:given], steps=_time_allowed(agent))
            try:
                if isinstance(chosen, list | tuple) or (isinstance(chosen, np.ndarray) and chosen.dtype.kind == "U"):
                    chosen = [numbered(action, self._names) for action in chosen]
                actions[:given, step] = member("actions", chosen, space, (given,))
            except UsageError as error:
                raise IllegalActionError(f"step {step}: {error}") from None
            actions[given:, step] = actions[0, step]
            observations, rewards, *_ = self.env.step(actions[:, step])
            costs[:, step] -= rewards
            seconds += took
        self.shares_draws |= before.have_moved()
        sharing = 1 if isinstance(agent, TextAgent) else given  # Each of its episodes waits for all of that time.
        return Played(costs, actions, seconds / sharing)


class Compiled:
    """A `JaxAgent` and the model in one loop. Its time for a decision includes the model's step."""

    def __init__(self, loop: EpisodeLoop, stepwise: Callable[[], Loop]) -> None:
        self.size, self.env, self._stepwise = loop.size, loop, stepwise

    def play(self, agent: JaxAgent, seeds: Seeds, timer: CallTimer) -> Played:
        env_seeds, agent_seeds = zip(*_padded(seeds, self.size), strict=True)
        played, took = timer.timed("act", self.env.play, env_seeds, agent_seeds, steps=self.env.steps)
        if not played.is_legal:  # Played step by step, the error says what was wrong, and when.
            return self._stepwise().play(agent, seeds, timer)
        return Played(played.costs, played.actions, took / self.size)
