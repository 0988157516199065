"""Reads and writes the arrays of a finite POMDP as a `.npz` file."""

import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mobal_gym._model import Tables
from mobal_gym.checks import UsageError, one_of
from mobal_gym.inputs.stored_files import as_npz, write_whole
from mobal_gym.tabular._limits import MAX_ENTRIES
from mobal_gym.tabular._outcome_costs import OutcomeCosts, expectation

_TABLES = ("transition", "observation", "cost", "initial")
_ABOUT = ("discount", "state_names", "action_names", "observation_names")
_OUTCOMES = tuple(f"outcome_{name}" for name in OutcomeCosts._fields)
_KNOWN = (*_TABLES, *(f"conjectured_{name}" for name in _TABLES), *_ABOUT, *_OUTCOMES)
_MOST_CONJECTURED_ENTRIES = 10 * MAX_ENTRIES
"""Each conjecture is a whole model, however little of it the file varies."""


class Contents(NamedTuple):
    arguments: dict[str, Any]
    """Those of `Tabular`."""
    conjectures: list[dict[str, Any]]
    """For each, the arguments that differ."""
    outcomes: list[np.ndarray]
    """For `checked_outcomes`."""


def write_arrays(path: Path, tables: Tables, outcomes: OutcomeCosts | None, about: dict[str, Any]) -> None:
    arrays = tables._asdict() | {name: value for name, value in about.items() if value is not None}
    if outcomes is not None:
        arrays |= dict(zip(_OUTCOMES, outcomes, strict=True))
    write_whole(path, as_npz(arrays))


def read_arrays(path: Path) -> Contents:
    arrays = _load(path)
    for name in _TABLES[:3]:
        if name not in arrays:
            raise UsageError(f"{path} has no array {name!r}; save transition, observation and cost")
    truth = {name: arrays.get(name) for name in _TABLES} | {
        name: arrays[name].tolist() for name in _ABOUT if name in arrays
    }
    return Contents(truth, _conjectures(path, arrays), [arrays[name] for name in _OUTCOMES if name in arrays])


def _load(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            items = archive.infolist()
        if sum(item.file_size for item in items) > 8 * MAX_ENTRIES:
            raise ValueError(f"it unpacks to over {8 * MAX_ENTRIES:,} bytes")
        if len(items) > 2 * len(_KNOWN):
            raise ValueError(f"it holds {len(items):,} arrays")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name.lower(): np.asarray(array) for name, array in stored.items()}
    except Exception as error:
        raise UsageError(f"cannot read {path} ({error}); save the arrays with numpy.savez") from None
    for name, array in arrays.items():
        one_of(f"array in {path}:", name, _KNOWN)
        if array.nbytes == 0 and array.shape[:1] != (0,):
            raise UsageError(f"{name} in {path} has shape {array.shape} and holds nothing; fill it or leave it out")
    return arrays


def _conjectures(path: Path, arrays: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    varied = {name: np.atleast_1d(arrays[f"conjectured_{name}"]) for name in _TABLES if f"conjectured_{name}" in arrays}
    counts = {len(stack) for stack in varied.values()}
    if len(counts) > 1:
        raise UsageError(f"the conjectured arrays in {path} differ in length; give each one row for each conjecture")
    # An observation table without an axis of actions is repeated for each.
    repeats = max(arrays["transition"].shape[:1], default=1) if arrays["observation"].ndim == 2 else 1
    each = arrays["transition"].size + repeats * arrays["observation"].size
    if max(counts, default=0) * each > _MOST_CONJECTURED_ENTRIES:
        raise UsageError(f"the conjectures in {path} take over {_MOST_CONJECTURED_ENTRIES:,} entries; give fewer")
    return [dict(zip(varied, rows, strict=True)) for rows in zip(*varied.values(), strict=True)]


def checked_outcomes(path: Path, arrays: list[np.ndarray], tables: Tables) -> OutcomeCosts | None:
    """The `outcome_` arrays, if they still fit the tables beside which `write_arrays` saved them."""
    if not arrays:
        return None
    try:
        of_move, row, of_observation, mean = arrays
        fits = (
            of_move.ndim == row.ndim == 3
            and row.min() >= 0
            and of_observation.shape[1:] == tables.observation.shape[2:]
            and np.isnan(of_observation[0]).all()
            and mean.shape == tables.cost.shape
        )
        rounding = 1e-5 * np.nanmax(np.abs(of_observation), initial=np.abs(of_move).max())
        transition, observation = np.asarray(tables.transition, float), np.asarray(tables.observation)
        expected = expectation(of_move, row, of_observation, transition, observation)
        if fits and rounding < np.inf and np.allclose(mean, expected, rtol=0, atol=rounding):
            of_move, of_observation, mean = (each.astype(np.float32) for each in (of_move, of_observation, mean))
            return OutcomeCosts(of_move, row.astype(np.int32), of_observation, mean)
    except (ValueError, TypeError, IndexError):
        pass
    raise UsageError(f"the outcome_ arrays in {path} do not fit its tables; leave them out, or write it with to_file")
