"""The environments for gymnax, whose functions go inside `jax.jit`. `make` needs the `gymnax` extra."""

import inspect
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from mobal_gym._env import ModelEnv
from mobal_gym._registry import EPISODE_STEPS, MAKERS
from mobal_gym.cage2 import BACKENDS
from mobal_gym.cage2._sides.blue import plays_in_jax
from mobal_gym.checks import UsageError, one_of, spelled, whole

if TYPE_CHECKING:
    from mobal_gym._gymnax_env import GymnaxEnv, Params

__all__ = ["make"]

_MAX_STEPS = int(np.iinfo(np.int32).max)


def make(
    id: str,
    *,
    max_episode_steps: int | None = EPISODE_STEPS,
    float_observations: bool = True,
    discrete_actions: bool | None = None,
    **options: Any,
) -> tuple["GymnaxEnv", "Params"]:
    """A gymnax environment and its parameters. Its `step` returns five values under gymnax 0.0.9 and six under 1.x.

    Args:
        id: Any id of this package, such as `mobal/Cage2-v0`.
        max_episode_steps: The length of an episode. As in Gymnasium, None is the usual one and -1 sets no limit.
        float_observations: Whether observations are float32, as learners expect, or of the model's own type.
        discrete_actions: For a model whose action is a vector of bits. If true, an action is one number whose bit i is
            entry i. If false, it is a `Box`, and an entry above 0.5 is a 1. By default it is true up to 8 bits.
        **options: As `gymnasium.make` takes them for that id.

    Returns:
        The environment. Its `from_model_observation` and `to_model_action` convert between its forms and the model's.
        Its default parameters, which are `max_steps_in_episode` and the model's `theta`.
    """
    name = one_of("environment", id.removeprefix("mobal_gym:") if isinstance(id, str) else id, MAKERS)
    steps = _episode_steps(max_episode_steps)
    _check_options(name, options)
    if find_spec("gymnax") is None:
        raise UsageError("gymnax is not installed; install the gymnax extra of mobal-gym, or the rejax extra for rejax")
    from mobal_gym._gymnax_env import GymnaxEnv

    single = MAKERS[name](**options)
    if not isinstance(single, ModelEnv):
        raise UsageError(
            "the defender is written in Python, so gymnax cannot play it; give a JaxAgent, or use gymnasium.make"
        )
    env = GymnaxEnv(name, single.model, steps, float_observations, discrete_actions, single._reveals)
    return env, env.default_params


def _episode_steps(given: int | None) -> int:
    if given is None:
        return EPISODE_STEPS
    return _MAX_STEPS if given == -1 else whole("max_episode_steps", given, 1, _MAX_STEPS)


def _check_options(name: str, options: dict[str, Any]) -> None:
    if spelled(options.get("backend"), BACKENDS) == "cyborg":
        raise UsageError(
            "CybORG is not written in JAX, so gymnax cannot play it; leave backend out to train on the twin"
        )
    if "attacker" in options and not plays_in_jax(options["attacker"]):
        raise UsageError(
            "an attacker of your own is written in Python, so gymnax cannot play it; give a script's name or a "
            "trained attacker, or use gymnasium.make"
        )
    if options.get("render_mode") is not None:
        raise UsageError("a gymnax environment does not render; leave render_mode out, or use gymnasium.make")
    signature = inspect.signature(MAKERS[name])
    try:
        signature.bind(**options)
    except TypeError as error:
        raise UsageError(f"{name}: {error}; its options are {', '.join(signature.parameters)}") from None
