"""Moves the episodes of an agent that has changed out of a run, into a run of their own inside its folder."""

import itertools
import json
from collections.abc import Sequence, Set
from pathlib import Path
from typing import Any

from mobal_bench._runs import growth, store
from mobal_bench._tasks.paths import relative
from mobal_gym.inputs.stored_files import write_whole

REPLACED = "replaced"


def set_aside(run: Path, numbers: Set[int]) -> Path:
    """Move the entries with those numbers out of a run that is locked, and return their new folder."""
    manifest, _ = store.read_manifest(run)
    aside = next(folder for count in itertools.count(1) if not (folder := run / REPLACED / str(count)).exists())
    moved = [
        stored | {"folder": relative(growth.working_folder(run, stored), aside.resolve())}
        for stored in manifest["entries"]
        if stored["number"] in numbers
    ]
    _copy(run, manifest, moved, aside)
    _copy(
        run, manifest, [stored for stored in manifest["entries"] if stored["number"] not in numbers], run / store.NEXT
    )
    store.take_next(run)
    return aside


def _copy(run: Path, manifest: dict[str, Any], entries: Sequence[dict[str, Any]], target: Path) -> None:
    """Write a run with only those entries, numbered afresh. The manifest comes last, so it marks a whole copy."""
    numbers = {stored["number"]: place for place, stored in enumerate(entries)}
    records = (record for record in store.read_log(run, manifest) if record["entry"] in numbers)
    write_whole(target / store.LOG, (store.line_of(each | {"entry": numbers[each["entry"]]}) for each in records))
    renumbered = [stored | {"number": numbers[stored["number"]]} for stored in entries]
    write_whole(target / store.MANIFEST, json.dumps(manifest | {"entries": renumbered}, indent=1))
