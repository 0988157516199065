"""Boards as tables of values, which every format then writes in its own way."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mobal_bench._reports.columns import Column, printable
from mobal_bench._reports.scores.boards import Board, Contender, Method, Standing, boards, quotes, title
from mobal_bench._reports.scores.ranks import shared_ranks
from mobal_bench._reports.scores.rows import Row, runs_in_every_cell, task_row, total_row
from mobal_bench._reports.scores.totals import Complete, complete_totals
from mobal_bench._reports.scores.worst import worst_of
from mobal_bench._runs.episode_totals import Result
from mobal_bench._statistics.intervals import ENOUGH_EPISODES
from mobal_bench._tasks.entry import AgentSpec
from mobal_bench._tasks.family import Quote, Total
from mobal_bench._tasks.paths import by_file_name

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
RUN_COLUMNS = (
    Column("runs", "Runs", "count"),
    Column("run_std", "SD of runs", brief=False),
    Column("run_iqm", "IQM of runs", brief=False),
    Column("run_improvement", "P(run beats first)", brief=False),
)
"""A table has these if one of its rows is a method."""
_DIFFERENCE_COLUMNS = tuple(column for column in BOARD_COLUMNS if column.key.startswith("difference"))
_BUDGET = Column("attack_budget", "Attack budget", "count")
_NEGLIGIBLE = 0.01
NOT_EVERY_TASK = "it did not play every task"


def cell_columns(total: Total) -> list[Column]:
    """Their keys are apart from those of any other column, whatever the cells are called."""
    return [Column(f"cells.{label}", label, brief=bool(total.worst_over)) for label in total.cells]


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
    cells: list[Board] = field(default_factory=list)
    """The boards that a total adds up."""
    further: list[Board] = field(default_factory=list)
    """The other boards in which a total looks for the worst."""
    runs: "Table | None" = None
    """The same table with a row for each training run of its methods."""
    contenders: dict[str, Sequence[Contender]] = field(default_factory=dict)
    """Of a total, by the label of each ranked row: the standings that its score comes from."""

    def __post_init__(self) -> None:
        self.columns = tuple(column.fitted_to(self.scored) for column in self.columns)

    @property
    def scored(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "ok"]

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
        return said + self.bound_cautions + self.run_cautions

    @property
    def bound_cautions(self) -> list[str]:
        if not (self.total and (varied := self.total.worst_over)):
            return []
        said = [f"The worst known is a lower bound: another {varied} may cost more."]
        if unaimed := [row["agent"] for row in self.rows if row.get(_BUDGET.key) == 0]:
            said.append(f"No {varied} was trained on {', '.join(unaimed)}, so the true worst may be far higher.")
        return [printable(each) for each in said]

    @property
    def run_cautions(self) -> list[str]:
        said = []
        if single := [row["agent"] for row in self.rows if row.get("episodes_only") and row["ci95"]]:
            said.append(f"The interval covers episodes only, not the luck of training, for {', '.join(single)}.")
        for row in self.rows:
            if row.get("runs") == 2:
                said.append(f"With only two runs, {row['agent']} has a very wide interval and ties easily; train more.")
            if row.get("has_equal_runs"):
                said.append(f"Two runs of {row['agent']} cost the same in every episode; check that they differ.")
            if row.get("runs_left_out"):
                said.append(f"The total of {row['agent']} leaves out the runs that did not play every task.")
        return [printable(each) for each in said]

    def with_footnotes(self) -> tuple[list[dict[str, Any]], list[str]]:
        """For narrow screens: the rows with stars in place of the quoted ones' sources, and what the stars mean."""
        sources = dict.fromkeys(row["source"] for row in self.rows if "source" in row)
        stars = {source: "*" * number for number, source in enumerate(sources, 1)}
        rows = [row | {"agent": row["name"] + stars[row["source"]]} if "source" in row else row for row in self.rows]
        return rows, [printable(f"{mark} quoted from {source}") for source, mark in stars.items()] + self.cautions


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


def _with_run_columns(columns: Sequence[Column], rows: list[Row]) -> tuple[Column, ...]:
    place = columns.index(EPISODES)
    added = RUN_COLUMNS if any("runs" in row for row in rows) else ()
    return *columns[:place], *added, *columns[place:]


def _runs_table(table: Table, rows: list[Row]) -> Table | None:
    """Runs are replicates and no rivals, so they are not ranked."""
    if not rows:
        return None
    columns = tuple(each for each in table.columns if each is RANK or any(each.key in row for row in rows))
    rows = [row | {"episodes_only": False} for row in rows]
    return Table(f"Training runs: {table.title}", table.task, columns, rows, table.board, table.total)


def _board_table(board: Board) -> Table:
    ranks = shared_ranks([[each] for each in board.ranked])
    rows = [task_row(each, board.ranked[0]) | {"rank": rank} for rank, each in zip(ranks, board.ranked, strict=True)]
    rows += [{"status": "unranked", "agent": each.agent, "note": each.problem} for each in board.unranked]
    rows += map(_quoted, quotes(board.task))
    returns = RETURN_COLUMNS if any("discount" in row for row in rows) else ()
    table = Table(title(board.task), board.task, _with_run_columns(BOARD_COLUMNS + returns, rows), rows, board)
    runs = [run for each in (*board.ranked, *board.unranked) if isinstance(each, Method) for run in each.runs]
    table.runs = _runs_table(table, [task_row(run, run) | _which_run(run) for run in runs if not run.problem])
    return table


def _which_run(run: Standing) -> Row:
    """Its title, and what was played."""
    result = run.any_result
    played = AgentSpec(by_file_name(result["name"]), by_file_name(result["options"]))
    return {"agent": f"{run.agent}: {played.label}"}


