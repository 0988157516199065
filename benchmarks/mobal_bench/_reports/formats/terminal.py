"""Tables for the terminal. Only names wrap: a table too wide is printed in parts, and no number is cut short."""

import sys
from typing import Any

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from mobal_bench._messages import printable
from mobal_bench._reports.columns import Column
from mobal_bench._reports.scores.tables import AGENT, RANK, Table

_NAME_WIDTH, _GAP = 17, 2
_STYLES = {"quoted": "dim", "unranked": "red"}


def console() -> Console:
    """Output that goes to a file or a pipe has no width to keep to."""
    return Console(highlight=False, width=None if sys.stdout.isatty() else 200)


def _parts(widths: dict[Column, int], room: int) -> list[list[Column]]:
    parts = [[RANK, AGENT]]
    for column in list(widths)[2:]:
        if len(parts[-1]) > 2 and sum(widths[each] + _GAP for each in parts[-1]) + widths[column] > room:
            parts.append([RANK, AGENT])
        parts[-1].append(column)
    return parts


def _grid(columns: list[Column], widths: dict[Column, int], rows: list[dict[str, Any]]) -> rich.table.Table:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    for column in columns:
        heading = Text(printable(column.heading))  # A plain string would be read as markup.
        if column is AGENT:
            grid.add_column(heading, min_width=widths[column], overflow="fold")
        else:
            grid.add_column(heading, justify="right", width=widths[column])
    for row in rows:
        if row["status"] == "unranked" or any(row.get(column.key) is not None for column in columns[2:]):
            grid.add_row(*(Text(each.text(row.get(each.key))) for each in columns), style=_STYLES.get(row["status"]))
    return grid


def show(tables: list[Table], console: Console, brief: bool = False) -> None:
    """Totals come last, where they stay on the screen."""
    for table in sorted(tables, key=lambda each: each.total is not None):
        rows, footnotes = table.with_footnotes()
        widths = {
            column: max(map(len, [*column.heading.split(), *(column.text(row.get(column.key)) for row in rows)]))
            for column in table.columns
            if column.brief or not brief
        }
        widths[AGENT] = min(widths[AGENT], _NAME_WIDTH)
        console.print(Text(printable(table.title), "bold"))
        for columns in _parts(widths, console.width):
            console.print("", _grid(columns, widths, rows))
        for footnote in footnotes:
            console.print(Text(footnote, "dim"))
        for note in table.notes:
            console.print(Text(note, "red"))
        console.print()
