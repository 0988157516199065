"""Plays a policy that Stable-Baselines3's PPO trained."""

from os import PathLike
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_agents import JaxAgent, Task
from mobal_baselines import _policy
from mobal_baselines._policy import Layers
from mobal_gym import UsageError
from mobal_gym.checks import array_space
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Key, Observation


def require_plain_spaces(task: Task) -> None:
    """Refuse the spaces that Stable-Baselines3 cannot train on or takes for images, and those `PPO` cannot play."""
    space, actions = array_space("ppo's observation_space", task.observation_space), task.action_space
    is_flat = isinstance(actions, spaces.Discrete | spaces.MultiBinary) and len(actions.shape or ()) < 2
    if not is_flat or np.any(getattr(actions, "start", 0)):
        raise UsageError(f"ppo cannot number the actions of {actions}; give Discrete(n) or MultiBinary(n)")
    if np.any(getattr(space, "start", 0)):
        raise UsageError(f"a network takes categories that are numbered from 0, not {space}; leave start out")
    if isinstance(space, spaces.Box) and len(space.shape) == 3 and space.dtype == np.uint8:
        raise UsageError(f"ppo takes no images, such as {space}; give the observation as floats")


class PPO(JaxAgent[Layers, Observation]):
    """Plays a policy from `mobal train ppo`, which is a network on the latest observation alone.

    It samples a `Discrete` action, as in training: with no memory, that is its only way to do several things in turn.
    For a `MultiBinary` action it takes the likeliest bits.

    Args:
        task: What the agent is told.
        weights: The path of a `policy.npz`. By default it is the one that ships for the task.

    Attributes:
        weight_files: A list of the file that was loaded.
        training_seconds: How long its training took.
    """

    batch_size = 500

    @with_standard_flags
    def __init__(
        self, task: Task, *, weights: str | PathLike[str] | None = None, _layers: Layers | None = None
    ) -> None:
        super().__init__(task)
        require_plain_spaces(task)
        if _layers is None:
            path = Path(weights) if weights is not None else _policy.shipped_path("ppo", task)
            policy = _policy.load(
                path, "ppo", task, spaces.flatdim(task.observation_space), spaces.flatdim(task.action_space)
            )
            _layers, self.weight_files, self.training_seconds = policy.layers, [path], policy.record["training_seconds"]
        self.params = jax.device_put(_layers)

    def begin(self, params: Layers, key: Key, observation: Observation) -> jax.Array:
        return observation

    def observe(
        self, params: Layers, key: Key, memory: Observation, action: Action, observation: Observation
    ) -> jax.Array:
        return observation

    def decide(self, params: Layers, key: Key, memory: jax.Array) -> tuple[jax.Array, jax.Array]:
        scores = _policy.forward(params, _policy.as_inputs(self.task.observation_space, memory), jnp.tanh)
        bits = isinstance(self.task.action_space, spaces.MultiBinary)
        return memory, scores > 0 if bits else jax.random.categorical(key, scores)
