"""Finds users' code by `module:name` or `file.py:name`. Loading it runs it."""

import hashlib
import importlib
import importlib.machinery
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from mobal_gym.checks import UsageError, suggest
from mobal_gym.inputs.import_statements import imports_in
from mobal_gym.inputs.projects import Project, local_modules, project_of
from mobal_gym.inputs.reads import is_library, note


def _find_module(name: str) -> importlib.machinery.ModuleSpec | None:
    """Unlike `importlib.util.find_spec`, it does not run the packages above the module."""
    parent, _, last = name.rpartition(".")
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None) or importlib.machinery.ModuleSpec(name, None)
    if not parent:
        return importlib.util.find_spec(name) if name.isidentifier() else None
    above = _find_module(parent)
    folders = list(above.submodule_search_locations or []) if above else []
    return importlib.machinery.PathFinder.find_spec(last, folders) if folders else None


def module_file(name: str) -> Path | None:
    found = _find_module(name)
    return Path(found.origin) if found and found.origin and os.path.isfile(found.origin) else None


def can_import(name: str, file: Path) -> bool:
    """Whether a new process with our `sys.path` would get that file by that name."""
    found, folders = None, sys.path
    for part in name.split("."):
        if (found := importlib.machinery.PathFinder.find_spec(part, folders)) is None:
            return False
        folders = list(found.submodule_search_locations or [])
    return found is not None and found.origin is not None and Path(found.origin).resolve() == file


def names_a_file(spec: str) -> bool:
    return spec.rpartition(":")[0].lower().endswith(".py")


def source_file(spec: str) -> Path | None:
    """The file that `spec` names or that holds its module, if there is one. It must exist; it is not run."""
    where = spec.rpartition(":")[0]
    if names_a_file(spec):
        if not Path(where).is_file():
            raise UsageError(f"there is no file {where}; give path/to/file.py:Name")
        return Path(where)
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    if _find_module(where) is None:
        raise UsageError(f"there is no module {where!r}; install it, or give path/to/file.py:Name")
    return module_file(where)


def _import_root(file: Path) -> Path:
    """The folder from which Python would import `file`: above its package, if it has one."""
    root = file.parents[min(max((each.level for each in imports_in(file)), default=0), len(file.parents) - 1)]
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    return root


def project_folders(file: Path | None) -> list[Path]:
    """Return those of the project that `file` is part of: its package's, its own and the working folder.

    A script imports from these. What is installed has no project, so there only the working folder is left.
    """
    if file is None or is_library(os.path.abspath(file)):
        return [Path.cwd()]
    file = file.resolve()
    root = _import_root(file) if file.suffix.lower() == ".py" else file.parent
    return list(dict.fromkeys([root, file.parent, Path.cwd()]))


def project(spec: str) -> Project:
    """Return the project of the code that `spec` names. A module is found on `sys.path` as that is."""
    where = spec.rpartition(":")[0]
    if not names_a_file(spec):
        return project_of(Path(spec), [], project_folders(module_file(where)))
    file = Path(where).resolve()
    folders = list(dict.fromkeys([_import_root(file), *project_folders(file)]))
    return project_of(file, folders, folders)


def with_imports(names: Iterable[str]) -> list[Path]:
    """The files of those of a user's modules that are imported already, and of the ones that they have imported.

    Nobody was watching when the caller's own program imported them.
    """
    local, waiting, found = local_modules(), list(names), {}
    while waiting:
        name = waiting.pop()
        waiting += filter(None, [name.rpartition(".")[0]])
        if name in local and name not in found:
            found[name], module = local[name], sys.modules[name]
            for level, imported, _ in imports_in(local[name]):
                above = (module.__package__ or "").rsplit(".", level - 1)[0] if level else ""
                waiting.append(f"{above}.{imported}".lstrip("."))
    return list(found.values())


def load(spec: str) -> Any:
    where, _, name = spec.rpartition(":")
    module = module_of(spec)
    if not callable(getattr(module, name, None)):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise UsageError(f"{where} defines no {name!r}; {suggest(name, own) if own else 'define it there'}")
    return getattr(module, name)


def module_of(spec: str) -> ModuleType:
    """Whoever watches is told what the import read, even if it was done before."""
    file, own = source_file(spec), project(spec)
    if own.module is None:
        with own.active(), own.on_import.watching():
            if file and names_a_file(spec):
                module = _import_file(file.resolve(), own)
            else:
                module = importlib.import_module(spec.rpartition(":")[0])
            for each in [*with_imports([module.__name__]), *([file.resolve()] if file else [])]:
                note(each, own.on_import.files.get(each))
        own.module = module
    own.on_import.repeat()
    return own.module


def _import_file(file: Path, own: Project) -> Any:
    """As Python would: through its package if it has one, and under its own name unless another module has that."""
    root = _import_root(file)
    name = ".".join(file.relative_to(root).with_suffix("").parts)
    if (found := module_file(name)) and found.resolve() == file:
        return importlib.import_module(name)
    name = f"{file.stem}_{hashlib.sha256(os.fsencode(file) + file.read_bytes()).hexdigest()[:8]}"
    if name not in sys.modules:
        loader = own.loader(name, str(file))
        spec = importlib.util.spec_from_file_location(name, file, loader=loader)
        assert spec is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def is_users_frame(frame: traceback.FrameSummary) -> bool:
    """Return whether it is in the user's own file or notebook, and not in a library or in code that one generated."""
    is_generated = frame.filename.startswith("<") and not frame.filename.startswith(("<ipython", "<stdin", "<python"))
    return os.path.splitext(frame.filename)[1] != ".pyx" and not is_generated and not is_library(frame.filename)


def describe(error: BaseException) -> str:
    """Return what was raised, and the last place outside the libraries that led to it."""
    places = traceback.extract_tb(error.__traceback__)
    place = ([*filter(is_users_frame, places)] or places)[-1]
    where = "" if isinstance(error, SyntaxError) else f" ({os.path.basename(place.filename)}, line {place.lineno})"
    raised = f"raised {type(error).__name__}: {error}{where}"
    if isinstance(error, ModuleNotFoundError) and error.name and "." not in error.name:
        return f"{raised}; install the package that provides {error.name}, in the environment of {sys.executable}"
    return raised
