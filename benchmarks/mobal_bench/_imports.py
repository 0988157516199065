"""Finds users' code by `module:name` or `file.py:name`. Loading it runs it."""

import hashlib
import importlib
import importlib.machinery
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

from mobal_gym import UsageError
from mobal_gym._checks import suggest


def _add_to_path(folder: str) -> None:
    if folder not in sys.path:
        sys.path.append(folder)


def source_file(spec: str) -> Path | None:
    """The file that `spec` names, or None for a module. Either must exist; neither is run."""
    where = spec.rpartition(":")[0]
    if where.lower().endswith(".py"):
        if not Path(where).is_file():
            raise UsageError(f"there is no file {where}; give path/to/file.py:Name")
        return Path(where)
    _add_to_path(os.getcwd())
    package = where.partition(".")[0]
    if not package.isidentifier() or (package not in sys.modules and importlib.util.find_spec(package) is None):
        raise UsageError(f"there is no module {where!r}; install it, or give path/to/file.py:Name")
    return None


def load(spec: str) -> Any:
    where, _, name = spec.rpartition(":")
    file = source_file(spec)
    module = importlib.import_module(where) if file is None else _import_file(file.resolve())
    if not callable(getattr(module, name, None)):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise UsageError(f"{where} defines no {name!r}; {suggest(name, own) if own else 'define it there'}")
    return getattr(module, name)


def _import_file(file: Path) -> Any:
    name = f"{file.stem}_{hashlib.sha256(os.fsencode(file)).hexdigest()[:8]}"
    if name not in sys.modules:
        _add_to_path(str(file.parent))
        loader = importlib.machinery.SourceFileLoader(name, str(file))
        found = importlib.util.spec_from_file_location(name, file, loader=loader)
        assert found is not None
        sys.modules[name] = importlib.util.module_from_spec(found)
        try:
            loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
