"""A run's folder: a manifest, and a log that gains one line for each episode. docs/formats.md describes both."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from mobal_bench._inputs.text_files import read_text
from mobal_bench._running.tally import Tally
from mobal_bench._tasks.entry import Entry
from mobal_gym import UsageError

FORMAT = 1
MANIFEST, LOG, _LOCK, _DRAFT = "manifest.json", "episodes.jsonl", "lock", "manifest.draft"
_MAX_MANIFEST_BYTES = 100_000_000


class StorageError(Exception):
    """The disk would not take what had to be written."""


@contextmanager
def writing(path: Path, afterwards: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write to {path} ({error.strerror}); free space or fix access{afterwards}") from None


def read_json(path: Path, version: int, max_bytes: int) -> dict[str, Any]:
    """A JSON object whose `format` this version can read."""
    text = read_text(path, max_bytes)
    try:
        stored = json.loads(text)
        found = stored["format"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise UsageError(
            f"{path} is damaged or not from mobal bench ({error!r}); give a run's folder or its JSON"
        ) from None
    if found != version:
        raise UsageError(f"{path} has format {found!r}, and this version reads {version}; upgrade mobal-gym")
    return dict(stored)


def read_manifest(folder: Path) -> tuple[dict[str, Any], list[Entry]]:
    if not (folder / MANIFEST).is_file():
        raise UsageError(f"{folder} holds no run; give a folder that `mobal bench --out` wrote")
    manifest = read_json(folder / MANIFEST, FORMAT, _MAX_MANIFEST_BYTES)
    try:
        return manifest, [Entry.from_dict(stored) for stored in manifest["entries"]]
    except (KeyError, TypeError) as error:
        raise UsageError(f"{folder / MANIFEST} is damaged ({error!r}); restore it from a copy") from None


def _checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def read_log(folder: Path) -> Iterator[dict[str, Any]]:
    """Every intact record. A torn or damaged line counts as an episode not yet played."""
    if (folder / LOG).exists():
        with (folder / LOG).open("rb") as lines:
            for line in lines:
                try:
                    record = json.loads(line)
                    intact = record.pop("crc") == _checksum(record)
                except (ValueError, KeyError, TypeError, AttributeError):
                    continue
                if intact:
                    yield record


def read_tallies(folder: Path, entries: list[Entry]) -> list[Tally]:
    tallies = [Tally(entry) for entry in entries]
    try:
        for record in read_log(folder):
            tallies[record["entry"]].add(record)
    except IndexError:
        raise UsageError(
            f"{folder / LOG} does not belong to the manifest beside it; restore both from a copy"
        ) from None
    return tallies


def _first_difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    if len(stored["entries"]) != len(wanted["entries"]):
        return f"{len(stored['entries'])} entries of an agent and a task, not {len(wanted['entries'])}"
    for old, new in zip(stored["entries"], wanted["entries"], strict=True):
        for part in ("agent", "cell"):
            for name in new[part] | old[part]:
                if (was := old[part].get(name)) != (value := new[part].get(name)):
                    return f"{'agent ' if part == 'agent' else ''}{name} {was!r}, not {value!r}"
    changed = [name for name, digest in wanted["files"].items() if stored.get("files", {}).get(name) != digest]
    return f"other contents of {changed[0]}" if changed else None


class RunWriter:
    """The only writer of a folder, for as long as it is open. It only ever appends to the log."""

    def __init__(self, folder: Path, entries: list[Entry], about: dict[str, Any]) -> None:
        self.folder, self._lock = folder, FileLock(folder / _LOCK, timeout=0)
        if (
            folder.exists()
            and not (folder / MANIFEST).exists()
            and (not folder.is_dir() or any(item.name not in (_LOCK, _DRAFT) for item in folder.iterdir()))
        ):
            raise UsageError(f"{folder} exists and is not a run; give --out a new or empty folder")
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire()
            except Timeout:
                raise UsageError(
                    f"another process is writing to {folder}; wait for it or choose another --out"
                ) from None
            try:
                self.manifest = self._settle_manifest(entries, about)
                self._log = (folder / LOG).open("a+b", buffering=0)
                if self._log.seek(0, os.SEEK_END):
                    self._log.seek(-1, os.SEEK_END)
                    if self._log.read(1) != b"\n":
                        self._log.write(b"\n")
            except BaseException:
                self._lock.release()
                raise

    def _settle_manifest(self, entries: list[Entry], about: dict[str, Any]) -> dict[str, Any]:
        wanted = {"format": FORMAT, **about, "entries": [entry.to_dict() for entry in entries]}
        if (self.folder / MANIFEST).exists():
            stored, stored_entries = read_manifest(self.folder)
            normal = stored | {"entries": [entry.to_dict() for entry in stored_entries]}
            difference = _first_difference(normal, json.loads(json.dumps(wanted)))
            if difference is None:
                return stored
            raise UsageError(f"{self.folder} holds a run with {difference}; repeat that run or choose another --out")
        with (self.folder / _DRAFT).open("w", encoding="utf-8") as draft:
            json.dump(wanted, draft, indent=1)
            draft.flush()
            os.fsync(draft.fileno())
        (self.folder / _DRAFT).replace(self.folder / MANIFEST)
        return wanted

    def append(self, index: int, record: dict[str, Any]) -> None:
        record = {"entry": index, **record}
        line = json.dumps({**record, "crc": _checksum(record)}, separators=(",", ":")).encode() + b"\n"
        with writing(self.folder / LOG, ", then repeat the command to resume"):
            while line:
                line = line[self._log.write(line) :]

    def close(self) -> None:
        self._log.close()
        self._lock.release()
