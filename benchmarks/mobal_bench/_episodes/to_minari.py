"""Writes episodes as a data set of Minari, the Farama Foundation's format for offline RL."""

import dataclasses
import shutil
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import gymnasium
import jax
import numpy as np
from gymnasium.envs.registration import EnvSpec

from mobal_bench._tasks.cell import Cell
from mobal_gym import RenderedEnv, UsageError

if TYPE_CHECKING:
    from minari import MinariDataset
    from minari.data_collector import EpisodeBuffer

    from mobal_bench._episodes.trajectories import Trajectories


def task_env(task: dict[str, Any]) -> RenderedEnv:
    """Make the environment of a problem that has no Gymnasium id. Stored data sets name this function and module."""
    return Cell.from_dict(task).make_env()


def _spec(cell: Cell) -> EnvSpec:
    if recipe := cell.family.gymnasium_recipe(cell.all_settings, cell.backend):
        return dataclasses.replace(gymnasium.spec(recipe[0]), kwargs=dict(recipe[1]), max_episode_steps=cell.steps)
    entry_point = f"{__name__}:{task_env.__name__}"
    return EnvSpec("mobal/Task-v0", entry_point, max_episode_steps=cell.steps, kwargs={"task": cell.to_dict()})


def _buffers(played: "Trajectories") -> Iterator["EpisodeBuffer"]:
    """Minari keeps an info for the reset too, so each part of the cost begins with a zero."""
    from minari.data_collector import EpisodeBuffer

    for row, length in enumerate(played.lengths.tolist()):
        is_last = np.arange(length) == length - 1
        truth = {name: array[row, : length + 1] for name, array in played.truth.items()}
        parts = {name: np.append(0.0, array[row, :length]) for name, array in played.cost_parts.items()}
        yield EpisodeBuffer(
            seed=int(played.seeds[row]),
            observations=jax.tree.map(itemgetter(np.s_[row, : length + 1]), played.observations),
            actions=played.actions[row, :length],
            rewards=0.0 - played.costs[row, :length],
            terminations=is_last & played.terminated[row],
            truncations=is_last & ~played.terminated[row],
            infos={"truth": truth, "cost_parts": parts},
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
            spec = _spec(Cell.from_dict(played.task))
            return minari.create_dataset_from_buffers(dataset_id, buffers, spec, jpeg_encoding=False, **about)
        except BaseException:
            shutil.rmtree(get_dataset_path(dataset_id), ignore_errors=True)  # Half a data set would block its id.
            raise
