"""Stable-Baselines3's `VecEnv` over a native vector environment. Needs the `train` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from mobal_gym.checks import UsageError

__all__ = ["SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """A vector environment of this package as a `VecEnv` for Stable-Baselines3.

    It passes on no `info` of a Gymnasium wrapper, so add statistics outside it, with `VecMonitor`.

    Args:
        envs: The result of `gymnasium.make_vec`, or a `ModelVectorEnv`, under any autoreset mode.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, VectorEnv):
            raise UsageError(f"got a {type(envs).__name__}; give the result of gymnasium.make_vec")
        self.envs, self._mode = envs, envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self.envs.reset(seed=self._seeds[0], options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones = terminated | truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        last = info.get("final_obs", observations)
        for number in np.flatnonzero(dones):
            infos[number] = {"terminal_observation": last[number].copy(), "TimeLimit.truncated": not terminated[number]}
        if self._mode == AutoresetMode.NEXT_STEP and dones.all():
            observations = self.envs.step(self._actions)[0]
        elif self._mode != AutoresetMode.SAME_STEP and dones.any():
            observations = self.envs.reset(options={"reset_mask": dones.copy()})[0]
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames: Any = self.envs.render()
        return frames or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if hasattr(self.envs, attr_name) or not hasattr(self.envs.unwrapped, "envs"):
            return [getattr(self._holder(attr_name), attr_name) for _ in self._get_indices(indices)]
        return [self.envs.unwrapped.envs[number].get_wrapper_attr(attr_name) for number in self._get_indices(indices)]

    def _holder(self, name: str) -> VectorEnv[Any, Any, Any]:
        return self.envs if hasattr(self.envs, name) else self.envs.unwrapped

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        holder: Any = self._holder(method_name)
        if not hasattr(holder, method_name) and hasattr(holder, "call"):
            each = holder.call(method_name, *args, **kwargs)
        elif method_name == "action_masks":
            each = holder.action_masks()
        else:
            self._require_all(indices)
            each = [getattr(holder, method_name)(*args, **kwargs)] * self.num_envs
        return [each[number] for number in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise UsageError(f"indices is {indices!r}, but the copies share one object; leave indices out")
