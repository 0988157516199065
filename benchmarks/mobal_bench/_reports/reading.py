"""Reads stored results back, each with the identity of the agent behind its label."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mobal_bench._leaderboard import confirmation, entry_file, trust
from mobal_bench._leaderboard.about import DEFENDER, about_of
from mobal_bench._leaderboard.entry_file import LeaderboardEntry
from mobal_bench._leaderboard.names import look_alike_of
from mobal_bench._loading.identity import Versions
from mobal_bench._runs import episode_totals, released, store
from mobal_bench._runs.episode_totals import Result, task_of
from mobal_bench._tasks.cell import ALWAYS_STORED, COMMON, stored_cell
from mobal_bench._tasks.entry import AgentSpec
from mobal_gym import UsageError

_MAX_DOCUMENT_BYTES = 1_000_000_000
_ABOUT = ("versions", "hardware", "files", "workers")


def sources(path: Path, note: Callable[[str], None] = lambda message: None) -> list[Path]:
    """The runs and JSON files in a folder that is no run itself, or else `path`."""
    path = store.run_in(path)
    if not path.is_dir() or (path / store.MANIFEST).exists():
        return [path]
    items = map(store.run_in, path.iterdir())
    inside = [item for item in items if item.suffix.lower() == ".json" or (item / store.MANIFEST).is_file()]
    for other in (strangers := [item for item in inside if item.is_file() and not _begins_as_results(item)]):
        note(f"skipping {other}, which holds no results")
    return sorted(set(inside) - set(strangers)) or [path]


def _begins_as_results(path: Path) -> bool:
    """Return whether the file is meant as an entry or as results, however it was saved or damaged.

    Such a file must stop the report if it cannot be read, or an agent would drop out of the report unnoticed.
    """
    start = entry_file.start_of(path)
    return entry_file.is_entry(start) or (
        b'"format"' in start
        and (b'"cost_mean"' in start or re.match(rb'[^{]{0,99}{\s*"format"', start) is not None)
        and b'"measures"' not in start
    )


def read_results(paths: Sequence[Path], confirmations: Sequence[Path]) -> list[tuple[list[Result], dict[str, Any]]]:
    """Return the results in each run's folder, entry or file of `mobal bench --json`, and how they were made.

    `confirmations` are the folders of those that count besides the shipped ones.
    """
    documents = list(map(_document, paths))
    entries = [each for each in documents if isinstance(each, LeaderboardEntry)]
    confirmed = confirmation.by_digest(confirmations) if entries or confirmations else {}
    return [
        ([completed(result, {}) for result in trust.results_of(document, entries, confirmed)], {})
        if isinstance(document, LeaderboardEntry)
        else _results_in(document, path)
        for path, document in zip(paths, documents, strict=True)
    ]


def _document(path: Path) -> dict[str, Any] | LeaderboardEntry:
    if path.is_dir():
        stored, entries = store.read_manifest(path)
        all_totals = store.read_totals(path, stored, dict(enumerate(entries)))
        return stored | {"results": [each.result() for each in all_totals]}
    most_bytes = _MAX_DOCUMENT_BYTES if _may_be_large(path) else entry_file.MAX_BYTES
    stored = store.read_json(path, (episode_totals.FORMAT,), most_bytes)
    return entry_file.from_document(stored, path) if stored.get("kind") == entry_file.KIND else stored


def _results_in(stored: dict[str, Any], path: Path) -> tuple[list[Result], dict[str, Any]]:
    try:
        results = [completed(result, stored.get("files", {})) for result in stored["results"]]
        for result in results:
            _check(result)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise UsageError(f"{path} holds no intact results ({error!r}); give the output of mobal bench --json") from None
    for result in filter(about_of, results):
        result.pop(trust.KEY, None)  # No file of scores can say that it is confirmed.
    return results, {name: stored[name] for name in _ABOUT if name in stored}


def _may_be_large(path: Path) -> bool:
    """Return whether the file shows itself to be results. Parsing takes many times a file's size in memory."""
    start = entry_file.start_of(path)
    return b'"cost_mean"' in start and not entry_file.is_entry(start)


def _check(result: Result) -> None:
    """Raise an error for a result that a table could not use."""
    about_of(result)
    agent, _, costs, _ = (result[key] for key in ("agent", "seed", "costs", "error"))
    if result["status"] == "ok":
        numbers = [*costs, *result["cost_curve"]["mean"], result["offline_seconds"], result["online_seconds_per_step"]]
        if not np.isfinite(np.array(numbers, float)).all() or len(costs) != result["episodes"]:
            raise ValueError(f"the costs of {agent} are not one number for each episode")


def refuse_namesakes(read: Mapping[Path, list[Result]]) -> None:
    """Rows are merged by their labels, so an entry with another's name could change that one's row."""
    entries: dict[str, tuple[Path, list[Result]]] = {}
    for path, results in read.items():
        by_name: dict[str, list[Result]] = defaultdict(list)
        for result in results:
            if (about := about_of(result)) and about.role == DEFENDER:
                by_name[about.name.casefold()].append(result)
        for name, own in by_name.items():
            other, known = entries.setdefault(name, (path, own))
            if _claims(known) != _claims(own):
                raise UsageError(f"{other} and {path} have different entries called {name!r}; rename or drop one")
    labels = dict.fromkeys(str(result["agent"]) for results in read.values() for result in results)
    for path, (first, *_) in entries.values():
        if label := look_alike_of(first["agent"], labels):
            raise UsageError(f"the entry {first['agent']!a} in {path} is a look-alike of {label!a}; rename one of them")
    for path, results in read.items():
        for result in results:
            other, known = entries.get(str(result["agent"]).casefold(), (path, []))
            on_this_task = [each["identity"] for each in known if task_of(each) == task_of(result)]
            if on_this_task and result["identity"] not in on_this_task:
                raise UsageError(
                    f"the entry in {other} is called {result['agent']!r}, as another agent in {path} is; "
                    "rename the entry, or report them apart"
                )


def _claims(results: list[Result]) -> list[object]:
    return [(about_of(each), task_of(each), each["identity"], each["seed"], each["costs"]) for each in results]


def told_apart(results: list[Result]) -> list[Result]:
    """With an identity of its own for each version of an agent."""
    versions = Versions()
    for result in results:
        result["identity"] = versions.identity_of(result["identity"], result.get("made_of", {}))
    return results


def completed(result: Result, hashes: dict[str, str]) -> Result:
    """With its `settings`, `identity`, `made_of` and `training_run`, which not every release stored."""
    cell = stored_cell({name: result[name] for name in (*COMMON, *ALWAYS_STORED)} | result.get("settings", {}))
    first = released.first_origin(AgentSpec(result["name"], result["options"]), cell.env, hashes)
    origin = {} if "identity" in result else dataclasses.asdict(first)
    # Releases that stored no `made_of` knew no methods, and a key of this name is then one of the problem's settings.
    training_run = result.get("training_run") if "made_of" in result else None
    if training_run is not None and type(training_run) is not int:
        raise ValueError(f"training_run is {training_run!r:.80}")
    return (
        result
        | episode_totals.cell_keys(cell)
        | origin
        | {"training_run": training_run, "made_of": result.get("made_of", {})}
    )
