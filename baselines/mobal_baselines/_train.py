"""The way in to training, which imports a method's libraries only when it is asked for."""

import os
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from filelock import FileLock, Timeout

from mobal_agents import Task
from mobal_baselines import recurrent_ppo
from mobal_baselines._cage2.cardiff import official_model
from mobal_gym import UsageError
from mobal_gym.checks import one_of, whole
from mobal_gym.jax_tools import with_standard_flags

METHODS = ("ppo", "recurrent-ppo", "cardiff")


@with_standard_flags
def train(
    method: str,
    task: Task,
    out: str | os.PathLike[str],
    steps: int = 3_000_000,
    seed: int = 0,
    progress: Callable[[int, float], None] = lambda steps, cost: None,
) -> Path:
    """Train `ppo`, `recurrent-ppo` or `cardiff` as `mobal train` does, and return the policy's file.

    It resumes from a checkpoint in `out`. `progress` gets the steps so far and the best cost.
    """
    steps, seed = whole("steps", steps, 1, 10**12), whole("seed", seed, 0, 2**63 - 1)
    _ = task.model.n_actions  # It refuses actions that cannot be numbered.
    if one_of("method", method, METHODS) == "cardiff":
        official_model(task)
    learn = recurrent_ppo.learn if method == "recurrent-ppo" else partial(_with_stable_baselines(), method)
    Path(out).mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(Path(out) / "lock", timeout=0):
            return learn(task, Path(out), steps, seed, progress)
    except Timeout:
        raise UsageError(f"another process is training in {out}; wait for it or choose another --out") from None


def _with_stable_baselines() -> Callable[..., Path]:
    if not all(map(find_spec, ("stable_baselines3", "tensorboard"))):
        raise UsageError(
            "training needs Stable-Baselines3 and TensorBoard; install the train extra: pip install '.[train]'"
        )
    from mobal_baselines import _training

    return _training.train
