"""Finds a call's entries among those that a run already holds, so that only what is missing is played."""

import copy
import dataclasses
import json
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any, NamedTuple

from mobal_bench._tasks.entry import Entry, Origin
from mobal_bench._tasks.paths import beside, without_paths

_DIGESTS = ("identity", "env_identity")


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


class Match(NamedTuple):
    """A stored entry that an entry of the call means."""

    number: int
    old: Entry
    folder: Path
    """The one that its paths start from."""


def grown(
    run: Path, manifest: dict[str, Any], old: list[Entry], wanted: Sequence[Entry]
) -> tuple[dict[str, Any], list[int], dict[int, Match]]:
    """The manifest with room for `wanted`, the number of each of those in it, and the matches of those it had."""
    manifest, numbers, matches = copy.deepcopy(manifest), [], {}
    stored, free = manifest["entries"], defaultdict(list)
    for number, entry in enumerate(old):
        free[_task_key(entry)].append(Match(number, entry, working_folder(run, stored[number])))
    labels = {entry.agent.label for entry in wanted}
    here = Path(os.path.relpath(Path.cwd(), run.resolve())).as_posix()
    for index, entry in enumerate(wanted):
        alike = free[_task_key(entry)]
        unclaimed = (
            each for each in alike if each.old.agent.label not in labels or each.old.agent.label == entry.agent.label
        )
        if match := next((each for each in unclaimed if _is_meant(each.old, each.folder, entry)), None):
            alike.remove(match)
            matches[index], cell = match, stored[match.number]["cell"]
            cell["episodes"] = max(cell["episodes"], entry.cell.episodes)
        else:
            stored.append({"number": len(stored), **json.loads(json.dumps(entry.to_dict())), "folder": here})
        numbers.append(match.number if match else len(stored) - 1)
    return manifest, numbers, matches


def with_origins(
    run: Path, manifest: dict[str, Any], origins: Mapping[int, Origin], played: Set[int]
) -> list[dict[str, Any]]:
    """The manifest's entries, with a new origin for some. Those in `played` were seen to be the same as before.

    Their digests may have changed all the same. The other entries with those digests then follow, to stay one agent.
    """
    entries = copy.deepcopy(manifest["entries"])
    renamed: dict[tuple[str, str | None], str | None] = {}
    for number, origin in origins.items():
        stored, new = entries[number], dataclasses.asdict(origin)
        if (folder := working_folder(run, stored).resolve()) != Path.cwd():
            new["made_of"] = {_from(folder, name): found for name, found in origin.made_of.items()}
        if number in played:
            new["made_of"] = dict(sorted((stored["origin"].get("made_of", {}) | new["made_of"]).items()))
            renamed |= {(key, stored["origin"][key]): new[key] for key in _DIGESTS}
        stored["origin"] = new
        stored.pop("from_format", None)
    for other in (stored["origin"] for stored in entries if stored["number"] not in origins):
        other |= {key: renamed.get((key, other[key]), other[key]) for key in _DIGESTS}
    return entries


def _from(folder: Path, name: str) -> str:
    return Path(os.path.relpath(name, folder)).as_posix() if os.path.exists(name) else name
