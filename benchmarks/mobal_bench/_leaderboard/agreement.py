"""Tests whether the costs in an entry agree with those that its agent has on fresh seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mobal_bench._leaderboard import official
from mobal_bench._leaderboard.entry_file import LeaderboardEntry, PlayedTask
from mobal_bench._statistics.permutation import gaps_by_chance
from mobal_bench._tasks.family import Total

ERROR_RATE = 0.005
"""The most that an honest entry fails, over all its comparisons together."""

Costs = Float[np.ndarray, "episodes *tests runs tasks"]
Columns = Float[np.ndarray, "*tests columns"]


class Gaps(NamedTuple):
    """Mean costs and how far they may differ. The first column is the score, and the others are each run's tasks."""

    entered: Columns
    fresh: Columns
    by_chance: Columns

    @property
    def are_too_wide(self) -> np.ndarray:
        return np.asarray(np.abs(self.fresh - self.entered) > self.by_chance)


@dataclass(frozen=True)
class Comparison:
    """Tasks that are tested together: those of a board, or the one against a further attacker."""

    title: str
    runs: Sequence[Sequence[PlayedTask]]
    """Training runs by tasks."""
    episodes: int
    total: Total | None = None

    @property
    def tasks(self) -> list[PlayedTask]:
        return [task for run in self.runs for task in run]

    def costs(self, of_task: Callable[[PlayedTask], Sequence[float]] = attrgetter("costs")) -> Costs:
        """Return the costs of its tasks as one array. By default they are the entry's."""
        return np.moveaxis(np.array([[of_task(task)[: self.episodes] for task in run] for run in self.runs]), -1, 0)

    def gaps(self, entered: Costs, fresh: Costs, error_rate: float, rng: np.random.Generator) -> Gaps:
        """Compare two sets of episodes. Its score is tested too, which shows a small cheat on every task."""
        pooled = np.concatenate([entered, fresh])
        score = (pooled * self._weights(pooled.mean(axis=0))).sum(axis=-1).mean(axis=-1)
        columns = np.concatenate([score[..., None], pooled.reshape(*score.shape, -1)], axis=-1)
        first, second = np.split(columns, [len(entered)])
        return Gaps(first.mean(axis=0), second.mean(axis=0), gaps_by_chance(first, second, error_rate, rng))

    def _weights(self, means: np.ndarray) -> np.ndarray:
        """Return what each task counts in the score. The costliest is chosen from both sets, so it favours neither."""
        if self.total and self.total.worst_over:
            return np.asarray(np.arange(means.shape[-1]) == means.argmax(axis=-1, keepdims=True))
        if self.total and self.total.ranked_by:
            ranking = self.total.cells[self.total.ranked_by].items()
            settings = [task.cell.to_dict() for task in self.runs[0]]
            return np.array([all(own.get(name) == value for name, value in ranking) for own in settings])
        return np.ones(means.shape[-1])


def comparisons(sent: LeaderboardEntry) -> list[Comparison]:
    """Return comparisons that cover every task of a whole entry."""
    found = [_of_a_board(sent, suite) for suite in sent.suites]
    further = filter(sent.is_further, sent.tasks)
    return found + [Comparison(sent.title_of(task), [[task]], task.cell.episodes) for task in further]


def _of_a_board(sent: LeaderboardEntry, suite: str) -> Comparison:
    cells, total = official.cells_of([suite]), official.BOARDS[suite]
    runs = []
    for number in dict.fromkeys(task.training_run for task in sent.tasks):
        own = {official.key_of(task.cell): task for task in sent.tasks if task.training_run == number}
        if cells.keys() <= own.keys():
            runs.append([own[key] for key in cells])
    return Comparison(total.heading, runs, min(cell.episodes for cell in cells.values()), total)
