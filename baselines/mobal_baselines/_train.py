"""The way in to training, which imports a method's libraries only when it is asked for."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from mobal_agents import Task
from mobal_baselines._cage2.cardiff import official_model
from mobal_gym import UsageError
from mobal_gym.checks import one_of, whole
from mobal_gym.jax_tools import with_standard_flags


@with_standard_flags
def train(
    method: str,
    task: Task,
    out: str | os.PathLike[str],
    steps: int = 3_000_000,
    seed: int = 0,
    progress: Callable[[int, float], None] = lambda steps, cost: None,
) -> Path:
    """Train `ppo` or `cardiff` in the task's model, as `mobal train` does, and return the best policy's file.

    It resumes from a checkpoint in `out`. `progress` gets the steps so far and the best cost.
    """
    steps, seed = whole("steps", steps, 1, 10**12), whole("seed", seed, 0, 2**63 - 1)
    if one_of("method", method, ("ppo", "cardiff")) == "cardiff":
        official_model(task)
    if not all(map(find_spec, ("stable_baselines3", "tensorboard"))):
        raise UsageError(
            "training needs Stable-Baselines3 and TensorBoard; install the train extra: pip install '.[train]'"
        )
    from mobal_baselines import _training

    return _training.train(method, task, Path(out), steps, seed, progress)
