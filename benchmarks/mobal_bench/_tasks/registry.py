"""Finds a problem by name, file or entry point."""

import copy
import os
import re
from bdb import BdbQuit
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

import gymnasium

from mobal_bench._objects import live
from mobal_bench._tasks.built_in.cage2 import Cage2Family
from mobal_bench._tasks.built_in.gymnasium_envs import GymnasiumFamily, by_id
from mobal_bench._tasks.built_in.model_files import SUFFIXES, ModelFile
from mobal_bench._tasks.built_in.recovery import RecoveryFamily
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.problem import FamilyOfOne, Problem
from mobal_gym import Model, UsageError
from mobal_gym.checks import one_of, spelled
from mobal_gym.inputs import imports
from mobal_gym.inputs.reads import Reads, note

BUILT_IN: dict[str, ProblemFamily] = {"cage2": Cage2Family(), "recovery": RecoveryFamily()}
DEFAULT_ENV = next(iter(BUILT_IN))
_GYMNASIUM = "gymnasium:"
"""It is followed by an id, as `gymnasium.make` takes it. So that may begin with a module, which is then code."""


@lru_cache(maxsize=1)
def _plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="mobal.problems") if point.name not in BUILT_IN}


def is_data_file(env: str) -> bool:
    return Path(env).suffix.lower() in SUFFIXES


def _less_gymnasium(env: str) -> str:
    return env[len(_GYMNASIUM) :] if env.lower().startswith(_GYMNASIUM) else env


def names_code(env: str) -> bool:
    """Whether finding the problem runs code that is not installed as a plugin."""
    return ":" in _less_gymnasium(env) and not is_data_file(env) and not live.is_live(env)


def source_file(env: str) -> Path | None:
    """The file that holds a user's problem. It is not run."""
    if is_data_file(env):
        return Path(env)
    if names_code(env):
        return imports.source_file(_less_gymnasium(env))
    return imports.module_file(_plugins()[env].module) if env in _plugins() else None


def places(env: str) -> list[Path]:
    """Return where the files of a problem may lie. A built-in one has none."""
    if spelled(env, BUILT_IN) in BUILT_IN:
        return []
    file = source_file(env)
    return [*filter(None, [file]), *imports.project_folders(file)]


def installed_family(env: str) -> ProblemFamily | None:
    """For reading stored results, whose `env` must never make us run a file."""
    return family(env) if env in BUILT_IN or env in _plugins() else None


def family(env: str) -> ProblemFamily:
    if not isinstance(env, str):
        raise UsageError(f"env is {env!r:.80}; give a name, a file, a Model, a Problem or a ProblemFamily")
    if spelled(env, BUILT_IN) in BUILT_IN:
        return BUILT_IN[spelled(env, BUILT_IN)]
    with _refusing_errors(env):
        module = imports.module_of(_less_gymnasium(env)) if names_code(env) else None
        if _loaded(env, os.getcwd(), module)[1].has_changed():
            _loaded.cache_clear()
        found, reads = _loaded(env, os.getcwd(), module)
    reads.repeat()
    return found


@contextmanager
def _refusing_errors(env: str) -> Iterator[None]:
    try:
        yield
    except (UsageError, BdbQuit):
        raise
    except Exception as error:
        fix = "mend it, and give a ProblemFamily or a function of no arguments; --full-traceback shows where"
        raise UsageError(f"{env} {imports.describe(error)}; {fix}") from error


@lru_cache(maxsize=16)
def _loaded(env: str, folder: str, module: object) -> tuple[ProblemFamily, Reads]:
    """With the files that were read for it. Another working folder, or a module that was loaded anew, loads it anew."""
    with Reads(places(env)).watching() as reads:
        if file := source_file(env):
            note(file.resolve())
        return _load(env), reads


def begin_a_call() -> None:
    """Have each problem made anew. What a user's function returns may depend on anything that has changed since."""
    _loaded.cache_clear()


def _load(env: str) -> ProblemFamily:
    if env != _less_gymnasium(env):
        return as_family(partial(by_id, env.rpartition(":")[2]))
    if is_data_file(env):
        return ModelFile(env)
    if env.lower().endswith(".py"):
        raise UsageError(f"env {env} names no function; give {env}:function")
    if live.is_live(env) and live.find(env) is None:
        raise UsageError(f"{env} was an object in a Python program and is not stored; pass it again in Python")
    if held := live.find(env):
        return as_family(held.copy())
    if names_code(env):
        return as_family(imports.load(env))
    if re.search(r"-v\d+$", env) and env not in _plugins():
        raise UsageError(f"unknown env {env!r}; for a Gymnasium environment, give {_GYMNASIUM}{env}")
    return as_family(_plugins()[one_of("env", env, [*BUILT_IN, *_plugins()])].load())


def as_family(given: object) -> ProblemFamily:
    """From a family, a `Problem`, a model, a Gymnasium environment, or a class or function that makes one of those."""
    made = given() if callable(given) and not isinstance(given, ProblemFamily | Problem | Model) else given
    if isinstance(made, ProblemFamily):
        return made
    if isinstance(made, gymnasium.Env):
        return GymnasiumFamily(given if callable(given) else partial(copy.deepcopy, made), made)
    if not isinstance(made, Problem | Model):
        kinds = "a mobal_gym.Model, a Problem, a ProblemFamily or a Gymnasium environment"
        raise UsageError(f"env is a {type(made).__name__}; give {kinds}")
    return FamilyOfOne(made if isinstance(made, Problem) else Problem(made))
