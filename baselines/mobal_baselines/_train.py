"""The way in to training, which imports a method's libraries only when it is asked for."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mobal_agents import Task
from mobal_baselines import _options, _policy, _self_play, recurrent_ppo
from mobal_baselines._cage2 import graph_ppo
from mobal_baselines._cage2.cardiff import OPENING, official_model
from mobal_baselines._ppo import require_plain_spaces
from mobal_gym import Model, UsageError
from mobal_gym.checks import one_of, whole
from mobal_gym.inputs import generators
from mobal_gym.inputs.stored_files import locked
from mobal_gym.jax_tools import with_standard_flags

METHODS = ("ppo", "recurrent-ppo", "self-play-ppo", "graph-ppo", "cardiff")
_RECURRENT: dict[str, Any] = {"recurrent-ppo": recurrent_ppo, "self-play-ppo": _self_play, "graph-ppo": graph_ppo}
"""The modules that train in JAX."""


@with_standard_flags
def train(
    method: str,
    task: Task,
    out: str | os.PathLike[str],
    steps: int = 3_000_000,
    seed: int = 0,
    progress: Callable[[int, float], None] = lambda steps, cost: None,
    **options: float,
) -> Path:
    """Train a learner as `mobal train` does, and return the path of its policy, which the agent takes as `weights`.

    Args:
        method: `ppo`, `recurrent-ppo`, `self-play-ppo`, `graph-ppo` or `cardiff`. The first and the last need the
            `train` extra.
        task: What to train for, such as `mobal_agents.Task(model)`.
        out: The folder for the policy, the checkpoint and the log. Training resumes from a checkpoint there.
        steps: The number of environment steps to train for.
        seed: The training's seed.
        progress: Called at each checkpoint with the steps so far and an episode's mean cost. For `ppo` and `cardiff`
            that is the best checkpoint's. For the others it is that of the training episodes since the last call.
        **options: The learner's settings, such as `learning_rate=1e-3`. `training_options` lists them.
    """
    steps, seed = _checked_length(steps, seed)
    settings = _checked_settings(method, task, options)
    learn = _RECURRENT[method].learn if method in _RECURRENT else partial(_with_stable_baselines(), method)
    with locked(Path(out)), generators.borrowed():  # Stable-Baselines3 seeds the global ones.
        return learn(task, Path(out), steps, seed, progress, settings)


def check_training(
    method: str, task: Task, out: str | os.PathLike[str], steps: int, seed: int, options: Mapping[str, object]
) -> None:
    """Raise the `UsageError` with which `train` would refuse these arguments or the checkpoint, and write nothing."""
    steps, seed = _checked_length(steps, seed)
    settings = _checked_settings(method, task, options)
    _policy.resume(Path(out), method, task, steps, seed, _options.changed(settings, _defaults(method)))


def training_options(method: str) -> dict[str, tuple[float, str]]:
    """The options that `train` takes for `method`, as a dictionary from each name to its default and its meaning."""
    defaults = _options.as_options(_defaults(method))
    return {name: (default, _options.OPTIONS[name].meaning) for name, default in defaults.items()}


def _defaults(method: str) -> Any:
    if one_of("method", method, METHODS) == "recurrent-ppo":
        return recurrent_ppo.Settings()
    return _RECURRENT[method].DEFAULTS if method in _RECURRENT else _options.SB3_DEFAULTS[method]


def _checked_length(steps: int, seed: int) -> tuple[int, int]:
    return whole("steps", steps, 1, 10**12), whole("seed", seed, 0, 2**63 - 1)


def _checked_settings(method: str, task: Task, options: Mapping[str, object]) -> Any:
    if not isinstance(task.model, Model) and method != "ppo":
        raise UsageError(f"{method} trains in a model, and this problem has none; train ppo, which needs none")
    if isinstance(task.model, Model):
        _ = task.model.n_actions  # It refuses actions that cannot be numbered.
    if method == "ppo":
        require_plain_spaces(task)
    settings = _options.applied(method, _defaults(method), options)
    if method == "cardiff":
        official_model(task)
        if settings.steps <= len(OPENING):
            raise UsageError(f"cardiff's opening takes {len(OPENING)} steps; give episode_steps above that")
    if method in ("self-play-ppo", "graph-ppo"):
        _RECURRENT[method].check(task, settings)
    steps = settings.envs * settings.steps
    if steps < 2 * settings.minibatches:
        raise UsageError("a minibatch needs two steps or more; lower minibatches, or raise envs or episode_steps")
    # A recurrent network learns from whole episodes.
    shared, count = ("envs", settings.envs) if method in _RECURRENT else ("envs times episode_steps", steps)
    if count % settings.minibatches:
        raise UsageError(
            f"{shared} is {count:,}, which {settings.minibatches} minibatches cannot share equally; "
            "give minibatches a number that divides it"
        )
    return settings


def _with_stable_baselines() -> Callable[..., Path]:
    if find_spec("stable_baselines3") is None:
        raise UsageError("training needs Stable-Baselines3; install the train extra: pip install '.[train]'")
    from mobal_baselines import _training

    return _training.train
