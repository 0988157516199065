"""The boards that show a few tasks side by side and rank by one of them, as the paper's board does."""

from dataclasses import replace
from functools import partial

from mobal_bench._reports.columns import Column
from mobal_bench._reports.scores.contenders import Contender, across
from mobal_bench._reports.scores.rows import Row, task_row
from mobal_bench._reports.scores.tables import AGENT, RANK, Table, ranking
from mobal_bench._reports.scores.totals import complete_totals
from mobal_bench._tasks.family import Total

_COUNTS = Column("runs", "Runs", "count", needs="runs"), Column("episodes", "Episodes", "count")


def comparisons(tables: list[Table]) -> list[Table]:
    """Return each such board whose tasks all have a table."""
    tasks = ((table.task, table) for table in tables if not table.total)
    return [_comparison(each.total, each.cells) for each in complete_totals(tasks, side_by_side=True)]


def _comparison(total: Total, cells: list[Table]) -> Table:
    columns = [RANK, AGENT]
    for label in total.cells:
        columns += [
            Column(f"cells.{label}", label),
            Column(f"ci95.{label}", "95% interval", "interval"),
            Column(f"quoted.{label}", f"{label}, quoted"),
        ]
    contenders = across([cell.contenders for cell in cells])
    table = ranking(cells[0].task, total, [*columns, *_COUNTS], contenders, partial(_row, total))
    quotes = {row["name"].casefold(): _in_quoted_columns(row) for row in table.rows if row["status"] == "quoted"}
    remarks = [f"Ranked by the column \u201c{total.ranked_by}\u201d."]
    if sources := dict.fromkeys(row["source"] for row in quotes.values()):
        remarks.append(f"Quoted figures are from {' and '.join(sources)}, and were not measured here.")
    rows = [row for row in table.rows if row["status"] != "quoted"]
    for row in table.scored:
        if quote := quotes.pop(row["contender"].stored_label.casefold(), None):
            row |= {key: value for key, value in quote.items() if key.startswith("quoted.")} | {"quote": quote}
    return replace(table, rows=[*rows, *quotes.values()], cells=cells, remarks=remarks)


def _row(total: Total, own: Contender) -> Row:
    """Return the row of the task that ranks, with the cost in each task and its interval."""
    rows = {
        label: task_row(replace(own, runs=[[run[place]] for run in own.runs]))
        for place, label in enumerate(total.cells)
    }
    costs = {f"cells.{label}": row["mean"] for label, row in rows.items()}
    intervals = {f"ci95.{label}": row["ci95"] for label, row in rows.items()}
    whole = {"episodes": own.episodes, "runs_left_out": own.has_runs_left_out}
    return rows[str(total.ranked_by)] | costs | intervals | whole


def _in_quoted_columns(quote: Row) -> Row:
    return {key.replace("cells.", "quoted.", 1): value for key, value in quote.items()}
