"""Finds a call's entries among those that a run already holds, so that only what is missing is played."""

import copy
import dataclasses
import itertools
import json
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any, NamedTuple

from mobal_bench._tasks.entry import AgentSpec, Entry, Origin
from mobal_bench._tasks.paths import beside, relative, wherever_stored, without_paths

_DIGESTS = ("identity", "env_identity")


def working_folder(run: Path, stored: dict[str, Any]) -> Path:
    """The one that a stored entry's paths start from."""
    return Path.cwd() if stored["folder"] is None else run.resolve() / stored["folder"]


def _task(entry: Entry) -> dict[str, Any]:
    return dict(wherever_stored(entry.cell.to_dict())) | {"episodes": None}


def _task_key(entry: Entry) -> str:
    return json.dumps(without_paths(_task(entry)), sort_keys=True)


def _is_meant(old: Entry, base: Path, new: Entry) -> bool:
    """Whether both name one agent in one task, perhaps by other paths."""
    if _task(old) != _task(new) and beside(base, _task(old)) != beside(Path.cwd(), _task(new)):
        return False
    if old.agent.label == new.agent.label or old.agent.is_labelled or new.agent.is_labelled:
        return old.agent.label == new.agent.label
    return is_named_alike(old.agent, base, new.agent)


def is_named_alike(old: AgentSpec, base: Path, new: AgentSpec) -> bool:
    return bool(beside(base, [old.name, old.options]) == beside(Path.cwd(), [new.name, new.options]))


class Match(NamedTuple):
    """A stored entry that an entry of the call means."""

    number: int
    old: Entry
    folder: Path
    """The one that its paths start from."""


def grown(
    run: Path, manifest: dict[str, Any], old: list[Entry], wanted: Sequence[Entry], fresh: Set[int]
) -> tuple[dict[str, Any], list[int], dict[int, Match]]:
    """The manifest with room for `wanted`, the number of each of those in it, and the matches of those it had."""
    manifest, numbers = copy.deepcopy(manifest), []
    stored = manifest["entries"]
    held = [Match(number, entry, working_folder(run, stored[number])) for number, entry in enumerate(old)]
    matches = _matches(held, wanted, fresh)
    training_runs = _training_runs(held, wanted, matches)
    here = relative(Path.cwd(), run.resolve())
    for index, entry in enumerate(wanted):
        if index in matches:
            own = stored[matches[index].number]
            own["cell"]["episodes"] = max(own["cell"]["episodes"], entry.cell.episodes)
        else:
            own = {"number": len(stored), **json.loads(json.dumps(entry.to_dict())), "folder": here}
            stored.append(own)
        if entry.agent.key in training_runs:
            own.setdefault("training_run", training_runs[entry.agent.key])
        numbers.append(own["number"])
    return manifest, numbers, matches


def _matches(held: list[Match], wanted: Sequence[Entry], fresh: Set[int]) -> dict[int, Match]:
    """By the place in `wanted`.

    A method's runs may come in any order, so equal names are paired first. One that is left over is then taken for a
    stored run that is left over, and has to prove to be the same. So no run is replaced unnoticed.
    """
    free, matches = defaultdict(list), dict[int, Match]()
    for each in held:
        free[_task_key(each.old)].append(each)
    labels = {entry.agent.label for entry in wanted}

    def fits(each: Match, entry: Entry, by_name: bool) -> bool:
        label = each.old.agent.label
        if label in labels and label != entry.agent.label:
            return False
        if by_name and not is_named_alike(each.old.agent, each.folder, entry.agent):
            return False
        return _is_meant(each.old, each.folder, entry)

    for by_name, (index, entry) in itertools.product((True, False), enumerate(wanted)):
        alike = [] if index in matches or index in fresh else free[_task_key(entry)]
        if match := next((each for each in alike if fits(each, entry, by_name)), None):
            alike.remove(match)
            matches[index] = match
    return dict(sorted(matches.items()))


def _training_runs(
    held: list[Match], wanted: Sequence[Entry], matches: Mapping[int, Match]
) -> dict[tuple[str, int | None], int]:
    """By its key, the number under which each training run of the call is stored: its old one, or the next free."""
    matched = {wanted[index].agent.key: match.old.agent.training_run for index, match in matches.items()}
    stored: dict[str, dict[int, Match]] = defaultdict(dict)
    for each in held:
        if each.old.agent.training_run is not None:
            stored[each.old.agent.label][each.old.agent.training_run] = each
    taken = defaultdict(set, {label: set(runs) for label, runs in stored.items()})
    numbers = {}
    for key, agent in {entry.agent.key: entry.agent for entry in wanted}.items():
        alike = (n for n, each in stored[agent.label].items() if is_named_alike(each.old.agent, each.folder, agent))
        number = next(alike, matched.get(key))
        if number is not None:
            numbers[key] = number
        elif agent.training_run is not None:
            numbers[key] = next(n for n in itertools.count() if n not in taken[agent.label])
            taken[agent.label].add(numbers[key])
    return numbers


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
    return relative(name, folder) if os.path.exists(name) else name
