"""Boards as tables of values, which every format then writes in its own way."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from mobal_bench._reports import statistics
from mobal_bench._reports.boards import Board, Standing, boards, quotes, title
from mobal_bench._reports.ranks import episode_totals, paired_differences, shared_ranks
from mobal_bench._reports.totals import Complete, complete_totals, total_of
from mobal_bench._running.intervals import ENOUGH_EPISODES, mean_interval
from mobal_bench._running.tally import Result
from mobal_bench._tasks.family import Quote, Total


class Column(NamedTuple):
    key: str
    heading: str
    kind: str = "cost"
    brief: bool = True
    """Whether the short table after a run shows it."""

    def text(self, value: Any) -> str:
        if value is None:
            return ""
        if self.kind == "interval":
            return " to ".join(map(figure, value))
        if self.kind == "seconds":
            return duration(value)
        return printable(value) if self.kind == "text" else f"{value:,}" if self.kind == "count" else figure(value)


def figure(value: float) -> str:
    """Two decimals, or as many as two significant digits need. What is left of a zero by rounding is a zero."""
    return f"{value:#.2g}" if 1e-12 < abs(value) < 0.095 else f"{value:z.2f}"


def printable(text: object) -> str:
    """On one line, and without the control characters that could command a terminal."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in str(text))


