"""Models of Stable-Baselines3 and sb3-contrib, played as those libraries play them."""

import base64
import copy
import importlib
import json
import pickle
import re
import sys
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from mobal_agents import Task
from mobal_gym import UsageError
from mobal_gym.checks import flag, one_of, spelled

_LIBRARIES = dict.fromkeys(("PPO", "A2C", "DQN"), "stable_baselines3")
_LIBRARIES |= dict.fromkeys(("RecurrentPPO", "MaskablePPO", "QRDQN", "TRPO", "ARS"), "sb3_contrib")
_ONLY_FOR_TRAINING = {
    **dict.fromkeys(("learning_rate", "clip_range", "delta_std"), 0.1),
    **dict.fromkeys(("lr_schedule", "exploration_schedule", "delta_std_schedule", "clip_range_vf"), None),
    "buffer_size": 1,
}
"""Schedules are pickled as code, which crashes any other version of Python."""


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


def _algorithm(data: dict[str, Any], weights: bytes) -> str:
    if "exploration_rate" in data:
        return "QRDQN" if b"quantile_net" in weights else "DQN"
    if b"lstm_actor" in weights:
        return "RecurrentPPO"
    if "askable" in json.dumps([data["policy_class"], data.get("rollout_buffer_class")]):
        return "MaskablePPO"
    by_key = {"cg_max_steps": "TRPO", "n_delta": "ARS", "clip_range": "PPO", "vf_coef": "A2C"}
    return next((name for key, name in by_key.items() if key in data), "an algorithm for continuous actions")


def _load(path: Path, algorithm: str | None) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data, weights = json.loads(archive.read("data")), archive.read("policy.pth")
            system = archive.read("system_info.txt").decode() if "system_info.txt" in archive.namelist() else ""
        found = _algorithm(data, weights)
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise UsageError(f"cannot load {path} ({error}); give a model saved by model.save") from None
    name = one_of("algorithm", spelled(algorithm or found, _LIBRARIES), _LIBRARIES)
    if name != found and "RecurrentPPO" in (name, found):
        raise UsageError(f"{path} holds {found}, not {name}; leave the option algorithm out")
    saved_by = re.search(r"Python: (\d+)\.(\d+)", system)
    if saved_by and tuple(map(int, saved_by.groups())) != sys.version_info[:2]:
        for key, value in data.items():
            pickled = base64.b64decode(value.get(":serialized:", "")) if isinstance(value, dict) else b""
            if key not in _ONLY_FOR_TRAINING and b"CodeType" in pickled:
                raise UsageError(
                    f"{path} holds its {key} as code of Python {'.'.join(saved_by.groups())}; "
                    "run under that version, or move the class into a module and save the model again"
                )
    try:
        library = importlib.import_module(_LIBRARIES[name])
    except ImportError:
        raise UsageError(
            f"{path} holds {name}, which needs {_LIBRARIES[name]}; install the train extra of mobal-gym"
        ) from None
    try:
        return getattr(library, name).load(path, device="cpu", custom_objects=_ONLY_FOR_TRAINING)
    except Exception as error:
        raise UsageError(f"cannot load {path} as {name} ({error!r:.300}); install what it was saved with") from None


def _read_statistics(file: str) -> Any:
    """The file is a pickle, which the user has named."""
    try:
        statistics = pickle.loads(Path(file).read_bytes())
        statistics.norm_obs  # noqa: B018
    except Exception as error:
        raise UsageError(f"cannot read {file} ({error!r:.200}); give the file from VecNormalize.save") from None
    return statistics


