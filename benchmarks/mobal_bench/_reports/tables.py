"""Boards as tables of values, which every format then writes in its own way."""

import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from mobal_bench._reports import statistics
from mobal_bench._reports.boards import Board, Standing, boards
from mobal_bench._reports.published import CHALLENGE, CHALLENGE_SOURCE
from mobal_bench._running.tally import CHALLENGE_CELLS, Result, total_of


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
            return f"{value[0]:.2f} to {value[1]:.2f}"
        if self.kind == "seconds":
            return duration(value)
        return printable(value) if self.kind == "text" else f"{value:,}" if self.kind == "count" else f"{value:.2f}"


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
TOTAL_COLUMNS = (
    RANK,
    AGENT,
    Column("mean", "Total"),
    Column("ci95", "95% interval", "interval"),
    *(Column(f"{attacker}_{steps}", f"{attacker} {steps}", brief=False) for attacker, steps in CHALLENGE_CELLS),
    EPISODES,
)


@dataclass
class Table:
    title: str
    task: dict[str, Any]
    columns: tuple[Column, ...]
    rows: list[dict[str, Any]]
    """Each has a `status` of ok, quoted or unranked; an unranked one has a `note`."""
    board: Board | None = None

    @property
    def notes(self) -> list[str]:
        return [printable(f"{row['agent']}: {row['note']}") for row in self.rows if "note" in row]

    def with_footnotes(self) -> tuple[list[dict[str, Any]], list[str]]:
        """For narrow screens: the rows with stars in place of the quoted ones' sources, and what the stars mean."""
        sources = dict.fromkeys(row["source"] for row in self.rows if "source" in row)
        stars = {source: "*" * number for number, source in enumerate(sources, 1)}
        rows = [row | {"agent": row["name"] + stars[row["source"]]} if "source" in row else row for row in self.rows]
        return rows, [f"{mark} quoted from {source}" for source, mark in stars.items()]


def _measured(rank: int, standing: Standing, first: Standing) -> dict[str, Any]:
    costs = standing.costs
    row = {
        "status": "ok",
        "rank": rank,
        "agent": standing.agent,
        "mean": costs.mean(),
        "ci95": statistics.bootstrap_interval(costs),
        "std": costs.std(ddof=1) if len(costs) > 1 else None,
        "iqm": statistics.interquartile_mean(costs),
        "worst5": statistics.worst_five_percent(costs),
        "episodes": len(costs),
        "offline_seconds": standing.average(lambda result: result["offline_seconds"]),
        "online_seconds_per_step": standing.average(lambda result: result["online_seconds_per_step"]),
    }
    if standing is not first:
        differences = standing.paired_differences(first)
        row["difference"] = np.mean(differences) if len(differences) else None
        row["difference_ci95"] = statistics.bootstrap_interval(differences)
        row["improvement"] = statistics.probability_of_improvement(costs, first.costs)
    return row


def _quoted(name: str, source: str, cost: float, **more: Any) -> dict[str, Any]:
    return {
        "status": "quoted",
        "agent": f"{name}, {source} (quoted)",
        "name": name,
        "source": source,
        "mean": cost,
        **more,
    }


def _board_table(board: Board) -> Table:
    rows = [_measured(rank, standing, board.ranked[0]) for rank, standing in enumerate(board.ranked, 1)]
    rows += [{"status": "unranked", "agent": each.agent, "note": each.problem} for each in board.unranked]
    rows += [
        _quoted(name, source, cost, offline_seconds=offline, online_seconds_per_step=online)
        for name, source, cost, offline, online in board.quoted
    ]
    return Table(board.title, board.task, BOARD_COLUMNS, rows, board)


def _by_cell(costs: Any) -> dict[str, float]:
    return {f"{attacker}_{steps}": cost for (attacker, steps), cost in zip(CHALLENGE_CELLS, costs, strict=True)}


def _total_table(task: dict[str, Any], cells: list[Board]) -> Table:
    by_agent: dict[tuple[str, str | None], list[Standing]] = defaultdict(list)
    for standing in (each for board in cells for each in (*board.ranked, *board.unranked)):
        by_agent[standing.agent, standing.identity].append(standing)
    ranked, unranked = [], []
    for (agent, _), standings in by_agent.items():
        problem = next((each.problem for each in standings if each.problem), None)
        if problem or len(standings) < len(cells):
            unranked.append({"status": "unranked", "agent": agent, "note": problem or "it did not play all nine cells"})
        else:
            total = total_of([each.costs for each in standings])
            row = {"status": "ok", "agent": agent, "mean": total["total"], "ci95": total["total_ci95"]}
            ranked.append(row | {"episodes": total["episodes"]} | _by_cell(total["cells"]))
    rows = [row | {"rank": rank} for rank, row in enumerate(sorted(ranked, key=itemgetter("mean")), 1)] + unranked
    if (task["rules"], task["scenario"]) == ("leaderboard", "known"):
        rows += [
            _quoted(name, CHALLENGE_SOURCE, total, **_by_cell(costs)) for name, (total, costs) in CHALLENGE.items()
        ]
    title = "CAGE-2 challenge total, {rules} rules, model {scenario}, {backend} backend".format(**task)
    return Table(title, task | {"env": "cage2", "attacker": "total"}, TOTAL_COLUMNS, rows)


def tables(results: list[Result]) -> list[Table]:
    """A total wherever the challenge's nine cells were played with the attacker hidden, then each board."""
    made, shared = boards(results), ("rules", "scenario", "backend")
    groups: dict[tuple[str, ...], dict[tuple[str, int], Board]] = defaultdict(dict)
    for board in made:
        if board.task["hide_attacker"] and board.task["theta"] is None:
            groups[itemgetter(*shared)(board.task)][board.task["attacker"], board.task["steps"]] = board
    totals = [
        _total_table(dict(zip(shared, key, strict=True)), [found[cell] for cell in CHALLENGE_CELLS])
        for key, found in groups.items()
        if all(cell in found for cell in CHALLENGE_CELLS)
    ]
    return [*totals, *map(_board_table, made)]
