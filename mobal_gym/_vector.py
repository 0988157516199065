"""Many copies of a model, stepped by one jitted call."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mobal_gym._env import RENDER_MODES, Reseedable, as_info, as_member, as_reward, observed_space, refuse_options
from mobal_gym._flags import with_standard_flags
from mobal_gym._model import Model
from mobal_gym._revealing import Revealing
from mobal_gym._specs import StorableSpec
from mobal_gym._stepping import BatchStepper, Carry, batch_stepper, key_words
from mobal_gym.checks import UsageError, array_space, flag, member, one_of, whole

MAX_ENVS = 1_000_000
MAX_OBSERVED = 200_000_000
"""The most observation entries in one batch."""


@jax.jit
def _pick(chosen: jax.Array, new: Any, old: Any) -> Any:
    """Copy by copy, from `new` where `chosen`."""
    return jax.vmap(lambda own, *both: jax.tree.map(partial(jnp.where, own), *both))(chosen, new, old)


def _masked(infos: dict[str, Any], chosen: np.ndarray) -> dict[str, Any]:
    """Return the chosen copies' `info` as Gymnasium batches it: zeros for the others, and a mask for each key."""
    masked: dict[str, Any] = {}
    for name, values in infos.items():
        if isinstance(values, dict):
            values = _masked(values, chosen)
        elif not chosen.all():
            values[~chosen] = 0
        masked |= {name: values, f"_{name}": chosen.copy()}
    return masked


def autoreset(mode: AutoresetMode | str) -> AutoresetMode:
    return (
        mode
        if isinstance(mode, AutoresetMode)
        else AutoresetMode(one_of("autoreset_mode", mode, [each.value for each in AutoresetMode]))
    )


