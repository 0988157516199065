"""An ordinary Gymnasium environment as a problem of the harness. It has no model, so agents get only its spaces."""

from collections.abc import Callable
from contextlib import closing, nullcontext
from functools import cached_property
from typing import Any, cast

import gymnasium
from gymnasium import spaces

from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.problem import OnlySpaces
from mobal_bench._tasks.setting import Settings
from mobal_gym import Model, RenderedEnv, Scene, UsageError
from mobal_gym.checks import member
from mobal_gym.inputs import generators

_TRIAL_STEPS = 200


class _CheckedEnv(RenderedEnv, generators.HasOwnGenerators):
    """It refuses illegal actions. If `env` draws from the global generators, it gives it seeded ones of its own."""

    def __init__(self, env: gymnasium.Env[Any, Any], draws_globally: bool) -> None:
        super().__init__(render_mode=None)
        self._env, self.observation_space, self.action_space = env, env.observation_space, env.action_space
        self._drawing: Callable[..., Any] = self._own_generators if draws_globally else nullcontext

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._env.action_space.seed(seed)
            self._env.observation_space.seed(seed)
        with self._drawing(seed):
            self._observation, info = self._env.reset(seed=None if seed is None else seed % 2**32, options=options)
        self._action = None
        return self._observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._action = member("action", action, self.action_space).astype(self.action_space.dtype)
        with self._drawing():
            self._observation, reward, terminated, truncated, info = self._env.step(self._action[()])
        return self._observation, float(reward), terminated, truncated, info

    def scene(self) -> Scene:
        return Scene(f"observation {self._observation}   action {self._action}")


class GymnasiumFamily(ProblemFamily):
    backends = ("gymnasium",)
    default_agents = ("random",)

    def __init__(self, make: Callable[[], gymnasium.Env[Any, Any]], first: gymnasium.Env[Any, Any]) -> None:
        """`first` is one that `make` has made."""
        if not isinstance(first.action_space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary):
            raise UsageError(
                f"the environment's action_space is {first.action_space!r:.80}, and the harness plays only Discrete, "
                "MultiDiscrete and MultiBinary actions; give a function that wraps it in such a space"
            )
        self._make, self._spaces = make, OnlySpaces(first.observation_space, first.action_space)
        self.default_steps = (first.spec and first.spec.max_episode_steps) or self.default_steps

    def model(self, settings: Settings) -> Model:
        return cast(Model, self._spaces)

    def has_model(self, settings: Settings) -> bool:
        return False

    def env(self, settings: Settings, backend: str) -> RenderedEnv:
        with generators.lent(0):
            return _CheckedEnv(self._make(), self._draws_globally)

    @cached_property
    def _draws_globally(self) -> bool:
        """A trial shows it. Swapping the generators for every step would slow a small environment down."""
        with closing(self._make()) as env, generators.lent(0):
            before = generators.States.now()
            env.reset(seed=0)
            env.action_space.seed(0)
            for _ in range(_TRIAL_STEPS):
                if any(env.step(env.action_space.sample())[2:4]):
                    env.reset()
            return before.have_moved()


def by_id(env_id: str) -> gymnasium.Env[Any, Any]:
    try:
        return gymnasium.make(env_id)
    except gymnasium.error.Error as error:
        raise UsageError(
            f"cannot make {env_id} ({error}); if a module registers it, give gymnasium:MODULE:{env_id}, "
            "and if your own program does, give the environment itself"
        ) from None
