"""The `methods` of the JSON document: an item for each method in each task, and in each total."""

from typing import Any

from mobal_bench._reports.scores.rows import Row
from mobal_bench._reports.scores.tables import Table, cell_columns
from mobal_bench._statistics import statistics
from mobal_bench._tasks.cell import ALWAYS_STORED, COMMON

_NO_SETTINGS = (*COMMON, "env_identity")
_TASK_KEYS = ("env", "scenario", *ALWAYS_STORED, "backend", "steps")


def _item(table: Table, row: Row) -> dict[str, Any]:
    """As in a result, a setting whose name the item needs is only in `settings`."""
    means = row["run_means"]
    rivals = [other for other in table.rows if other["status"] == "ok" and other is not row]
    task = {name: value for name, value in table.task.items() if not table.total or name not in table.total.shown_as}
    scores = {
        "agent": row["agent"],
        "total": table.total.name if table.total else None,
        "runs": row["runs"],
        "episodes": row["episodes"],
        "rank": row["rank"],
        "cost_mean": row["mean"],
        "cost_ci95": row["ci95"] and list(row["ci95"]),
        "cost_iqm": row["run_iqm"],
        "training_runs": row["run_numbers"],
        "run_costs": means.sum(axis=1).tolist(),
        "cells": [row[column.key] for column in cell_columns(table.total)] if table.total else None,
        "improvement": {each["agent"]: statistics.improvement_across_runs(means, each["run_means"]) for each in rivals},
        "settings": {name: value for name, value in task.items() if name not in _NO_SETTINGS and value is not None},
    }
    return scores | {name: value for name, value in (dict.fromkeys(_TASK_KEYS) | task).items() if name not in scores}


def methods(tables: list[Table]) -> list[dict[str, Any]]:
    """The tasks come first, and then the totals. A method with a run that failed or stopped has no item."""
    ordered = sorted(tables, key=lambda table: table.total is not None)
    return [_item(table, row) for table in ordered for row in table.rows if "runs" in row]
