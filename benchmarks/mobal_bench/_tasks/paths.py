"""Paths inside names, options and settings, which start from a working folder or from a suite's."""

import os
import re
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


def inside(value: Any) -> list[str]:
    """The existing paths in an option's value, however deep in lists and tables."""
    if isinstance(value, list | dict):
        return [path for each in (value.values() if isinstance(value, dict) else value) for path in inside(each)]
    path = split(value)[0] if isinstance(value, str) else ""
    return [path] if os.path.exists(path) else []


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
    if isinstance(value, list | dict):
        return (
            [beside(base, each) for each in value]
            if isinstance(value, list)
            else {key: beside(base, each) for key, each in value.items()}
        )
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
    if isinstance(value, dict):
        return {key: without_paths(each) for key, each in value.items()}
    return None if _looks_like_a_path(value) else value


def by_file_name(value: Any) -> Any:
    """Without the folders of absolute paths, which a page that is shared should not tell."""
    if isinstance(value, dict):
        return {key: by_file_name(each) for key, each in value.items()}
    return Path(value).name if _looks_like_a_path(value) and Path(value).is_absolute() else value


def wherever_stored(value: Any) -> Any:
    """Return the file that an object became without its folder, since its name alone says what it holds."""
    if isinstance(value, dict):
        return {key: wherever_stored(each) for key, each in value.items()}
    return Path(value).name if isinstance(value, str) and _OF_AN_OBJECT.search(value) else value
