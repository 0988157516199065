"""Plays a policy that Stable-Baselines3's PPO trained."""

from os import PathLike
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_agents import JaxAgent, Task
from mobal_baselines import _policy
from mobal_baselines._policy import Layers
from mobal_baselines._scripted import require
from mobal_gym import Cage2, Recovery


class PPO(JaxAgent):
    """A network on the latest observation alone.

    On CAGE-2 it samples its action, as in training: with no memory, that is its only way to place several decoys.
    """

    batch_size = 50

    def __init__(
        self, task: Task, *, weights: str | PathLike[str] | None = None, _layers: Layers | None = None
    ) -> None:
        super().__init__(task)
        require(task, "ppo", Cage2, Recovery)
        if _layers is None:
            path = Path(weights) if weights is not None else _policy.shipped_path("ppo", task, task.attacker)
            policy = _policy.load(
                path, "ppo", spaces.flatdim(task.observation_space), spaces.flatdim(task.action_space)
            )
            _layers, self.weight_files, self.training_seconds = policy.layers, [path], policy.record["training_seconds"]
        self.params = jax.device_put(_layers)

    def begin(self, params: Layers, key: jax.Array, observation: jax.Array) -> jax.Array:
        return observation

    def observe(self, params: Layers, key: jax.Array, memory: Any, action: Any, observation: jax.Array) -> jax.Array:
        return observation

    def decide(self, params: Layers, key: jax.Array, memory: jax.Array) -> tuple[jax.Array, jax.Array]:
        space = self.task.observation_space
        if isinstance(space, spaces.MultiDiscrete):
            inputs = jax.nn.one_hot(memory, int(np.max(space.nvec))).ravel()
            return memory, _policy.forward(params, inputs, jnp.tanh) > 0
        return memory, jax.random.categorical(key, _policy.forward(params, memory.astype(jnp.float32), jnp.tanh))
