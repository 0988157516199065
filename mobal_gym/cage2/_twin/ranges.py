"""The range of one setting across worlds: what a user may write for it, and how a value is drawn from it."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mobal_gym.checks import UsageError, real
from mobal_gym.types import Scalar

MAX_VALUES, MAX_WEIGHT = 1000, 1e12

Check = Callable[[Any], float]
"""Returns one value of a setting as a number, or raises a `UsageError`."""


class Choice(NamedTuple):
    """A few values, each with its probability."""

    values: np.ndarray
    odds: np.ndarray

    def draw(self, uniform: Scalar) -> jax.Array:
        return jnp.asarray(self.values)[jnp.sum(uniform >= self.odds.cumsum()[:-1])]


class Interval(NamedTuple):
    """Every number from `low` to `high` is as likely; or every whole number, if the ends are of an integer type."""

    low: np.ndarray
    high: np.ndarray

    def draw(self, uniform: Scalar) -> jax.Array:
        is_whole = np.issubdtype(self.low.dtype, np.integer)
        width = self.high - self.low + is_whole
        return jnp.minimum(self.low + (uniform * width).astype(self.low.dtype), self.high)


def pairs(first: Choice, second: Choice) -> Choice:
    """Two independent choices as one."""
    values = np.array([(one, other) for one in first.values for other in second.values])
    return Choice(values, np.outer(first.odds, second.odds).ravel())


def read_choice(name: str, given: Any, check: Check, dtype: type) -> Choice:
    """From one value, a list of equally likely ones, or a dictionary from values to their weights."""
    given = given.tolist() if isinstance(given, np.ndarray | jax.Array) else given
    listed = given if isinstance(given, Mapping | list | tuple | range) else [given]
    if not 1 <= len(listed) <= MAX_VALUES:
        raise UsageError(f"{name} has {len(listed):,} values; give from 1 to {MAX_VALUES:,}")
    values: np.ndarray = np.array([check(value) for value in listed], dtype)
    weights = np.ones(len(listed))
    if isinstance(listed, Mapping):
        weights = np.array([real(f"the weight of {name} {value!r}", listed[value], 0, MAX_WEIGHT) for value in listed])
    if not weights.any():
        raise UsageError(f"every weight of {name} is 0; give at least one value a weight above 0")
    return Choice(values[weights > 0], (weights[weights > 0] / weights.sum()).astype(np.float32))


def _as_number(key: Any) -> Any:
    """The number that a dictionary's key stands for. JSON, in which a spec is stored, turns every key into text."""
    if isinstance(key, str):
        with contextlib.suppress(ValueError):
            return int(key) if key.isdecimal() else float(key)
    return key


def read_range(name: str, given: Any, check: Check, dtype: type) -> Choice | Interval:
    """For a setting that is a number: as `read_choice`, or from a dictionary of `low` and `high`."""
    if isinstance(given, tuple) and len(given) == 2:
        low, high = map(check, given)
        raise UsageError(
            f"{name} is {given}, which could mean two things; give [{low}, {high}] for one or the other, "
            f"or {{'low': {low}, 'high': {high}}} for anything between"
        )
    if not isinstance(given, Mapping):
        return read_choice(name, given, check, dtype)
    if not {"low", "high"} & set(given):
        return read_choice(name, {_as_number(value): weight for value, weight in given.items()}, check, dtype)
    if set(given) != {"low", "high"}:
        raise UsageError(f"{name} is {given!r:.80}; an interval has both 'low' and 'high', and nothing else")
    low, high = check(given["low"]), check(given["high"])
    if low > high:
        raise UsageError(f"{name} goes from {low:g} down to {high:g}; give a 'low' that is not above 'high'")
    return Interval(np.array(low, dtype), np.array(high, dtype))
