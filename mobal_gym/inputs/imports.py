"""Finds users' code by `module:name` or `file.py:name`. Loading it runs it."""

import hashlib
import importlib
import importlib.machinery
import importlib.util
import os
import sys
import sysconfig
import traceback
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any, TypeGuard

from mobal_gym.checks import UsageError, suggest
from mobal_gym.inputs import projects, sources

_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<")
_OWN_PACKAGES = ("mobal_gym", "mobal_agents", "mobal_baselines", "mobal_bench")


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


def is_local(module: object) -> TypeGuard[ModuleType]:
    """Whether it is a user's own source file: not the standard library's, an installed package's or ours."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if not isinstance(file, str) or file.startswith(_LIBRARIES) or not file.lower().endswith(".py"):
        return False
    installed = "site-packages" in file or "dist-packages" in file
    return not installed and vars(module)["__name__"].partition(".")[0] not in _OWN_PACKAGES and os.path.isfile(file)


def can_import(module: ModuleType) -> bool:
    """Whether a new process with our `sys.path` would get this module by its name."""
    if module.__name__ == "__main__":
        return False
    if not is_local(module):
        return getattr(module, "__spec__", None) is not None
    found, folders = None, sys.path
    for part in module.__name__.split("."):
        if (found := importlib.machinery.PathFinder.find_spec(part, folders)) is None:
            return False
        folders = list(found.submodule_search_locations or [])
    return found is not None and found.origin is not None and os.path.samefile(found.origin, str(module.__file__))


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


def own_modules(spec: str) -> AbstractContextManager[None]:
    """While it is entered, imports find the modules that go with the file that `spec` names."""
    return projects.project_of(Path(spec.rpartition(":")[0])).active() if names_a_file(spec) else nullcontext()


def keeping_its_modules(agent: Any, spec: str) -> Any:
    """An agent that imports while it plays must still find its own modules, though another project has been loaded."""
    project = projects.project_of(Path(spec.rpartition(":")[0])) if names_a_file(spec) else None
    if project and len(project.files) > 1 and any(map(sources.imports_when_called, project.files)):
        for method in {"reset", "act"} if hasattr(agent, "__dict__") else ():
            vars(agent)[method] = project.around(getattr(agent, method))
    return agent


def load(spec: str) -> Any:
    where, _, name = spec.rpartition(":")
    source_file(spec)
    module = module_of(spec)
    if not callable(getattr(module, name, None)):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise UsageError(f"{where} defines no {name!r}; {suggest(name, own) if own else 'define it there'}")
    return getattr(module, name)


def module_of(spec: str) -> ModuleType:
    where = spec.rpartition(":")[0]
    with own_modules(spec):
        return _import_file(Path(where).resolve()) if names_a_file(spec) else importlib.import_module(where)


def _import_file(file: Path) -> Any:
    """As Python would: through its package if it has one, and under its own name unless another module has that."""
    root = sources.import_root(file)
    name = ".".join(file.relative_to(root).with_suffix("").parts)
    if (found := module_file(name)) and found.resolve() == file:
        return importlib.import_module(name)
    name = f"{file.stem}_{hashlib.sha256(os.fsencode(file) + file.read_bytes()).hexdigest()[:8]}"
    if name not in sys.modules:
        loader = importlib.machinery.SourceFileLoader(name, str(file))
        spec = importlib.util.spec_from_file_location(name, file, loader=loader)
        assert spec is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def describe(error: BaseException) -> str:
    """What was raised, and the last place outside the libraries that led to it."""
    own = [folder for name in _OWN_PACKAGES for folder in getattr(sys.modules.get(name), "__path__", ())]
    libraries = (*_LIBRARIES, *own)
    places = traceback.extract_tb(error.__traceback__)
    place = ([each for each in places if not each.filename.startswith(libraries)] or places)[-1]
    return f"raised {type(error).__name__}: {error} ({os.path.basename(place.filename)}, line {place.lineno})"
