"""The highest cost of an agent over the tasks of a total that takes the worst, such as over every attacker."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mobal_bench._reports.scores.boards import Board, Contender, Method, Standing
from mobal_bench._reports.scores.rows import runs_in_every_cell
from mobal_bench._reports.scores.totals import attack_budget


class Worst(NamedTuple):
    contender: Contender
    """As it stands in its costliest task; a method with each run in that run's own."""
    cells: Sequence[Contender]
    further_cost: float | None
    """The highest in the tasks that are no cells, as a mean over the runs."""
    attack_budget: int
    """For how many steps an attacker was trained on it; for a method, the least over its runs."""


def _in_boards(run: Standing, boards: Sequence[Board]) -> list[Standing]:
    others = (each for board in boards for contender in (*board.ranked, *board.unranked) for each in contender.runs)
    return [each for each in others if (each.agent, each.identity) == (run.agent, run.identity) and not each.problem]


def worst_of(cells: Sequence[Contender], further: Sequence[Board]) -> Worst:
    """`cells` has one contender as it stands in each of the total's cells."""
    in_cells = runs_in_every_cell(cells)
    elsewhere = [_in_boards(run[0], further) for run in in_cells]
    runs = list(zip(in_cells, elsewhere, strict=True))
    costliest = [max(own + others, key=attrgetter("mean")) for own, others in runs]
    highest_elsewhere = [max(each.mean for each in others) for others in elsewhere if others]
    return Worst(
        contender=Method(cells[0].agent, costliest) if isinstance(cells[0], Method) else costliest[0],
        cells=cells,
        further_cost=float(np.mean(highest_elsewhere)) if highest_elsewhere else None,
        attack_budget=min(attack_budget(each.any_result for each in own + others) for own, others in runs),
    )