class SB3Agent:
    """A saved model is a pickle, so naming it as an agent is trusting it as code. docs/agents.md has the options."""

    def __init__(
        self,
        source: Any,
        task: Task,
        *,
        deterministic: bool | None = None,
        algorithm: str | None = None,
        vecnormalize: str | bool | None = None,
        padding: str | None = None,
        masks: bool = True,
        _statistics: Any = None,
    ) -> None:
        self._model = model = _load(source, algorithm) if isinstance(source, Path) else source
        name = source if isinstance(source, Path) else type(source).__name__
        value_based = hasattr(model, "exploration_rate")
        self._options: dict[str, Any] = {
            "deterministic": value_based if deterministic is None else flag("deterministic", deterministic)
        }
        if any(each.__name__ == "MaskablePPO" for each in type(model).__mro__) and flag("masks", masks):
            self._options["action_masks"] = task.model.action_mask()
        self._space, self._seen = model.observation_space, task.observation_space
        self._one_hot, frames = self._layout()
        if not frames or model.action_space != task.action_space:
            raise UsageError(
                f"{name} was trained on {self._space} and {model.action_space}; choose the env it fits, "
                "or give a class that prepares its inputs"
            )
        # VecFrameStack joins frames end to end after zeros; Gymnasium's wrapper adds an axis and repeats the first.
        usual = "reset" if len(self._space.shape) > max(len(self._seen.shape or ()), 1) else "zero"
        self._n_frames, self._padding = frames, one_of("padding", padding or usual, ("zero", "reset"))
        statistics = _read_statistics(str(vecnormalize)) if vecnormalize else _statistics
        self._statistics = statistics if statistics is not None and statistics.norm_obs else None
        if self._statistics is None and vecnormalize is not False and self._was_fed_other_numbers():
            raise UsageError(
                f"{name} was trained on normalised observations; pass the option vecnormalize=FILE.pkl from "
                "VecNormalize.save, or give a class that prepares its inputs"
            )
        if self._statistics and self._statistics.obs_rms.mean.size not in (self._size, self._size // frames):
            raise UsageError(f"{vecnormalize} does not fit {name}; give the statistics that it was trained with")
        self._frames: list[np.ndarray] = []
        self._state = None

    @property
    def _size(self) -> int:
        return int(np.prod(self._space.shape or ()))

    def _layout(self) -> tuple[bool, int]:
        """Whether the model takes categories one-hot, and how many frames; none if it fits no way."""
        if not isinstance(self._space, spaces.Box):
            return False, int(self._space == self._seen)
        width, flat = int(np.prod(self._seen.shape or ())), spaces.flatdim(self._seen)
        one_hot = flat != width and self._size % flat == 0 and bool((self._space.high == 1).all())
        frames, rest = divmod(self._size, flat if one_hot else width)
        return one_hot, 0 if rest else frames

    def _was_fed_other_numbers(self) -> bool:
        """A saved model keeps its last inputs."""
        last = self._model._last_obs
        return (
            last is not None
            and not isinstance(self._seen, spaces.Box)
            and bool(np.any((last != np.round(last)) | (last < 0)))
        )

    def reset(self, seed: int) -> None:
        from stable_baselines3.common.utils import set_random_seed

        set_random_seed(seed % 2**32)
        self._model.action_space.seed(seed)
        self._frames, self._state = [], None

    def act(self, observation: Any) -> Any:
        starts = np.array([not self._frames])
        observation = spaces.flatten(self._seen, observation) if self._one_hot else observation
        frame = self._normalised(np.ravel(observation))
        earlier = self._frames or [frame * (self._padding == "reset")] * self._n_frames
        self._frames = [*earlier[1:], frame]
        stacked = np.concatenate(self._frames)
        inputs = (self._normalised(stacked) if self._n_frames > 1 else stacked).reshape(self._space.shape or ())
        action, self._state = self._model.predict(
            inputs.astype(self._space.dtype), self._state, starts, **self._options
        )
        return action

    def _normalised(self, values: np.ndarray) -> np.ndarray:
        """The statistics' size tells whether they were gathered before the frames were stacked, or after."""
        if self._statistics is None or self._statistics.obs_rms.mean.size != values.size:
            return values
        return np.ravel(self._statistics.normalize_obs(values.reshape(self._statistics.obs_rms.mean.shape)))
