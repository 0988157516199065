"""A run's folder: a manifest, and a log that gains one line for each episode. docs/formats.md describes both."""

import dataclasses
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from mobal_bench._loading.identity import origin
from mobal_bench._running import growth
from mobal_bench._running.tally import Tally
from mobal_bench._tasks.entry import Entry, Origin
from mobal_gym import UsageError
from mobal_gym.inputs.text_files import read_text

FORMAT = 2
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


def read_json(path: Path, versions: tuple[int, ...], max_bytes: int) -> dict[str, Any]:
    """A JSON object whose `format` this version can read."""
    text = read_text(path, max_bytes)
    try:
        stored = json.loads(text)
        found = stored["format"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise UsageError(
            f"{path} is damaged or not from mobal bench ({error!r}); give a run's folder or its JSON"
        ) from None
    if found not in versions:
        raise UsageError(f"{path} has format {found!r}, and this version reads {versions[-1]}; upgrade mobal-gym")
    return dict(stored)


def read_manifest(folder: Path) -> tuple[dict[str, Any], list[Entry]]:
    if not (folder / MANIFEST).is_file():
        raise UsageError(f"{folder} holds no run; give a folder that `mobal bench --out` wrote")
    manifest = read_json(folder / MANIFEST, (1, FORMAT), _MAX_MANIFEST_BYTES)
    try:
        manifest = _upgraded(manifest) if manifest["format"] == 1 else manifest
        if [stored["number"] for stored in manifest["entries"]] != list(range(len(manifest["entries"]))):
            raise UsageError(f"the entries of {folder / MANIFEST} were reordered or removed; restore it from a copy")
        entries = [
            dataclasses.replace(Entry.from_dict(each), origin=Origin(**each["origin"])) for each in manifest["entries"]
        ]
    except (KeyError, TypeError, AttributeError) as error:
        raise UsageError(f"{folder / MANIFEST} is damaged ({error!r}); restore it from a copy") from None
    return manifest, entries


def _upgraded(first: dict[str, Any]) -> dict[str, Any]:
    """Version 1 numbered no entries, knew only the first revision of each agent, and kept no working folder."""
    entries = []
    for number, stored in enumerate(first["entries"]):
        entry = Entry.from_dict(stored)
        made_of = origin(entry.agent, entry.cell.env, first.get("files", {}), revision=1)
        entries.append({"number": number, **stored, "origin": dataclasses.asdict(made_of), "folder": None})
    return first | {"format": FORMAT, "entries": entries}


def _key(stored: dict[str, Any]) -> int:
    """What ties a line of the log to its entry, however many episodes that has come to have."""
    return _checksum({"agent": stored["agent"], "cell": stored["cell"] | {"episodes": None}})


def _checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def read_log(folder: Path, manifest: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Every intact record. A torn or damaged line counts as an episode not yet played."""
    keys = {stored["number"]: _key(stored) for stored in manifest["entries"]}
    if (folder / LOG).exists():
        with (folder / LOG).open("rb") as lines:
            for line in lines:
                try:
                    record = json.loads(line)
                    intact = record.pop("crc") == _checksum(record)
                except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                    continue
                if intact:
                    if (key := keys.get(record.get("entry"))) is None or record.get("key", key) != key:
                        raise UsageError(
                            f"{folder / LOG} does not belong to the manifest beside it; restore both from a copy"
                        )
                    yield record


def read_tallies(folder: Path, manifest: dict[str, Any], entries: Mapping[int, Entry]) -> list[Tally]:
    """For `entries`, given by their numbers in the manifest. One may want fewer episodes than are stored."""
    tallies = {number: Tally(entry) for number, entry in entries.items()}
    for record in read_log(folder, manifest):
        if record["entry"] in tallies:
            tallies[record["entry"]].add(record)
    return list(tallies.values())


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
                self._settle_manifest(entries, about)
                self._log = (folder / LOG).open("a+b", buffering=0)
                if self._log.seek(0, os.SEEK_END):
                    self._log.seek(-1, os.SEEK_END)
                    if self._log.read(1) != b"\n":
                        self._log.write(b"\n")
            except BaseException:
                self._lock.release()
                raise

    def _settle_manifest(self, entries: list[Entry], about: dict[str, Any]) -> None:
        exists = (self.folder / MANIFEST).exists()
        stored, old = read_manifest(self.folder) if exists else ({"format": FORMAT, **about, "entries": []}, [])
        self.manifest, self._numbers = growth.grown(self.folder, stored, old, entries, about["files"])
        self.tallies = read_tallies(self.folder, self.manifest, dict(zip(self._numbers, entries, strict=True)))
        if (
            not exists
            or self.manifest != stored
            or any(tally.played < tally.entry.cell.episodes for tally in self.tallies)
        ):
            self._write_manifest()

    def _write_manifest(self) -> None:
        with (self.folder / _DRAFT).open("w", encoding="utf-8") as draft:
            json.dump(self.manifest, draft, indent=1)
            draft.flush()
            os.fsync(draft.fileno())
        (self.folder / _DRAFT).replace(self.folder / MANIFEST)

    def note_worker(self, facts: dict[str, Any]) -> None:
        if facts not in self.manifest.setdefault("workers", []):
            self.manifest["workers"].append(facts)
            with writing(self.folder):
                self._write_manifest()

    def append(self, index: int, record: dict[str, Any]) -> None:
        """`index` is a place among the entries that the writer was opened with."""
        number = self._numbers[index]
        record = {"entry": number, "key": _key(self.manifest["entries"][number]), **record}
        line = json.dumps({**record, "crc": _checksum(record)}, separators=(",", ":")).encode() + b"\n"
        with writing(self.folder / LOG, ", then repeat the command to resume"):
            while line:
                line = line[self._log.write(line) :]

    def close(self) -> None:
        self._log.close()
        self._lock.release()
