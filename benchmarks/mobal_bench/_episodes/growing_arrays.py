"""Gathers values that come step by step into arrays [episodes, steps, ...]."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mobal_gym import UsageError

MAX_BYTES = 4_000_000_000
Name = tuple[Any, ...]


def _in_words(name: Name) -> str:
    return " ".join(map(str, name))


class StepArrays:
    """Each array is made when its name first comes, and holds `blank` wherever no value has come."""

    def __init__(self, episodes: int, steps: int, blank: float = 0) -> None:
        self.arrays: dict[Name, np.ndarray] = {}
        self._shape, self._blank = (episodes, steps), blank

    def put(self, rows: Sequence[int] | np.ndarray, step: int, values: Mapping[Name, Any]) -> None:
        """Store values that each have a first axis, whose first entries are those of the episodes in `rows`."""
        given = {name: np.asarray(value)[: len(rows)] for name, value in values.items()}
        self._make_room({name: value for name, value in given.items() if not self._fits(name, value)})
        for name, value in given.items():
            self.arrays[name][rows, step] = value

    def _fits(self, name: Name, value: np.ndarray) -> bool:
        if value.dtype == object:
            raise UsageError(f"{_in_words(name)} is {value[0]!r:.80}; give numbers, arrays of them, or text")
        if (array := self.arrays.get(name)) is None:
            return False
        if array.shape[2:] != value.shape[1:]:
            raise UsageError(f"{_in_words(name)} changes its shape between steps, so no array can hold it")
        return value.dtype == array.dtype or np.can_cast(value.dtype, array.dtype)

    def _make_room(self, values: Mapping[Name, np.ndarray]) -> None:
        if not values:
            return
        episodes, steps = self._shape
        size = sum(each.nbytes for each in self.arrays.values())
        size += episodes * steps * sum(value[:1].nbytes for value in values.values())
        if size > MAX_BYTES:
            raise UsageError(
                f"{episodes:,} episodes would take {size / 1e9:.1f} GB, over the limit of {MAX_BYTES / 1e9:g}; "
                f"ask for at most {episodes * MAX_BYTES // size:,} episodes at a time"
            )
        for name, value in values.items():
            if name in self.arrays:
                self.arrays[name] = self.arrays[name].astype(np.result_type(self.arrays[name], value))
            else:
                blank = np.array(self._blank, value.dtype) if self._blank else np.zeros((), value.dtype)
                self.arrays[name] = np.full((*self._shape, *value.shape[1:]), blank)

    def under(self, group: str) -> dict[Any, np.ndarray]:
        """Return the arrays whose names are the pair of `group` and something else, by that."""
        return {name[1]: array for name, array in self.arrays.items() if name[0] == group}
