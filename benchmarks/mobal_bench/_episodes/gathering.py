"""Plays stored actions again in an environment that reveals its state, and gathers the steps into arrays."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from gymnasium.vector import VectorEnv

from mobal_bench._episodes import finding
from mobal_bench._episodes.beliefs import beliefs_of, explaining_agent
from mobal_bench._episodes.finding import Stored
from mobal_bench._episodes.growing_arrays import Name, StepArrays
from mobal_bench._episodes.trajectories import Trajectories
from mobal_bench._messages import say, showing
from mobal_bench._runs.playback import Step, play_back
from mobal_bench._runs.verification import mismatch
from mobal_bench._tasks.cell import MAX_EPISODES
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.setting import plain
from mobal_bench._workers.jobs import Record
from mobal_gym import ModelVectorEnv, UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs import generators

PathName = str | os.PathLike[str]
_SMALL_BATCH, _LARGE_BATCH = 50, 500
_ROUNDING = 1e-5
"""Parts that miss their cost by less than this share of the largest cost count as adding up to it."""


def trajectories(
    run: PathName | Iterable[PathName],
    agent: str | None = None,
    *,
    episodes: Iterable[int] | str | None = None,
    training_run: int | None = None,
    beliefs: object = False,
    trust: bool = False,
    **settings: Any,
) -> Trajectories:
    """Return stored episodes as arrays, with the parts of each cost and the truth that the agent could not see.

    The stored actions are played again, on the backend that played them, and must cost what they did.

    Args:
        run: A run's folder, a leaderboard entry, a folder of those, or a list.
        agent: Its label. It is needed if there are several agents.
        episodes: A list or a range of the episodes' numbers, or `"worst"` for the costliest. By default, all of them.
        training_run: Its number, if the agent is a method with several.
        beliefs: If true, the agent is built again, and `explain()` is called after each observation. For an agent that
            was an object, or whose entry this is, pass the agent itself, its class or its name.
        trust: Lets it run the code of a custom problem, attacker or agent that the run names.
        **settings: Those that choose the task, such as `attacker` and `steps`. They are needed if there are several.
    """
    among = finding.stored_in([Path(each) for each in ([run] if isinstance(run, str | os.PathLike) else run)])
    found = finding.fitting(among, agent, training_run, plain(settings, "a setting"))
    return gather(finding.the_only(found, as_flags=False), episodes, beliefs, trust)


def gather(stored: Stored, episodes: Iterable[int] | str | None, beliefs: object, trust: bool) -> Trajectories:
    stored.require_trust(trust)
    stored.require_same_files()
    numbers = _numbers(stored, episodes)
    with generators.borrowed(), contextlib.ExitStack() as stack:
        if beliefs is False or beliefs is None:
            return _play(stored, numbers, may_lack_some=episodes is None)
        task = stored.entry.cell.task()
        agent = stack.enter_context(explaining_agent(stored, task, beliefs, trust))
        played = _play(stored, numbers, may_lack_some=episodes is None)
        return dataclasses.replace(played, beliefs=beliefs_of(agent, task, stored, played))


def _numbers(stored: Stored, episodes: Iterable[int] | str | None) -> list[int]:
    if episodes is None:
        return list(range(stored.entry.cell.episodes))
    if isinstance(episodes, str) and episodes.lower() == "worst":
        return [finding.worst_episode(stored)]
    is_listed = isinstance(episodes, Iterable) and not isinstance(episodes, str)
    given = itertools.islice(episodes, MAX_EPISODES + 1) if is_listed else ()
    if not (numbers := [whole("an episode's number", each, 0, MAX_EPISODES) for each in given]):
        raise UsageError(f"episodes is {episodes!r:.80}; give their numbers, such as [3] or range(20), or 'worst'")
    if max(numbers) >= stored.entry.cell.episodes:
        raise finding.missing_episode(stored, max(numbers))
    return list(dict.fromkeys(numbers))


def _revealing_env(entry: Entry, episodes: int) -> Any:
    if entry.cell.is_on_a_model:
        size = _LARGE_BATCH if episodes >= _LARGE_BATCH // 2 else _SMALL_BATCH
        return ModelVectorEnv(entry.true_model(), size, entry.cell.steps, reveal=True)
    env = entry.make_env()
    env.start_revealing()
    return env


def _values(step: Step, is_a_batch: bool) -> dict[Name, Any]:
    """Return all that a step has to keep, each with a first axis of episodes."""
    values: dict[Name, Any] = {("steps", "cost"): step.cost}
    values |= {("observations", place): leaf for place, leaf in enumerate(jax.tree.leaves(step.observation))}
    if step.next_action is not None:
        values["steps", "action"] = step.next_action
    for group in ("truth", "cost_parts"):
        named = step.info[group] if isinstance(step.info.get(group), Mapping) else {}
        values |= {(group, name): value for name, value in named.items() if not str(name).startswith("_")}
    return values if is_a_batch else {name: np.asarray(value)[None] for name, value in values.items()}


def _play(stored: Stored, numbers: list[int], may_lack_some: bool) -> Trajectories:
    cell, env = stored.entry.cell, _revealing_env(stored.entry, len(numbers))
    is_a_batch, row_of = isinstance(env, VectorEnv), {episode: row for row, episode in enumerate(numbers)}
    size, records = env.num_envs if is_a_batch else 1, stored.played(row_of)
    kept, lengths, terminated = StepArrays(len(numbers), cell.steps + 1), *np.zeros((2, len(numbers)), int)
    with showing(len(numbers), "playing again") as progress, contextlib.closing(env):
        while batch := list(itertools.islice(records, size)):
            rows = np.array([row_of[record["episode"]] for record in batch])
            for number, step in enumerate(play_back(env, cell, *batch, *[batch[0]] * (size - len(batch)))):
                costs = np.broadcast_to(step.cost, size) if is_a_batch else step.cost
                kept.put(rows, number, _values(step._replace(cost=costs), is_a_batch))
            lengths[rows], terminated[rows] = number, np.all(step.is_terminal)
            _check(stored, batch, kept.arrays["steps", "cost"][rows, 1:])
            progress.add(len(batch), "playing again")
    if not (lengths.all() or (may_lack_some and lengths.any())):
        raise finding.missing_episode(stored, numbers[lengths.argmin()])
    if not lengths.all():
        say(f"{stored.folder} holds only {np.count_nonzero(lengths):,} of the {len(numbers):,} episodes")
        kept.arrays = {name: array[lengths > 0] for name, array in kept.arrays.items()}
    episodes, costs = np.array(numbers)[lengths > 0], kept.arrays["steps", "cost"][:, 1:]
    space = env.single_action_space if is_a_batch else env.action_space
    return Trajectories(
        agent=stored.entry.agent.title,
        task=cell.to_dict(),
        episodes=episodes,
        seeds=np.array([cell.seeds(episode)[0] for episode in episodes.tolist()], np.uint64),
        lengths=lengths[lengths > 0],
        terminated=terminated[lengths > 0] != 0,
        observations=jax.tree.unflatten(jax.tree.structure(step.observation), kept.under("observations").values()),
        actions=kept.arrays["steps", "action"][:, :-1].astype(space.dtype),
        costs=costs,
        cost_parts=_completed({name: array[:, 1:] for name, array in kept.under("cost_parts").items()}, costs),
        truth=kept.under("truth"),
        labels={name: [*map(str, each)] for name, each in cell.family.array_labels(cell.all_settings).items() if each},
    )


def _check(stored: Stored, records: list[Record], costs: np.ndarray) -> None:
    for record, own in zip(records, costs, strict=True):
        if problem := mismatch(record, own):
            raise UsageError(
                f"episode {record['episode']} in {stored.folder} is not what its actions give now: {problem}; "
                "restore the file from a copy, or use the package versions that played it"
            )


def _completed(parts: dict[str, np.ndarray], costs: np.ndarray) -> dict[str, np.ndarray]:
    """Return the parts, with one more for whatever they leave unexplained."""
    rest = costs - sum(parts.values())
    if parts and np.abs(rest).max() > _ROUNDING * np.abs(costs).max():
        return parts | {"other": parts.get("other", 0) + rest}
    return parts
