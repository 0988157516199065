"""Tables as Markdown and CSV. In both, a user's text stays text."""

import csv
import io
import json
import re
from collections.abc import Iterable
from typing import Any

from mobal_bench._messages import printable
from mobal_bench._reports.columns import Column
from mobal_bench._reports.scores.tables import TASK_COLUMNS, Table, cell_columns, setting_column
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import ALWAYS_STORED


def markdown(tables: list[Table]) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#!@])", r"\\\1", printable(text))

    parts = []
    for table in tables:
        lines = [[escape(column.heading) for column in table.columns]]
        lines.append([":--" if column.kind == "text" else "--:" for column in table.columns])
        lines += [[escape(column.text(row.get(column.key))) for column in table.columns] for row in table.rows]
        parts += [f"## {escape(table.title)}", "\n".join(f"| {' | '.join(line)} |" for line in lines)]
        parts += [f"Not ranked: {escape(note)}" for note in table.notes] + [*map(escape, table.cautions)]
    return "\n\n".join(parts) + "\n"


def spreadsheet_cell(value: Any) -> Any:
    """Return it as a cell. A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""
    if isinstance(value, dict | list):
        value = json.dumps(value)
    if isinstance(value, str):
        value = printable(value)
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) else value
    return value


def spreadsheet(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Return the contents of a CSV file."""
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(spreadsheet_cell, row) for row in (header, *rows))
    return output.getvalue()


def _names(columns: Iterable[Column]) -> list[str]:
    """An interval takes two columns."""
    ends = {"interval": ("_low", "_high")}
    return [column.key + end for column in columns for end in ends.get(column.kind, [""])]


def _short_name(cell: Column) -> str:
    return cell.heading.replace(",", "").replace(" ", "_")


def _cell_names(cells: list[Column], taken: set[str]) -> dict[str, str]:
    """By its key, what the CSV calls each of the totals' cells: a short name if that is free, or else the key."""
    names, used = {}, set(taken)
    for cell in dict.fromkeys(cells):
        short = _short_name(cell)
        names[cell.key] = cell.key if short in used or short.startswith(("settings.", "cells.")) else short
        used.add(short)
    return names


def _scores(table: Table, row: dict[str, Any]) -> dict[str, Any]:
    """With each interval as its two ends."""
    flat = {key: row[key] for key in ("status", "note", *(column.key for column in table.columns)) if key in row}
    if row.get("self_reported"):
        flat["note"] = "self-reported"
    flat["online_seconds_per_step"] = row.get("online_seconds_per_step")  # A total has no column for it.
    for column in table.columns:
        if column.kind == "interval" and row.get(column.key):
            flat.update(zip(_names([column]), row[column.key], strict=True))
    return flat


def comma_separated(tables: list[Table]) -> str:
    """All tables as one, with the task in the first columns and each interval as two.

    A name goes first to a score that any table can have, then to a setting, and last to a cell of a user's total.
    """
    totals = [total for family in registry.BUILT_IN.values() for total in family.totals]
    sums = [total for total in totals if not (total.worst_over or total.ranked_by)]
    usual_cells = [cell for total in sums for cell in cell_columns(total)]
    always = [column for column in TASK_COLUMNS if not column.needs]
    present = [column for table in tables for column in table.columns]
    own = {"status", "note", *_names(each for each in TASK_COLUMNS if each.needs != "runs" or each in present)}
    taken = own | set(map(_short_name, usual_cells))

    promised = ["env", "scenario", *ALWAYS_STORED, "backend", "steps"]
    in_tasks = dict.fromkeys([*promised, *(name for table in tables for name in table.task)])
    settings = {name: setting_column(name, taken) for name in in_tasks}

    cells = usual_cells + [cell for table in tables if table.total for cell in cell_columns(table.total)]
    cell_names = _cell_names(cells, own | set(settings.values()))
    columns = [*always, *usual_cells, *present]
    scores = {key: cell_names.get(key, key) for key in ["status", *_names(columns), "note"]}

    header = [*promised, *scores.values(), *list(settings.values())[len(promised) :]]
    rows = []
    for table in tables:
        task = {settings[name]: value for name, value in table.task.items()}
        for row in table.rows:
            values = task | {scores[key]: value for key, value in _scores(table, row).items() if key in scores}
            rows.append(map(values.get, header))
    return spreadsheet(header, rows)
