"""The environment ids, and what `gymnasium.make` and `make_vec` call for them."""

from functools import partial
from os import PathLike
from typing import Any

import gymnasium
from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.wrappers import TimeLimit

from mobal_gym._env import ModelEnv, RenderedEnv
from mobal_gym._vector import ModelVectorEnv
from mobal_gym.cage2 import BACKENDS, Cage2, CyborgEnv
from mobal_gym.checks import UsageError, one_of, whole
from mobal_gym.recovery._model import Recovery

EPISODE_STEPS = 100
MAX_CYBORG_ENVS = 1024


def recovery(
    n_components: int = 3, p_attack: float = 0.2, topology: Any = "ring", render_mode: str | None = None
) -> ModelEnv:
    return ModelEnv(Recovery(n_components, p_attack, topology), render_mode)


def cage2(
    attacker: str = "b_line",
    rules: str = "leaderboard",
    backend: str = "jax",
    theta: Any = None,
    scenario_file: str | PathLike[str] | None = None,
    render_mode: str | None = None,
) -> RenderedEnv:
    if one_of("backend", backend, BACKENDS) == "cyborg":
        if theta is not None:
            raise UsageError("CybORG has no theta to set; use backend 'jax' or leave theta out")
        return CyborgEnv(attacker, rules, scenario_file, render_mode)
    if scenario_file is not None:
        raise UsageError("the twin cannot read a scenario_file; use backend 'cyborg' or leave it out")
    return ModelEnv(Cage2(attacker, rules, theta), render_mode)


def _limited(make: Any, steps: int, options: dict[str, Any]) -> gymnasium.Env[Any, Any]:
    return TimeLimit(make(**options), steps)


def _vector(make: Any, num_envs: int = 1, max_episode_steps: int = EPISODE_STEPS, **options: Any) -> VectorEnv:
    env = make(**options)
    if isinstance(env, ModelEnv):
        return ModelVectorEnv(env.model, num_envs, max_episode_steps, env.render_mode)
    copies = whole("num_envs", num_envs, 1, MAX_CYBORG_ENVS)
    return SyncVectorEnv([partial(_limited, make, max_episode_steps, options)] * copies)


recovery_vector = partial(_vector, recovery)
cage2_vector = partial(_vector, cage2)


def register() -> None:
    for env_id, name in (("mobal/Recovery-v0", "recovery"), ("mobal/Cage2-v0", "cage2")):
        gymnasium.register(
            env_id,
            entry_point=f"{__name__}:{name}",
            vector_entry_point=f"{__name__}:{name}_vector",
            max_episode_steps=EPISODE_STEPS,
        )