def duration(seconds: float) -> str:
    units = (("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))
    name, size = next((unit for unit in units if seconds >= unit[1]), units[-1])
    return f"{seconds / size:.{0 if seconds / size >= 10 else 1}f} {name}" if seconds else "0"


RANK, AGENT = Column("rank", "#", "count"), Column("agent", "Agent", "text")
EPISODES = Column("episodes", "Episodes", "count")
BOARD_COLUMNS = (
    RANK,
    AGENT,
    Column("mean", "Cost"),
    Column("ci95", "95% interval", "interval"),
    Column("std", "SD"),
    Column("iqm", "IQM", brief=False),
    Column("worst5", "Worst 5%", brief=False),
    Column("difference", "Behind first", brief=False),
    Column("difference_ci95", "Its 95% interval", "interval", brief=False),
    Column("improvement", "P(beats first)", brief=False),
    EPISODES,
    Column("offline_seconds", "Offline", "seconds"),
    Column("online_seconds_per_step", "Decision", "seconds"),
)
RETURN_COLUMNS = Column("discounted_return", "Discounted return"), Column("return_ci95", "Its 95% interval", "interval")
_NEGLIGIBLE = 0.01


def cell_columns(total: Total) -> list[Column]:
    """Their keys are apart from those of any other column, whatever the cells are called."""
    return [Column(f"cells.{label}", label, brief=False) for label in total.cells]


def setting_column(name: str, taken: Container[str]) -> str:
    """What a flat table calls a setting: its name, or `settings.NAME` if another column has or could have that."""
    return f"settings.{name}" if name in taken or name.startswith(("settings.", "cells.")) else name


@dataclass
class Table:
    title: str
    task: dict[str, Any]
    columns: tuple[Column, ...]
    rows: list[dict[str, Any]]
    """Each has a `status` of ok, quoted or unranked; an unranked one has a `note`."""
    board: Board | None = None
    total: Total | None = None

    @property
    def notes(self) -> list[str]:
        return [printable(f"{row['agent']}: {row['note']}") for row in self.rows if "note" in row]

    @property
    def cautions(self) -> list[str]:
        few = any(row.get("episodes", ENOUGH_EPISODES) < ENOUGH_EPISODES for row in self.rows)
        said = [f"With under {ENOUGH_EPISODES} episodes an interval can miss rare, costly ones; play more."] * few
        discount = next((row["discount"] for row in self.rows if "discount" in row), 0)
        if discount and discount ** self.task["steps"] > _NEGLIGIBLE:
            enough = math.ceil(math.log(_NEGLIGIBLE / 10, discount))
            said.append(
                f"At discount {discount:g} the return is cut short; for a comparable one play {enough:,} steps."
            )
        return said

    def with_footnotes(self) -> tuple[list[dict[str, Any]], list[str]]:
        """For narrow screens: the rows with stars in place of the quoted ones' sources, and what the stars mean."""
        sources = dict.fromkeys(row["source"] for row in self.rows if "source" in row)
        stars = {source: "*" * number for number, source in enumerate(sources, 1)}
        rows = [row | {"agent": row["name"] + stars[row["source"]]} if "source" in row else row for row in self.rows]
        return rows, [printable(f"{mark} quoted from {source}") for source, mark in stars.items()] + self.cautions


def _measured(rank: int, standing: Standing, first: Standing) -> dict[str, Any]:
    costs = standing.costs
    row = {
        "status": "ok",
        "rank": rank,
        "agent": standing.agent,
        "mean": costs.mean(),
        "ci95": mean_interval(costs),
        "std": costs.std(ddof=1) if len(costs) > 1 else None,
        "iqm": statistics.interquartile_mean(costs),
        "worst5": statistics.worst_five_percent(costs),
        "episodes": len(costs),
        "offline_seconds": standing.average(lambda result: result["offline_seconds"]),
        "online_seconds_per_step": standing.average(lambda result: result["online_seconds_per_step"]),
    }
    if all("discounted_returns" in result for result in standing.by_seed.values()):
        returns = np.concatenate([result["discounted_returns"] for result in standing.by_seed.values()])
        row |= {"discounted_return": returns.mean(), "return_ci95": mean_interval(returns)}
        row["discount"] = standing.average(itemgetter("discount"))
    if standing is not first:
        differences = paired_differences(episode_totals([standing]), episode_totals([first]))
        row["difference"] = np.mean(differences) if len(differences) else None
        row["difference_ci95"] = mean_interval(differences)
        row["improvement"] = statistics.probability_of_improvement(costs, first.costs)
    return row


def _quoted(quote: Quote) -> dict[str, Any]:
    return {
        "status": "quoted",
        "agent": f"{quote.name}, {quote.source} (quoted)",
        "name": quote.name,
        "source": quote.source,
        "mean": quote.cost,
        "offline_seconds": quote.offline_seconds,
        "online_seconds_per_step": quote.online_seconds,
    }


def _board_table(board: Board) -> Table:
    ranks = shared_ranks([[standing] for standing in board.ranked])
    rows = [_measured(rank, standing, board.ranked[0]) for rank, standing in zip(ranks, board.ranked, strict=True)]
    rows += [{"status": "unranked", "agent": each.agent, "note": each.problem} for each in board.unranked]
    rows += map(_quoted, quotes(board.task))
    return Table(
        title(board.task),
        board.task,
        BOARD_COLUMNS + RETURN_COLUMNS * any("discount" in row for row in rows),
        rows,
        board,
    )


def _total_table(complete: Complete[Board]) -> Table:
    total, task, cells = complete

    def by_cell(costs: Sequence[float]) -> dict[str, float]:
        return {column.key: cost for column, cost in zip(cell_columns(total), costs, strict=False)}

    by_agent: dict[tuple[str, str | None], list[Standing]] = defaultdict(list)
    for standing in (each for board in cells for each in (*board.ranked, *board.unranked)):
        by_agent[standing.agent, standing.identity].append(standing)
    ranked, unranked = [], []
    for (agent, _), standings in by_agent.items():
        problem = next((each.problem for each in standings if each.problem), None)
        if problem or len(standings) < len(cells):
            note = problem or f"it did not play all {len(cells)} cells"
            unranked.append({"status": "unranked", "agent": agent, "note": note})
        else:
            summed = total_of([list(each.by_seed.values()) for each in standings])
            row = {"status": "ok", "agent": agent, "mean": summed["total"], "ci95": summed["total_ci95"]}
            row["online_seconds_per_step"] = np.mean(
                [each.average(itemgetter("online_seconds_per_step")) for each in standings]
            )
            ranked.append((row | {"episodes": summed["episodes"]} | by_cell(summed["cells"]), standings))
    ranked.sort(key=lambda pair: pair[0]["mean"])
    ranks = shared_ranks([standings for _, standings in ranked])
    rows = [row | {"rank": rank} for rank, (row, _) in zip(ranks, ranked, strict=True)] + unranked
    rows += [_quoted(quote) | by_cell(quote.cells) for quote in quotes(task, total)]
    sums = Column("mean", "Total"), Column("ci95", "95% interval", "interval")
    return Table(
        title(task, total),
        {**task, **total.shown_as},
        (RANK, AGENT, *sums, *cell_columns(total), EPISODES),
        rows,
        total=total,
    )


def tables(results: list[Result]) -> list[Table]:
    """A total wherever all its cells were played, then each board."""
    made = boards(results)
    found = [*map(_total_table, complete_totals((board.task, board) for board in made)), *map(_board_table, made)]
    uses = Counter(table.title for table in found)
    for table in found:  # Files of one name may have had other contents.
        table.title += f", contents {str(table.task.get('env_identity'))[:6]}" * (uses[table.title] > 1)
    return found
