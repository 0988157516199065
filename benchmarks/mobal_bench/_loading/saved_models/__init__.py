"""Models of Stable-Baselines3, sb3-contrib and SBX, played as those libraries play them."""

import copy
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from gymnasium import spaces

from mobal_agents import Task
from mobal_bench._loading.saved_models.files import load_model, read_statistics
from mobal_bench._loading.saved_models.inputs import ENCODINGS, PADDINGS, Inputs, find_preparation, may_be_normalised
from mobal_gym import Model, UsageError
from mobal_gym.checks import flag, one_of, spelled
from mobal_gym.inputs.generators import HasOwnGenerators, States
from mobal_gym.jax_tools import with_standard_flags


def is_model(thing: object) -> bool:
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(thing, base.BaseAlgorithm)


def factory_of(model: Any) -> "partial[SB3Agent]":
    """For a model in memory: a copy without its environment or buffers, with the statistics that it was fed through."""
    bare = copy.copy(model)
    for name in {*model._excluded_save_params(), "start_time"} - {"policy", "device"}:
        vars(bare).pop(name, None)
    statistics = model.get_vec_normalize_env()
    return partial(SB3Agent, bare, _statistics=statistics and copy.copy(statistics))


def _inherits(thing: object, class_name: str) -> bool:
    """By name, since the library that has the class may not be installed."""
    return any(each.__name__ == class_name for each in type(thing).__mro__)


@with_standard_flags
def _first_observation(task: Task) -> np.ndarray:
    """Return the model's first observation, or any if there is no model."""
    has_model = isinstance(task.model, Model)
    return np.asarray(task.model.reset(jax.random.key(0))[1] if has_model else task.observation_space.sample())


def _is_for_predict_alone(seen: spaces.Space[Any], space: spaces.Space[Any]) -> bool:
    """Return whether the observation is a dictionary, or an image whose channels the library puts first by itself."""
    if isinstance(seen, spaces.Dict):
        return isinstance(space, spaces.Dict) and seen.keys() == space.keys()
    shape = seen.shape or ()
    return seen.dtype == np.uint8 and len(shape) == 3 and shape != space.shape == (shape[2], *shape[:2])


class SB3Agent(HasOwnGenerators):
    """A saved model is a pickle, so naming it as an agent is trusting it as code. See docs/saved-models.md."""

    def __init__(
        self,
        source: Any,
        task: Task,
        *,
        deterministic: bool | None = None,
        algorithm: str | None = None,
        vecnormalize: str | bool | None = None,
        inputs: str | None = None,
        padding: str | None = None,
        masks: bool = True,
        _statistics: Any = None,
    ) -> None:
        self._model = model = load_model(source, algorithm) if isinstance(source, Path) else source
        name = source if isinstance(source, Path) else type(source).__name__
        space, seen = model.observation_space, task.observation_space
        if model.action_space != task.action_space:
            raise UsageError(
                f"{name} was trained on {space} and {model.action_space}; choose the env it fits, "
                "or give a class that prepares its inputs"
            )

        value_based = hasattr(model, "exploration_rate")
        self._options: dict[str, Any] = {
            "deterministic": value_based if deterministic is None else flag("deterministic", deterministic)
        }
        if _inherits(model, "MaskablePPO") and flag("masks", masks):
            if not isinstance(task.model, Model):
                raise UsageError(f"{name} takes its masks from a model, and there is none; pass the option masks=false")
            self._options["action_masks"] = task.model.action_mask()
        self._is_sbx = _inherits(model.policy, "BaseJaxPolicy")

        normaliser = read_statistics(str(vecnormalize)) if vecnormalize else _statistics
        statistics = normaliser if normaliser is not None and normaliser.norm_obs else None
        self._state, self._statistics = None, statistics
        self._inputs: Inputs | None = None
        """None if the model takes the observation as it is."""
        if _is_for_predict_alone(seen, space):
            self._one_hot, self._n_frames = False, 1
            return
        way = find_preparation(
            name,
            model,
            seen,
            partial(_first_observation, task),
            encoding=None if inputs is None else one_of("inputs", spelled(inputs, ENCODINGS), ENCODINGS),
            padding=one_of("padding", padding, PADDINGS) if padding else None,
            statistics=statistics,
        )
        is_told = statistics is not None or vecnormalize is False
        if not is_told and may_be_normalised(model, seen, way, normaliser):
            raise UsageError(
                f"{name} seems to be trained on normalised observations; pass the option vecnormalize=FILE.pkl from "
                "VecNormalize.save, or vecnormalize=false if it was not, or give a class that prepares its inputs"
            )
        self._one_hot, self._n_frames = way.encoding == "one_hot", way.frames
        size = int(np.prod(space.shape))
        if statistics is not None and statistics.obs_rms.mean.size not in (size, size // self._n_frames):
            raise UsageError(f"{vecnormalize} does not fit {name}; give the statistics that it was trained with")
        self._inputs = Inputs(way, seen, space, statistics)

    def __repr__(self) -> str:
        """Shows how the model's inputs were read."""
        return f"SB3Agent({type(self._model).__name__}, one_hot={self._one_hot}, frames={self._n_frames})"

    def reset(self, seed: int) -> None:
        self._generators = States.seeded(seed % 2**32)
        self._model.action_space.seed(seed)
        if self._is_sbx:
            self._model.policy.key = with_standard_flags(jax.random.PRNGKey)(np.uint32(seed % 2**32))
        if self._inputs:
            self._inputs.reset()
        self._state = None

    def act(self, observation: Any) -> Any:
        if self._inputs is None:
            seen = self._statistics.normalize_obs(observation) if self._statistics else observation
            return self._predict(seen, np.array([self._state is None]), self._options)
        starts = np.array([self._inputs.at_start])
        return self._predict(self._inputs.after(np.asarray(observation)[None])[0], starts, self._options)

    @property
    def reset_batch(self) -> Callable[[Sequence[int]], None] | None:
        """A model that samples takes no batches. It draws from one generator, so they would change its episodes."""
        is_usual = type(self._model).predict.__module__.startswith(("stable_baselines3.", "sb3_contrib.", "sbx."))
        takes_batches = self._options["deterministic"] and is_usual and self._inputs
        return (lambda seeds: self.reset(seeds[0])) if takes_batches else None

    def act_batch(self, observations: np.ndarray) -> Any:
        assert self._inputs is not None
        starts, options = np.full(len(observations), self._inputs.at_start), dict(self._options)
        if "action_masks" in options:
            options["action_masks"] = np.tile(options["action_masks"], (len(observations), 1))
        return self._predict(self._inputs.after(observations), starts, options)

    def _predict(self, inputs: Any, starts: np.ndarray, options: dict[str, Any]) -> Any:
        predict = with_standard_flags(self._model.predict) if self._is_sbx else self._model.predict
        with self._own_generators():
            action, self._state = predict(
                inputs if self._inputs is None else np.asarray(inputs), self._state, starts, **options
            )
        return action
