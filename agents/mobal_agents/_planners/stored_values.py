"""A plan's values on disk: shipped, if they take too long to fit on first use, or else in the cache."""

import inspect
import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mobal_agents._guide import Guide, TableFeatures, VectorFeatures
from mobal_agents.cache import cached
from mobal_gym.inputs.array_files import write_with_record
from mobal_gym.programs.own_code import is_own, sources_of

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
    return None if table is None else jax.device_put(
        record["least"] + record["unit"] * table.astype(np.float32)
    ), networks


def kept(
    guide: Guide,
    features: TableFeatures | VectorFeatures,
    theta: jax.Array,
    settings: object,
    compute: Callable[[], dict[str, jax.Array]],
) -> dict[str, jax.Array]:
    """`compute()`, cached under the source that it ran. What has no file or no fingerprint is computed each time."""
    model = features.model
    parts = model, features, guide
    users = [type(each) for each in parts if not is_own(type(each).__module__)]
    files = [getattr(inspect.getmodule(each), "__file__", None) for each in users]
    if None in files or model.fingerprint() == id(model):
        return compute()
    folders = sorted({Path(str(file)).parent for file in files})
    sources = [file.read_bytes() for folder in folders for file in sorted(folder.glob("*.py"))]
    names = [type(each).__qualname__ for each in parts]
    facts = model.fingerprint(), np.asarray(theta).tobytes(), settings, _size(features, theta), names
    return jax.device_put(cached([sources_of(__name__), *sources, *facts], compute))


def _size(features: TableFeatures | VectorFeatures, theta: jax.Array) -> tuple[int, ...]:
    if isinstance(features, TableFeatures):
        return features.block_sizes
    return jax.eval_shape(features.vector, features.model.reset(jax.random.key(0))[0], theta).shape
