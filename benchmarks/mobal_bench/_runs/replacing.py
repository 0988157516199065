"""Deals with an agent that has changed: refuses it, or moves its old episodes into a run of their own."""

import itertools
import json
from collections.abc import Sequence, Set
from dataclasses import replace
from pathlib import Path
from typing import Any

from mobal_bench._loading.sources import Source
from mobal_bench._messages import say
from mobal_bench._playing.dispatcher import Dispatcher
from mobal_bench._runs import growth, resuming, store
from mobal_bench._tasks import paths
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_gym import UsageError
from mobal_gym.inputs.stored_files import write_whole

REPLACED, ATTACKS = "replaced", "attacks"


def witnesses(run: Path, entries: Sequence[Entry[Source]]) -> list[Entry[Source]]:
    """Return a stored task for each of the user's agents that the call plays only in new ones, to be checked there.

    Otherwise an edit would go unseen, and two versions would be pooled over seeds or added up in a total.
    """
    stored = store.read_manifest(run)[1] if (run / store.MANIFEST).exists() else []
    found = []
    for agent in {entry.agent.key: entry.agent for entry in entries if not entry.agent.is_built_in}.values():
        cells = [entry.cell for entry in entries if entry.agent.key == agent.key]
        own = [old for old in stored if _is_called(old.agent, agent)]
        if not any(replace(old.cell, episodes=cell.episodes) == cell for old in own for cell in cells):
            playable = [old for old in own if any(_is_as_safe(old, cell) for cell in cells)]
            found += [Entry(agent, old.cell) for old in playable[-1:]]
    return found


def _is_called(old: AgentSpec, new: AgentSpec) -> bool:
    """The runs of a method share a label, so there the name counts too."""
    is_single = old.training_run is None and new.training_run is None
    return old.label == new.label and (is_single or (old.name, old.options) == (new.name, new.options))


def _is_as_safe(old: Entry, cell: Cell) -> bool:
    """Return whether playing a stored entry needs no file or code that `cell` does not."""
    return old.cell.env == cell.env and (old.origin.env_identity is None or old.cell.world == cell.world)


def checked_writer(
    run: Path, dispatcher: Dispatcher, count: int, facts: dict[str, Any], may_replace: bool | None
) -> store.RunWriter:
    """Return the writer of the first `count` entries, once none has changed. The dispatcher's others are witnesses."""
    writer, stale = store.RunWriter(run, dispatcher.entries, facts), set[int]()
    dispatcher.file_versions.add_written(writer.written())
    for index, change in resuming.changes_since(writer, dispatcher):
        number, old = writer.matches[index].number, writer.matches[index].old.agent
        if index >= count and change.kind in ("task", "failure"):
            continue
        if may_replace and change.kind != "failure" and not _may_be_a_further_run(writer, dispatcher, index):
            of_the_agent = (place for place, each in enumerate(writer.old_entries) if each.agent.key == old.key)
            stale |= {number} if change.kind == "task" else set(of_the_agent)
        elif index >= count and change.kind == "contents":
            say(f"{run} also holds another version of {old.title}, which reports keep apart; --replace sets it aside")
        else:
            fix = "give the agent another label, or choose another --out"
            if may_replace is False and change.kind != "failure":
                fix = f"pass --replace to play it afresh, {fix}"
            if any(match.old.agent.training_run is not None for match in writer.matches.values()):
                fix += ". To add a training run to a method, list its stored runs too"
            raise UsageError(f"{run} holds a run with {change.words}; {fix}")
    if stale:
        titles = dict.fromkeys(writer.old_entries[number].agent.title for number in sorted(stale))
        say(f"moved the old episodes of {' and '.join(titles)} to {_set_aside(run, stale)}")
    elif count == len(dispatcher.entries):
        return writer
    fresh = {index for index, match in writer.matches.items() if match.number in stale}
    return store.RunWriter(run, dispatcher.entries[:count], facts, fresh)


def _may_be_a_further_run(writer: store.RunWriter, dispatcher: Dispatcher, index: int) -> bool:
    """A training run under a new name stands for no stored one, unless the call lists as many as the run has."""
    old, new = writer.matches[index].old.agent, dispatcher.entries[index].agent
    stored, listed = (
        {each.agent.training_run for each in entries if each.agent.label == old.label}
        for entries in (writer.old_entries, dispatcher.entries)
    )
    return len(listed) < len(stored) and not growth.is_named_alike(old, writer.matches[index].folder, new)


def _set_aside(run: Path, numbers: Set[int]) -> Path:
    """Move the entries with those numbers out of a run that is locked, and return their new folder."""
    manifest, _ = store.read_manifest(run)
    aside = next(folder for count in itertools.count(1) if not (folder := run / REPLACED / str(count)).exists())
    moved = [
        stored | {"folder": paths.relative(growth.working_folder(run, stored), aside.resolve())}
        for stored in manifest["entries"]
        if stored["number"] in numbers
    ]
    _copy(run, manifest, moved, aside)
    _copy(
        run, manifest, [stored for stored in manifest["entries"] if stored["number"] not in numbers], run / store.NEXT
    )
    store.take_next(run)
    for file in paths.inside([paths.beside(growth.working_folder(aside, each), each["cell"]) for each in moved]):
        if (attack := Path(file).parent).parent == run.resolve() / ATTACKS:  # It was trained on the old version.
            attack.rename(aside / attack.name)
    return aside


def _copy(run: Path, manifest: dict[str, Any], entries: Sequence[dict[str, Any]], target: Path) -> None:
    """Write a run with only those entries, numbered afresh. The manifest comes last, so it marks a whole copy."""
    numbers = {stored["number"]: place for place, stored in enumerate(entries)}
    records = (record for record in store.read_log(run, manifest) if record["entry"] in numbers)
    write_whole(target / store.LOG, (store.line_of(each | {"entry": numbers[each["entry"]]}) for each in records))
    renumbered = [stored | {"number": numbers[stored["number"]]} for stored in entries]
    write_whole(target / store.MANIFEST, json.dumps(manifest | {"entries": renumbered}, indent=1))
