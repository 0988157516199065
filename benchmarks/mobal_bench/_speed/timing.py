"""How every probe is timed."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from unittest.mock import patch

import jax
import numpy as np
from jaxtyping import Float

Work = Callable[[], object]
_LEAST_SECONDS = 5.0
"""A shared machine has slow spells, and one would cover a few repeats of a fast probe."""


def seconds(work: Work) -> float:
    """Return how long `work` takes, until any arrays that it returns have been computed."""
    started = perf_counter()
    jax.block_until_ready(work())
    return perf_counter() - started


def in_turn(*works: Work, rounds: int, least_seconds: float = 0.0) -> Float[np.ndarray, "works rounds"]:
    """Return the seconds that each takes, without a first round, in which it may compile.

    They take turns, so that a slow spell of the machine meets all alike.
    """
    times = [[*map(seconds, works)] for _ in range(1 + rounds)][1:]
    while sum(map(sum, times)) < least_seconds:
        times.append([*map(seconds, works)])
    return np.transpose(times)


def median_seconds(work: Work, rounds: int = 5) -> float:
    return float(np.median(in_turn(work, rounds=rounds, least_seconds=_LEAST_SECONDS)))


def median_ratio(first: Work, second: Work, rounds: int) -> float:
    """Return how many times as long the first takes."""
    return float(np.median(np.divide(*in_turn(first, second, rounds=rounds))))


@contextmanager
def empty_cache() -> Iterator[None]:
    """Meanwhile this process, and those that it starts, have a new cache."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, MOBAL_CACHE_DIR=folder):
        yield
