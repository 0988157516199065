"""A cache on disk for solutions that take long. Losing it, in any way, costs only time."""

import contextlib
import hashlib
import os
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

__all__ = ["cache_folder", "cached", "mend_compiled_code", "trim_cache"]

_MOST_BYTES = 1_000_000_000


def cache_folder() -> Path:
    """`MOBAL_CACHE_DIR`, or else the user's cache folder."""
    return Path(os.environ.get("MOBAL_CACHE_DIR") or user_cache_path("mobal-gym"))


def cached(inputs: Iterable[object], compute: Callable[[], dict[str, Any]]) -> dict[str, np.ndarray]:
    """The arrays that `compute` returns, read from the cache if they are there.

    If several processes ask at once, one computes and the others wait.

    Args:
        inputs: Everything that the result depends on. Each is hashed by its `repr` unless it is `bytes`, so give an
            array as `array.tobytes()`.
        compute: Returns a dictionary of arrays. None of them may be called `names`.
    """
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


def trim_cache(most_bytes: int = _MOST_BYTES) -> None:
    """Delete the solutions and compiled code that were used longest ago, until the rest fits in `most_bytes`."""
    with contextlib.suppress(OSError):
        solutions = (file for file in cache_folder().glob("*.npz") if re.fullmatch("[0-9a-f]{32}", file.stem))
        files = [(file.stat(), file) for file in (*solutions, *cache_folder().glob("compiled/*/*-cache"))]
        for facts, file in sorted(files, key=lambda pair: -max(pair[0].st_atime, pair[0].st_mtime)):
            if (most_bytes := most_bytes - facts.st_size) < 0:
                file.unlink(missing_ok=True)


def mend_compiled_code() -> None:
    """Make this process delete any damaged file that JAX finds in the cache of compiled code, so that it is replaced.

    JAX by itself only warns, compiles again, and leaves the file. This works by wrapping `warnings.showwarning`.
    """
    torn, show = "Error reading persistent compilation cache entry for '(.+?)'", warnings.showwarning

    def delete_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (found := re.match(torn, str(message))):
            return show(message, *details, **more)
        with contextlib.suppress(OSError):
            for file in cache_folder().glob("compiled/*/*-cache"):
                if file.name.startswith(f"{found[1]}-"):
                    file.unlink()

    warnings.filterwarnings("always", torn)
    warnings.showwarning = delete_or_show
