"""How large a finite model may be, and how far from one its probabilities may sum."""

import numpy as np

MAX_ENTRIES = 50_000_000
"""The most entries that each array of a `Tabular` may have."""
MAX_OPERATIONS = 40 * MAX_ENTRIES
"""A short file of wildcards could otherwise keep the reader busy for hours."""
_SUM_TOLERANCE = 2e-3
"""Room for float16, and for thirds written as 0.333. Long rows get more."""
_ROUNDING_AN_ENTRY, _MOST_ROUNDING = 5e-5, 0.02


def rows_off(array: np.ndarray) -> np.ndarray:
    """Which rows miss a sum of one by more than rounding would."""
    room = np.clip(_ROUNDING_AN_ENTRY * np.count_nonzero(array, axis=-1), _SUM_TOLERANCE, _MOST_ROUNDING)
    return np.abs(array.sum(axis=-1) - 1) > room
