"""The environment ids, and what `gymnasium.make` and `make_vec` call for them."""

from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from typing import Any, TypeVar

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import RenderCollection, TimeLimit

from mobal_gym._env import ModelEnv, RenderedEnv
from mobal_gym._specs import StorableSpec
from mobal_gym._vector import ModelVectorEnv, autoreset
from mobal_gym.cage2 import BACKENDS, Habits, make_env
from mobal_gym.cage2._sides.any_network import NetworksEnv, NetworksVectorEnv
from mobal_gym.cage2._sides.red import RedModelEnv, RedVectorEnv, make_red_env
from mobal_gym.cage2._twin.drawn_networks import NETWORK_OPTIONS, Cage2Networks
from mobal_gym.cage2._twin.worlds import RANGE_NAMES, make_worlds
from mobal_gym.checks import UsageError, flag, one_of, spelled, whole
from mobal_gym.recovery._model import Recovery
from mobal_gym.tabular import Tabular

EPISODE_STEPS = 100
MAX_CYBORG_ENVS = 1024

Maker = Callable[..., RenderedEnv]
Env = TypeVar("Env", bound=RenderedEnv)


def _revealing(env: Env, reveal: bool) -> Env:
    if flag("reveal", reveal):
        env.start_revealing()
    return env


def recovery(
    n_components: int = 3,
    p_attack: float = 0.2,
    topology: Any = "ring",
    render_mode: str | None = None,
    float_observations: bool = False,
    *,
    reveal: bool = False,
) -> ModelEnv:
    return _revealing(ModelEnv(Recovery(n_components, p_attack, topology), render_mode, float_observations), reveal)


def cage2(
    attacker: Any = "b_line",
    rules: str = "leaderboard",
    backend: str = "jax",
    theta: Any = None,
    scenario_file: str | PathLike[str] | None = None,
    render_mode: str | None = None,
    float_observations: bool = False,
    *,
    green: bool = False,
    delay: int = 0,
    pause: float = 0.0,
    exploit_choice: str = "favourite",
    reveal: bool = False,
) -> RenderedEnv:
    habits = Habits(green, delay, pause, exploit_choice)._asdict()
    world = {"scenario_file": scenario_file, **habits}
    return _revealing(make_env(attacker, rules, backend, theta, render_mode, float_observations, **world), reveal)


def cage2_red(
    defender: Any = None,
    rules: str = "leaderboard",
    backend: str = "jax",
    theta: Any = None,
    scenario_file: str | PathLike[str] | None = None,
    render_mode: str | None = None,
    float_observations: bool = False,
    *,
    green: bool = False,
    delay: int = 0,
    pause: float = 0.0,
    exploit_choice: str = "favourite",
    reveal: bool = False,
) -> RenderedEnv:
    habits = Habits(green, delay, pause, exploit_choice)._asdict()
    world = {"rules": rules, "theta": theta, "scenario_file": scenario_file, **habits}
    return _revealing(make_red_env(defender, backend, render_mode, float_observations, **world), reveal)


def _check_drawn(backend: str, options: dict[str, Any], known: Sequence[str]) -> None:
    if one_of("backend", spelled(backend, BACKENDS), BACKENDS) != "jax":
        raise UsageError("only the twin draws worlds; leave backend out, or play one world with mobal/Cage2-v0")
    if "green" in options:
        raise UsageError("here users scan more or less often, so give users instead of green; users=0.5 is green=True")
    for name in options:
        one_of("option", name, [*known, "render_mode", "float_observations", "reveal"])


def cage2_worlds(
    *,
    scenario_file: str | PathLike[str] | None = None,
    backend: str = "jax",
    render_mode: str | None = None,
    float_observations: bool = False,
    reveal: bool = False,
    **ranges: Any,
) -> ModelEnv:
    _check_drawn(backend, ranges, [*RANGE_NAMES, "scenario_file"])
    return _revealing(ModelEnv(make_worlds(scenario_file, ranges), render_mode, float_observations), reveal)


def cage2_networks(
    *,
    backend: str = "jax",
    render_mode: str | None = None,
    float_observations: bool = False,
    reveal: bool = False,
    **options: Any,
) -> ModelEnv:
    if "scenario_file" in options:
        raise UsageError("here each episode has its own network, so give a list as networks instead of scenario_file")
    _check_drawn(backend, options, [*RANGE_NAMES, *NETWORK_OPTIONS])
    return _revealing(NetworksEnv(Cage2Networks(**options), render_mode, float_observations), reveal)


def tabular(
    file: str | PathLike[str], render_mode: str | None = None, float_observations: bool = False, *, reveal: bool = False
) -> ModelEnv:
    return _revealing(ModelEnv(Tabular.from_file(file), render_mode, float_observations), reveal)


MAKERS: dict[str, Maker] = {
    "mobal/Recovery-v0": recovery,
    "mobal/Cage2-v0": cage2,
    "mobal/Cage2Red-v0": cage2_red,
    "mobal/Cage2Worlds-v0": cage2_worlds,
    "mobal/Cage2Networks-v0": cage2_networks,
    "mobal/Tabular-v0": tabular,
}

for _entry_point in MAKERS.values():  # From this Gymnasium offers the list modes and `human`.
    vars(_entry_point)["metadata"] = RenderedEnv.metadata


def _limited(make: Maker, steps: int, render_mode: str | None, options: dict[str, Any]) -> gymnasium.Env[Any, Any]:
    single = make(render_mode=render_mode and render_mode.removesuffix("_list"), **options)
    env = single if steps == -1 else TimeLimit(single, steps)
    return env if single.render_mode == render_mode else RenderCollection(env)


class _Copies(StorableSpec, SyncVectorEnv):
    @property
    def np_random(self) -> Any:
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        for env in self.envs:
            env.np_random = np.random.default_rng(value.integers(2**63))

    def action_masks(self) -> np.ndarray:
        return np.stack(self.call("action_masks"))


_VECTOR_KINDS: dict[type, type[ModelVectorEnv]] = {RedModelEnv: RedVectorEnv, NetworksEnv: NetworksVectorEnv}


def _vector(
    make: Maker,
    num_envs: int = 1,
    max_episode_steps: int | None = EPISODE_STEPS,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **options: Any,
) -> VectorEnv:
    """As in `gymnasium.make`, a limit of None is the registered one, and -1 is none."""
    env, steps = make(**options), EPISODE_STEPS if max_episode_steps is None else max_episode_steps
    if isinstance(env, ModelEnv):
        kind = _VECTOR_KINDS.get(type(env), ModelVectorEnv)
        as_floats = options.get("float_observations", False)
        return kind(env.model, num_envs, steps, render_mode, autoreset_mode, as_floats, reveal=env._reveals)
    copies = [partial(_limited, make, steps, render_mode, options)] * whole("num_envs", num_envs, 1, MAX_CYBORG_ENVS)
    return _Copies(copies, autoreset_mode=autoreset(autoreset_mode))


recovery_vector = partial(_vector, recovery)
tabular_vector = partial(_vector, tabular)
cage2_vector = partial(_vector, cage2)
cage2_red_vector = partial(_vector, cage2_red)
cage2_worlds_vector = partial(_vector, cage2_worlds)
cage2_networks_vector = partial(_vector, cage2_networks)


def register() -> None:
    for env_id, make in MAKERS.items():
        gymnasium.register(
            env_id,
            entry_point=f"{__name__}:{make.__name__}",
            vector_entry_point=f"{__name__}:{make.__name__}_vector",
            max_episode_steps=EPISODE_STEPS,
        )
