"""Many copies of a model, stepped by one jitted call."""

import copy
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import gymnasium
import jax
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mobal_gym._env import RENDER_MODES, as_reward, refuse_options
from mobal_gym._model import Model
from mobal_gym._stepping import Carry, advance, begin, key_words
from mobal_gym.checks import UsageError, member, one_of, whole

MAX_ENVS = 1_000_000
MAX_OBSERVED = 200_000_000
"""The most observation entries in one batch."""


@partial(jax.jit, static_argnums=0)
def begin_all(model: Model, words: Any) -> tuple[Carry, jax.Array]:
    return jax.vmap(partial(begin, model))(words)


@partial(jax.jit, static_argnums=0)
def advance_all(model: Model, carry: Carry, actions: Any, theta: Any) -> tuple[Carry, jax.Array, jax.Array]:
    return jax.vmap(partial(advance, model), in_axes=(0, 0, None))(carry, actions, theta)


class ModelVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of a `Model`. They truncate together and reset on the next step, whose action is ignored.

    After `reset(seed=s)`, copy i plays the episode that a single environment plays after `reset(seed=s + i)`.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012

    def __init__(
        self, model: Model, num_envs: int, max_episode_steps: int = 100, render_mode: str | None = None
    ) -> None:
        width = int(np.prod(model.observation_space.shape or ()))
        self.num_envs = whole("num_envs", num_envs, 1, min(MAX_ENVS, MAX_OBSERVED // width))
        self.max_episode_steps = whole("max_episode_steps", max_episode_steps, 1, 2**62)
        self.render_mode = render_mode if render_mode is None else one_of("render_mode", render_mode, RENDER_MODES)
        self.model = model
        self.single_observation_space = copy.deepcopy(model.observation_space)
        self.single_action_space = copy.deepcopy(model.action_space)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._theta = jax.device_put(model.theta)
        self._elapsed: int | None = None
        self._carry: Carry

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        refuse_options(options)
        if seed is None:
            return self._begin(self.np_random.integers(2**32, size=(self.num_envs, 2), dtype=np.uint32)), {}
        seed = seed.tolist() if isinstance(seed, np.ndarray) else seed
        given = list(seed) if isinstance(seed, Sequence) else [seed]
        seeds = [
            int(self.np_random.integers(2**63)) if each is None else whole("seed", each, 0, 2**128) for each in given
        ]
        if not isinstance(seed, Sequence):
            seeds = list(range(seeds[0], seeds[0] + self.num_envs))
        if len(seeds) != self.num_envs:
            raise UsageError(f"got {len(seeds)} seeds; give one number, or one for each of {self.num_envs} envs")
        self.np_random = np.random.default_rng([*seeds, 1])
        return self._begin(np.stack([key_words(np.random.default_rng(each)) for each in seeds])), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if self._elapsed is None:
            raise gymnasium.error.ResetNeeded("the episodes have not begun; call reset() first")
        never = np.zeros(self.num_envs, dtype=bool)
        if self._elapsed == self.max_episode_steps:
            return self._begin(self._carry[0]), np.zeros(self.num_envs), never, never.copy(), {}
        self._actions = member("actions", actions, self.single_action_space, (self.num_envs,))
        self._carry, self._observations, costs = advance_all(self.model, self._carry, self._actions, self._theta)
        self._elapsed += 1
        return self._seen(), as_reward(costs), never, never | (self._elapsed == self.max_episode_steps), {}

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        if self._elapsed is None:
            raise gymnasium.error.ResetNeeded("the episodes have not begun; call reset() first")
        batch = jax.device_get((self._carry[1], self._seen(), self._actions if self._elapsed else None))
        scenes = [self.model.scene(*jax.tree.map(itemgetter(i), batch)) for i in range(self.num_envs)]
        return tuple(scene.text() if self.render_mode == "ansi" else scene.pixels() for scene in scenes)

    def _begin(self, words: Any) -> np.ndarray:
        self._carry, self._observations = begin_all(self.model, words)
        self._elapsed = 0
        return self._seen()

    def _seen(self) -> np.ndarray:
        return np.asarray(self._observations).astype(self.observation_space.dtype)
