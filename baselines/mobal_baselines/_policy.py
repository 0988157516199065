"""Trained policies as small array files that play without PyTorch."""

import hashlib
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces

from mobal_agents import Task
from mobal_baselines import _commands, _numbering
from mobal_gym import UsageError
from mobal_gym.inputs.array_files import read_with_record, write_with_record
from mobal_gym.inputs.commands import quoted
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
    write_with_record(path, {"format": FORMAT, **record}, arrays)


def read_arrays(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    return read_with_record(path, FORMAT, MAX_BYTES, "mobal train")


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


def load(path: Path, method: str, task: Task, inputs: int, outputs: int) -> Policy:
    record, arrays = read_arrays(path)
    if record.get("method") != method:
        raise UsageError(f"{path} was trained by {record.get('method')}, not {method}; give it to that agent")
    layers = check_layers(unpack(arrays), inputs, outputs, path)
    warn_of_other_numbering(path, record, task)
    return Policy(layers, record)


def warn_of_other_numbering(path: Path, record: dict[str, Any], task: Task) -> None:
    """Warn if the policy's inputs and outputs stood for other hosts or actions in training than they do in `task`."""
    trained, played = _numbering.recorded_in(record), _numbering.of(task)
    if trained is not None:
        difference = _numbering.difference(trained, played)
    elif played and not _has_read_the_files_of(task, record):
        kinds = " and ".join(played)
        difference = f"`{record.get('command')}` read other files, so the {kinds} may stand in another order"
    else:
        difference = None
    if difference:
        warnings.warn(
            f"{path} was trained on another task: {difference}. It knows them only by their numbers, so it may misread "
            "what it sees and act in the wrong place; play it on the task of its training, or train one for this task",
            stacklevel=2,
        )


def _has_read_the_files_of(task: Task, record: dict[str, Any]) -> bool:
    """Whether the training in `record` read files with the same contents as those of `task`."""
    return set(_task_digests(str(record.get("method")), task)) == set(record.get("files", []))


def is_shipped(path: Path) -> bool:
    """Whether a policy's file comes with the package."""
    return path.parent == SHIPPED


def find_shipped(method: str, task: Task, broad: bool = False, **other_flags: object) -> Path | None:
    """The file that comes with the package for this task."""
    flags = {**_commands.advised_flags(task, broad), **other_flags}
    path = SHIPPED / f"{'-'.join(map(str, [method, *flags.values()]))}.npz"
    return path if path in SHIPPED.iterdir() else None


def shipped_path(method: str, task: Task, broad: bool = False) -> Path:
    """As `find_shipped`, or an error that says how to make one."""
    path = find_shipped(method, task, broad)
    if path is None:
        raise UsageError(f"no {method} policy ships for this task; {_commands.how_to_train(method, task, broad)}")
    return path


def as_inputs(space: spaces.Space[Any], observation: Observation) -> jax.Array:
    """As Stable-Baselines3 feeds a network: categories one-hot, and all else as floats."""
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        sizes = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
        entry, category = np.nonzero(np.arange(sizes.max()) < sizes[:, None])
        return (observation.ravel()[entry] == category).astype(jnp.float32)
    return observation.ravel().astype(jnp.float32)


def resume(
    out: Path, method: str, task: Task, steps: int, seed: int, options: Mapping[str, float] | None = None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The record and the arrays of the checkpoint in `out`; a new record and no arrays if there is none.

    `options` are the learner's settings that differ from their defaults.
    """
    origin = _origin(method, task, steps, seed, options or {})
    if (out / CHECKPOINT).exists():
        record, arrays = read_arrays(out / CHECKPOINT)
        _check_origin(out, record, origin)
        return record | origin, arrays
    if (out / POLICY).exists():
        raise UsageError(f"{out} already holds a policy; choose another --out")
    return {"method": method, **origin, "seed": seed, "steps": 0, "training_seconds": 0.0}, {}


def _origin(method: str, task: Task, steps: int, seed: int, options: Mapping[str, float]) -> dict[str, Any]:
    """The part of a record that says which training it is.

    `command` repeats the training. `signature` is the same whether a command or a Python call began it, but says
    only what the model knows of its task. Earlier releases stored that as the command.
    """
    length = {"steps": steps, "seed": seed}
    flags, advised = _commands.command_flags(method, task), _commands.advised_flags(task)
    option_flags = "".join(f" --option {name}={value}" for name, value in options.items())
    if flags is None:
        keywords = ", ".join(f"{name}={value}" for name, value in {**length, **options}.items())
        command = f"mobal_baselines.train({method!r}, task, out, {keywords})"
    else:
        command = _commands.command(method, {**flags, **length}) + option_flags
    signature = _commands.command(method, {**advised, **length}) + option_flags
    origin: dict[str, Any] = {"command": command, "signature": signature, "numbering": _numbering.of(task)}
    if options:
        origin["options"] = dict(options)
    if digests := _task_digests(method, task):
        origin["files"] = digests
    return origin


def _task_digests(method: str, task: Task) -> list[str]:
    """The digests of the files that the task's training flags name, as a path or as `file.py:Name`."""
    values = [*_commands.advised_flags(task).values(), *(_commands.command_flags(method, task) or {}).values()]
    names = [os.fspath(value) for value in values if isinstance(value, str | os.PathLike)]
    files = dict.fromkeys(Path(path) for name in names for path in (name, name.rpartition(":")[0]))
    return [hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file.suffix and os.path.isfile(file)]


def _check_origin(out: Path, record: dict[str, Any], origin: dict[str, Any]) -> None:
    stored = str(record.get("command"))
    is_runnable = "signature" in record and stored.startswith("mobal train ")
    if is_runnable and origin["command"].startswith("mobal train "):
        is_same = stored == origin["command"]
    else:
        is_same = record.get("signature", stored) == origin["signature"]
    if not is_same and is_runnable:
        raise UsageError(f"{out} holds `{stored} --out {quoted(out)}`; repeat that command or choose another --out")
    if not is_same:
        raise UsageError(
            f"{out} holds another training of {record.get('method')}, whose task, steps, seed or options differ; "
            "repeat that command or call as it was, or choose another --out"
        )
    if not set(record.get("files", [])) <= set(origin.get("files", [])):
        raise UsageError(f"{out} was trained on other contents of the task's file; restore it or choose another --out")
    if difference := _numbering.difference(record.get("numbering", {}), origin["numbering"]):
        raise UsageError(f"{out} was trained on another task: {difference}; choose another --out")
