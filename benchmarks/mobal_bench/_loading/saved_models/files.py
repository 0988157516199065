"""Opens the files that Stable-Baselines3, sb3-contrib and SBX save. They are pickles, which the user has named."""

import base64
import importlib
import json
import pickle
import re
import sys
import zipfile
from pathlib import Path
from typing import Any

from mobal_gym import UsageError
from mobal_gym.checks import one_of, spelled

_LIBRARIES = dict.fromkeys(("PPO", "A2C", "DQN"), "stable_baselines3")
_LIBRARIES |= dict.fromkeys(("RecurrentPPO", "MaskablePPO", "QRDQN", "TRPO", "ARS"), "sb3_contrib")
_SBX = dict.fromkeys(("PPO", "DQN"), "sbx")
_ONLY_FOR_TRAINING = {
    **dict.fromkeys(("learning_rate", "clip_range", "delta_std"), 0.1),
    **dict.fromkeys(("lr_schedule", "exploration_schedule", "delta_std_schedule", "clip_range_vf"), None),
    "buffer_size": 1,
}
"""Schedules are pickled as code, which crashes any other version of Python."""


def _algorithm(data: dict[str, Any], weights: bytes) -> str:
    if "exploration_rate" in data:
        return "QRDQN" if b"quantile_net" in weights else "DQN"
    if b"lstm_actor" in weights:
        return "RecurrentPPO"
    if "askable" in json.dumps([data["policy_class"], data.get("rollout_buffer_class")]):
        return "MaskablePPO"
    by_key = {"cg_max_steps": "TRPO", "n_delta": "ARS", "clip_range": "PPO", "vf_coef": "A2C"}
    return next((name for key, name in by_key.items() if key in data), "an algorithm for continuous actions")


def _refuse_foreign_code(path: Path, data: dict[str, Any], system: str) -> None:
    saved_by = re.search(r"Python: (\d+)\.(\d+)", system)
    if not saved_by or tuple(map(int, saved_by.groups())) == sys.version_info[:2]:
        return
    for key, value in data.items():
        pickled = base64.b64decode(value.get(":serialized:", "")) if isinstance(value, dict) else b""
        if key not in _ONLY_FOR_TRAINING and b"CodeType" in pickled:
            other_way = "" if key == "policy" else ", or move the class into a module and save the model again"
            raise UsageError(
                f"{path} holds its {key} as code of Python {'.'.join(saved_by.groups())}; "
                f"run under that version{other_way}"
            )


def _import(path: Path, name: str, library: str) -> Any:
    try:
        return importlib.import_module(library)
    except ImportError as error:
        if library == "sbx":
            raise UsageError(
                f"{path} holds {name} of SBX, which does not import ({error}); pip install sbx-rl"
            ) from None
        raise UsageError(f"{path} holds {name}, which needs {library}; install the train extra of mobal-gym") from None


def load_model(path: Path, algorithm: str | None) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            # SBX pickles its whole policy among the data, and writes no weights for PyTorch.
            is_sbx = "policy" in data and "policy.pth" not in archive.namelist()
            weights = b"" if is_sbx else archive.read("policy.pth")
            system = archive.read("system_info.txt").decode() if "system_info.txt" in archive.namelist() else ""
        found = _algorithm(data, weights)
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise UsageError(f"cannot load {path} ({error}); give a model saved by model.save") from None
    libraries = _SBX if is_sbx else _LIBRARIES
    if is_sbx and found not in _SBX:
        raise UsageError(f"{path} holds {found} of SBX; train its PPO or DQN, which choose among listed actions")
    name = one_of("algorithm", spelled(algorithm or found, libraries), libraries)
    if name != found and "RecurrentPPO" in (name, found):
        raise UsageError(f"{path} holds {found}, not {name}; leave the option algorithm out")
    _refuse_foreign_code(path, data, system)
    library = _import(path, name, libraries[name])
    try:
        return getattr(library, name).load(path, device="cpu", custom_objects=_ONLY_FOR_TRAINING)
    except Exception as error:
        what = f"{name} of SBX" if is_sbx else name
        raise UsageError(f"cannot load {path} as {what} ({error!r:.300}); install what it was saved with") from None


def read_statistics(file: str) -> Any:
    try:
        statistics = pickle.loads(Path(file).read_bytes())
        statistics.norm_obs  # noqa: B018
    except Exception as error:
        raise UsageError(f"cannot read {file} ({error!r:.200}); give the file from VecNormalize.save") from None
    return statistics
