"""Keeps an environment's spec in a form that JSON can hold, since libraries such as Minari store it that way."""

import dataclasses
import os
from typing import Any

import jax
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

_MOST_LISTED = 100_000
"""A larger array is kept, since each of Gymnasium's wrappers would be slow to copy it as lists."""


def _plain(value: Any) -> Any:
    """The same option as text, numbers and lists. An object that has no such form, such as an agent, is kept."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.size <= _MOST_LISTED:
        return value.tolist()
    if isinstance(value, AutoresetMode):
        return value.value
    if isinstance(value, range):
        return list(value)
    if type(value) is dict:
        return {_plain(key): _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value


class StorableSpec:
    """A base for environments. Gymnasium sets `spec` after it has made one, with the options as they were given."""

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's recipe for this environment, in which paths are text and arrays are lists."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, given: EnvSpec | None) -> None:
        vars(self)["spec"] = given and dataclasses.replace(given, kwargs=_plain(given.kwargs))
