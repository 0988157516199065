"""A run's folder: a manifest, and a log that gains one line for each episode. docs/formats.md describes both.

The manifest's entries are only added or lengthened, except by `--replace`, which writes both files anew. It also lists
a cluster's `workers`, and the files that agents have `written`, which may change before the run resumes. An entry that
an earlier release played has that run's version as `from_format`.
"""

import json
import os
import shutil
import zlib
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from mobal_bench._playing.file_versions import FileVersions
from mobal_bench._runs import growth, released
from mobal_bench._runs.episode_totals import EpisodeTotals
from mobal_bench._tasks.entry import Entry, Origin
from mobal_bench._tasks.paths import relative
from mobal_gym import UsageError
from mobal_gym.inputs.stored_files import is_unused, locked, write_whole, writing
from mobal_gym.inputs.text_files import read_text

FORMAT = 3
MANIFEST, LOG = "manifest.json", "episodes.jsonl"
NEXT = ".next"
"""The folder in which a run's two files are written anew, before they replace the old ones."""
ATTACK, SCORED_RUN = "attack.json", "run"
_MAX_MANIFEST_BYTES = 100_000_000
_MOST_WRITTEN = 1_000
"""The manifest lists no more of the files that agents write, since some write one for each episode."""


class EditedRunError(UsageError):
    """The log and the manifest disagree on the episodes in a way that only an edit explains."""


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


def run_in(folder: Path) -> Path:
    """The folder of an attack stands for the run in which it was scored."""
    return folder / SCORED_RUN if (folder / ATTACK).is_file() and not (folder / MANIFEST).exists() else folder


def read_manifest(folder: Path) -> tuple[dict[str, Any], list[Entry]]:
    if not (folder / MANIFEST).is_file():
        raise UsageError(f"{folder} holds no run; give a folder that `mobal bench --out` wrote")
    manifest = read_json(folder / MANIFEST, (1, 2, FORMAT), _MAX_MANIFEST_BYTES)
    try:
        if manifest["format"] < FORMAT:
            manifest |= {"format": FORMAT, "entries": released.upgraded_entries(manifest)}
        if [stored["number"] for stored in manifest["entries"]] != list(range(len(manifest["entries"]))):
            raise UsageError(f"the entries of {folder / MANIFEST} were reordered or removed; restore it from a copy")
        entries = [Entry.from_dict(each) for each in manifest["entries"]]
    except (KeyError, TypeError, AttributeError) as error:
        raise UsageError(f"{folder / MANIFEST} is damaged ({error!r}); restore it from a copy") from None
    return manifest, entries


def _key(stored: dict[str, Any]) -> int:
    """What ties a line of the log to its entry, however many episodes that has come to have."""
    return _checksum({"agent": stored["agent"], "cell": stored["cell"] | {"episodes": None}})


def _checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def line_of(record: dict[str, Any]) -> bytes:
    return json.dumps({**record, "crc": _checksum(record)}, separators=(",", ":")).encode() + b"\n"


def read_log(folder: Path, manifest: dict[str, Any], only: int | None = None) -> Iterator[dict[str, Any]]:
    """Every intact record, or `only` those of one entry. A torn or damaged line counts as an episode not yet played."""
    start = b"" if only is None else b'{"entry":%d,' % only
    keys = {stored["number"]: _key(stored) for stored in manifest["entries"]}
    if (folder / LOG).exists():
        with (folder / LOG).open("rb") as lines:
            for line in (line for line in lines if line.startswith(start)):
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
                    _require_whole(folder, manifest["entries"][record["entry"]], record)
                    yield record


def _require_whole(folder: Path, stored: dict[str, Any], record: dict[str, Any]) -> None:
    """Entries are only ever lengthened, so one that is shorter than a line says has been edited."""
    episode, planned, count = record.get("episode"), record.get("planned"), stored["cell"]["episodes"]
    least = max(episode + 1 if isinstance(episode, int) else 0, planned if isinstance(planned, int) else 0)
    if least > count:
        raise EditedRunError(
            f"{folder / MANIFEST} gives {stored['agent']['label']} {count:,} episodes, but its log shows at least "
            f"{least:,}; restore the manifest from a copy"
        )


