"""Files of named arrays with a record in JSON, which are read without unpickling anything."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mobal_gym.checks import UsageError
from mobal_gym.inputs.stored_files import as_npz, write_whole


def write_with_record(path: Path, record: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write the file whole or not at all."""
    write_whole(path, as_npz({"record": json.dumps(dict(record)), **arrays}))


def read_with_record(
    path: Path, known_format: int, max_bytes: int, writer: str
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """`writer` is the command that makes such files, for the message about any other."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(item.file_size for item in archive.infolist())
        if size > max_bytes:
            raise ValueError(f"it unpacks to {size:,} bytes, over {max_bytes:,}")
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        if "record" not in arrays:
            raise ValueError("it has no record")
        record = json.loads(arrays.pop("record").item())
        version = record["format"]
    except Exception as error:
        raise UsageError(f"cannot read {path} ({error}); give a file written by {writer}") from None
    if version != known_format:
        raise UsageError(f"{path} has format {version!r}, and this version reads {known_format}; upgrade mobal-gym")
    return record, arrays
