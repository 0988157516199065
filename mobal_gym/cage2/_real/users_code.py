"""Finds the CybORG package that a user's attacker or wrapper is written against, by following what it refers to."""

import contextlib
import dis
import gc
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from mobal_gym.cage2._real import source_check
from mobal_gym.cage2._real.packages import FORK, OFFICIAL_NAME, Package, package_of, simulator_of
from mobal_gym.checks import UsageError

_UNRELATED = {*sys.stdlib_module_names, "gym", "gymnasium", "jax", "numpy", "pandas", "scipy", "tensorflow", "torch"}
_UNRELATED |= {"IPython", "ipykernel", "mobal_agents", "mobal_baselines", "mobal_bench", "mobal_gym"}
"""Libraries whose code leads to no user's CybORG, and would take long to follow."""
_CONTAINERS = ("builtins", "collections", "functools", "types")


def _may_lead_on(module: object) -> bool:
    return str(module).partition(".")[0] not in _UNRELATED


def package_used_by(*things: object) -> Package:
    """The package whose simulator has the classes that `things` refer to. The fork, if they refer to none."""
    modules = _modules_reached(things)
    packages = {package for module in modules if (package := simulator_of(module))}
    if not packages:  # They would play on any simulator, but were made for the one that came with their base classes.
        packages = {package for module in modules if (package := package_of(module))} - {FORK}
    if len(packages) > 1:
        found = " and ".join(sorted(f"{package.name} ({package.folder})" for package in packages))
        raise UsageError(f"the code mixes the classes of {found}, which do not know each other; import from just one")
    package = packages.pop() if packages else FORK
    if package.name == OFFICIAL_NAME:
        _refuse_hidden_copy(package, modules)
    return package


def _modules_reached(things: tuple[object, ...]) -> set[str]:
    """The modules that `things` lead to, or whose classes and functions they lead to."""
    modules: set[str] = set()
    seen: dict[int, object] = {}
    waiting = list(things)
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen:
            continue
        seen[id(thing)] = thing
        if issubclass(type(thing), ModuleType):
            if _has_own_classes(thing):
                modules.add(vars(thing)["__name__"])
            continue
        if not issubclass(type(thing), type | FunctionType):
            waiting.append(type(thing))
            if type(thing).__module__ in _CONTAINERS or _may_lead_on(type(thing).__module__):
                waiting += filter(gc.is_tracked, gc.get_referents(thing))
            continue
        module = str(thing.__module__)
        modules.add(module)
        if _may_lead_on(module) and not simulator_of(module):
            waiting += _named_by(thing) if isinstance(thing, FunctionType) else vars(thing).values()
        if isinstance(thing, FunctionType):
            waiting += [thing.__closure__, vars(thing)]  # A library's decorator holds the user's function here.
        elif isinstance(thing, type):
            waiting += thing.__bases__
    return modules


def _has_own_classes(module: object) -> bool:
    """A module that only gives other names to the fork's classes has none."""
    classes = [each for each in list(vars(module).values()) if issubclass(type(each), type)]
    return any(str(each.__module__).startswith(str(vars(module).get("__name__"))) for each in classes)


def _named_by(function: FunctionType) -> list[object]:
    """Its defaults, and whatever its code names: in its closure, its own module or a module that it uses."""
    codes = list(_with_inner(function.__code__))
    names = {name for code in codes for name in code.co_names}
    found: list[Any] = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        found += gc.get_referents(cell)
    found += [module for code in codes for module in _imported_by(code)]
    opened: set[int] = set()
    for thing in found:  # It grows.
        if issubclass(type(thing), ModuleType) and id(thing) not in opened and _may_lead_on(thing.__name__):
            opened.add(id(thing))
            found += [vars(thing)[name] for name in names if name in vars(thing)]
    return [function.__defaults__, function.__kwdefaults__, *found]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _imported_by(code: CodeType) -> Iterator[ModuleType]:
    """The modules that it imports when it runs. Of those that are not loaded yet, only CybORG's."""
    if dis.opmap["IMPORT_NAME"] not in code.co_code[::2]:  # Most code imports nothing, and is slow to take apart.
        return
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            name = instruction.argval
            if OFFICIAL_NAME in name.split("."):
                with contextlib.suppress(ImportError):
                    importlib.import_module(name)
            yield from (sys.modules[each] for each in (name, name.partition(".")[0]) if each in sys.modules)


def _refuse_hidden_copy(package: Package, modules: set[str]) -> None:
    """Python imports `CybORG` once. A copy beside the user's files is then passed over, however it differs."""
    files = {name: Path(file) for name in modules if (file := getattr(sys.modules.get(name), "__file__", None))}
    folder = package.folder
    used = [file.relative_to(folder) for file in files.values() if file.is_relative_to(folder)]
    users_files = {name: file for name, file in files.items() if _may_lead_on(name)}
    for name, file in users_files.items():
        for above in file.parents[: name.count(".") + 1]:
            copy = above / OFFICIAL_NAME
            if not (copy / "__init__.py").is_file() or copy.samefile(folder) or file.is_relative_to(folder):
                continue
            if source_check.copies_differ(copy, folder, used):
                raise UsageError(
                    f"{file.name} has its own CybORG in {copy}, but this process has already imported the different "
                    f"one in {folder}; evaluate it by itself, in a worker or a new process"
                )
