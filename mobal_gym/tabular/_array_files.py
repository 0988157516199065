"""Reads the arrays of a finite POMDP from a `.npz` file."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mobal_gym.checks import UsageError, one_of
from mobal_gym.tabular._limits import MAX_ENTRIES

_TABLES = ("transition", "observation", "cost", "initial")
_ABOUT = ("discount", "state_names", "action_names", "observation_names")


def read_arrays(path: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The arguments of `Tabular`, and for each conjecture those that differ."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > 8 * MAX_ENTRIES:
                raise ValueError(f"it unpacks to over {8 * MAX_ENTRIES:,} bytes")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name.lower(): array for name, array in stored.items()}
    except Exception as error:
        raise UsageError(f"cannot read {path} ({error}); save the arrays with numpy.savez") from None
    for name in arrays:
        one_of(f"array in {path}:", name, [*_TABLES, *(f"conjectured_{name}" for name in _TABLES), *_ABOUT])
    for name in _TABLES[:3]:
        if name not in arrays:
            raise UsageError(f"{path} has no array {name!r}; save transition, observation and cost")
    varied = {name: np.atleast_1d(arrays[f"conjectured_{name}"]) for name in _TABLES if f"conjectured_{name}" in arrays}
    if len({len(stack) for stack in varied.values()}) > 1:
        raise UsageError(f"the conjectured arrays in {path} differ in length; give each one row for each conjecture")
    truth = {name: arrays.get(name) for name in _TABLES} | {
        name: arrays[name].tolist() for name in _ABOUT if name in arrays
    }
    return truth, [dict(zip(varied, rows, strict=True)) for rows in zip(*varied.values(), strict=True)]
