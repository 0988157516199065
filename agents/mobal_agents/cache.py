"""A cache on disk for solutions that take long. Losing it, in any way, costs only time."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

__all__ = ["cache_folder", "cached"]


def cache_folder() -> Path:
    """`MOBAL_CACHE_DIR`, or else the user's cache folder."""
    return Path(os.environ.get("MOBAL_CACHE_DIR") or user_cache_path("mobal-gym"))


def cached(inputs: Iterable[object], compute: Callable[[], dict[str, Any]]) -> dict[str, np.ndarray]:
    """The arrays that `compute` returns, stored under a hash of `inputs`. Of several processes only one computes."""
    digest = hashlib.sha256()
    for each in inputs:
        digest.update(hashlib.sha256(each if isinstance(each, bytes) else repr(each).encode()).digest())
    path = cache_folder() / f"{digest.hexdigest()[:32]}.npz"
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(FileLock(path.with_suffix(".lock")))
        # Damage shows in many ways, from a zip checksum to a nonsensical header, and each means "compute it again".
        with contextlib.suppress(Exception), np.load(path, allow_pickle=False) as stored:
            found = dict(stored)
            if found.pop("names").tolist() == sorted(found):
                return found
        arrays: dict[str, Any] = {name: np.asarray(value) for name, value in compute().items()}
        with contextlib.suppress(OSError):
            draft = path.with_suffix(".draft.npz")
            np.savez(draft, **{"names": sorted(arrays), **arrays})
            draft.replace(path)
        return arrays
