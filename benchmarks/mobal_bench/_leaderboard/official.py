"""The tasks that an entry may hold. They come from our own suite files, so an entry cannot name a file or code."""

import dataclasses
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mobal_bench._tasks import suites
from mobal_bench._tasks.built_in.cage2 import ADVERSARIAL, CHALLENGE, NETWORKS, PAPER, ROBUSTNESS
from mobal_bench._tasks.cell import Cell

BOARDS = {total.name: total for total in (PAPER, CHALLENGE, ROBUSTNESS, ADVERSARIAL, NETWORKS)}
"""The score of each board, by the name of its suite."""
SUITES = tuple(BOARDS)
LONGER = {PAPER.name: PAPER.episodes}
"""The episodes of each task, for a suite whose board needs more than the suite plays by default."""
WORST_CASE = "adversarial"
"""The suite to which further attackers count."""
SEED = 0
"""The suites'. An attacker's entry must have it too, or its sender could pick a lucky one."""
MOST_EPISODES = 1_000
"""Against a further attacker."""


def key_of(cell: Cell) -> str:
    """Equal for cells that differ only in their number of episodes."""
    return json.dumps(cell.to_dict() | {"episodes": None}, sort_keys=True)


def cells_of(names: Iterable[str]) -> dict[str, Cell]:
    """The suites' tasks by their keys. One that two suites share has the larger number of episodes."""
    grids = [
        grid | {"episodes": LONGER.get(name, grid["episodes"])}
        for name in names
        for grid in suites.read_suite(str(suites.BUILT_IN / f"{name}.toml"))[1]
    ]
    return {key_of(cell): cell for cell in sorted(suites.settled_cells(grids), key=lambda cell: cell.episodes)}


def whole_suites(keys: Iterable[str], among: Iterable[str] = SUITES) -> list[str]:
    """Return the names of the suites whose every task has its key among `keys`."""
    played = set(keys)
    return [name for name in among if cells_of([name]).keys() <= played]


def against(attacker: str, seed: int) -> Cell:
    """The worst-case suite's task with a further attacker, and the fewest episodes that count."""
    usual = next(iter(cells_of([WORST_CASE]).values()))
    return with_attacker(usual, attacker, seed=seed)


def with_attacker(cell: Cell, attacker: str | Path, **changes: Any) -> Cell:
    """Return the cell with this attacker, who is hidden from the defender, and with `changes` to its other fields."""
    name = attacker if isinstance(attacker, str) else attacker.as_posix()
    return dataclasses.replace(cell, settings={**cell.settings, "attacker": name, "hide_attacker": True}, **changes)


def is_against(cell: Cell, attacker: str) -> bool:
    return key_of(cell) == key_of(against(attacker, cell.seed))


def words_for(cell: Cell) -> str:
    """For messages."""
    scenario = [cell.scenario] * (cell.scenario != "known")
    return ", ".join([*cell.family.describe(cell.settings), *scenario, f"{cell.steps} steps"])
