"""Plays a policy that Stable-Baselines3's PPO trained."""

from os import PathLike
from pathlib import Path

import jax
import jax.numpy as jnp
from gymnasium import spaces

from mobal_agents import JaxAgent, Task
from mobal_baselines import _policy
from mobal_baselines._policy import Layers
from mobal_gym.jax_tools import with_standard_flags
from mobal_gym.types import Action, Key, Observation


class PPO(JaxAgent[Layers, Observation]):
    """A network on the latest observation alone.

    It samples a discrete action, as in training: with no memory, that is its only way to do several things in turn.
    """

    batch_size = 50

    @with_standard_flags
    def __init__(
        self, task: Task, *, weights: str | PathLike[str] | None = None, _layers: Layers | None = None
    ) -> None:
        super().__init__(task)
        if _layers is None:
            path = Path(weights) if weights is not None else _policy.shipped_path("ppo", task)
            policy = _policy.load(
                path, "ppo", spaces.flatdim(task.observation_space), spaces.flatdim(task.action_space)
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
