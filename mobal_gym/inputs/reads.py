"""Sees which of a user's files some code really reads, and what they hold at that moment.

A file is the user's if it lies in one of the places that are watched, such as the agent's project, and the code did not
write it. Python tells an audit hook of every file that it opens. A file that a library opens from C is not seen.
"""

import ast
import contextlib
import hashlib
import importlib.util
import os
import sys
import sysconfig
import threading
import time
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_dir, user_config_dir, user_data_dir

Digests = list[str]
"""The SHA-256 of a file, and for Python source also that of its syntax, which comments and layout do not change."""

OWN_PACKAGES = ("mobal_gym", "mobal_agents", "mobal_baselines", "mobal_bench")
_CLOCK_TICK_NS = 100_000_000
"""A file system may give the same time to two edits that are closer together than this."""
_INSTALLED = ("/site-packages/", "/dist-packages/", ".egg-info/", ".dist-info/")
_WATCHING: list[tuple["Reads", set[threading.Thread]]] = []
_DIGESTING = threading.local()


def differ(first: Digests, second: Digests) -> bool:
    return set(first).isdisjoint(second)


def digests(file: Path) -> Digests | None:
    """None if it is no file that can be read."""
    try:
        facts = file.stat()
        now = time.time_ns()
        may_change_unseen = 0 <= now - facts.st_mtime_ns < _CLOCK_TICK_NS
        version = facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns, may_change_unseen and now
        return _digests(file, version) if file.is_file() else None
    except (OSError, ValueError):
        return None


def _version(file: Path) -> object:
    return (file.stat().st_mtime_ns, file.stat().st_size) if file.exists() else None


def _was_saved_since(file: Path, since_ns: int) -> bool:
    """Moving or copying a file there counts too. On Windows `st_ctime` is the time at which it was made."""
    times = (file.stat().st_mtime_ns, file.stat().st_ctime_ns) if file.exists() else ()
    return any(since_ns < each <= time.time_ns() for each in times)


@lru_cache(maxsize=4096)
def _digests(file: Path, version: object) -> Digests:
    _DIGESTING.now = True
    try:
        with file.open("rb") as opened:
            found = [hashlib.file_digest(opened, "sha256").hexdigest()]
        if file.suffix.lower() == ".py":
            with contextlib.suppress(SyntaxError, ValueError, RecursionError):
                found.append(hashlib.sha256(ascii(ast.dump(ast.parse(file.read_bytes()))).encode()).hexdigest())
        return found
    finally:
        _DIGESTING.now = False


@lru_cache(maxsize=65_536)
def is_library(path: str) -> bool:
    """Return whether it belongs to Python, to an installed package or to us, by whichever link it is reached."""
    is_installed = any(mark in path.replace(os.sep, "/") for mark in _INSTALLED)
    return is_installed or any(each.startswith(_library_folders()) for each in (path, os.path.realpath(path)))


@cache
def _library_folders() -> tuple[str, ...]:
    found = filter(None, map(importlib.util.find_spec, OWN_PACKAGES))
    own = [folder for spec in found for folder in spec.submodule_search_locations or ()]
    folders = (sysconfig.get_path("stdlib"), os.path.dirname(ast.__file__), *own)
    return tuple(spelling + os.sep for folder in folders for spelling in (folder, os.path.realpath(folder)))


def lies_in(file: Path, places: Iterable[Path]) -> bool:
    """Return whether `file` is one of `places`, or is under one and is the user's own work.

    A place may be as wide as a home folder. So what is hidden in it is left out, and so are the folders in it that hold
    a Python or programs' caches. Of a disk's root, only the files that stand directly in it count.
    """
    for place in filter(file.is_relative_to, places):
        inner = file.relative_to(place).parts
        apart = (folder for folder in _programs_folders() if place in folder.parents)
        is_hidden = any(part.startswith(".") for part in inner) or (place == place.parent and len(inner) > 1)
        if not is_hidden and not any(map(file.is_relative_to, apart)):
            return True
    return False


