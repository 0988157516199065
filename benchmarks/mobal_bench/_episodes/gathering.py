"""Plays stored actions again in an environment that reveals its state, and gathers the steps into arrays."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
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
from mobal_gym import ModelVectorEnv, RenderedEnv, UsageError
from mobal_gym.checks import whole
from mobal_gym.inputs import generators
from mobal_gym.inputs.imports import describe

PathName = str | os.PathLike[str]
_SMALL_BATCH, _LARGE_BATCH = 50, 500
_OBSERVATIONS, _ACTIONS, _COSTS = ("observations",), ("actions",), ("costs",)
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

    The stored actions are played again, on the backend that played them, and must cost what they did. Only the chosen
    episodes are held in memory, and a request for over 4 GB is refused.

    Args:
        run: A run's folder, a leaderboard entry, a folder of those, or a list.
        agent: Its label. It is needed if there are several agents.
        episodes: A list or a range of the episodes' numbers, or `"worst"` for the costliest. By default, all of them.
        training_run: Its number, if the agent is a method with several.
        beliefs: If true, the agent is built again, and `explain()` is called after each observation. For an agent that
            was an object, or whose entry this is, pass the agent itself, its class or its name. It must take the stored
            actions again.
        trust: Lets it run the code of a custom problem, attacker or agent that the run names.
        **settings: Those that choose the task, such as `attacker` and `steps`. They are needed if there are several.
    """
    among = finding.stored_in(_paths(run))
    found = finding.fitting(among, agent, training_run, plain(settings, "a setting"))
    return gather(finding.the_only(found, as_flags=False), episodes, beliefs, trust)


def _paths(run: object) -> list[Path]:
    given: list[Any] = list(run) if isinstance(run, Iterable) and not isinstance(run, str) else [run]
    if not all(isinstance(each, str | os.PathLike) for each in given):
        raise UsageError(f"run is a {type(run).__name__}; give the path of a run, as evaluate took it in `out`")
    return [*map(Path, given)]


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
    """A model may inherit `truth_of` and have another kind of state. It is then played as one that declares nothing."""
    if not entry.cell.is_on_a_model:
        env = entry.make_env()
        if isinstance(env.unwrapped, RenderedEnv):
            env.unwrapped.start_revealing()
        return env
    size = _LARGE_BATCH if episodes >= _LARGE_BATCH // 2 else _SMALL_BATCH
    copies = ModelVectorEnv(entry.true_model(), size, entry.cell.steps, reveal=True)
    try:
        copies.reset(seed=0)
    except UsageError:
        raise
    except Exception as error:
        say(f"there is no truth and no parts of the cost, since truth_of or cost_parts_of {describe(error)}")
        return ModelVectorEnv(entry.true_model(), size, entry.cell.steps)
    return copies


def _leaves(space: spaces.Space[Any], value: Any, name: Name) -> Iterator[tuple[Name, Any]]:
    """Yield each array in a member of the space, under its path."""
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        yield name, value
        return
    for key, inner in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
        yield from _leaves(inner, value[key], (*name, key))


def _assembled(space: spaces.Space[Any], arrays: Mapping[Name, np.ndarray], name: Name) -> Any:
    """Return the arrays that `_leaves` named, in the dictionaries and tuples of the space."""
    if isinstance(space, spaces.Dict):
        return {key: _assembled(inner, arrays, (*name, key)) for key, inner in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_assembled(inner, arrays, (*name, place)) for place, inner in enumerate(space))
    return arrays[name]


def _revealed(named: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the values in a part of `info`, less Gymnasium's masks. An inner one gets its path as its name."""
    for name, value in named.items():
        if isinstance(value, Mapping):
            yield from ((f"{name}.{inner}", each) for inner, each in _revealed(value))
        elif not str(name).startswith("_"):
            yield str(name), value


def _values(env: Any, step: Step) -> dict[Name, Any]:
    """Return all that a step has to keep, each with a first axis of episodes."""
    values: dict[Name, Any] = {_COSTS: step.cost}
    values.update(_leaves(env.observation_space, step.observation, _OBSERVATIONS))
    if step.next_action is not None:
        values[_ACTIONS] = step.next_action
    for group in ("truth", "cost_parts"):
        if isinstance(step.info.get(group), Mapping):
            values |= {(group, name): value for name, value in _revealed(step.info[group])}
    if isinstance(env, VectorEnv):
        return values
    return {name: np.asarray(value)[None] for name, value in values.items()}


def _fill(kept: StepArrays, stored: Stored, env: Any, numbers: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Play each episode into its row. Return their lengths, with 0 for one that is not stored, and which terminated."""
    row_of = {episode: row for row, episode in enumerate(numbers)}
    lengths, terminated = np.zeros(len(numbers), int), np.zeros(len(numbers), bool)
    records, size = stored.played(row_of), env.num_envs if isinstance(env, VectorEnv) else 1
    with showing(len(numbers), "playing again") as progress, contextlib.closing(env):
        while batch := list(itertools.islice(records, size)):
            rows = np.array([row_of[record["episode"]] for record in batch])
            for number, step in enumerate(play_back(env, stored.entry.cell, *batch)):
                kept.put(rows, number, _values(env, step))
                lengths[rows], terminated[rows] = number, np.all(step.is_terminal)
            _check(stored, batch, kept.arrays[_COSTS][rows, 1:])
            progress.add(len(batch), "playing again")
    return lengths, terminated


def _play(stored: Stored, numbers: list[int], may_lack_some: bool) -> Trajectories:
    cell, env = stored.entry.cell, _revealing_env(stored.entry, len(numbers))
    kept = StepArrays(len(numbers), cell.steps + 1)
    lengths, terminated = _fill(kept, stored, env, numbers)
    is_stored = lengths > 0
    if not is_stored.all():
        if not (may_lack_some and is_stored.any()):
            raise finding.missing_episode(stored, numbers[is_stored.argmin()])
        say(f"{stored.folder} holds only {is_stored.sum():,} of the {len(numbers):,} episodes")
        kept.arrays = {name: array[is_stored] for name, array in kept.arrays.items()}
    episodes, costs = np.array(numbers)[is_stored], kept.arrays[_COSTS][:, 1:]
    action_space = env.single_action_space if isinstance(env, VectorEnv) else env.action_space
    return Trajectories(
        agent=stored.entry.agent.title,
        task=cell.to_dict(),
        episodes=episodes,
        seeds=np.array([cell.seeds(episode)[0] for episode in episodes.tolist()], np.uint64),
        lengths=lengths[is_stored],
        terminated=terminated[is_stored],
        observations=_assembled(env.observation_space, kept.arrays, _OBSERVATIONS),
        actions=kept.arrays[_ACTIONS][:, :-1].astype(action_space.dtype),
        costs=costs,
        cost_parts=_completed({name: array[:, 1:] for name, array in kept.under("cost_parts").items()}, costs),
        truth=kept.under("truth"),
        labels={name: [*map(str, each)] for name, each in cell.family.array_labels(cell.all_settings).items() if each},
        _entry=stored.entry,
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
