"""Shows an agent its stored observations again, and notes what it says of each."""

import contextlib
import os
from collections.abc import Iterator
from copy import deepcopy
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from mobal_agents import Task
from mobal_bench._episodes.finding import Stored
from mobal_bench._episodes.growing_arrays import Name, StepArrays
from mobal_bench._episodes.rebuilding import CannotRebuildError, rebuilt
from mobal_bench._episodes.trajectories import Trajectories
from mobal_bench._loading import building
from mobal_bench._loading.sources import resolve
from mobal_bench._messages import showing
from mobal_bench._objects.live import plain_name
from mobal_bench._playing.loops import action_names
from mobal_bench._playing.player import plays_in_order
from mobal_bench._tasks.entry import AgentSpec
from mobal_gym import UsageError
from mobal_gym.inputs import generators
from mobal_gym.inputs.players import numbered, reset_player


@contextlib.contextmanager
def explaining_agent(stored: Stored, task: Task, given: object, trust: bool) -> Iterator[Any]:
    """Yield the stored agent if `given` is True, and otherwise the agent that `given` is or names."""
    title = stored.entry.agent.title
    with contextlib.ExitStack() as stack:
        if given is True:
            try:
                agent = stack.enter_context(rebuilt(stored, task, trust))
            except CannotRebuildError as reason:
                raise UsageError(
                    f"the agent cannot be built, since {reason}. In Python, beliefs may be the agent"
                ) from None
        elif isinstance(given, str | os.PathLike):
            source = resolve(AgentSpec(os.fspath(given)))
            stack.enter_context(source.surroundings())
            agent = source.build(task)
        else:
            agent = building.build(building.as_loaded(given), AgentSpec(plain_name(given)), task)
        if not callable(getattr(agent, "explain", None)):
            raise UsageError(f"{title} has no method explain, so it tells no beliefs; add one, or leave beliefs out")
        yield agent


def beliefs_of(agent: Any, task: Task, stored: Stored, played: Trajectories) -> dict[str, dict[str, np.ndarray]]:
    """Return what `explain()` says after each observation. The agent must take the stored actions again."""
    remembers, names = plays_in_order(agent, stored.entry), action_names(lambda: task)
    if remembers and played.episodes.tolist() != list(range(len(played))):
        raise UsageError(f"{played.agent} learns from one episode to the next; ask for its first few, in their order")
    said = StepArrays(len(played), played.costs.shape[1] + 1, blank=np.nan)
    with showing(len(played), "asking the agent") as progress:
        for row, episode in enumerate(played.episodes.tolist()):
            seed, length = stored.entry.cell.seeds(episode)[1], played.lengths[row]
            generators.seed_all(seed)
            task.action_space.seed(seed)
            reset_player(agent, seed)
            # It never saw the last observation, so it must not carry that into the next episode.
            for step in range(length if remembers else length + 1):
                action = agent.act(deepcopy(jax.tree.map(itemgetter((row, step)), played.observations)))
                if step < length and not np.array_equal(numbered(action, names), played.actions[row, step]):
                    raise UsageError(
                        f"{played.agent} now takes another action at step {step} of episode {episode}, so its beliefs "
                        "would not be those that it had; give the agent as it played, with the same package versions"
                    )
                said.put([row], step, _numbers_in(agent.explain()))
            progress.add(1, "asking the agent")
    return {group: said.under(group) for group, _ in said.arrays}


def _numbers_in(explained: Any) -> dict[Name, list[float]]:
    try:
        return {(group, label): [float(p)] for group, each in explained.items() for label, p in each.items()}
    except (AttributeError, TypeError, ValueError):
        form = '{"belief": {"safe": 0.9}}'
        raise UsageError(f"explain returned {explained!r:.80}; return groups of labelled numbers, as {form}") from None