class ModelVectorEnv(Reseedable, StorableSpec, VectorEnv[Any, Any, Any]):
    """Many copies of a `Model` as a Gymnasium vector environment, which one jitted call steps.

    After `reset(seed=s)`, copy i plays the episode that a single environment plays after `reset(seed=s + i)`.

    Args:
        model: It is played with its own `theta`, and kept as the attribute `model`.
        num_envs: The number of copies, up to a million. It is the first axis of observations, actions and rewards.
        max_episode_steps: The step at which an episode is truncated. -1 sets no limit.
        render_mode: `ansi`, `rgb_array`, `ansi_list`, `rgb_array_list` or None.
        autoreset_mode: Any of Gymnasium's three modes.
        float_observations: Whether to give discrete observations as the same numbers in a `Box` of float32.
        reveal: Whether `info` holds the `truth` and the `cost_parts` of each copy.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012
    _reveals = False

    def __init__(
        self,
        model: Model,
        num_envs: int,
        max_episode_steps: int = 100,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        float_observations: bool = False,
        *,
        reveal: bool = False,
    ) -> None:
        width = int(np.prod(model.observation_space.shape or ()))
        self.num_envs = whole("num_envs", num_envs, 1, min(MAX_ENVS, MAX_OBSERVED // width))
        self.max_episode_steps = (
            -1 if max_episode_steps == -1 else whole("max_episode_steps", max_episode_steps, 1, 2**62)
        )
        modes = [*RENDER_MODES, *(f"{mode}_list" for mode in RENDER_MODES)]
        self.render_mode = render_mode if render_mode is None else one_of("render_mode", render_mode, modes)
        self.autoreset_mode = autoreset(autoreset_mode)
        self.metadata = copy.deepcopy(self.metadata) | {"autoreset_mode": self.autoreset_mode}
        self.model, self._reveals = model, flag("reveal", reveal)
        self.single_observation_space = observed_space(model.observation_space, float_observations)
        self.single_action_space = copy.deepcopy(array_space("the model's action_space", model.action_space))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._elapsed = np.full(self.num_envs, -1)
        self._frames: dict[int, list[Any]] = {}
        self._kept: Any
        self._observations: np.ndarray

    @property
    def _model_in_play(self) -> Model:
        return Revealing(self.model) if self._reveals else self.model

    @cached_property
    def _stepper(self) -> BatchStepper:
        return batch_stepper(self._model_in_play, self.num_envs)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stepper"}

    @property
    def _carry(self) -> Carry:
        return self._stepper.opened(self._kept)

    @with_standard_flags
    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict[str, Any]]:
        others = dict(options or {})
        chosen = np.asarray(others.pop("reset_mask", np.ones(self.num_envs, bool)))
        refuse_options(others)
        if chosen.dtype != bool or chosen.shape != (self.num_envs,) or not chosen.any():
            raise UsageError(f"reset_mask is {chosen!r:.80}; give {self.num_envs} booleans, at least one of them true")
        if not chosen.all():
            self._require_reset()
            self._use_new_generator()
        self._begin(self._first_words(seed), chosen)
        self._has_new_generator = False
        self._collect(np.flatnonzero(chosen))
        return self._seen(), self._infos(chosen)

    def _info_arrays(self) -> dict[str, Any]:
        """Return what a single environment would have in its `info` now, as new arrays with a row for each copy."""
        return as_info(self._carry[1].revealed) if self._reveals else {}

    def _infos(self, chosen: np.ndarray) -> dict[str, Any]:
        return _masked(self._info_arrays(), chosen)

    def _use_new_generator(self) -> None:
        if self._has_new_generator:
            self._kept = self._stepper.kept((jnp.asarray(self._first_words(None)), self._carry[1]))
            self._has_new_generator = False

    def _first_words(self, seed: Any) -> np.ndarray:
        if seed is None:
            return self.np_random.integers(2**32, size=(self.num_envs, 2), dtype=np.uint32)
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
        return np.stack([key_words(np.random.default_rng(each)) for each in seeds])

    @with_standard_flags
    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        self._require_reset()
        self._use_new_generator()
        over, before = self._elapsed == self.max_episode_steps, self._kept
        rewards, infos = np.zeros(self.num_envs), {}
        if over.any() and self.autoreset_mode == AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded("an episode is over and autoreset is disabled; reset it with reset_mask")
        if not over.all():
            self._actions = member("actions", actions, self.single_action_space, (self.num_envs,))
            self._kept, observations, costs = self._stepper.advance(self._kept, self._actions)
            self._observations = np.asarray(observations)
            self._elapsed += 1
            rewards = as_reward(costs)
        if over.any():
            self._begin(self._stepper.opened(before)[0], over)
            rewards[over] = 0
        truncated = self._elapsed == self.max_episode_steps
        if self.autoreset_mode == AutoresetMode.SAME_STEP and truncated.any():
            final = np.fromiter(self._seen(), object, self.num_envs)
            final[~truncated] = None
            infos = {
                "final_obs": final,
                "_final_obs": truncated.copy(),
                "final_info": self._infos(truncated),
                "_final_info": truncated.copy(),
            }
            self._begin(self._carry[0], truncated)
        self._collect(range(self.num_envs))
        infos |= self._infos(np.ones(self.num_envs, bool))
        return self._seen(), rewards, np.zeros(self.num_envs, bool), truncated, infos

    def action_masks(self) -> np.ndarray:
        """bool [num_envs, actions]: the model's `action_mask` for each copy."""
        return np.tile(self.model.action_mask(), (self.num_envs, 1))

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        self._require_reset()
        if self.render_mode.endswith("_list"):
            return tuple(self._frames.pop(number, []) for number in range(self.num_envs))
        return tuple(self._draw(range(self.num_envs)))

    def _draw(self, copies: Iterable[int]) -> Iterator[Any]:
        states, seen = jax.device_get(self._carry[1]), self._observations
        for number in copies:
            action = self._actions[number] if self._elapsed[number] else None
            scene = self._model_in_play.scene(jax.tree.map(itemgetter(number), states), seen[number], action)
            yield scene.text() if str(self.render_mode).startswith("ansi") else scene.pixels()

    def _collect(self, copies: Sequence[int] | np.ndarray) -> None:
        """The list modes keep each copy's frames since its reset or the last `render`."""
        if self.render_mode and self.render_mode.endswith("_list"):
            for number, frame in zip(copies, self._draw(copies), strict=True):
                self._frames[number] = [*(self._frames.get(number, []) if self._elapsed[number] else []), frame]

    def _require_reset(self) -> None:
        if self._elapsed[0] < 0:
            raise gymnasium.error.ResetNeeded("the episodes have not begun; call reset() first")

    def _begin(self, words: jax.Array | np.ndarray, chosen: np.ndarray) -> None:
        fresh = self._stepper.begin(words)
        carry, observations = fresh if chosen.all() else _pick(chosen, fresh, (self._carry, self._observations))
        self._kept, self._observations = self._stepper.kept(carry), np.asarray(observations)
        self._elapsed[chosen] = 0

    def _seen(self) -> np.ndarray:
        return as_member(self._observations, self.observation_space)
