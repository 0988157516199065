"""CAGE-2 as a game of two players, for PettingZoo. `parallel_env` needs the `pettingzoo` extra."""

from importlib.util import find_spec
from os import PathLike
from typing import TYPE_CHECKING, Any

from mobal_gym._registry import EPISODE_STEPS
from mobal_gym.cage2 import Habits
from mobal_gym.cage2._sides.red import Match
from mobal_gym.checks import UsageError, one_of, whole

if TYPE_CHECKING:
    from mobal_gym._parallel_env import Cage2ParallelEnv

__all__ = ["parallel_env"]


def parallel_env(
    *,
    backend: str = "jax",
    rules: str = "leaderboard",
    theta: Any = None,
    scenario_file: str | PathLike[str] | None = None,
    max_episode_steps: int | None = EPISODE_STEPS,
    render_mode: str | None = None,
    float_observations: bool = False,
    **habits: Any,
) -> "Cage2ParallelEnv":
    """CAGE-2 as a PettingZoo `ParallelEnv` with the agents `blue`, who defends, and `red`, who attacks.

    Blue's spaces and reward are those of `mobal/Cage2-v0`, and Red's reward is minus Blue's. Each agent's `info` has an
    `action_mask`, and Red's also has `success`. The environment's `network` names the actions and the bits of Red's
    observation. Its `state()`, in `state_space`, is for a central critic: both observations, then Red's true access to
    each host, and the number of decoys on each.

    Args:
        backend: `jax` for the twin, or `cyborg`.
        rules: `leaderboard` or `current`.
        theta: The probability that an exploit works, as `Cage2` takes it. Only the twin has it.
        scenario_file: The network, as `read_network` takes it.
        max_episode_steps: The length of an episode. None is the usual one, and -1 sets no limit.
        render_mode: `ansi`, `rgb_array` or None.
        float_observations: Whether to give the bits in a `Box` of float32, as RLlib and SuperSuit need.
        **habits: `green`, `delay`, `pause` and `exploit_choice`, as in `Habits`.
    """
    if "attacker" in habits:
        raise UsageError("here you play the attacker, as the agent red; leave attacker out, or use mobal/Cage2-v0")
    for name in habits:
        one_of("option", name, [*parallel_env.__kwdefaults__, *Habits._fields])  # type: ignore[misc]
    steps = EPISODE_STEPS if max_episode_steps is None else max_episode_steps
    limit = -1 if steps == -1 else whole("max_episode_steps", steps, 1, 2**62)
    if find_spec("pettingzoo") is None:
        raise UsageError("PettingZoo is not installed; install the pettingzoo extra of mobal-gym")
    from mobal_gym._parallel_env import Cage2ParallelEnv

    world = {"backend": backend, "rules": rules, "theta": theta, "scenario_file": scenario_file, **habits}
    return Cage2ParallelEnv(Match(float_observations, render_mode=render_mode, **world), limit)
