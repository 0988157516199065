"""Writes a `.pomdp` file in the plainest form of the grammar, so that other solvers read it."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mobal_gym._model import Tables
from mobal_gym.tabular._outcome_costs import OutcomeCosts
from mobal_gym.tabular._pomdp_files import NAMES_COMMENT, SETS

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_HEADER_WORDS = {"discount", "values", "reward", "cost", *SETS}
_RESERVED = _HEADER_WORDS | {"start", "include", "exclude", "T", "O", "R", "uniform", "identity", "reset"}


def lines(
    tables: Tables, outcomes: OutcomeCosts | None, discount: float | None, names: Sequence[Sequence[str] | None]
) -> Iterator[str]:
    """Costs become rewards, as most solvers want. The grammar requires a discount, so none becomes 1."""
    actions, states, observations = tables.observation.shape
    yield f"discount: {_number(1.0 if discount is None else discount)}"
    yield "values: reward"
    for kind, size, own in zip(SETS, (states, actions, observations), names, strict=True):
        yield from _declaration(kind, size, own)
    yield "start: " + " ".join(map(_number, tables.initial))
    for kind, table in (("T", tables.transition), ("O", tables.observation)):
        yield from (f"{kind}: {a} : {s} : {to} {_number(table[a, s, to])}" for a, s, to in np.argwhere(table))
    if outcomes is not None:
        yield from _outcome_rewards(outcomes)
    written = 0 if outcomes is None else outcomes.mean
    for state, action in np.argwhere(tables.cost != written):
        yield f"R: {action} : {state} : * : * {_number(0 - tables.cost[state, action])}"


def _number(value: Any) -> str:
    """The fewest digits that read back as the same number, on both sides of a point and with no exponent."""
    return np.format_float_positional(value, trim="0")


def _declaration(kind: str, size: int, names: Sequence[str] | None) -> Iterator[str]:
    if names and all(_NAME.fullmatch(name) and name not in _RESERVED for name in names):
        yield f"{kind}: {' '.join(names)}"
        return
    if names:
        yield NAMES_COMMENT.format(kind) + json.dumps(list(names))
    yield f"{kind}: {size}"


def _outcome_rewards(outcomes: OutcomeCosts) -> Iterator[str]:
    for move in np.argwhere(outcomes.of_move):
        yield f"R: {_indices(move, outcomes.of_move.shape)} : * {_number(0 - outcomes.of_move[tuple(move)])}"
    for move in np.argwhere(outcomes.row):
        costs = outcomes.of_observation[outcomes.row[tuple(move)]]
        for seen in np.flatnonzero(~np.isnan(costs)):
            yield f"R: {_indices(move, outcomes.row.shape)} : {seen} {_number(0 - costs[seen])}"


def _indices(move: np.ndarray, shape: tuple[int, ...]) -> str:
    return " : ".join("*" if size == 1 else str(index) for index, size in zip(move, shape, strict=True))
