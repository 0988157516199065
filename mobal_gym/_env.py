"""Gymnasium's interface over a model."""

import copy
from functools import cached_property, lru_cache
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding

from mobal_gym._drawing import Event, Scene
from mobal_gym._flags import with_standard_flags
from mobal_gym._model import Model
from mobal_gym._revealing import Revealed, Revealing
from mobal_gym._specs import StorableSpec
from mobal_gym._stepping import Stepper, key_words, stepper
from mobal_gym.checks import UsageError, array_space, bounds, flag, member, one_of
from mobal_gym.types import AnyArray

RENDER_MODES = ["ansi", "rgb_array"]


def as_reward(cost: Any) -> np.ndarray:
    """Minus `cost`, a number or an array, as float64. The float32 noise is rounded off: a cost of 0.1 reads -0.1."""
    exact = np.asarray(cost, dtype=np.float64)
    rounded = exact.round(4)
    return 0.0 - np.where(np.abs(rounded - exact) <= 2e-7 * np.abs(exact), rounded, exact)


@lru_cache(maxsize=4096)
def _reward_of(cost: float) -> float:
    return float(as_reward(cost))


def as_info(revealed: Revealed) -> Revealed:
    """Return new NumPy arrays, or for one episode plain numbers. The parts of a cost are rounded as rewards are."""

    def own(value: Any) -> Any:
        array = np.array(value)
        return array if array.ndim else array.item() if array.dtype == bool else array[()]

    truth, parts = revealed["truth"], revealed["cost_parts"]
    costs = 0.0 - as_reward([*parts.values()])
    return {"truth": {name: own(truth[name]) for name in truth}, "cost_parts": dict(zip(parts, costs, strict=True))}


def refuse_options(options: dict[str, Any] | None) -> None:
    if options:
        raise UsageError(f"reset takes no options, got {sorted(options)}; pass settings to gymnasium.make")


def observed_space(space: spaces.Space[Any], as_floats: bool) -> spaces.Space[Any]:
    """A copy of `space`, since spaces carry a random generator; or a `Box` of the same numbers."""
    array_space("the model's observation_space", space)
    if not flag("float_observations", as_floats) or isinstance(space, spaces.Box):
        return copy.deepcopy(space)
    low, high = (np.atleast_1d(end).astype(np.float32) for end in bounds(space))
    return spaces.Box(low, high, dtype=np.float32)


def as_member(observations: AnyArray, space: spaces.Space[Any]) -> np.ndarray:
    return np.asarray(observations).astype(space.dtype).reshape(space.shape or ())


class Reseedable:
    """For an environment that draws from a stream of its own, which `np_random` only starts.

    Whoever sets `np_random`, as a tree search does on each copy, expects all later chance to come from it.
    """

    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    _has_new_generator = False
    """Whether `np_random` was set after the stream was started."""

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it gives the episode new random numbers from here on, and keeps its state."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._has_new_generator = value, -1, True


class RenderedEnv(Reseedable, StorableSpec, gymnasium.Env[Any, Any]):
    """A Gymnasium environment that renders itself from a `Scene`. A subclass writes `scene`.

    Args:
        render_mode: `ansi`, `rgb_array` or None.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012
    _reveals = False

    def __init__(self, render_mode: str | None) -> None:
        self.render_mode = render_mode if render_mode is None else one_of("render_mode", render_mode, RENDER_MODES)
        self.metadata = copy.deepcopy(self.metadata)  # Before Gymnasium 1.4, a batch writes its mode into this.
        self._observation: Any = None
        self._action: np.ndarray | None = None

    def _require_reset(self) -> None:
        if self._observation is None:
            raise gymnasium.error.ResetNeeded("the episode has not begun; call reset() first")

    def scene(self) -> Scene:
        """The true state beside what the defender sees. It is for people, and agents must not see it."""
        raise NotImplementedError

    def events(self) -> list[Event]:
        """What happened in the last step. Like `scene`, it reveals hidden state."""
        return []

    def start_revealing(self) -> None:
        """Have each `info` hold `truth` and `cost_parts`, from the next reset on, as `reveal=True` does.

        A subclass that can tell those overrides this, and adds them as two dictionaries of named values.
        """
        self._reveals = True

    def _info_to_give(self) -> dict[str, Any]:
        """Return what our own environments reveal after a reset or a step, if they were asked to."""
        return {}

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        self._require_reset()
        return self.scene().text() if self.render_mode == "ansi" else self.scene().pixels()


class ModelEnv(RenderedEnv):
    """A `Model` as a Gymnasium environment. The reward is minus the cost. An episode never ends, so add a `TimeLimit`.

    Args:
        model: It is played with its own `theta`, and kept as the attribute `model`.
        render_mode: `ansi`, `rgb_array` or None.
        float_observations: Whether to give discrete observations as the same numbers in a `Box` of float32.
    """

    def __init__(self, model: Model, render_mode: str | None = None, float_observations: bool = False) -> None:
        super().__init__(render_mode)
        self.model = model
        self.observation_space = observed_space(model.observation_space, float_observations)
        self.action_space = copy.deepcopy(array_space("the model's action_space", model.action_space))

    @property
    def _model_in_play(self) -> Model:
        return Revealing(self.model) if self._reveals else self.model

    def start_revealing(self) -> None:
        super().start_revealing()
        self._observation = None  # An episode under way has no place for what is revealed.
        vars(self).pop("_stepper", None)

    @cached_property
    def _stepper(self) -> Stepper:
        return stepper(self._model_in_play)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stepper"}

    @with_standard_flags
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        self._carry, self._observation = self._stepper.begin(key_words(self.np_random))
        self._action, self._has_new_generator = None, False
        return self._seen(), self._info_to_give()

    @with_standard_flags
    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        self._action = member("action", action, self.action_space)
        if self._has_new_generator:
            self._carry = self._stepper.rekeyed(self._carry, key_words(self.np_random))
            self._has_new_generator = False
        self._carry_before = self._carry
        self._carry, self._observation, cost = self._stepper.advance(self._carry, self._action)
        return self._seen(), _reward_of(float(cost)), False, False, self._info_to_give()

    def _info_to_give(self) -> dict[str, Any]:
        return as_info(self._stepper.state(self._carry).revealed) if self._reveals else {}

    def _seen(self) -> Any:
        return as_member(self._observation, self.observation_space)[()]

    def action_masks(self) -> np.ndarray:
        """The model's `action_mask`, under the name that sb3-contrib's MaskablePPO asks for."""
        return self.model.action_mask()

    def scene(self) -> Scene:
        seen = as_member(self._observation, self.model.observation_space)[()]
        return self._model_in_play.scene(self._stepper.state(self._carry), seen, self._action)

    @with_standard_flags
    def events(self) -> list[Event]:
        if self._action is None:
            return []
        return self._model_in_play.events(
            self._stepper.state(self._carry_before), self._action, self._stepper.state(self._carry)
        )
