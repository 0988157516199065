"""Finds a call's entries among those that a run already holds, so that only what is missing is played."""

import copy
import dataclasses
import json
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mobal_bench._loading.identity import origin
from mobal_bench._tasks.entry import Entry
from mobal_bench._tasks.paths import beside, without_paths
from mobal_gym import UsageError


def working_folder(run: Path, stored: dict[str, Any]) -> Path:
    """The one that a stored entry's paths start from."""
    return Path.cwd() if stored["folder"] is None else run.resolve() / stored["folder"]


def _task(entry: Entry) -> dict[str, Any]:
    return entry.cell.to_dict() | {"episodes": None}


def _task_key(entry: Entry) -> str:
    return json.dumps(without_paths(_task(entry)), sort_keys=True)


def _is_meant(old: Entry, base: Path, new: Entry) -> bool:
    """Whether both name one agent in one task, perhaps by other paths."""
    if _task(old) != _task(new) and beside(base, _task(old)) != beside(Path.cwd(), _task(new)):
        return False
    if old.agent.label == new.agent.label or old.agent.is_labelled or new.agent.is_labelled:
        return old.agent.label == new.agent.label
    return bool(
        beside(base, [old.agent.name, old.agent.options]) == beside(Path.cwd(), [new.agent.name, new.agent.options])
    )


def _difference(old: Entry, new: Entry, stored_hashes: Mapping[str, str], hashes: Mapping[str, str]) -> str | None:
    without_imports = {key: digest for key, digest in hashes.items() if not key.startswith("import:")}
    if old.origin in (new.origin, origin(new.agent, new.cell.env, without_imports)):  # As version 1 knew it.
        return None
    if old.origin.revision and new.origin.revision and old.origin.revision != new.origin.revision:
        return f"revision {old.origin.revision} of {new.agent.name}, not {new.origin.revision}"
    changed = [key for key, digest in hashes.items() if stored_hashes.get(key, digest) != digest]
    if changed:
        return f"other contents of {re.sub('^(setting:)?(import:.*:)?', '', changed[0])}"
    same_problem = old.origin.env_identity == new.origin.env_identity
    return f"another agent called {new.agent.label}" if same_problem else f"other contents of {new.cell.env}"


def grown(
    run: Path, manifest: dict[str, Any], old: list[Entry], wanted: list[Entry], hashes: Mapping[str, str]
) -> tuple[dict[str, Any], list[int]]:
    """The manifest with room for `wanted`, and the number of each of those in it. Nothing stored is dropped."""
    manifest, numbers = copy.deepcopy(manifest), []
    stored, free = manifest["entries"], defaultdict(list)
    for number, entry in enumerate(old):
        free[_task_key(entry)].append(number)
    labels = {entry.agent.label for entry in wanted}
    for entry in wanted:
        alike = free[_task_key(entry)]
        unclaimed = (n for n in alike if old[n].agent.label == entry.agent.label or old[n].agent.label not in labels)
        number = next((n for n in unclaimed if _is_meant(old[n], working_folder(run, stored[n]), entry)), len(stored))
        if number == len(stored):
            folder = Path(os.path.relpath(Path.cwd(), run.resolve())).as_posix()
            stored.append({"number": number, **json.loads(json.dumps(entry.to_dict())), "folder": folder})
        elif difference := _difference(old[number], entry, manifest.get("files", {}), hashes):
            raise UsageError(
                f"{run} holds a run with {difference}; give the agent another label, or choose another --out"
            )
        else:
            alike.remove(number)
        stored[number]["origin"] = dataclasses.asdict(entry.origin)
        stored[number]["cell"]["episodes"] = max(stored[number]["cell"]["episodes"], entry.cell.episodes)
        numbers.append(number)
    return manifest | {"files": {**manifest.get("files", {}), **hashes}}, numbers
