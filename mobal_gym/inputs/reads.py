"""Sees which of a user's files some code really reads, and what they hold at that moment.

Python tells an audit hook of every file that it opens, the source of a module among them. A file that a library opens
from C is not seen.
"""

import ast
import contextlib
import hashlib
import importlib.util
import os
import sys
import sysconfig
import threading
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_dir, user_config_dir

Digests = list[str]
"""The SHA-256 of a file, and for Python source also that of its syntax, which comments and layout do not change."""

_OWN_PACKAGES = ("mobal_gym", "mobal_agents", "mobal_baselines", "mobal_bench")
_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")
_INSTALLED = ("/site-packages/", "/dist-packages/", ".egg-info/", ".dist-info/")
_WATCHING: list[tuple["Reads", set[threading.Thread]]] = []
_DIGESTING = threading.local()


def differ(first: Digests, second: Digests) -> bool:
    return set(first).isdisjoint(second)


def digests(file: Path) -> Digests | None:
    """None if it is no file that can be read."""
    try:
        facts = file.stat()
        return _digests(file, (facts.st_ino, facts.st_size, facts.st_ctime_ns)) if file.is_file() else None
    except (OSError, ValueError):
        return None


def changed_at(file: Path) -> int:
    """In nanoseconds; 0 if it is gone. Moving or copying a file there counts too."""
    return file.stat().st_ctime_ns if file.exists() else 0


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
    """Whether it belongs to Python, to an installed package or to us."""
    is_installed = any(mark in path.replace(os.sep, "/") for mark in _INSTALLED)
    return is_installed or path.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    found = filter(None, map(importlib.util.find_spec, _OWN_PACKAGES))
    own = [folder for spec in found for folder in spec.submodule_search_locations or ()]
    return tuple(folder + os.sep for folder in (sysconfig.get_path("stdlib"), *own))


def _is_users(path: str) -> bool:
    caches = (
        user_cache_dir("mobal-gym"),
        os.environ.get("MOBAL_CACHE_DIR"),
        jax.config.values["jax_compilation_cache_dir"],
    )
    others = tuple(os.path.abspath(folder) + os.sep for folder in (*_SYSTEM, user_config_dir(), *caches) if folder)
    return not is_library(path) and not path.startswith(others)


class Reads:
    """The user's files that were read while it watched. What is also written, such as a log, does not count."""

    def __init__(self) -> None:
        self.files: dict[Path, Digests] = {}
        self.written: set[Path] = set()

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
        for file in [file for file in self.files if file.suffix.lower() != ".py" and changed_at(file) > since_ns]:
            self.written.add(file)
            del self.files[file]

    def repeat(self) -> None:
        """For a cache that is hit: whoever watches now is told of the files that went into it."""
        for file, read in list(self.files.items()):
            note(file, read)


def _watchers() -> list[Reads]:
    return [reads for reads, strangers in _WATCHING if threading.current_thread() not in strangers]


def note(file: Path, read: Digests | None = None) -> None:
    """Count `file` as read, by default with what it holds now."""
    for reads in _watchers():
        if file not in reads.written and (found := read or digests(file)):
            reads.files[file] = found


@cache
def _install_hook() -> None:
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _WATCHING or event not in ("open", "os.rename") or getattr(_DIGESTING, "now", False):
        return
    target = arguments[1] if event == "os.rename" else arguments[0]
    if isinstance(target, int) or not _watchers() or not _is_users(path := os.path.abspath(os.fsdecode(target))):
        return
    file, opener = Path(os.path.realpath(path)), sys._getframe(1).f_globals.get("__name__")
    if event == "os.rename" or arguments[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND):
        for reads in _watchers():
            reads.written.add(file)
            reads.files.pop(file, None)
    elif file.parent.name == "__pycache__" and opener == "importlib._bootstrap_external":
        # Python then reads the source. Cached bytecode would hide that file, and misses an edit within one second.
        raise FileNotFoundError(path)
    elif opener != "tokenize":  # That one only fetches lines for a traceback or a warning.
        note(file)
