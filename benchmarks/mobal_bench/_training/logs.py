"""Finds and reads training logs, whether `mobal train` or a user's program wrote them. See docs/training.md."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mobal_gym import UsageError
from mobal_gym.checks import real, whole
from mobal_gym.inputs.text_files import read_text

FORMAT, LOG = 1, "log.jsonl"
_MAX_BYTES, _DEEPEST, _LARGEST = 200_000_000, 3, 1e15
_FIRST_LINE = '{"format": 1, "method": "NAME"}'


@dataclass(frozen=True)
class Log:
    """One training run. `seconds` is nan where a line has none."""

    path: Path
    header: dict[str, Any]
    steps: np.ndarray
    seconds: np.ndarray
    costs: np.ndarray


def seed_folder(out: Path, seed: int) -> Path:
    return out / f"seed-{seed}"


def find(path: Path) -> list[Path]:
    """The log that `path` is, or those in it and in its subfolders."""
    if not path.is_dir():
        return [path] if path.suffix.lower() == ".jsonl" else []
    found = (file for depth in range(_DEEPEST + 1) for file in path.glob("*/" * depth + LOG))
    return sorted(file for file in found if file.is_file())


def has_header(path: Path) -> bool:
    """Other programs call their files log.jsonl too."""
    with path.open("rb") as file:
        first = file.readline(100_000).replace(b"\0", b"")
    return b'"format"' in first and b'"method"' in first


def read(path: Path) -> Log:
    """Return the log in a file. Unknown keys are ignored, and so is a last line that is only partly written."""
    lines = list(enumerate(read_text(path, _MAX_BYTES).split("\n"), 1))
    if len(lines) > 1 and not lines[-1][1].rstrip().endswith("}"):  # It is being written, or a kill cut it short.
        lines.pop()
    records = [(number, _parse(path, number, line)) for number, line in lines if line.strip()]
    header = _checked_header(path, records[0][1] if records else {})
    points: list[tuple[float, float, float]] = []
    for number, record in records[1:]:
        try:
            point = _point(record)
        except UsageError as error:
            raise UsageError(f"line {number} of {path}: {error}") from None
        if points and point[0] <= points[-1][0]:
            raise UsageError(f"line {number} of {path}: steps does not grow; keep one run in a file, in order")
        points.append(point)
    steps, seconds, costs = np.array(points).reshape(-1, 3).T
    return Log(path, header, steps, seconds, costs)


def _parse(path: Path, number: int, line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise UsageError(f"line {number} of {path} is no JSON object; write one on each line")
    return record


def _checked_header(path: Path, header: dict[str, Any]) -> dict[str, Any]:
    method = header.get("method")
    if "format" not in header or not isinstance(method, str) or not method.strip():
        raise UsageError(f"{path} is no training log; its first line must be like {_FIRST_LINE}")
    if header["format"] != FORMAT:
        raise UsageError(f"{path} has format {header['format']!r:.20}, and this version reads {FORMAT}; upgrade it")
    for name in ("task", "options"):
        if not isinstance(header.get(name, {}), dict):
            raise UsageError(f"{name} in the first line of {path} is no JSON object; give one or leave it out")
    return header


def _point(record: dict[str, Any]) -> tuple[float, float, float]:
    for name in ("steps", "cost"):
        if name not in record:
            raise UsageError(f'it has no {name}; write lines like {{"steps": 1000, "cost": 52.5}}')
    steps, seconds = record["steps"], record.get("seconds")
    if isinstance(steps, float) and steps.is_integer():
        steps = int(steps)
    try:
        return (
            whole("steps", steps, 0, int(_LARGEST)),
            math.nan if seconds is None else real("seconds", seconds, 0, _LARGEST),
            real("cost", record["cost"], -_LARGEST, _LARGEST),
        )
    except OverflowError:
        raise UsageError("a number has hundreds of digits; correct it") from None