def _programs_folders() -> list[Path]:
    caches = user_cache_dir(), os.environ.get("MOBAL_CACHE_DIR"), jax.config.values["jax_compilation_cache_dir"]
    folders = sys.prefix, sys.base_prefix, user_config_dir(), user_data_dir(), *caches
    return [Path(folder).resolve() for folder in folders if folder]


class Reads:
    """It holds the files in `places` that were read while it watched. One that is also written does not count."""

    def __init__(self, places: Iterable[Path] = ()) -> None:
        self.places = [place.resolve() for place in places]
        self.files: dict[Path, Digests] = {}
        self.written: set[Path] = set()
        self._opened_as: dict[Path, Path] = {}
        self._may_change: dict[Path, object] = {}
        """The files that were opened to be both read and written, with their version at that time."""

    def covers(self, file: Path) -> bool:
        """Return whether `file` is in its places, under that name or under the one that its links lead to."""
        return lies_in(file, self.places) or lies_in(file.resolve(), self.places)

    @contextlib.contextmanager
    def watching(self) -> Iterator["Reads"]:
        """It watches this thread, and those that start meanwhile."""
        _install_hook()
        watch = self, set(threading.enumerate()) - {threading.current_thread()}
        _WATCHING.append(watch)
        try:
            yield self
        finally:
            _WATCHING.remove(watch)

    def has_changed(self) -> bool:
        return any(digests(file) != read for file, read in self.files.items())

    def disown(self, since_ns: int) -> None:
        """Count as written the data that was saved since then. A library may write from C, and read from Python."""
        for file in [file for file in self.files if file.suffix.lower() != ".py"]:
            if _was_saved_since(file, since_ns):
                self.written.add(file)
                del self.files[file]

    def settle(self) -> None:
        """Count as written each database or memory map that has changed since it was opened."""
        for file in [file for file, version in self._may_change.items() if _version(file) != version]:
            self.written.add(file)
            self.files.pop(file, None)
            del self._may_change[file]

    def repeat(self) -> None:
        """For a cache that is hit: whoever watches now is told of the files that went into it."""
        for file, read in list(self.files.items()):
            note(self._opened_as[file], read)


def _watchers(file: Path) -> list[Reads]:
    here = (reads for reads, strangers in _WATCHING if threading.current_thread() not in strangers)
    return [reads for reads in here if reads.covers(file)]


def note(file: Path, read: Digests | None = None) -> None:
    """Count the file at this absolute path as read, by default with what it holds now."""
    for reads in _watchers(file):
        if (real := file.resolve()) not in reads.written and (found := read or digests(real)):
            reads.files[real], reads._opened_as[real] = found, file


@cache
def _install_hook() -> None:
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _WATCHING or event not in ("open", "os.rename", "sqlite3.connect") or getattr(_DIGESTING, "now", False):
        return
    target = arguments[1] if event == "os.rename" else arguments[0]
    if isinstance(target, int) or is_library(path := os.path.abspath(os.fsdecode(target))):
        return
    if event == "sqlite3.connect" or (event == "open" and arguments[2] & os.O_RDWR):
        for reads in _watchers(Path(path)):
            reads._may_change.setdefault(Path(path).resolve(), _version(Path(path)))
    if event == "sqlite3.connect":
        return
    is_writing = event == "os.rename" or arguments[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND)
    if ".pyc" in os.path.basename(path):  # Python opens a module's bytecode in place of its source.
        with contextlib.suppress(ValueError):
            if not is_writing and not is_library(source := importlib.util.source_from_cache(path)):
                note(Path(source))
    elif is_writing:
        for reads in _watchers(Path(path)):
            reads.written.add(Path(path).resolve())
            reads.files.pop(Path(path).resolve(), None)
    elif sys._getframe(1).f_globals.get("__name__") != "tokenize":  # That one only fetches lines for a traceback.
        note(Path(path))
