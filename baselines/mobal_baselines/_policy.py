"""Trained policies as small array files that play without PyTorch."""

import hashlib
import json
import os
import shlex
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_agents import Task
from mobal_gym import UsageError
from mobal_gym.types import Observation

FORMAT = 1
MAX_BYTES = 500_000_000
CHECKPOINT, POLICY = "checkpoint.npz", "policy.npz"
SHIPPED = Path(__file__).parent / "policies"

Layers = list[tuple[Any, Any]]
"""Weights [inputs, outputs] and biases, first layer first."""


class Policy(NamedTuple):
    layers: Layers
    record: dict[str, Any]
    """How it was made: `method`, `command`, `seed`, `steps`, `training_seconds` and more."""


def forward(layers: Layers, inputs: jax.Array, activation: Callable[[jax.Array], jax.Array]) -> jax.Array:
    *hidden, (last_weights, last_bias) = layers
    for weights, bias in hidden:
        inputs = activation(inputs @ weights + bias)
    return inputs @ last_weights + last_bias


def write_arrays(path: Path, record: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Replace `path` in one move, so that an interruption leaves the old file whole."""
    draft = path.with_name(f"{path.name}.draft")
    with draft.open("wb") as file:
        np.savez_compressed(file, record=json.dumps({"format": FORMAT, **record}), **arrays)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def read_arrays(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(item.file_size for item in archive.infolist())
        if size > MAX_BYTES:
            raise ValueError(f"it unpacks to {size:,} bytes, over {MAX_BYTES:,}")
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        record = json.loads(arrays.pop("record").item())
        version = record["format"]
    except Exception as error:
        raise UsageError(f"cannot read {path} ({error}); give a file written by mobal train") from None
    if version != FORMAT:
        raise UsageError(f"{path} has format {version!r}, and this version reads {FORMAT}; upgrade mobal-gym")
    return record, arrays


def pack(layers: Layers) -> dict[str, np.ndarray]:
    names = ("weights", "bias")
    return {
        f"{name}{i}": np.asarray(part)
        for i, layer in enumerate(layers)
        for name, part in zip(names, layer, strict=True)
    }


def unpack(arrays: dict[str, np.ndarray]) -> Layers:
    depth = sum(name.startswith("weights") for name in arrays)
    return [(arrays[f"weights{i}"], arrays[f"bias{i}"]) for i in range(depth)]


def check_layers(layers: Layers, inputs: int, outputs: int, source: Path) -> Layers:
    shape = (layers[0][0].shape[0], layers[-1][0].shape[-1]) if layers else None
    if shape != (inputs, outputs) or not all(np.isfinite(part).all() for layer in layers for part in layer):
        raise UsageError(f"{source} holds no finite network from {inputs} inputs to {outputs}; train one for this task")
    return layers


def load(path: Path, method: str, inputs: int, outputs: int) -> Policy:
    record, arrays = read_arrays(path)
    if record.get("method") != method:
        raise UsageError(f"{path} was trained by {record.get('method')}, not {method}; give it to that agent")
    return Policy(check_layers(unpack(arrays), inputs, outputs, path), record)


def task_flags(task: Task, broad: bool = False) -> dict[str, object]:
    """The flags of `mobal train` that name a task."""
    return task.advise().training_flags(task.scenario, broad) or {"env": task.env, "scenario": task.scenario}


def as_words(flags: dict[str, object]) -> str:
    named = ((f"--{name.replace('_', '-')}", value) for name, value in flags.items())
    return " ".join(flag if value is True else f"{flag} {shlex.quote(str(value))}" for flag, value in named)


def is_shipped(path: Path) -> bool:
    """Whether a policy's file comes with the package."""
    return path.parent == SHIPPED


def shipped_path(method: str, task: Task, broad: bool = False, **other_flags: object) -> Path:
    """The file that comes with the package for this task, or an error that says how to make one."""
    flags = task_flags(task, broad) | other_flags
    path = SHIPPED / f"{'-'.join(map(str, [method, *flags.values()]))}.npz"
    if path not in SHIPPED.iterdir():
        raise UsageError(
            f"no {method} policy ships for this task; run `mobal train {method} {as_words(flags)} --out DIR` "
            f"and pass `--agent {method} --option weights=DIR/policy.npz`"
        )
    return path


def as_inputs(space: spaces.Space[Any], observation: Observation) -> jax.Array:
    """As Stable-Baselines3 feeds a network: categories one-hot, and all else as floats."""
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        sizes = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
        entry, category = np.nonzero(np.arange(sizes.max()) < sizes[:, None])
        return (observation.ravel()[entry] == category).astype(jnp.float32)
    return observation.ravel().astype(jnp.float32)


def resume(out: Path, method: str, task: Task, steps: int, seed: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The record and the arrays of the checkpoint in `out`; a new record and no arrays if there is none."""
    flags = task_flags(task)
    command = f"mobal train {method} {as_words(flags | {'steps': steps, 'seed': seed})}"
    files = [Path(value) for value in flags.values() if isinstance(value, str | os.PathLike)]
    digests = [hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file.suffix and file.is_file()]
    if (out / CHECKPOINT).exists():
        record, arrays = read_arrays(out / CHECKPOINT)
        if record.get("command") != command:
            raise UsageError(f"{out} holds `{record.get('command')}`; repeat that command or choose another --out")
        if record.get("files", digests) != digests:
            raise UsageError(
                f"{out} was trained on other contents of the task's file; restore it or choose another --out"
            )
        return record, arrays
    if (out / POLICY).exists():
        raise UsageError(f"{out} already holds a policy; choose another --out")
    record = {"method": method, "command": command, "seed": seed, "steps": 0, "training_seconds": 0.0}
    return record | ({"files": digests} if digests else {}), {}
