"""Tests whether the costs in an entry agree with those that its agent has on fresh seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

from mobal_bench._leaderboard import official
from mobal_bench._leaderboard.confirmation import FreshTask, Score
from mobal_bench._leaderboard.entry_file import LeaderboardEntry, PlayedTask, tasks_of_run
from mobal_bench._statistics.permutation import gaps_by_chance
from mobal_bench._tasks.family import Total
from mobal_gym import UsageError

ERROR_RATE = 0.005
"""The most that an honest entry fails, over all its comparisons together."""
_SHARE_OF_FURTHER = 0.2
"""The part of that rate that goes to further attackers, so that bringing many along weakens no board's test."""
_MOST_FURTHER, _DECIMALS = 100, 6

Costs = Float[np.ndarray, "episodes *tests runs tasks"]
Columns = Float[np.ndarray, "*tests columns"]


class Gaps(NamedTuple):
    """Mean costs and how far they may differ. The first column is the score, and the others are each run's tasks."""

    entered: Columns
    fresh: Columns
    by_chance: Columns
    differ: Bool[np.ndarray, "*tests columns"]
    """Whether the mean costs, or the episodes' mean ranks, are further apart than chance explains."""


@dataclass(frozen=True)
class Comparison:
    """Tasks that are tested together: those of a board, or the one against a further attacker."""

    title: str
    runs: Sequence[Sequence[PlayedTask]]
    """Training runs by tasks."""
    episodes: int
    error_rate: float
    total: Total | None = None

    @property
    def tasks(self) -> list[PlayedTask]:
        return [task for run in self.runs for task in run]

    def costs(self, of_task: Callable[[PlayedTask], Sequence[float]] = attrgetter("costs")) -> Costs:
        """Return the costs of its tasks as one array. By default they are the entry's."""
        return np.moveaxis(np.array([[of_task(task)[: self.episodes] for task in run] for run in self.runs]), -1, 0)

    def gaps(self, entered: Costs, fresh: Costs, rng: np.random.Generator) -> Gaps:
        """Compare two sets of episodes on each task, and on the score, which shows a small cheat on every task.

        The episodes' ranks are compared as well as their costs. Otherwise a cheat could hide behind a few ruinous
        episodes, which widen the gap that chance explains by more than they add to the mean.
        """
        pooled = np.concatenate([entered, fresh])
        score = (pooled * self._weights(pooled.mean(axis=0))).sum(axis=-1).mean(axis=-1)
        columns = np.concatenate([score[..., None], pooled.reshape(*score.shape, -1)], axis=-1)
        ranks = scipy.stats.rankdata(columns.round(_DECIMALS), axis=0)
        first, second = np.split(np.concatenate([columns, ranks], axis=-1), [len(entered)])
        means = first.mean(axis=0), second.mean(axis=0)
        by_chance = gaps_by_chance(first, second, self.error_rate, rng)
        in_costs, in_ranks = np.split(np.abs(means[1] - means[0]) > by_chance, 2, axis=-1)
        entered_mean, fresh_mean, gap = (each[..., : columns.shape[-1]] for each in (*means, by_chance))
        return Gaps(entered_mean, fresh_mean, gap, in_costs | in_ranks)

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
    further = list(filter(sent.is_further, sent.tasks))
    if len(further) > _MOST_FURTHER:
        raise UsageError(
            f"the entry has {len(further)} tasks against further attackers, and a rerun takes {_MOST_FURTHER}; "
            "keep the costliest"
        )
    for_further = ERROR_RATE * _SHARE_OF_FURTHER
    boards = [_of_a_board(sent, suite, (ERROR_RATE - for_further) / len(sent.suites)) for suite in sent.suites]
    return boards + [
        Comparison(sent.title_of(task), [[task]], task.cell.episodes, for_further / len(further)) for task in further
    ]


def _of_a_board(sent: LeaderboardEntry, suite: str, error_rate: float) -> Comparison:
    cells, total = official.cells_of([suite]), official.BOARDS[suite]
    runs = []
    for number in dict.fromkeys(task.training_run for task in sent.tasks):
        own = tasks_of_run(sent.tasks, number)
        if cells.keys() <= own.keys():
            runs.append([own[key] for key in cells])
    return Comparison(total.heading, runs, min(cell.episodes for cell in cells.values()), error_rate, total)


def judge(sent: LeaderboardEntry, played: Sequence[FreshTask], seed: int) -> tuple[list[Score], list[str]]:
    """Return the scores that agree with what was `played` for each task, and in words each that does not."""
    fresh_costs = {task: fresh.costs for task, fresh in zip(sent.tasks, played, strict=True)}
    rng = np.random.default_rng(seed)
    scores, problems = [], []
    for each in comparisons(sent):
        fresh = each.costs(fresh_costs.__getitem__)
        gaps = each.gaps(each.costs(), fresh, rng)
        column = int(gaps.differ.argmax())
        entered, again, by_chance = (round(float(values[column]), 4) for values in gaps[:3])
        title = [each.title, *map(sent.title_of, each.tasks)][column]
        score = Score(title=title, episodes=len(fresh), entered=entered, fresh=again, gap_by_chance=by_chance)
        if not gaps.differ.any():
            scores.append(score)
        elif abs(again - entered) > by_chance:
            problems.append(score_in_words(score))
        else:
            problems.append(f"{_costs_in_words(score)}; the typical episode differs by more than chance explains")
    return scores, problems


def _costs_in_words(score: Score) -> str:
    fresh = f"{score.fresh:.2f} in {score.episodes:,} fresh episodes"
    return f"{score.title}: {score.entered:.2f} in the entry, and {fresh}"


def score_in_words(score: Score) -> str:
    return f"{_costs_in_words(score)}; chance explains a gap of up to {score.gap_by_chance:.2f}"
