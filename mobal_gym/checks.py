"""Checks on what users pass in, for the authors of models, problems and agents.

Each takes the name under which the user knows the value, and returns the value or raises a one-line `UsageError`.
"""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

__all__ = [
    "array_space",
    "bounds",
    "discount_factor",
    "flag",
    "floats",
    "member",
    "one_of",
    "probabilities",
    "real",
    "spelled",
    "suggest",
    "whole",
]

_MOST_LISTED = 50
_LONGEST_NAME = 200
"""Comparing two names takes time quadratic in their length."""


class UsageError(ValueError):
    """A wrong call. The message is one line with the cause and the fix."""


def suggest(value: object, valid: Iterable[str]) -> str:
    """The end of an error message about the unknown name `value`: the nearest `valid` name, then all of them.

    A long list is left out if one of its names is near.
    """
    names = list(valid)
    nearest = difflib.get_close_matches(str(value)[:_LONGEST_NAME].lower(), names, n=1, cutoff=0.5)
    if nearest and len(names) > _MOST_LISTED:
        return f"did you mean {nearest[0]!r}?"
    hint = f"did you mean {nearest[0]!r}? Choose" if nearest else "choose"
    return f"{hint} from {', '.join(names)}"


def one_of(name: str, value: object, valid: Iterable[str]) -> str:
    """`value`, if it is one of the `valid` strings. The error suggests the nearest."""
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise UsageError(f"unknown {name} {value!r}; {suggest(value, names)}")
    return value


def spelled(value: Any, valid: Iterable[str], aliases: Mapping[str, str] | None = None) -> Any:
    """The `valid` name that `value` spells, in any letter case and with - for _.

    `aliases` maps further spellings to valid names. Any other value is returned unchanged, for `one_of` to refuse.
    """
    names = {name: name for name in valid} | dict(aliases or {})
    if not isinstance(value, str):
        return value
    loosely = {name.casefold().replace("-", "_"): meant for name, meant in names.items()}
    return names.get(value) or loosely.get(value.casefold().replace("-", "_"), value)


def whole(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, if it is an integer from `low` to `high`, both included. A bool or a float is refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise UsageError(f"{name} is {value!r}; give a whole number from {low:,} to {high:,}")
    return int(value)


def real(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float, if it is a number from `low` to `high`, both included. A bool is refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise UsageError(f"{name} is {value!r}; give a number from {low:g} to {high:g}")
    return float(value)


def discount_factor(value: object) -> float:
    """`value` as a float, if it is a number from 0 to 0.9999. The error calls it `discount`."""
    return real("discount", value, 0.0, 0.9999)


def flag(name: str, value: object) -> bool:
    """`value`, if it is True or False. 0 and 1 are refused."""
    if not isinstance(value, bool):
        raise UsageError(f"{name} is {value!r}; give true or false")
    return value


def entry_name(name: str, index: Iterable[int]) -> str:
    return f"{name}[{', '.join(str(i) for i in index)}]" if tuple(index) else name


def floats(name: str, value: ArrayLike) -> np.ndarray:
    """`value` as a float64 array of the same shape, if every entry is a finite number."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise UsageError(f"{name} is not a rectangular array of numbers; give one") from None
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0])
        raise UsageError(f"{entry_name(name, index)} is {array[index]}; give a finite number")
    return array


def probabilities(name: str, value: ArrayLike) -> np.ndarray:
    """`value` as a float64 array of the same shape, if every entry is from 0 to 1. They need not sum to 1."""
    array = floats(name, value)
    outside = (array < 0) | (array > 1)
    if outside.any():
        index = tuple(np.argwhere(outside)[0])
        raise UsageError(f"{entry_name(name, index)} is {array[index]:g}; give a probability from 0 to 1")
    return array


def array_space(name: str, space: object) -> spaces.Space[Any]:
    """`space`, if each of its elements is one array: a `Discrete`, `MultiDiscrete`, `MultiBinary` or `Box`."""
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary | spaces.Box):
        raise UsageError(
            f"{name} is {space!r:.80}; give a Discrete, MultiDiscrete, MultiBinary or Box, with all parts in one array"
        )
    return space


def bounds(space: spaces.Space[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest element of an `array_space`."""
    if isinstance(space, spaces.Box):
        return space.low, space.high
    if isinstance(space, spaces.Discrete):
        return np.asarray(space.start), np.asarray(space.start + space.n - 1)
    if isinstance(space, spaces.MultiDiscrete):
        return space.start, space.start + space.nvec - 1
    return np.zeros(space.shape or (), np.int8), np.ones(space.shape or (), np.int8)


def member(name: str, value: ArrayLike, space: spaces.Space[Any], batch: tuple[int, ...] = ()) -> np.ndarray:
    """`value` as int32, if it is an element of a discrete `space` (or a `batch` of them).

    JAX clamps an index that is out of range, so this runs on the host before every jitted call.
    Floats pass in vector spaces when they are whole, as Stable-Baselines3 returns bits that way.
    A `Box` of floats takes any finite numbers, as noise may cross its bounds, and gives them as float32.
    """
    is_plain_number = not batch and type(value) in (int, np.int64)
    if is_plain_number and isinstance(space, spaces.Discrete) and space.start <= value < space.start + space.n:
        return np.asarray(value, np.int32)
    is_real = isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating)
    shape = (*batch, *(space.shape or ()))
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in ("iu" if isinstance(space, spaces.Discrete) else "iubf"):
        raise UsageError(f"{name} {value!r:.80} is not in {space}; give {'numbers' if is_real else 'whole numbers'}")
    if array.shape != shape:
        raise UsageError(f"{name} has shape {array.shape}; give shape {shape} for {space}")
    if is_real:
        return floats(name, array).astype(np.float32)
    low, high = (0, 1) if isinstance(space, spaces.MultiBinary) else bounds(space)
    valid = (array >= low) & (array <= high)
    if array.dtype.kind == "f":
        valid &= array == np.floor(array)
    if not valid.all():
        index = tuple(np.argwhere(~valid)[0])
        raise UsageError(
            f"{entry_name(name, index)} is {array[index]}, which is not in {space}; "
            f"give a whole number from {np.broadcast_to(low, shape)[index]} to {np.broadcast_to(high, shape)[index]}"
        )
    return array.astype(np.int32)
