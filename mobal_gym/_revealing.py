"""What `reveal=True` puts into `info`: the truth that the agent cannot see, and the parts of the cost."""

from collections import OrderedDict
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym._drawing import Event, Scene
from mobal_gym._model import Model, Step
from mobal_gym.checks import UsageError
from mobal_gym.types import Action, Key, Observation

Revealed = dict[str, dict[str, Any]]
"""It has the keys `truth` and `cost_parts`, and named values under each."""


def _named_arrays(method: str, given: Any) -> OrderedDict[str, Any]:
    """JAX sorts the keys of a plain dictionary, and keeps the order of this one."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name[:1] != "_" for name in given):
        raise UsageError(f"{method} returned {given!r:.80}; return a dictionary whose names have no _ in front")
    return OrderedDict((name, jnp.asarray(value)) for name, value in given.items())


def revealing_step(model: Model, key: Key, state: Any, action: Action, theta: Any) -> tuple[Step[Any], Revealed]:
    """Return the model's step, from the same draws, and what it reveals."""
    step, truth = model._step_and_truth(key, state, action, theta)
    parts = _named_arrays("cost_parts_of", model.cost_parts_of(state, action, step.state))
    for name, part in parts.items():
        if part.shape:
            raise UsageError(f"cost_parts_of gave {name!r} the shape {part.shape}; give one number for each part")
        parts[name] = part.astype(jnp.float32)
    return step, {"truth": _named_arrays("truth_of", truth), "cost_parts": parts}


class RevealingState(NamedTuple):
    hidden: Any
    revealed: Revealed


class Revealing(Model[RevealingState, Any]):
    """This model plays as another does, and keeps in its state what the last step revealed."""

    def __init__(self, model: Model) -> None:
        self.model, self.theta, self._has_small_kernels = model, model.theta, model._has_small_kernels
        self.observation_space, self.action_space = model.observation_space, model.action_space

    @property
    def fits_one_kernel(self) -> bool:
        return self.model.fits_one_kernel

    def fingerprint(self) -> Hashable:
        return self.model

    def reset(self, key: Key) -> tuple[RevealingState, Observation]:
        """Whatever only a step can tell, such as the parts of its cost, is zero."""
        state, observation = self.model.reset(key)
        action = jnp.zeros(self.action_space.shape or (), jax.dtypes.canonicalize_dtype(self.action_space.dtype))
        _, shapes = jax.eval_shape(partial(revealing_step, self.model), key, state, action, self.theta)
        revealed = jax.tree.map(jnp.zeros_like, shapes)
        for name, value in self.model.truth_of(state).items():
            revealed["truth"][name] = jnp.asarray(value, revealed["truth"][name].dtype)
        return RevealingState(state, revealed), observation

    def step(self, key: Key, state: RevealingState, action: Action, theta: Any) -> Step[RevealingState]:
        step, revealed = revealing_step(self.model, key, state.hidden, action, theta)
        return Step(RevealingState(step.state, revealed), step.observation, step.cost)

    def scene(self, state: RevealingState, observation: np.ndarray, action: np.ndarray | None) -> Scene:
        return self.model.scene(state.hidden, observation, action)

    def events(self, before: RevealingState, action: np.ndarray, after: RevealingState) -> list[Event]:
        return self.model.events(before.hidden, action, after.hidden)
