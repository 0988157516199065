"""A cache of arrays on disk. Losing it, in any way, costs only time."""

import contextlib
import hashlib
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

from mobal_gym.inputs.stored_files import as_npz, write_whole

_MOST_BYTES = 1_000_000_000
_WRITES, _WRITES_BETWEEN_TRIMS = itertools.count(), 100
"""Trimming looks at every file, so a process does it after its first write and then only now and then."""


def cache_folder() -> Path:
    """`MOBAL_CACHE_DIR`, or else the user's cache folder."""
    return Path(os.environ.get("MOBAL_CACHE_DIR") or user_cache_path("mobal-gym"))


def cached(
    inputs: Iterable[object], compute: Callable[[], dict[str, Any]], *, most_wait: float | None = None
) -> dict[str, np.ndarray]:
    """The arrays that `compute` returns, read from the cache if they are there.

    If several processes ask at once, one computes and the others wait.

    Args:
        inputs: Everything that the result depends on. Each is hashed by its `repr`, with every entry of its arrays,
            unless it is `bytes`. A large array is hashed sooner as its `shape` and its `tobytes()`.
        compute: Returns a dictionary of arrays. None of them may be called `names`.
        most_wait: After so many seconds of waiting for another process, this one computes the result too.
    """
    digest = hashlib.sha256()
    with np.printoptions(threshold=sys.maxsize, floatmode="unique", formatter=None):
        for each in inputs:
            digest.update(hashlib.sha256(each if isinstance(each, bytes) else repr(each).encode()).digest())
    path = cache_folder() / f"{digest.hexdigest()[:32]}.npz"
    if (found := _read(path)) is not None:
        return found
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # A time-out, or a file system without locks.
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(FileLock(path.with_suffix(".lock"), timeout=-1 if most_wait is None else most_wait))
        if (found := _read(path)) is not None:
            return found
        arrays = {name: np.asarray(value) for name, value in compute().items()}
        with contextlib.suppress(OSError):  # It appears whole or not at all, so it can be read without the lock.
            write_whole(path, as_npz({"names": sorted(arrays), **arrays}, is_compressed=False))
    if next(_WRITES) % _WRITES_BETWEEN_TRIMS == 0:
        trim_cache()
    return arrays


def _read(path: Path) -> dict[str, np.ndarray] | None:
    # Damage shows in many ways, from a zip checksum to a nonsensical header, and each means "compute it again".
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        found = dict(stored)
        if found.pop("names").tolist() == sorted(found):
            return found
    return None


def trim_cache(most_bytes: int = _MOST_BYTES) -> None:
    """Delete the solutions and compiled code that were used longest ago, until the rest fits in `most_bytes`."""
    with contextlib.suppress(OSError):
        solutions = (file for file in cache_folder().glob("*.npz") if re.fullmatch("[0-9a-f]{32}", file.stem))
        files = [(file.stat(), file) for file in (*solutions, *cache_folder().glob("compiled/*/*-cache"))]
        for facts, file in sorted(files, key=lambda pair: -max(pair[0].st_atime, pair[0].st_mtime)):
            if (most_bytes := most_bytes - facts.st_size) < 0:
                file.unlink(missing_ok=True)
                file.with_suffix(".lock").unlink(missing_ok=True)