def across(cells: Sequence[Board]) -> tuple[list[list[Contender]], dict[str, str]]:
    """Each contender that finished every cell, cheapest first; and for the label of each other one, why it did not.

    A method has only the training runs that played every cell.
    """
    by_agent: dict[tuple[str, str | None], list[Contender]] = defaultdict(list)
    for contender in (each for board in cells for each in (*board.ranked, *board.unranked)):
        by_agent[contender.agent, contender.identity].append(contender)
    complete, others = list[list[Contender]](), {}
    for (agent, _), own in by_agent.items():
        problem, runs = next((each.problem for each in own if each.problem), None), runs_in_every_cell(own)
        if problem or len(own) < len(cells) or not runs:
            others[agent] = problem or NOT_EVERY_TASK
        elif isinstance(own[0], Method):
            complete.append([Method(agent, list(in_cell)) for in_cell in zip(*runs, strict=True)])
        else:
            complete.append(own)
    return sorted(complete, key=lambda own: sum(each.mean for each in own)), others


def _total_table(complete: Complete[Board]) -> Table:
    total, task, cells, _ = complete

    def by_cell(costs: Iterable[float]) -> dict[str, float]:
        return {column.key: cost for column, cost in zip(cell_columns(total), costs, strict=False)}

    def row_of(own: Sequence[Contender], first: Sequence[Contender]) -> Row:
        return total_row(own, first) | by_cell(each.mean for each in own)

    ranked, unranked = across(cells)
    rows = [row_of(own, ranked[0]) | {"rank": rank} for rank, own in zip(shared_ranks(ranked), ranked, strict=True)]
    for row in rows:
        in_cells = (each for board in cells for each in board.ranked if each.agent == row["agent"])
        row["runs_left_out"] = any(len(each.runs) > row.get("runs", 1) for each in in_cells)
    rows += [{"status": "unranked", "agent": agent, "note": note} for agent, note in unranked.items()]
    rows += [_quoted(quote) | by_cell(quote.cells) for quote in quotes(task, total)]
    sums = Column("mean", "Total"), Column("ci95", "95% interval", "interval")
    differences = _DIFFERENCE_COLUMNS if any("runs" in row for row in rows) else ()
    columns = _with_run_columns((RANK, AGENT, *sums, *cell_columns(total), *differences, EPISODES), rows)
    table = Table(title(task, total), {**task, **total.shown_as}, columns, rows, total=total, cells=cells)
    table.contenders = {own[0].agent: own for own in ranked}
    runs = [run for own in ranked if isinstance(own[0], Method) for run in runs_in_every_cell(own)]
    table.runs = _runs_table(table, [row_of(run, run) | _which_run(run[0]) for run in runs])
    return table


def _worst_table(complete: Complete[Board]) -> Table:
    """Each training run of a method has a worst of its own."""
    total, task, cells, further = complete
    finished, unranked = across(cells)
    worst = sorted((worst_of(own, further) for own in finished), key=lambda each: each.contender.mean)
    own_column = Column("further", "Others")
    rows = [
        total_row([each.contender], [worst[0].contender])
        | {column.key: cell.mean for column, cell in zip(cell_columns(total), each.cells, strict=True)}
        | {"rank": rank, own_column.key: each.further_cost, _BUDGET.key: each.attack_budget}
        | {"fewest_episodes": min(len(run.costs) for one in (each.contender, *each.cells) for run in one.runs)}
        for rank, each in zip(shared_ranks([[each.contender] for each in worst]), worst, strict=True)
    ]
    # Other suites share a cell or two with this one, and their agents never set out to play the rest.
    played = Counter(each.agent for board in cells for each in (*board.ranked, *board.unranked))
    begun = {agent: note for agent, note in unranked.items() if 2 * played[agent] > len(cells)}
    rows += [{"status": "unranked", "agent": agent, "note": note} for agent, note in begun.items()]
    scores = Column("mean", "Worst known"), Column("ci95", "95% interval", "interval"), *cell_columns(total)
    columns = _with_run_columns((RANK, AGENT, *scores, *[own_column] * bool(further), _BUDGET, EPISODES), rows)
    table = Table(title(task, total), {**task, **total.shown_as}, columns, rows, None, total, cells, further)
    table.contenders = {each.contender.agent: [each.contender] for each in worst}
    runs = [run for each in worst if isinstance(each.contender, Method) for run in each.contender.runs]
    table.runs = _runs_table(table, [total_row([run], [run]) | _which_run(run) for run in runs])
    return table


def shown(found: list[Table], runs: bool = False, quotes: bool = False) -> list[Table]:
    """Return the tables to print. With `runs`, one that has methods is followed by that of their training runs.

    A suite's board always has its quoted rows, and the table of a task only with `quotes`.
    """
    chosen = []
    for table in found:
        rows = [row for row in table.rows if quotes or table.total or row["status"] != "quoted"]
        chosen += [replace(table, rows=rows), *([table.runs] if runs and table.runs else [])]
    return chosen


def tables(results: list[Result]) -> list[Table]:
    """A total wherever all its cells were played, then each board."""
    made = boards(results)
    totals = complete_totals((board.task, board) for board in made)
    found = [_worst_table(each) if each.total.worst_over else _total_table(each) for each in totals]
    found += map(_board_table, made)
    uses = Counter(table.title for table in found)
    for table in found:  # Files of one name may have had other contents.
        table.title += f", contents {str(table.task.get('env_identity'))[:6]}" * (uses[table.title] > 1)
    return found
