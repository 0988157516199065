"""Writes episodes as a data set of Minari, the Farama Foundation's format for offline RL."""

import dataclasses
import shutil
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import gymnasium
import jax
import numpy as np
from gymnasium.envs.registration import EnvSpec

from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_gym import RenderedEnv, UsageError

if TYPE_CHECKING:
    from minari import MinariDataset
    from minari.data_collector import EpisodeBuffer

    from mobal_bench._episodes.trajectories import Trajectories


def task_env(task: dict[str, Any], from_format: int | None) -> RenderedEnv:
    """Make the environment of a problem that has no Gymnasium id. Stored data sets name this function and module."""
    return Entry(AgentSpec(""), Cell.from_dict(task), from_format=from_format).make_env()


def _spec(entry: Entry) -> EnvSpec:
    cell = entry.cell
    if recipe := cell.family.gymnasium_recipe(cell.all_settings, cell.backend):
        return dataclasses.replace(gymnasium.spec(recipe[0]), kwargs=dict(recipe[1]), max_episode_steps=cell.steps)
    options = {"task": cell.to_dict(), "from_format": entry.from_format}
    return EnvSpec("mobal/Task-v0", f"{__name__}:{task_env.__name__}", max_episode_steps=cell.steps, kwargs=options)


def _storable(array: np.ndarray, row: int, count: int) -> Any:
    """Return the first entries of an episode's row. HDF5 takes text only as a list."""
    return array[row, :count].tolist() if array.dtype.kind == "U" else array[row, :count]


def _escaped(named: dict[str, Any]) -> dict[str, Any]:
    """HDF5 would read a slash in a name as the start of a group."""
    return {name.replace("/", "%2F"): value for name, value in named.items()}


def _buffers(played: "Trajectories") -> Iterator["EpisodeBuffer"]:
    """Minari keeps an info for the reset too, so each part of the cost begins with a zero."""
    from minari.data_collector import EpisodeBuffer

    for row, length in enumerate(played.lengths.tolist()):
        is_last = np.arange(length) == length - 1
        truth = {name: _storable(array, row, length + 1) for name, array in played.truth.items()}
        parts = {name: np.append(0.0, array[row, :length]) for name, array in played.cost_parts.items()}
        yield EpisodeBuffer(
            seed=int(played.seeds[row]),
            observations=jax.tree.map(partial(_storable, row=row, count=length + 1), played.observations),
            actions=played.actions[row, :length],
            rewards=0.0 - played.costs[row, :length],
            terminations=is_last & played.terminated[row],
            truncations=is_last & ~played.terminated[row],
            infos={"truth": _escaped(truth), "cost_parts": _escaped(parts)},
        )


def require_free(dataset_id: str) -> None:
    """Refuse an id that Minari would, before any work is done."""
    if not (find_spec("minari") and find_spec("h5py")):
        raise UsageError("Minari or h5py is not installed; install the minari extra of mobal-gym")
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise UsageError(
            f"{dataset_id!r} is no id for Minari; give one with a version, such as cage2/mine-v0"
        ) from None
    if get_dataset_path(dataset_id).exists():
        raise UsageError(f"Minari has {dataset_id} already; raise its version, or remove it with `minari delete`")


def create(played: "Trajectories", dataset_id: str) -> "MinariDataset":
    require_free(dataset_id)
    import minari
    from minari.storage import get_dataset_path

    about = {"algorithm_name": played.agent, "description": played._title, "requirements": ["mobal-gym"]}
    buffers: Any = _buffers(played)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`.*` is set to None")  # It asks for an author, whom only the user knows.
        try:
            spec = _spec(played._entry)
            return minari.create_dataset_from_buffers(dataset_id, buffers, spec, jpeg_encoding=False, **about)
        except BaseException:
            shutil.rmtree(get_dataset_path(dataset_id), ignore_errors=True)  # Half a data set would block its id.
            raise
