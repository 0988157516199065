"""A plan's values as a small array file, for those that take too long to fit on first use."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mobal_agents._planners.fitted_values import Network

FORMAT = 1
_LEVELS = np.iinfo(np.uint16).max


def save(path: Path, table: jax.Array | None, networks: dict[str, Network], discount: float, command: str) -> None:
    record = {"format": FORMAT, "command": command, "discount": discount}
    arrays: dict[str, Any] = {
        f"{name}/{key}": array for name, network in networks.items() for key, array in network.items()
    }
    if table is not None:
        record |= {"least": float(table.min()), "unit": float(np.ptp(table)) / _LEVELS}
        arrays["table"] = np.round((table - table.min()) / np.ptp(table) * _LEVELS).astype(np.uint16)
    np.savez_compressed(path, record=json.dumps(record), **arrays)


def load(path: Path | None, discount: float) -> tuple[jax.Array | None, dict[str, Network]]:
    """The table and each hypothesis's network; nothing if they are for another discount."""
    if path is None:
        return None, {}
    with np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
    record, table = json.loads(arrays.pop("record").item()), arrays.pop("table", None)
    if record["discount"] != discount:
        return None, {}
    networks: dict[str, Network] = defaultdict(dict)
    for key, array in arrays.items():
        networks[key.partition("/")[0]][key.partition("/")[2]] = jax.device_put(array)
    return None if table is None else jax.device_put(
        record["least"] + record["unit"] * table.astype(np.float32)
    ), networks
