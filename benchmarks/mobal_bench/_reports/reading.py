"""Reads stored results back, each with the identity of the agent behind its label."""

import json
from pathlib import Path
from typing import Any

from mobal_bench._loading.agents import code_key
from mobal_bench._reports.boards import Standing
from mobal_bench._running import store, tally
from mobal_bench._running.tally import Result
from mobal_bench._tasks.cell import SETTINGS, Cell
from mobal_gym import UsageError

_MAX_DOCUMENT_BYTES = 1_000_000_000


def sources(path: Path) -> list[Path]:
    """The runs and JSON files in a folder that is no run itself, or else `path`."""
    if not path.is_dir() or (path / store.MANIFEST).exists():
        return [path]
    inside = [item for item in path.iterdir() if item.suffix.lower() == ".json" or (item / store.MANIFEST).is_file()]
    return sorted(inside) or [path]


def read_results(path: Path) -> list[Result]:
    """From a run's folder, or from a file of `mobal bench --json`."""
    if path.is_dir():
        stored, entries = store.read_manifest(path)
        stored["results"] = [tally.result() for tally in store.read_tallies(path, entries)]
    else:
        stored = store.read_json(path, tally.FORMAT, _MAX_DOCUMENT_BYTES)
    try:
        results = [result | {"identity": _identity(result, stored.get("files", {}))} for result in stored["results"]]
        for result in results:
            Cell.from_dict({name: result[name] for name in SETTINGS})
            standing = Standing(str(result["agent"]))
            standing.add(result)
            assert standing.problem or standing.by_seed
    except (KeyError, TypeError, ValueError, AttributeError, AssertionError) as error:
        raise UsageError(f"{path} holds no intact results ({error!r}); give the output of mobal bench --json") from None
    return results


def _identity(result: Result, hashes: dict[str, str]) -> str:
    """The agent's name and options with each file's contents in place of its path, which may differ or be reused."""

    def contents(value: Any) -> Any:
        path = Path(value) if isinstance(value, str) else None
        read = [
            hashes[key] for key in hashes if path in (Path(key), Path(key).parent) and not key.startswith("shipped:")
        ]
        return sorted(read) or value

    name, code = result["name"], hashes.get(code_key(result["name"]))
    named = [code, name.partition(":")[1] and name.rpartition(":")[2]] if code else name
    return json.dumps([named, {key: contents(value) for key, value in result["options"].items()}], sort_keys=True)
