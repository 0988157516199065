"""Writes every stored file whole or not at all, and keeps two processes from writing to one folder."""

import io
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from mobal_gym.checks import UsageError

_LOCK, _DRAFT = "lock", ".draft"
INPUTS = "inputs"
"""The subfolder for the files that a call's objects became. They are written before the folder is claimed."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Add to an `OSError` a note that names `path` and the fix, unless it has one."""
    try:
        yield
    except OSError as error:
        if not hasattr(error, "__notes__"):
            error.add_note(f"cannot write to {path} ({error.strerror}); free space or fix access")
        raise


def write_whole(path: Path, content: str | bytes | Iterable[bytes]) -> None:
    """Replace `path` in one move, so that a full disk or an interruption leaves the old file, or none.

    Text is written as UTF-8, and missing folders are made.
    """
    if path.is_dir():
        raise UsageError(f"{path} is a folder; give a file's name")
    data, target = content.encode() if isinstance(content, str) else content, path.resolve()
    parts = [data] if isinstance(data, bytes) else data
    draft = target.with_name(f".{uuid.uuid4().hex}{_DRAFT}")
    with writing(path):
        if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
            path.write_bytes(b"".join(parts))
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def as_npz(arrays: Mapping[str, Any], is_compressed: bool = True) -> bytes:
    """Return the contents of a NumPy `.npz` file that holds `arrays`."""
    contents = io.BytesIO()
    (np.savez_compressed if is_compressed else np.savez)(contents, **arrays)
    return contents.getvalue()


def is_unused(folder: Path) -> bool:
    """Return whether `folder` is missing, or holds nothing but what a writer that was killed may leave."""
    if not folder.exists():
        return True
    return folder.is_dir() and all(each.name in (_LOCK, INPUTS) or each.suffix == _DRAFT for each in folder.iterdir())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` and be its only writer meanwhile. It raises `UsageError` if another process is writing there."""
    with ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(FileLock(folder / _LOCK, timeout=0))
            except Timeout:
                raise UsageError(
                    f"another process is writing to {folder}; wait for it or choose another --out"
                ) from None
        yield
