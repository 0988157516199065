"""The `totals` and the `methods` of the JSON document.

As in a result, a setting whose name an item needs, such as `cells`, is only in the item's `settings`.
"""

from operator import itemgetter
from typing import Any

from mobal_bench._leaderboard.trust import is_self_reported
from mobal_bench._reports.scores.rows import Row
from mobal_bench._reports.scores.tables import Table
from mobal_bench._reports.scores.totals import Complete, attack_budget, complete_totals
from mobal_bench._runs.episode_totals import Result, task_of
from mobal_bench._statistics.replicates import method_cost
from mobal_bench._statistics.statistics import improvement_across_runs
from mobal_bench._tasks.cell import ALWAYS_STORED, COMMON

_NO_SETTINGS = (*COMMON, "env_identity")
_TASK_KEYS = ("env", "scenario", *ALWAYS_STORED, "backend", "steps")
_RUN = "training run"
"""No setting can be called so."""


def _total(complete: Complete[Result]) -> dict[str, Any]:
    total, shared, cells, further = complete
    if not any(map(is_self_reported, cells)):
        further = [each for each in further if not is_self_reported(each)]
    item = {"name": total.name} | {name: value for name, value in shared.items() if value is not None and name != _RUN}
    item["training_run"] = shared[_RUN]
    item["settings"] = {name: value for name, value in cells[0]["settings"].items() if name in shared}
    means = [cell["cost_mean"] for cell in cells]
    if not total.worst_over:
        cost = method_cost([[{0: each["costs"]} for each in cells]])
        return item | {"total": cost.mean, "total_ci95": cost.ci95 and list(cost.ci95), "cells": means}
    worst, budget = max(cells + further, key=itemgetter("cost_mean")), attack_budget(cells + further)
    item |= {"total": worst["cost_mean"], "total_ci95": worst["cost_ci95"], "cells": means}
    return item | {"worst": worst["settings"][total.worst_over], "is_lower_bound": True, "attack_budget": budget}


def totals(results: list[Result]) -> list[dict[str, Any]]:
    """Return an item for each total of each agent, training run and seed that completed all its cells."""
    apart = ("agent", "identity", "seed", "episodes")
    finished = [each for each in results if each["status"] == "ok"]
    finished.sort(key=is_self_reported, reverse=True)  # Of two results for one cell, the later counts.
    played = [({name: r[name] for name in apart} | task_of(r) | {_RUN: r["training_run"]}, r) for r in finished]
    return list(map(_total, complete_totals(played)))


def _method(table: Table, row: Row) -> dict[str, Any]:
    own = row["contender"]
    rivals = [other["contender"] for other in table.scored if other is not row]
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
        "training_runs": [run[0].training_run for run in own.runs],
        "run_costs": own.means.sum(axis=1).tolist(),
        "cells": [row[f"cells.{label}"] for label in table.total.cells] if table.total else None,
        "improvement": {each.agent: improvement_across_runs(own.means, each.means) for each in rivals},
        "settings": {name: value for name, value in task.items() if name not in _NO_SETTINGS and value is not None},
    }
    return scores | {name: value for name, value in (dict.fromkeys(_TASK_KEYS) | task).items() if name not in scores}


def methods(tables: list[Table]) -> list[dict[str, Any]]:
    """Return an item for each method in each task, and then in each total, unless one of its runs did not finish."""
    ordered = sorted(tables, key=lambda table: table.total is not None)
    return [_method(table, row) for table in ordered for row in table.scored if "runs" in row]
