"""Paths inside names, options and settings, which start from a working folder or from a suite's."""

import functools
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mobal_gym.inputs import imports
from mobal_gym.inputs.stored_files import INPUTS

_OF_AN_OBJECT = re.compile(rf"(^|/){INPUTS}[^/]*/\w+-[0-9a-f]{{12}}\.\w+$")


def split(value: str) -> tuple[str, str, str]:
    return value.rpartition(":") if imports.names_a_file(value) else (value, "", "")


def member(value: str) -> str:
    """The name after the colon in `file.py:Name` or `module:Name`."""
    name = value.rpartition(":")[2]
    return name if name != value and name.isidentifier() else ""


def mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """Return `value` with `change` applied to each plain value in it, however deep in lists and tables."""
    if isinstance(value, Mapping):
        return {key: mapped(change, each) for key, each in value.items()}
    return [mapped(change, each) for each in value] if type(value) in (list, tuple) else change(value)


def inside(value: Any) -> list[str]:
    """Return the existing paths in an option's value."""
    plain_values: list[Any] = []
    mapped(plain_values.append, value)
    return [path for each in plain_values if isinstance(each, str) and os.path.exists(path := split(each)[0])]


def relative(path: str | Path, start: Path = Path()) -> str:
    """Return the way from `start` to `path`, with forward slashes. To another drive, that is the absolute path."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:
        return Path(path).absolute().as_posix()


def _looks_like_a_path(value: object) -> bool:
    return isinstance(value, str) and bool(Path(split(value)[0]).suffix or "/" in value)


def names_a_path(value: object, base: Path = Path()) -> bool:
    return _looks_like_a_path(value) and os.path.exists(base / split(str(value))[0])


def beside(base: Path, value: Any) -> Any:
    """`value` with its path starting from `base`, if that finds something. Lists and tables are searched too."""
    return mapped(functools.partial(_one_beside, base), value)


def _one_beside(base: Path, value: Any) -> Any:
    if isinstance(value, str) and "," in value and all(names_a_path(each.strip(), base) for each in value.split(",")):
        return ",".join(beside(base, each.strip()) for each in value.split(","))
    if not names_a_path(value, base):
        return value
    file, colon, name = split(value)
    return f"{Path(os.path.realpath(base / file) if base.is_absolute() else base / file).as_posix()}{colon}{name}"


def moved_with(folder: Path, value: Any) -> Any:
    """A path that leads nowhere, as it would be if its file was in `folder` or beside it and has moved along."""
    if not _looks_like_a_path(value) or names_a_path(value) or Path(split(value)[0]).suffix not in (".npz", ".yaml"):
        return value
    parts = Path(value).parts
    places = (base.joinpath(*parts[start:]) for start in range(1, len(parts)) for base in (folder, folder / ".."))
    return next((place.resolve().as_posix() for place in places if place.is_file()), value)


def without_paths(value: Any) -> Any:
    return mapped(lambda each: None if _looks_like_a_path(each) else each, value)


def by_file_name(value: Any) -> Any:
    """Return `value` without the folders of absolute paths, which a page that is shared should not tell."""
    return mapped(lambda each: Path(each).name if _looks_like_a_path(each) and os.path.isabs(each) else each, value)


def wherever_stored(value: Any) -> Any:
    """Return `value` without the folder of a file that an object became, since its name says what it holds."""
    return mapped(lambda each: Path(each).name if isinstance(each, str) and _OF_AN_OBJECT.search(each) else each, value)
