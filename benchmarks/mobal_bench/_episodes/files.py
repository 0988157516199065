"""Writes episodes as a file of arrays, or as a table with a row for each step."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mobal_bench._reports.formats.text import spreadsheet_cell
from mobal_gym import UsageError
from mobal_gym.inputs.array_files import write_with_record
from mobal_gym.inputs.stored_files import write_whole

if TYPE_CHECKING:
    from mobal_bench._episodes.trajectories import Trajectories

FORMAT, SUFFIXES = 1, (".npz", ".csv")
_CELLS_AT_ONCE = 1_000_000


def _flattened(name: str, tree: Any, separator: str) -> dict[str, np.ndarray]:
    """Return the arrays in nested dictionaries and tuples, each named by its path."""
    if not isinstance(tree, dict | tuple):
        return {name: tree}
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    inner = (_flattened(f"{name}{separator}{key}", each, separator) for key, each in items)
    return {path: array for arrays in inner for path, array in arrays.items()}


def _as_columns(name: str, rows: np.ndarray, labels: Sequence[str]) -> dict[str, np.ndarray]:
    """Return a column for each entry of a vector. A number whose values have names gets those as a second column."""
    if rows.ndim > 1:
        flat = rows.reshape(len(rows), -1)
        entries = labels if len(set(labels)) == flat.shape[1] else range(flat.shape[1])
        return {f"{name}.{entry}": column for entry, column in zip(entries, flat.T, strict=True)}
    if labels and rows.dtype.kind in "iu" and np.all((rows >= 0) & (rows < len(labels))):
        return {name: rows, f"{name}_name": np.array(labels, object)[rows]}
    return {name: rows}


def columns(played: "Trajectories", chosen: slice) -> dict[str, np.ndarray]:
    """Return the table of the chosen episodes, as its columns."""
    episodes, steps = np.nonzero(np.arange(played.costs.shape[1]) < played.lengths[chosen, None])
    table = {"agent": np.full(len(steps), played.agent, object), "episode": played.episodes[chosen][episodes]}
    table["step"] = steps
    groups = [
        ("action", played.actions, "actions"),
        ("cost", played.costs, None),
        ("cost", played.cost_parts, None),
        ("observation", played.observations, "observations"),
        *((f"truth.{name}", array, name) for name, array in played.truth.items()),
        ("beliefs", played.beliefs or {}, None),
    ]
    for group, tree, labelled_as in groups:
        for name, array in _flattened(group, tree, ".").items():
            table |= _as_columns(name, array[chosen][episodes, steps], played.labels.get(labelled_as or "", ()))
    return table


def _csv_parts(played: "Trajectories") -> Iterator[bytes]:
    """Yield the file a few episodes at a time, since as text it is much larger than the arrays."""
    header = list(columns(played, slice(1)))
    at_once = max(1, _CELLS_AT_ONCE // (len(header) * played.costs.shape[1]))
    for first in range(0, len(played), at_once):
        table, output = columns(played, slice(first, first + at_once)), io.StringIO()
        writer = csv.writer(output, lineterminator="\n")
        if first == 0:
            writer.writerow(map(spreadsheet_cell, header))
        writer.writerows(zip(*(_cells(table[name]) for name in header), strict=True))
        yield output.getvalue().encode()


def _cells(column: np.ndarray) -> list[Any]:
    if column.dtype.kind in "OU":
        safe = {text: spreadsheet_cell(text) for text in set(column.tolist())}
        return [safe[text] for text in column.tolist()]
    cells = column.astype(object)
    cells[np.isnan(column)] = None
    return list(cells)


def require_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"the file is {path}; give a name that ends in {' or '.join(SUFFIXES)}")


def save(played: "Trajectories", path: Path) -> None:
    require_suffix(path)
    if path.suffix.lower() == ".csv":
        return write_whole(path, _csv_parts(played))
    described = {"agent": played.agent, "task": played.task, "labels": played.labels}
    arrays: dict[str, np.ndarray] = {}
    for field, tree in vars(played).items():
        arrays |= {} if field in (*described, "_entry") or tree is None else _flattened(field, tree, "/")
    write_with_record(path, {"format": FORMAT, "kind": "trajectories", **described}, arrays)