def read_totals(folder: Path, manifest: dict[str, Any], entries: Mapping[int, Entry]) -> list[EpisodeTotals]:
    """For `entries`, given by their numbers in the manifest. One may want fewer episodes than are stored."""
    all_totals = {number: EpisodeTotals(entry) for number, entry in entries.items()}
    for record in read_log(folder, manifest):
        if record["entry"] in all_totals:
            all_totals[record["entry"]].add(record)
    return list(all_totals.values())


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Lock a run's folder, new or not, for its one writer."""
    if not (folder / MANIFEST).exists() and not is_unused(folder):
        raise UsageError(f"{folder} exists and is not a run; give --out a new or empty folder")
    with locked(folder):
        take_next(folder)
        yield


def take_next(folder: Path) -> None:
    """Put the files in `NEXT` in place if they are whole. This also finishes a replacement that was interrupted."""
    if (folder / NEXT / MANIFEST).exists():
        for name in (LOG, MANIFEST):
            with suppress(FileNotFoundError):
                (folder / NEXT / name).replace(folder / name)
    shutil.rmtree(folder / NEXT, ignore_errors=True)


class RunWriter:
    """Stores the entries of a call in a folder. It only ever appends to the log.

    Nothing is written before the first call of `update`.
    """

    def __init__(
        self, folder: Path, entries: Sequence[Entry], about: dict[str, Any], fresh: Set[int] = frozenset()
    ) -> None:
        """The folder must be `claimed`. The entries at the places in `fresh` are not taken for stored ones."""
        self.folder = folder
        exists = (self.folder / MANIFEST).exists()
        self._on_disk, self.old_entries = read_manifest(self.folder) if exists else ({}, [])
        stored = self._on_disk or {"format": FORMAT, **about, "entries": []}
        self.manifest, self._numbers, self.matches = growth.grown(self.folder, stored, self.old_entries, entries, fresh)
        self.all_totals = read_totals(self.folder, self.manifest, dict(zip(self._numbers, entries, strict=True)))
        self._played = {record["entry"] for record in self.log() if "episode" in record}
        self._log: IO[bytes] | None = None

    def log(self) -> Iterator[dict[str, Any]]:
        return read_log(self.folder, self.manifest)

    def written(self) -> list[Path]:
        """Return the files that the run's agents were seen to write."""
        return [(self.folder / name).resolve() for name in self.manifest.get("written", [])]

    def update(self, origins: Sequence[Origin], versions: FileVersions, workers: Sequence[dict[str, Any]]) -> None:
        """Store what is known by now. There is an origin for each entry that the writer was opened with."""
        by_number = dict(zip(self._numbers, origins, strict=True))
        known = self.manifest.get("workers", [])
        self.manifest = self.manifest | {
            "entries": growth.with_origins(self.folder, self.manifest, by_number, self._played),
            "files": {**self.manifest.get("files", {}), **versions.files()},
        }
        if written := list(versions.written)[:_MOST_WRITTEN]:
            self.manifest["written"] = [relative(file, self.folder.resolve()) for file in written]
        if new := [each for each in workers if each not in known]:
            self.manifest["workers"] = [*known, *new]
        if self.manifest != self._on_disk:
            write_whole(self.folder / MANIFEST, json.dumps(self.manifest, indent=1))
            self._on_disk = self.manifest

    def append(self, index: int, record: dict[str, Any]) -> None:
        """`index` is a place among the entries that the writer was opened with."""
        number = self._numbers[index]
        stored = self.manifest["entries"][number]
        line = line_of({"entry": number, "key": _key(stored), "planned": stored["cell"]["episodes"], **record})
        with writing(self.folder / LOG):
            self._log = self._log or self._open_log()
            while line:
                line = line[self._log.write(line) :]

    def _open_log(self) -> IO[bytes]:
        """A line that was torn is ended first."""
        log = (self.folder / LOG).open("a+b", buffering=0)
        if log.seek(0, os.SEEK_END):
            log.seek(-1, os.SEEK_END)
            if log.read(1) != b"\n":
                log.write(b"\n")
        return log

    def close(self) -> None:
        if self._log:
            self._log.close()
