"""A finite POMDP in a file of arrays."""

import zipfile
from typing import Any

import numpy as np

from mobal_bench._tasks.problem import Problem
from mobal_gym import Tabular, UsageError
from mobal_gym.checks import one_of
from mobal_gym.tabular import MAX_ENTRIES

_ARRAYS = ("transition", "observation", "cost", "initial")


def read_arrays(path: str) -> Problem:
    names = [*_ARRAYS, *(f"conjectured_{name}" for name in _ARRAYS)]
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > 8 * MAX_ENTRIES:
                raise ValueError(f"it unpacks to over {8 * MAX_ENTRIES:,} bytes")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name.lower(): array for name, array in stored.items()}
    except Exception as error:
        raise UsageError(f"cannot read {path} ({error}); save the arrays with numpy.savez") from None
    for name in arrays:
        one_of(f"array in {path}:", name, names)
    for name in _ARRAYS[:3]:
        if name not in arrays:
            raise UsageError(f"{path} has no array {name!r}; save transition, observation and cost")
    truth: dict[str, Any] = {name: arrays.get(name) for name in _ARRAYS}
    varied = {name: np.atleast_1d(arrays[f"conjectured_{name}"]) for name in _ARRAYS if f"conjectured_{name}" in arrays}
    if len({len(stack) for stack in varied.values()}) > 1:
        raise UsageError(f"the conjectured arrays in {path} differ in length; give each one row for each conjecture")
    model, conjectures = Tabular(**truth), []
    for number, rows in enumerate(zip(*varied.values(), strict=True)):
        try:
            conjectures.append(Tabular(**truth | dict(zip(varied, rows, strict=True))))
        except UsageError as error:
            raise UsageError(f"conjecture {number}: {error}") from None
    return Problem(model, conjectures)
