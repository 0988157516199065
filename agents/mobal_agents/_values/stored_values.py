"""A plan's values on disk: shipped, if they take too long to fit on first use, or else in the cache."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mobal_agents.cache import cached
from mobal_gym.inputs.array_files import write_with_record
from mobal_gym.programs.keys import key_of

Network = dict[str, jax.Array]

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
    write_with_record(path, record, arrays)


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
    if table is not None:
        table = jax.device_put(record["least"] + record["unit"] * table.astype(np.float32))
    return table, networks


def kept(inputs: Sequence[object], compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """`compute()`, cached under our own code and `inputs`. It is computed each time if an input is None.

    The inputs must be all else that it depends on: arrays, numbers, and the `traced_key` of whatever it calls of a
    model, a guide or features. Those may be a user's, so neither their files nor their attributes tell what they do.
    """
    key = None if any(each is None for each in inputs) else key_of((kept, *inputs))
    return compute() if key is None else cached([key], compute)
