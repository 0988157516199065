"""Turns a setting that is an object, such as a network, into a file, so that a run can store it and name it."""

import hashlib
import os
import tempfile
from functools import singledispatch
from pathlib import Path
from typing import Any

from mobal_agents.cache import cache_folder
from mobal_bench._tasks import paths
from mobal_gym.inputs.stored_files import INPUTS, write_whole


@singledispatch
def save(value: object, folder: Path) -> Path:
    """Write `value` as a file in `folder`, and return that. A problem registers the classes that its settings take."""
    raise NotImplementedError


def as_paths(value: Any, out: str | os.PathLike[str] | None) -> Any:
    """Return `value` with each such object, however deep in lists and tables, replaced by the path of its file.

    The file is named after its contents. It is in the folder `out`, or else in the cache.
    """
    return paths.mapped(lambda each: _as_path(each, out), value)


def _as_path(value: Any, out: str | os.PathLike[str] | None) -> Any:
    if save.dispatch(type(value)) is save.dispatch(object):
        return value
    with tempfile.TemporaryDirectory() as scratch:
        file = save(value, Path(scratch))
        content = file.read_bytes()
    folder = writable_cache(INPUTS) if out is None else Path(out, INPUTS)
    write_whole(kept := folder / f"{file.stem}-{hashlib.sha256(content).hexdigest()[:12]}{file.suffix}", content)
    return kept.as_posix()


def writable_cache(name: str) -> Path:
    """Return the folder of that name in the cache, or a temporary one if the cache cannot be written."""
    folder = cache_folder().absolute() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix=f"{name}-"))
    return folder
